//! The nodes of the transmitters, with the published ids and names of DI and PA-DIM.

use opcua::server::address_space::{
    AddressSpace, DataTypeBuilder, ObjectBuilder, ObjectTypeBuilder, VariableBuilder,
    VariableTypeBuilder,
};
use opcua::types::{
    DataTypeId, EnumValueType, ExtensionObject, LocalizedText, NodeId, ObjectId, ObjectTypeId,
    VariableTypeId, Variant,
};

use super::host::MANUFACTURER;
use super::nodes::{argument, below, method, name, object, property, variable};
use super::transmitter::Transmitter;

/// In the order of their indexes, from 2.
pub(super) const NAMESPACES: [&str; 3] = [
    "http://opcfoundation.org/UA/DI/",
    "http://opcfoundation.org/UA/PADIM/",
    "urn:fdi-opcua:simulator:devices",
];
pub(super) const DI: u16 = 2;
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
pub(super) struct Nodes {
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

pub(super) fn add_types(space: &mut AddressSpace) {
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
        ObjectTypeBuilder::new(&id, name(id.namespace, type_name), type_name)
            .subtype_of(supertype)
            .insert(space);
    }
    let variable_types = [
        (1111, "AnalogSignalVariableType", VariableTypeId::AnalogUnitRangeType.into()),
        (1123, "LevelMeasurementVariableType", padim(1111)),
        (1122, "FlowMeasurementVariableType", padim(1111)),
        (1134, "ActualVolumeFlowRateVariableType", padim(1122)),
    ];
    for (number, type_name, supertype) in variable_types {
        let builder = VariableTypeBuilder::new(&padim(number), name(PADIM, type_name), type_name);
        builder.data_type(DataTypeId::Number).subtype_of(supertype).insert(space);
    }
    add_enumeration(space, di(6244), "DeviceHealthEnumeration", &HEALTH);
    add_enumeration(space, padim(1156), "ResetModeEnum", &RESET_MODES);
    ObjectBuilder::new(&di(5001), name(DI, "DeviceSet"), "DeviceSet")
        .has_type_definition(base)
        .organized_by(ObjectId::ObjectsFolder)
        .insert(space);
}

fn add_enumeration(space: &mut AddressSpace, id: NodeId, type_name: &str, values: &[(&str, i32)]) {
    DataTypeBuilder::new(&id, name(id.namespace, type_name), type_name)
        .subtype_of(DataTypeId::Enumeration)
        .insert(space);
    let entry = |(text, value): &(&str, i32)| {
        ExtensionObject::new(EnumValueType {
            value: (*value).into(),
            display_name: (*text).into(),
            ..Default::default()
        })
    };
    let entries: Vec<ExtensionObject> = values.iter().map(entry).collect();
    property(&id, name(0, "EnumValues"), DataTypeId::EnumValueType, entries)
        .value_rank(1)
        .insert(space);
}

fn insert(space: &mut AddressSpace, variable: VariableBuilder) -> NodeId {
    let id = variable.get_node_id().clone();
    variable.insert(space);
    id
}

pub(super) fn add_transmitter(space: &mut AddressSpace, transmitter: &Transmitter) -> Nodes {
    let (tag, product) = (transmitter.tag.as_str(), transmitter.product);
    let device = NodeId::new(OWN, tag.to_owned());
    ObjectBuilder::new(&device, name(OWN, tag), tag)
        .has_type_definition(padim(1009))
        .component_of(di(5001))
        .insert(space);
    add_nameplate(space, &device, transmitter);
    let asset_id =
        insert(space, property(&device, name(DI, "AssetId"), DataTypeId::String, tag).writable());
    let revision_counter =
        insert(space, property(&device, name(DI, "RevisionCounter"), DataTypeId::Int32, 0));

    let reset = below(&device, "FactoryReset");
    let mode = [argument("ResetMode", padim(1156), -1)];
    method(&reset, &device, name(PADIM, "FactoryReset"))
        .input_args(space, &below(&reset, "InputArguments"), &mode)
        .insert(space);

    let set = object(space, &device, name(PADIM, "SignalSet"), padim(1021));
    let holder = object(space, &set, name(OWN, product.signal), padim(1022));
    let signal_tag =
        property(&holder, name(PADIM, "SignalTag"), DataTypeId::String, format!("{tag}.PV"));
    let adjust_zero = below(&holder, "ZeroPointAdjustment");
    method(&adjust_zero, &holder, name(PADIM, "ZeroPointAdjustment")).insert(space);

    let signal =
        variable(&holder, name(PADIM, "AnalogSignal"), DataTypeId::Float, transmitter.signal());
    let signal = insert(
        space,
        signal.has_type_definition(padim(product.variable_type)).component_of(holder),
    );
    let (unit, range) =
        (ExtensionObject::new(transmitter.unit()), ExtensionObject::new(transmitter.range()));
    Nodes {
        asset_id,
        revision_counter,
        signal_tag: insert(space, signal_tag.writable()),
        damping: insert(
            space,
            property(&signal, name(PADIM, "Damping"), DataTypeId::Float, transmitter.damping)
                .writable(),
        ),
        unit: insert(
            space,
            property(&signal, name(0, "EngineeringUnits"), DataTypeId::EUInformation, unit)
                .writable(),
        ),
        range: insert(
            space,
            property(&signal, name(0, "EURange"), DataTypeId::Range, range).writable(),
        ),
        signal,
        adjust_zero,
        reset,
    }
}

fn add_nameplate(space: &mut AddressSpace, device: &NodeId, transmitter: &Transmitter) {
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
        property(device, name(DI, property_name), DataTypeId::String, text).insert(space);
    }
    for (property_name, text) in [("Manufacturer", MANUFACTURER), ("Model", product.model)] {
        property(
            device,
            name(DI, property_name),
            DataTypeId::LocalizedText,
            LocalizedText::new("en", text),
        )
        .insert(space);
    }
    variable(device, name(DI, "DeviceHealth"), di(6244), Variant::Int32(0))
        .has_type_definition(VariableTypeId::BaseDataVariableType)
        .component_of(device.clone())
        .insert(space);
}
