//! The published models, each at an index that never changes.

use opcua::types::NodeId;

use crate::ua::server::space::Nodes;

/// In the order of their indexes, from 2. A new one goes at the end.
pub(crate) const NAMESPACES: [&str; 2] =
    ["http://opcfoundation.org/UA/DI/", "http://fdi-cooperation.com/OPCUA/FDI7/"];
/// The server's own, for its instances.
pub(super) const OWN: u16 = 1;
pub(crate) const DI: u16 = 2;
pub(super) const FDI7: u16 = 3;

const fn numbered(namespace: u16, number: u32) -> NodeId {
    NodeId { namespace, identifier: opcua::types::Identifier::Numeric(number) }
}

pub(super) const DEVICE_SET: NodeId = numbered(DI, 5001);
pub(super) const ONLINE_ACCESS: NodeId = numbered(DI, 6095);
pub(super) const COMMUNICATION_SERVER_TYPE: NodeId = numbered(FDI7, 11);
pub(super) const GENERIC_DEVICE_TYPE: NodeId = numbered(FDI7, 1913);
pub(crate) const EDD_DATA_TYPE_INFO_ENCODING: NodeId = numbered(FDI7, 2213);

pub(crate) fn published_types() -> Result<Nodes, String> {
    let (mut nodes, prefixes) = (Nodes::standard()?, [("DI", DI), ("FDI7", FDI7)]);
    nodes.load(include_str!("di.jsonl"), &prefixes)?;
    nodes.load(include_str!("fdi7.jsonl"), &prefixes).map(|()| nodes)
}
