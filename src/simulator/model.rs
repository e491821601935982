//! The nodes of the transmitters, with the published ids and names of DI and PA-DIM.

use opcua::types::{
    DataTypeId, EnumDefinition, EnumField, EnumValueType, ExtensionObject, LocalizedText, NodeId,
    ObjectId, ObjectTypeId, ReferenceTypeId, VariableTypeId,
};

use super::host::MANUFACTURER;
use super::nodes::{method, name, object, object_node, property, scalar, variable};
use super::transmitter::Transmitter;
use super::values::Values;
use crate::ua::server::space::{Access, Class, Node, Nodes, ValueType, argument, below};

/// In the order of their indexes, from 2.
pub(super) const NAMESPACES: [&str; 3] = [
    "http://opcfoundation.org/UA/DI/",
    "http://opcfoundation.org/UA/PADIM/",
    "urn:fdi-opcua:simulator:devices",
];
const DI: u16 = 2;
const PADIM: u16 = 3;
const OWN: u16 = 4;

pub(super) const RESET_MODES: [(&str, i32); 3] =
    [("Application", 1), ("Communication", 2712), ("Factory", 2713)];
const HEALTH: [(&str, i32); 5] = [
    ("NORMAL", 0),
    ("FAILURE", 1),
    ("CHECK_FUNCTION", 2),
    ("OFF_SPEC", 3),
    ("MAINTENANCE_REQUIRED", 4),
];

fn di(number: u32) -> NodeId {
    NodeId::new(DI, number)
}

fn padim(number: u32) -> NodeId {
    NodeId::new(PADIM, number)
}

/// The nodes of one transmitter that can change or be called.
pub(super) struct DeviceNodes {
    pub asset_id: NodeId,
    pub revision_counter: NodeId,
    pub signal_tag: NodeId,
    pub signal: NodeId,
    pub damping: NodeId,
    pub unit: NodeId,
    pub range: NodeId,
    pub adjust_zero: NodeId,
    pub reset: NodeId,
}

pub(super) fn add_types(nodes: &mut Nodes) {
    let base = NodeId::from(ObjectTypeId::BaseObjectType);
    let object_types = [
        (di(1001), "TopologyElementType", base.clone()),
        (di(15063), "ComponentType", di(1001)),
        (padim(1009), "PADIMType", di(15063)),
        (padim(1021), "SignalSetType", base.clone()),
        (padim(1008), "SignalType", base.clone()),
        (padim(1022), "AnalogSignalType", padim(1008)),
    ];
    for (id, type_name, supertype) in object_types {
        let is_abstract = id.namespace == DI;
        add_type(nodes, &supertype, id, type_name, Class::ObjectType { is_abstract });
    }
    let variable_types = [
        (1111, "AnalogSignalVariableType", VariableTypeId::AnalogUnitRangeType.into()),
        (1123, "LevelMeasurementVariableType", padim(1111)),
        (1122, "FlowMeasurementVariableType", padim(1111)),
        (1134, "ActualVolumeFlowRateVariableType", padim(1122)),
    ];
    for (number, type_name, supertype) in variable_types {
        let class =
            Class::VariableType { is_abstract: false, value_type: scalar(DataTypeId::Number) };
        add_type(nodes, &supertype, padim(number), type_name, class);
    }
    add_enumeration(nodes, di(6244), "DeviceHealthEnumeration", &HEALTH);
    let texts = Vec::from(HEALTH.map(|(text, _)| LocalizedText::from(text)));
    nodes.add_property(
        &di(6244),
        di(6450),
        name(0, "EnumStrings"),
        ValueType::new(DataTypeId::LocalizedText, 1),
        texts,
    );
    add_enumeration(nodes, padim(1156), "ResetModeEnum", &RESET_MODES);
    let device_set = object_node(di(5001), name(DI, "DeviceSet"));
    nodes.add_typed(&ObjectId::ObjectsFolder.into(), ReferenceTypeId::Organizes, device_set, base);
}

fn add_type(
    nodes: &mut Nodes,
    supertype: &NodeId,
    id: NodeId,
    type_name: &str,
    class: Class,
) -> NodeId {
    let name = name(id.namespace, type_name);
    nodes.add(supertype, ReferenceTypeId::HasSubtype, Node::new(id, name, class))
}

fn add_enumeration(nodes: &mut Nodes, id: NodeId, type_name: &str, values: &[(&str, i32)]) {
    let field = |(text, value): &(&str, i32)| EnumField {
        value: (*value).into(),
        display_name: (*text).into(),
        name: (*text).into(),
        ..Default::default()
    };
    let definition = Some(ExtensionObject::new(EnumDefinition {
        fields: Some(values.iter().map(field).collect()),
    }));
    let id = add_type(
        nodes,
        &DataTypeId::Enumeration.into(),
        id,
        type_name,
        Class::DataType { is_abstract: false, definition },
    );
    let entry = |EnumField { value, display_name, .. }| {
        ExtensionObject::new(EnumValueType { value, display_name, ..Default::default() })
    };
    let (entries, value_type) = (
        Vec::from_iter(values.iter().map(field).map(entry)),
        ValueType::new(DataTypeId::EnumValueType, 1),
    );
    nodes.add_property(&id, below(&id, "EnumValues"), name(0, "EnumValues"), value_type, entries);
}

pub(super) fn add_transmitter(
    nodes: &mut Nodes,
    values: &Values,
    transmitter: &Transmitter,
) -> DeviceNodes {
    let (tag, product) = (transmitter.tag.as_str(), transmitter.product);
    let device = object_node(NodeId::new(OWN, tag.to_owned()), name(OWN, tag));
    let device = nodes.add_typed(&di(5001), ReferenceTypeId::HasComponent, device, padim(1009));
    add_nameplate(nodes, &device, transmitter);
    let asset_id = property(nodes, &device, name(DI, "AssetId"), DataTypeId::String, tag);
    let revision_counter =
        property(nodes, &device, name(DI, "RevisionCounter"), DataTypeId::Int32, 0);
    let mode = [argument("ResetMode", padim(1156), -1)];
    let reset = method(nodes, &device, name(PADIM, "FactoryReset"), [&mode, &[]]);

    let set = object(nodes, &device, name(PADIM, "SignalSet"), padim(1021));
    let holder = object(nodes, &set, name(OWN, product.signal), padim(1022));
    let adjust_zero = method(nodes, &holder, name(PADIM, "ZeroPointAdjustment"), [&[], &[]]);
    let (kind, value_type) = (padim(product.variable_type), scalar(DataTypeId::Float));
    let signal = variable(
        nodes,
        &holder,
        name(PADIM, "AnalogSignal"),
        kind,
        value_type,
        transmitter.signal(),
    );
    let signal_tag =
        property(nodes, &holder, name(PADIM, "SignalTag"), DataTypeId::String, format!("{tag}.PV"));
    let damping =
        property(nodes, &signal, name(PADIM, "Damping"), DataTypeId::Float, transmitter.damping);
    let (unit, range) =
        (ExtensionObject::new(transmitter.unit()), ExtensionObject::new(transmitter.range()));
    let unit =
        property(nodes, &signal, name(0, "EngineeringUnits"), DataTypeId::EUInformation, unit);
    let range = property(nodes, &signal, name(0, "EURange"), DataTypeId::Range, range);

    let [revision_counter, signal] =
        [revision_counter, signal].map(|id| values.adopt(nodes, id, Access::Read));
    let [asset_id, signal_tag, damping, unit, range] = [asset_id, signal_tag, damping, unit, range]
        .map(|id| values.adopt(nodes, id, Access::ReadWrite));
    DeviceNodes {
        asset_id,
        revision_counter,
        signal_tag,
        signal,
        damping,
        unit,
        range,
        adjust_zero,
        reset,
    }
}

fn add_nameplate(nodes: &mut Nodes, device: &NodeId, transmitter: &Transmitter) {
    let (tag, product) = (&transmitter.tag, transmitter.product);
    let texts = [
        ("ManufacturerUri", "urn:example:instruments".to_owned()),
        ("SerialNumber", format!("SIM-{tag}")),
        ("DeviceRevision", product.revision.to_owned()),
        ("SoftwareRevision", product.revision.to_owned()),
        ("HardwareRevision", "1.0.0".to_owned()),
        ("ProductCode", product.model.replace(' ', "-")),
        ("ProductInstanceUri", format!("urn:example:instruments:SIM-{tag}")),
    ];
    for (property_name, text) in texts {
        property(nodes, device, name(DI, property_name), DataTypeId::String, text);
    }
    for (property_name, text) in [("Manufacturer", MANUFACTURER), ("Model", product.model)] {
        property(
            nodes,
            device,
            name(DI, property_name),
            DataTypeId::LocalizedText,
            LocalizedText::new("en", text),
        );
    }
    variable(
        nodes,
        device,
        name(DI, "DeviceHealth"),
        VariableTypeId::BaseDataVariableType,
        scalar(di(6244)),
        0,
    );
}
