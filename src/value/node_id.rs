//! NodeIds on the wire, those whose text is not UTF-8 included.
//!
//! Read as Latin-1, such a text could be the id of another node. So the node goes by an alias: an
//! opaque id that holds the bytes which came, and is turned back into them in a request.

use bytes::BufMut;
use opcua::types::{
    BinaryEncodable, ByteString, Context, ExpandedNodeId, Guid, Identifier, NodeId,
};

use super::Reader;
use super::binary::malformed;
use crate::failure::Failure;

/// How an alias begins. The form on the wire follows, and then the bytes.
const ALIAS: &[u8] = b"\0alias\0\xFF";
// The forms, and the flags of an ExpandedNodeId (OPC UA Part 6, 5.2.2.9 and 5.2.2.10).
const STRING: u8 = 3;
const OPAQUE: u8 = 5;
const HAS_SERVER: u8 = 0x40;
const HAS_URI: u8 = 0x80;

impl Reader<'_> {
    pub fn node_id(&mut self) -> Result<NodeId, Failure> {
        let form = self.flat()?;
        self.node_id_in(form)
    }

    pub fn expanded_node_id(&mut self) -> Result<ExpandedNodeId, Failure> {
        let form: u8 = self.flat()?;
        Ok(ExpandedNodeId {
            node_id: self.node_id_in(form & 0x0F)?,
            namespace_uri: self.when(form & HAS_URI, Self::string)?.unwrap_or_default(),
            server_index: self.when(form & HAS_SERVER, Self::flat)?.unwrap_or_default(),
        })
    }

    fn node_id_in(&mut self, form: u8) -> Result<NodeId, Failure> {
        Ok(match form {
            0 => NodeId::new(0, u32::from(self.flat::<u8>()?)),
            1 => NodeId::new(self.flat::<u8>()?.into(), u32::from(self.flat::<u16>()?)),
            2 => NodeId::new(self.flat()?, self.flat::<u32>()?),
            4 => NodeId::new(self.flat()?, self.flat::<Guid>()?),
            STRING | OPAQUE => {
                NodeId { namespace: self.flat()?, identifier: identifier(form, self.bytes()?) }
            }
            _ => return Err(malformed("a NodeId has an unknown form")),
        })
    }
}

fn identifier(form: u8, bytes: Option<&[u8]>) -> Identifier {
    match (form, bytes) {
        (STRING, None) => Identifier::String(Default::default()),
        (_, None) => Identifier::ByteString(ByteString::null()),
        (STRING, Some(bytes)) if let Ok(text) = std::str::from_utf8(bytes) => {
            Identifier::String(text.into())
        }
        // A device's own id that looks like an alias gets one too, so that no two nodes share one.
        (OPAQUE, Some(bytes)) if !bytes.starts_with(ALIAS) => Identifier::ByteString(bytes.into()),
        (_, Some(bytes)) => Identifier::ByteString([ALIAS, &[form], bytes].concat().into()),
    }
}

/// Encodes the id as its device knows it.
pub(crate) fn put_node_id(out: &mut Vec<u8>, node: &NodeId, context: &Context) {
    if let Identifier::ByteString(id) = &node.identifier
        && let Some([form @ (STRING | OPAQUE), bytes @ ..]) = id.as_ref().strip_prefix(ALIAS)
    {
        out.put_u8(*form);
        out.put_u16_le(node.namespace);
        out.put_i32_le(bytes.len() as i32);
        out.put_slice(bytes);
    } else {
        // Writing to a Vec cannot fail.
        let _ = node.encode(out, context);
    }
}

/// Whether the library encoded an alias somewhere in these bytes, as it does within a value.
pub(crate) fn holds_alias(encoded: &[u8]) -> bool {
    encoded.windows(ALIAS.len()).any(|window| window == ALIAS)
}
