//! Why something did not work, in OPC UA's terms and in words.

use opcua::types::{StatusCode, SubStatusCode};

/// An OPC UA status, with a message that names the cause and the remedy.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{message}")]
pub(crate) struct Failure {
    pub status: StatusCode,
    pub message: String,
}

impl Failure {
    pub fn new(status: StatusCode, message: impl Into<String>) -> Self {
        Self { status, message: message.into() }
    }

    /// Says where it happened, such as "element 3".
    pub fn at(self, place: impl std::fmt::Display) -> Self {
        Self { status: self.status, message: format!("{place}: {}", self.message) }
    }
}

/// Returns early with a [`Failure`]: `fail!(BadOutOfRange, "{n} is too large")`.
macro_rules! fail {
    ($status:ident, $($message:tt)+) => {
        return Err($crate::failure::failure!($status, $($message)+).into())
    };
}

macro_rules! failure {
    ($status:ident, $($message:tt)+) => {
        $crate::failure::Failure::new(opcua::types::StatusCode::$status, format!($($message)+))
    };
}

pub(crate) use {fail, failure};

/// The status without its flag bits, for comparing with the named codes.
pub(crate) fn without_flags(status: StatusCode) -> StatusCode {
    StatusCode::from(status.bits() & 0xFFFF_0000)
}

/// The symbolic name; a vendor's own code is named by its severity.
pub(crate) fn status_name(status: StatusCode) -> &'static str {
    match status.sub_code() {
        SubStatusCode::Invalid if status.is_good() => "Good",
        SubStatusCode::Invalid if status.is_uncertain() => "Uncertain",
        SubStatusCode::Invalid => "Bad",
        known => known.name(),
    }
}
