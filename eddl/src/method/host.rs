//! What a method asks of the world around it.

use std::collections::BTreeMap;
use std::time::Duration;

use crate::evaluate::{Path, Value, Values};
use crate::problem::Problem;
use crate::syntax::Name;

/// The one way from a method to values, the device and the user.
pub trait Host: Values {
    /// Called exactly once for each request. To wait, give `None` now, and the answer later to
    /// [`Machine::answer`](crate::Machine::answer).
    fn request(&mut self, request: Request) -> Option<Answer>;
}

/// What a method waits for. Any may also be answered with `Failed` or `Cancelled`.
#[derive(Debug, Clone, PartialEq)]
pub enum Request {
    /// Values that the host did not have. Answer with `Values`.
    Values(Vec<Path>),
    /// Answer with `Reply`.
    Command {
        /// The COMMAND.
        name: Name,
        /// Its TRANSACTION, where the method names one.
        transaction: Option<i128>,
        /// What the method has assigned. The host checks what it sends of these.
        changes: BTreeMap<Path, Value>,
    },
    /// Show it, and answer with `Done`.
    Message(String),
    /// Answer with `Done` once the user has seen it.
    Acknowledge(String),
    /// A prompt and its choices. Answer with `Value`, counting from 0.
    Select(String, Vec<String>),
    /// A prompt, the variable unless it is a local, and its present value. Answer with a `Value`
    /// that the variable allows.
    Input(String, Option<Path>, Option<Value>),
    /// Answer with `Done` when it is over.
    Delay(Duration, Option<String>),
    /// Keep those that are LOCAL or offline, and answer with `Done`.
    Save(BTreeMap<Path, Value>),
}

/// What came of a [`Request`].
#[derive(Debug, Clone, PartialEq)]
pub enum Answer {
    /// It was done.
    Done,
    /// What the user gave.
    Value(Value),
    /// Those that were asked for.
    Values(Vec<(Path, Value)>),
    /// The response code, 0 for success, and the values of the REPLY.
    Reply(u32, Vec<(Path, Value)>),
    /// Why there is no answer, such as that the device is off.
    Failed(String),
    /// The user gave up, or took too long.
    Cancelled,
}

/// What a method may do. By default, only read.
#[derive(Debug, Clone, Copy, Default)]
pub struct Rights {
    /// It may send commands other than READ.
    pub may_write: bool,
    /// There is a user to ask.
    pub may_prompt: bool,
    /// What `isOffline()` gives. Offline, no command is sent.
    pub is_offline: bool,
}

/// Why a machine stopped.
#[derive(Debug, Clone, PartialEq)]
pub enum Progress {
    /// Let others run, and resume it.
    Busy,
    /// Resume it once its request is answered.
    Waiting,
    /// With its abort methods, if it was aborted.
    Ended(Outcome),
}

/// What a method leaves.
#[derive(Debug, Clone, PartialEq)]
pub struct Outcome {
    /// How it ended.
    pub ending: Ending,
    /// Its parameters, as they are at the end.
    pub parameters: Vec<Option<Value>>,
    /// In an action: the value in transit.
    pub action_value: Option<Value>,
    /// What it assigned and did not save.
    pub changes: BTreeMap<Path, Value>,
}

/// How a method ended.
#[derive(Debug, Clone, PartialEq)]
pub enum Ending {
    /// With its result.
    Returned(Option<Value>),
    /// By itself, by its user or by a fault: where, and why.
    Aborted(Problem),
}
