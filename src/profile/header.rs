use std::fmt;
use std::str::FromStr;

use opcua::types::StatusCode;

use super::header_pairs::{self, Entry};
use super::{Attribute, IndexRange, MAX_HEADER_BYTES, NodePath, NodeRef, ParseError};
use crate::text::quoted;

/// The HEADER of an EDD COMMAND (5.2).
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Header {
    /// SERVICE_CODE.
    pub service: Service,
    /// NODEID; without it, the command starts at the device's own node.
    pub node: Option<NodeRef>,
    /// NODEPATH.
    pub path: Option<NodePath>,
    /// ATTRIBUTE.
    pub attribute: Attribute,
    /// INDEXRANGE.
    pub index_range: Option<IndexRange>,
}

/// What a command does (Table 1).
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Service {
    /// SERVICE_CODE 01.
    Read = 1,
    /// SERVICE_CODE 02.
    Write = 2,
    /// SERVICE_CODE 03.
    MethodCall = 3,
}

impl Service {
    /// The name in Table 1.
    pub fn name(self) -> &'static str {
        match self {
            Self::Read => "Read",
            Self::Write => "Write",
            Self::MethodCall => "MethodCall",
        }
    }
}

impl FromStr for Service {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        let code = text.trim();
        [(Self::Read, "01"), (Self::Write, "02"), (Self::MethodCall, "03")]
            .into_iter()
            .find(|(service, number)| {
                code == *number || code == &number[1..] || code.eq_ignore_ascii_case(service.name())
            })
            .map(|(service, _)| service)
            .ok_or_else(|| {
                let message = format!(
                    "SERVICE_CODE {} is no service; use 01 (Read), 02 (Write) or 03 (MethodCall)",
                    quoted(text)
                );
                ParseError::new(StatusCode::BadServiceUnsupported, message)
            })
    }
}

impl Header {
    /// A header for the Value of the device's own node; set the other fields as needed.
    pub fn new(service: Service) -> Self {
        Self { service, node: None, path: None, attribute: Attribute::VALUE, index_range: None }
    }
}

impl FromStr for Header {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        if text.len() > MAX_HEADER_BYTES {
            let message = format!(
                "the header has {} bytes and the limit header_bytes is {MAX_HEADER_BYTES}; \
                 start from a NODEID nearer to the node",
                text.len()
            );
            return Err(ParseError::past_limit("header_bytes", message));
        }
        let [service, node, path, attribute, index_range] = header_pairs::split(text)?;
        let missing = || {
            ParseError::syntax(
                "SERVICE_CODE is missing; a header looks like SERVICE_CODE=\"01\" \
                 NODEID=\"ns=2;s=Level\"",
            )
            .after("")
        };
        Ok(Self {
            service: parse(service)?.ok_or_else(missing)?,
            node: parse(node)?,
            path: parse(path.filter(is_given))?,
            attribute: parse(attribute.filter(is_given))?.unwrap_or(Attribute::VALUE),
            index_range: parse(index_range.filter(is_given))?,
        })
    }
}

fn is_given(entry: &Entry) -> bool {
    let text = entry.text.trim();
    !text.is_empty() && !text.eq_ignore_ascii_case("null")
}

fn parse<T: FromStr<Err = ParseError>>(entry: Option<Entry>) -> Result<Option<T>, ParseError> {
    entry
        .map(|entry| entry.text.parse::<T>().map_err(|error| error.after(entry.before)))
        .transpose()
}

impl fmt::Display for Header {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "SERVICE_CODE=\"{:02}\"", self.service as u8)?;
        let mut pair = |key: &str, value: Option<String>| match value {
            Some(value) => {
                write!(f, " {key}=\"{}\"", value.replace('\\', "\\\\").replace('"', "\\\""))
            }
            None => Ok(()),
        };
        let attribute = Some(self.attribute).filter(|attribute| *attribute != Attribute::VALUE);
        pair("NODEID", self.node.as_ref().map(NodeRef::to_string))?;
        pair("NODEPATH", self.path.as_ref().map(NodePath::to_string))?;
        pair("ATTRIBUTE", attribute.map(|attribute| attribute.id().to_string()))?;
        pair("INDEXRANGE", self.index_range.as_ref().map(IndexRange::to_string))
    }
}
