//! One run of a method, whether a user or an action started it.

use std::collections::BTreeMap;

use fdi_opcua_eddl::{self as eddl, Path};

use super::contexts::Edited;
use super::dialogue::Dialogue;
use crate::value::Kind;

/// What one run of a method has beside its machine.
#[derive(Default)]
pub(super) struct Run<'a> {
    pub user: Option<&'a mut Dialogue>,
    /// In an action: its variable, which reads as the value in transit.
    pub in_transit: Option<(Path, eddl::Value)>,
    /// Whether save_values reaches the store. Someone who only reads changes nothing.
    pub may_store: bool,
    /// What calls have answered for values that live in the host.
    pub replied: BTreeMap<Path, eddl::Value>,
    /// Each unit as the method's start or its own commands left it. Null if it was not known.
    pub units: BTreeMap<Path, Kind>,
    /// What the user has answered for variables.
    pub typed: BTreeMap<Path, Edited>,
    /// Before a prompt for a variable: what the method has assigned, which may change its unit and
    /// limits. After it: what the edit actions have assigned.
    pub unsent: BTreeMap<Path, eddl::Value>,
    pub requests: usize,
    pub changes: usize,
    pub is_cancelled: bool,
}
