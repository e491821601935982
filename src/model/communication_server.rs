//! The nodes of the FDI Communication Server (IEC 62769-7), with the generic protocol's types.

use std::collections::HashMap;

use opcua::types::{LocalizedText, NodeId, QualifiedName, ReferenceTypeId, Variant};

use super::types::{
    COMMUNICATION_SERVER_TYPE, DEVICE_SET, GENERIC_DEVICE_TYPE, ONLINE_ACCESS, OWN,
};
use crate::profile::PROTOCOL_IDENTIFIER;
use crate::ua::server::space::{Nodes, below};

/// One of its methods.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Operation {
    Initialize,
    Reset,
    Scan,
    ResetScan,
    Connect,
    Disconnect,
    Transfer,
}

impl Operation {
    const ALL: [Self; 7] = [
        Self::Initialize,
        Self::Reset,
        Self::Scan,
        Self::ResetScan,
        Self::Connect,
        Self::Disconnect,
        Self::Transfer,
    ];

    /// Its browse name.
    pub fn name(self) -> &'static str {
        match self {
            Self::Initialize => "Initialize",
            Self::Reset => "Reset",
            Self::Scan => "Scan",
            Self::ResetScan => "ResetScan",
            Self::Connect => "Connect",
            Self::Disconnect => "Disconnect",
            Self::Transfer => "Transfer",
        }
    }
}

/// DI gives an empty text, or -1, for what a component does not have.
fn property(name: &str, serial_number: &str) -> Option<Variant> {
    Some(match name {
        "Manufacturer" => LocalizedText::new("en", "fdi-opcua").into(),
        "Model" => LocalizedText::new("en", "FDI Communication Server for OPC UA").into(),
        "SoftwareRevision" | "DeviceRevision" => env!("CARGO_PKG_VERSION").into(),
        "SerialNumber" => serial_number.into(),
        "HardwareRevision" | "DeviceManual" => "".into(),
        "RevisionCounter" => (-1).into(),
        "ProtocolIdentifier" => PROTOCOL_IDENTIFIER.into(),
        "ListOfCommunicationProfiles" => vec![PROTOCOL_IDENTIFIER.to_owned()].into(),
        _ => return None,
    })
}

/// Gives the operation of each method.
pub(crate) fn add_communication_server(
    nodes: &mut Nodes,
    serial_number: &str,
) -> HashMap<NodeId, Operation> {
    let (server, name) =
        (NodeId::new(OWN, "CommunicationServer"), |name| QualifiedName::new(OWN, name));
    let place = (&DEVICE_SET, ReferenceTypeId::HasComponent);
    let mut children = nodes.instantiate(
        place,
        server.clone(),
        name("CommunicationServer"),
        &COMMUNICATION_SERVER_TYPE,
        &[],
    );
    let folder = below(&server, "SubDevices");
    let (place, optional) = (
        (&folder, ReferenceTypeId::Organizes),
        ["MethodSet", "MethodSet/Scan", "MethodSet/ResetScan"],
    );
    children.extend(nodes.instantiate(
        place,
        below(&folder, "OPCUA"),
        name("OPCUA"),
        &GENERIC_DEVICE_TYPE,
        &optional,
    ));
    nodes.set_value(&ONLINE_ACCESS, true);

    let mut operations = HashMap::new();
    for (path, id) in children {
        let name = path.rsplit('/').next().unwrap_or_default();
        if let Some(value) = property(name, serial_number) {
            nodes.set_value(&id, value);
        } else if let Some(operation) = Operation::ALL.into_iter().find(|it| it.name() == name) {
            operations.insert(id, operation);
        }
    }
    operations
}
