use std::fmt;
use std::str::FromStr;

use base64::Engine;
use base64::engine::{DecodePaddingMode, GeneralPurpose, GeneralPurposeConfig};
use opcua::types::{self as ua, StatusCode};
use regex::{Captures, regex};
use uuid::Uuid;

use super::{ParseError, digits, strip_prefix_ignoring_case};
use crate::text::quoted;

const BASE64: GeneralPurpose = GeneralPurpose::new(
    &base64::alphabet::STANDARD,
    GeneralPurposeConfig::new().with_decode_padding_mode(DecodePaddingMode::Indifferent),
);

/// A NodeId as written, such as `ns=2;s=Level` or `nsu=urn:plant;i=7` (5.2.3).
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct NodeRef {
    /// The namespace of the node.
    pub namespace: Namespace,
    /// The node within it.
    pub identifier: Identifier,
}

/// A namespace, named by its place in the device's table or by its URI.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub enum Namespace {
    /// `ns=2`, which may name another namespace after the device restarts.
    Index(u16),
    /// `nsu=urn:plant`.
    Uri(String),
}

/// The four kinds of identifier.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub enum Identifier {
    /// `i=`.
    Numeric(u32),
    /// `s=`.
    String(String),
    /// `g=`, as the 16 bytes of its text form from left to right.
    Guid([u8; 16]),
    /// `b=`.
    Opaque(Vec<u8>),
}

/// Encodes `%` and each of `separators`.
pub(super) fn percent_encode(text: &str, separators: &[char]) -> String {
    let encode = |c: char| match c == '%' || separators.contains(&c) {
        true => format!("%{:02X}", u32::from(c)),
        false => c.to_string(),
    };
    text.chars().map(encode).collect()
}

/// Decodes `%`, `;` and `,` alone, so that a URI with escapes of its own works as typed.
pub(super) fn percent_decode(text: &str) -> String {
    let decode = |found: &Captures| match &found[1] {
        "25" => "%",
        "3B" | "3b" => ";",
        _ => ",",
    };
    regex!("%(25|3[Bb]|2[Cc])").replace_all(text, decode).into_owned()
}

impl NodeRef {
    /// Parses a start node: a NodeId, or its form in a scan result, `1:s=LT-101`.
    pub fn parse_start_node(text: &str) -> Result<Self, ParseError> {
        match text.split_once(':').filter(|(index, _)| digits::<u32>(index.trim()).is_some()) {
            Some((index, identifier)) => {
                format!("ns={index};{}", percent_decode(identifier)).parse()
            }
            None => text.parse(),
        }
    }

    fn parse(text: &str) -> Result<Self, &'static str> {
        const NO_SEMICOLON: &str = "a ';' must follow the namespace";
        let text = text.trim_start();
        let (namespace, rest) = if let Some(rest) = strip_prefix_ignoring_case(text, "ns=") {
            let (index, rest) = rest.split_once(';').ok_or(NO_SEMICOLON)?;
            let index = digits(index.trim()).ok_or("ns= takes a number from 0 to 65535")?;
            (Namespace::Index(index), rest)
        } else if let Some(rest) = strip_prefix_ignoring_case(text, "nsu=") {
            let (uri, rest) = rest.split_once(';').ok_or(NO_SEMICOLON)?;
            (Namespace::from_written_uri(uri).ok_or("nsu= takes a namespace URI")?, rest)
        } else {
            (Namespace::Index(0), text)
        };
        Ok(Self { namespace, identifier: Identifier::parse(rest.trim_start())? })
    }
}

impl Namespace {
    pub(crate) fn from_written_uri(uri: &str) -> Option<Self> {
        (!uri.is_empty()).then(|| Self::Uri(percent_decode(uri)))
    }
}

impl Identifier {
    fn parse(text: &str) -> Result<Self, &'static str> {
        let (kind, value) = text.split_at_checked(2).unwrap_or_default();
        match kind {
            "i=" | "I=" => {
                digits(value.trim()).map(Self::Numeric).ok_or("i= takes a number up to 4294967295")
            }
            "s=" | "S=" if !value.is_empty() => Ok(Self::String(value.to_owned())),
            "s=" | "S=" => Err("s= takes a text"),
            "g=" | "G=" => Uuid::try_parse(value.trim())
                .map(|guid| Self::Guid(guid.into_bytes()))
                .map_err(|_| "g= takes a GUID"),
            "b=" | "B=" => {
                let packed: String = value.split_whitespace().collect();
                // The standard's own examples end in a stray apostrophe.
                let decoded = BASE64.decode(packed.trim_end_matches(['\'', '’'])).ok();
                decoded.filter(|bytes| !bytes.is_empty()).map(Self::Opaque).ok_or("b= takes base64")
            }
            _ => Err("the identifier must start with i=, s=, g= or b="),
        }
    }

    pub(crate) fn to_ua(&self) -> ua::Identifier {
        match self {
            Self::Numeric(number) => (*number).into(),
            Self::String(text) => text.into(),
            Self::Guid(bytes) => ua::Guid::from(Uuid::from_bytes(*bytes)).into(),
            Self::Opaque(bytes) => ua::ByteString::from(bytes).into(),
        }
    }
}

impl NodeRef {
    pub(crate) fn from_ua(node: &ua::NodeId) -> Self {
        let identifier = match &node.identifier {
            ua::Identifier::Numeric(number) => Identifier::Numeric(*number),
            ua::Identifier::String(text) => Identifier::String(text.as_ref().to_owned()),
            ua::Identifier::Guid(guid) => Identifier::Guid(Uuid::from(guid.clone()).into_bytes()),
            ua::Identifier::ByteString(bytes) => Identifier::Opaque(bytes.as_ref().to_vec()),
        };
        Self { namespace: Namespace::Index(node.namespace), identifier }
    }
}

impl FromStr for NodeRef {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        Self::parse(text).map_err(|cause| {
            let message =
                format!("{} is not a NodeId: {cause}; write it like ns=2;s=Level", quoted(text));
            ParseError::new(StatusCode::BadNodeIdInvalid, message)
        })
    }
}

impl fmt::Display for NodeRef {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.namespace {
            Namespace::Index(0) => {}
            Namespace::Index(index) => write!(f, "ns={index};")?,
            Namespace::Uri(uri) => write!(f, "nsu={};", percent_encode(uri, &[';']))?,
        }
        self.identifier.fmt(f)
    }
}

impl fmt::Display for Identifier {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Numeric(number) => write!(f, "i={number}"),
            Self::String(text) => write!(f, "s={text}"),
            Self::Guid(bytes) => write!(f, "g={}", Uuid::from_bytes(*bytes)),
            Self::Opaque(bytes) => write!(f, "b={}", BASE64.encode(bytes)),
        }
    }
}
