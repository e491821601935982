use std::fmt;
use std::str::FromStr;

use opcua::types::StatusCode;

use super::{ParseError, digits};
use crate::text::quoted;

/// In the order of their ids, from 1 (OPC UA Part 6, A.1).
const NAMES: [&str; 27] = [
    "NodeId",
    "NodeClass",
    "BrowseName",
    "DisplayName",
    "Description",
    "WriteMask",
    "UserWriteMask",
    "IsAbstract",
    "Symmetric",
    "InverseName",
    "ContainsNoLoops",
    "EventNotifier",
    "Value",
    "DataType",
    "ValueRank",
    "ArrayDimensions",
    "AccessLevel",
    "UserAccessLevel",
    "MinimumSamplingInterval",
    "Historizing",
    "Executable",
    "UserExecutable",
    "DataTypeDefinition",
    "RolePermissions",
    "UserRolePermissions",
    "AccessRestrictions",
    "AccessLevelEx",
];

/// An attribute of an OPC UA node (5.2.5).
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct Attribute(u8);

impl Attribute {
    /// The default.
    pub const VALUE: Self = Self(13);

    /// The attribute with this id, 1 to 27.
    pub fn from_id(id: u32) -> Option<Self> {
        u8::try_from(id).ok().filter(|id| (1..=NAMES.len()).contains(&usize::from(*id))).map(Self)
    }

    /// Its AttributeId.
    pub fn id(self) -> u32 {
        self.0.into()
    }
}

impl FromStr for Attribute {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        let word = text.trim();
        let by_name = || (1..).zip(NAMES).find(|(_, name)| name.eq_ignore_ascii_case(word));
        digits(word).or_else(|| by_name().map(|(id, _)| id)).and_then(Self::from_id).ok_or_else(|| {
            let message = format!(
                "ATTRIBUTE {} is no attribute; use 1 to 27, or a name such as Value or DisplayName",
                quoted(text)
            );
            ParseError::new(StatusCode::BadAttributeIdInvalid, message)
        })
    }
}

impl fmt::Display for Attribute {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(NAMES[usize::from(self.0) - 1])
    }
}
