use chrono::{DateTime, Utc};
use opcua::types::{NodeId, StatusCode};

use super::Sent;
use crate::failure::{Delivery, Failure, IN_DOUBT, leaves_outcome_open};
use crate::ua::client::LinkError;
use crate::value::Value;

/// What became of one command.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Outcome {
    pub status: StatusCode,
    /// Empty unless the status is Bad.
    pub message: String,
    pub delivery: Delivery,
    pub node: Option<NodeId>,
    pub value: Option<Value>,
    pub source_time: Option<DateTime<Utc>>,
    pub server_time: Option<DateTime<Utc>>,
    pub outputs: Vec<Value>,
    pub response_data: Vec<u8>,
    pub targets: Vec<Outcome>,
    pub warnings: Vec<String>,
    /// Of a Write or call whose values could be converted.
    pub sent: Option<Box<Sent>>,
}

impl Outcome {
    pub fn failed(failure: Failure, delivery: Delivery) -> Self {
        Self {
            status: failure.status,
            message: failure.message,
            delivery,
            node: None,
            value: None,
            source_time: None,
            server_time: None,
            outputs: Vec::new(),
            response_data: Vec::new(),
            targets: Vec::new(),
            warnings: Vec::new(),
            sent: None,
        }
    }

    pub fn not_sent(failure: Failure) -> Self {
        Self::failed(failure, Delivery::NotSent)
    }

    pub(super) fn answered(status: StatusCode) -> Self {
        let failure =
            if status.is_bad() { status.into() } else { Failure::new(status, String::new()) };
        Self::failed(failure, Delivery::Answered)
    }

    /// The answer to a Write or a call, or the lack of one.
    pub(super) fn of_mutation(answer: Result<StatusCode, LinkError>) -> Self {
        let mut outcome = match answer {
            // A gateway says this of the instrument behind it, which may have got the command.
            Ok(status) if leaves_outcome_open(status) => {
                Self::failed(status.into(), Delivery::Unknown)
            }
            Ok(status) => Self::answered(status),
            Err(error) => error.into(),
        };
        if outcome.delivery == Delivery::Unknown {
            outcome.message += &format!(". {IN_DOUBT}");
        }
        outcome
    }

    pub(super) fn at(self, node: NodeId) -> Self {
        Self { node: Some(node), ..self }
    }
}

impl From<LinkError> for Outcome {
    fn from(error: LinkError) -> Self {
        Self::failed(error.failure, error.delivery)
    }
}
