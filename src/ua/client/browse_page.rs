//! One result of Browse or BrowseNext.

use opcua::types::{ByteString, NodeClass, ReferenceDescription, StatusCode};

use crate::failure::Failure;
use crate::value::Reader;

/// Some of a node's references.
#[derive(Debug)]
pub(crate) struct BrowsePage {
    pub status: StatusCode,
    /// Empty on the last page.
    pub continuation: ByteString,
    /// Each with whether its name was read as Latin-1.
    pub references: Vec<(ReferenceDescription, bool)>,
    /// The bytes that it took on the wire.
    pub weight: usize,
}

pub(super) fn browse_page(reader: &mut Reader) -> Result<BrowsePage, Failure> {
    let before = reader.rest().len();
    let (status, continuation) = (reader.flat()?, reader.flat()?);
    let references = reader.list(|reader| {
        let (reference_type_id, is_forward) = (reader.node_id()?, reader.flat::<u8>()? != 0);
        let node_id = reader.expanded_node_id()?;
        reader.take_flaw();
        let (browse_name, is_latin_1) = (reader.qualified_name()?, reader.take_flaw().is_some());
        let reference = ReferenceDescription {
            reference_type_id,
            is_forward,
            node_id,
            browse_name,
            display_name: reader.localized_text()?,
            node_class: reader.flat::<i32>()?.try_into().unwrap_or(NodeClass::Unspecified),
            type_definition: reader.expanded_node_id()?,
        };
        Ok((reference, is_latin_1))
    })?;
    Ok(BrowsePage { status, continuation, references, weight: before - reader.rest().len() })
}
