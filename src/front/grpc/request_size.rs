//! Counts what a request holds before it is decoded: two bytes on the wire can take a hundred in
//! memory, so its size alone does not bound it.

use prost::encoding::{DecodeContext, WireType, decode_key, decode_varint, skip_field};

use crate::failure::{Refusal, refuse};
use crate::value::{MAX_ARRAY_ELEMENTS, MAX_NESTING};

/// Values, fields and items in one request: two of the largest arrays.
pub(super) const MAX_PARTS: usize = 2 * MAX_ARRAY_ELEMENTS + 100_000;

/// The messages that can hold many others.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Message {
    /// Any request whose field 2 holds commands.
    Request,
    Command,
    Value,
    Array,
    Structure,
    Field,
    Item,
}

impl Message {
    fn child(self, field: u32) -> Option<Self> {
        match (self, field) {
            (Self::Request, 2) => Some(Self::Command),
            (Self::Command, 2 | 3) | (Self::Array, 1) | (Self::Field, 2) => Some(Self::Value),
            (Self::Command, 5 | 6) => Some(Self::Item),
            (Self::Value, 10) => Some(Self::Array),
            (Self::Value, 11) => Some(Self::Structure),
            (Self::Structure, 2) => Some(Self::Field),
            _ => None,
        }
    }
}

pub(super) struct PartCounter {
    pub max_commands: usize,
    pub parts: usize,
}

impl PartCounter {
    pub fn count(
        &mut self,
        mut bytes: &[u8],
        message: Message,
        nesting: usize,
    ) -> Result<(), Refusal> {
        let mut children = 0;
        while !bytes.is_empty() {
            let Some((field, content)) = next_field(&mut bytes) else {
                refuse!(
                    MalformedRequest,
                    BadDecodingError,
                    "the request is not valid protobuf; check the client"
                );
            };
            let Some((child, content)) = message.child(field).zip(content) else { continue };
            let nesting =
                nesting + usize::from(matches!(child, Message::Array | Message::Structure));
            (children, self.parts) = (children + 1, self.parts + 1);
            let (limit, most) = match message {
                Message::Request if children > self.max_commands => {
                    ("batch_commands", self.max_commands)
                }
                _ if children > MAX_ARRAY_ELEMENTS => ("array_elements", MAX_ARRAY_ELEMENTS),
                _ if nesting > MAX_NESTING => ("value_nesting", MAX_NESTING),
                _ if self.parts > MAX_PARTS => ("request_values", MAX_PARTS),
                _ => {
                    self.count(content, child, nesting)?;
                    continue;
                }
            };
            refuse!(
                PastLimit,
                BadEncodingLimitsExceeded,
                "the request passes the limit {limit} of {most}; send it in parts"
            );
        }
        Ok(())
    }
}

/// A field's number, and its content if that has a length.
fn next_field<'a>(bytes: &mut &'a [u8]) -> Option<(u32, Option<&'a [u8]>)> {
    let (field, wire_type) = decode_key(bytes).ok()?;
    if wire_type != WireType::LengthDelimited {
        return skip_field(wire_type, field, bytes, DecodeContext::default())
            .ok()
            .map(|()| (field, None));
    }
    let length = usize::try_from(decode_varint(bytes).ok()?).ok()?;
    Some((field, Some(bytes.split_off(..length)?)))
}
