use std::fmt;

use opcua::types::StatusCode;

use crate::failure::Failure;

/// Why a text is not a HEADER, an address or a part of one.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct ParseError {
    status: StatusCode,
    message: String,
    column: Option<usize>,
    limit: Option<&'static str>,
}

impl ParseError {
    pub(super) fn new(status: StatusCode, message: impl Into<String>) -> Self {
        Self { status, message: message.into(), column: None, limit: None }
    }

    pub(super) fn syntax(message: impl Into<String>) -> Self {
        Self::new(StatusCode::BadSyntaxError, message)
    }

    pub(super) fn past_limit(limit: &'static str, message: String) -> Self {
        Self { limit: Some(limit), ..Self::new(StatusCode::BadEncodingLimitsExceeded, message) }
    }

    /// Places the error after `before`, the text that precedes what was being parsed.
    pub(super) fn after(mut self, before: &str) -> Self {
        self.column = Some(before.chars().count() + self.column.unwrap_or(1));
        self
    }

    /// The OPC UA StatusCode that a command with this fault gets.
    pub fn status(&self) -> u32 {
        self.status.bits()
    }

    /// The cause and the remedy, without the column.
    pub fn message(&self) -> &str {
        &self.message
    }

    /// Where the fault is, in characters from 1.
    pub fn column(&self) -> Option<usize> {
        self.column
    }

    /// The name of the limit that the text passes, if that is its fault.
    pub fn limit(&self) -> Option<&'static str> {
        self.limit
    }
}

impl fmt::Display for ParseError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.column {
            Some(column) => write!(f, "column {column}: {}", self.message),
            None => f.write_str(&self.message),
        }
    }
}

impl std::error::Error for ParseError {}

impl From<ParseError> for Failure {
    fn from(error: ParseError) -> Self {
        Failure::new(error.status, error.to_string())
    }
}
