//! The devices of a server, and their nameplates (OPC 10000-100, "DI").

use std::collections::{BTreeMap, HashMap, HashSet};

use opcua::types::{
    BrowseDescription, BrowseDirection, BrowseResultMask, NodeClass, NodeId, ReferenceDescription,
    ReferenceTypeId, VariableId, Variant,
};

use crate::reach::{Problem, Session, namespace_index};

const DI: &str = "http://opcfoundation.org/UA/DI/";
const DEVICE_SET: u32 = 5001;
/// ComponentType, and DeviceType, which does not descend from it before DI 1.02.
const DEVICE_TYPES: [u32; 2] = [15063, 1002];
const MAX_TYPE_DEPTH: usize = 32;
const MAX_TEXT_CHARACTERS: usize = 256;

const PROPERTIES: [&str; 13] = [
    "Manufacturer",
    "Model",
    "DeviceRevision",
    "SoftwareRevision",
    "HardwareRevision",
    "SerialNumber",
    "ManufacturerUri",
    "ProductCode",
    "ProductInstanceUri",
    "DeviceClass",
    "AssetId",
    "RevisionCounter",
    "DeviceHealth",
];
const HEALTH: [&str; 5] =
    ["NORMAL", "FAILURE", "CHECK_FUNCTION", "OFF_SPEC", "MAINTENANCE_REQUIRED"];

/// An object under DeviceSet whose type is that of a device.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Device {
    /// Its node.
    pub node: NodeId,
    /// Its BrowseName, without the namespace.
    pub name: String,
}

/// What a device or a server says of itself. Each text has at most 256 characters.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Identity {
    /// Manufacturer, or else BuildInfo's ManufacturerName.
    pub manufacturer: String,
    /// Model, or else BuildInfo's ProductName.
    pub model: String,
    /// DeviceRevision, SoftwareRevision or BuildInfo's SoftwareVersion, as the device spells it.
    pub revision: String,
    /// The NamespaceVersion of the base namespace.
    pub base_version: String,
    /// The other DI properties that have a value, by name.
    pub nameplate: BTreeMap<String, String>,
    /// The DI properties whose value the device could not tell, each with why.
    pub unknown: BTreeMap<&'static str, Problem>,
    /// The node of its SerialNumber.
    pub serial_node: Option<NodeId>,
}

/// The references of one type and its subtypes, to nodes of any class.
pub fn along(
    node: &NodeId,
    reference: impl Into<NodeId>,
    direction: BrowseDirection,
) -> BrowseDescription {
    BrowseDescription {
        node_id: node.clone(),
        browse_direction: direction,
        reference_type_id: reference.into(),
        include_subtypes: true,
        node_class_mask: 0,
        result_mask: BrowseResultMask::All as u32,
    }
}

/// The hierarchical references from a node.
pub fn children(node: &NodeId) -> BrowseDescription {
    along(node, ReferenceTypeId::HierarchicalReferences, BrowseDirection::Forward)
}

/// The devices under DeviceSet, each once, in the server's order.
pub async fn devices(session: &impl Session) -> Result<Vec<Device>, Problem> {
    let Some(di) = namespace_index(session, DI) else { return Ok(Vec::new()) };
    let set = session.browse(vec![children(&NodeId::new(di, DEVICE_SET))]).await?;
    let mut objects: Vec<ReferenceDescription> = set.into_iter().flatten().collect();
    let mut seen = HashSet::new();
    objects.retain(|found| {
        found.node_class == NodeClass::Object && seen.insert(found.node_id.node_id.clone())
    });

    let types = objects.iter().map(|object| object.type_definition.node_id.clone()).collect();
    let is_device_type =
        |id: &NodeId| DEVICE_TYPES.iter().any(|number| *id == NodeId::new(di, *number));
    let supertypes = supertypes(session, types, &is_device_type).await?;
    let devices = objects.into_iter().filter(|object| {
        std::iter::successors(Some(&object.type_definition.node_id), |id| supertypes.get(*id))
            .take(MAX_TYPE_DEPTH)
            .any(is_device_type)
    });
    let device = |found: ReferenceDescription| Device {
        node: found.node_id.node_id,
        name: shortened(found.browse_name.name.as_ref()),
    };
    Ok(devices.map(device).collect())
}

/// The supertype of each of `types` and of their ancestors, up to one that `is_enough`.
async fn supertypes(
    session: &impl Session,
    mut types: HashSet<NodeId>,
    is_enough: &(impl Fn(&NodeId) -> bool + Sync),
) -> Result<HashMap<NodeId, NodeId>, Problem> {
    let mut supertypes = HashMap::new();
    for _ in 0..MAX_TYPE_DEPTH {
        let is_open =
            |id: &NodeId| id.namespace != 0 && !is_enough(id) && !supertypes.contains_key(id);
        let open: Vec<NodeId> = types.drain().filter(is_open).collect();
        if open.is_empty() {
            break;
        }
        let upward = |id| along(id, ReferenceTypeId::HasSubtype, BrowseDirection::Inverse);
        let found = session.browse(open.iter().map(upward).collect()).await?;
        for (id, parents) in open.into_iter().zip(found) {
            if let Some(parent) = parents.into_iter().next() {
                types.insert(parent.node_id.node_id.clone());
                supertypes.insert(id, parent.node_id.node_id);
            }
        }
    }
    Ok(supertypes)
}

/// The server's identity, from its BuildInfo.
pub async fn identify_server(session: &impl Session) -> Result<Identity, Problem> {
    let nodes = [
        VariableId::Server_ServerStatus_BuildInfo_ManufacturerName,
        VariableId::Server_ServerStatus_BuildInfo_ProductName,
        VariableId::Server_ServerStatus_BuildInfo_SoftwareVersion,
        VariableId::OPCUANamespaceMetadata_NamespaceVersion,
    ];
    let values = session.read(nodes.map(NodeId::from).into()).await?;
    let [manufacturer, model, revision, base_version] = [0, 1, 2, 3].map(|at| {
        values.get(at).and_then(|value| nameplate_text(value.as_ref().ok()?)).unwrap_or_default()
    });
    Ok(Identity { manufacturer, model, revision, base_version, ..Identity::default() })
}

/// The identity of each node. One that names neither manufacturer nor model gets the server's.
pub async fn identify_devices(
    session: &impl Session,
    nodes: &[NodeId],
) -> Result<Vec<Identity>, Problem> {
    let server = identify_server(session).await?;
    let properties = property_nodes(session, nodes).await?;
    let wanted = properties.iter().flat_map(|of_device| of_device.values().cloned()).collect();
    let mut values = session.read(wanted).await?.into_iter();
    let identities = properties.into_iter().map(|of_device| {
        let serial_node = of_device.get("SerialNumber").cloned();
        let mut own = Identity { serial_node, ..Identity::default() };
        for (name, value) in of_device.into_keys().zip(values.by_ref()) {
            match value {
                Ok(value) => {
                    own.nameplate.extend(shown(name, &value).map(|text| (name.to_owned(), text)))
                }
                Err(problem) => drop(own.unknown.insert(name, problem)),
            }
        }
        named(own, &server)
    });
    Ok(identities.collect())
}

/// For each device, its DI properties: its own, and those of its Identification group.
async fn property_nodes(
    session: &impl Session,
    devices: &[NodeId],
) -> Result<Vec<BTreeMap<&'static str, NodeId>>, Problem> {
    let mut properties = vec![BTreeMap::new(); devices.len()];
    let Some(di) = namespace_index(session, DI) else { return Ok(properties) };
    let mut parents: Vec<(usize, NodeId)> = devices.iter().cloned().enumerate().collect();
    for _level in ["device", "Identification"] {
        let found =
            session.browse(parents.iter().map(|(_, node)| children(node)).collect()).await?;
        for ((at, _), references) in std::mem::take(&mut parents).into_iter().zip(found) {
            for child in
                references.into_iter().filter(|child| child.browse_name.namespace_index == di)
            {
                let (name, node) = (child.browse_name.name.as_ref(), child.node_id.node_id);
                if let Some(property) = PROPERTIES.into_iter().find(|known| *known == name) {
                    properties[at].entry(property).or_insert(node);
                } else if name == "Identification"
                    && parents.last().is_none_or(|(last, _)| *last != at)
                {
                    parents.push((at, node));
                }
            }
        }
    }
    Ok(properties)
}

/// Fills in the maker, the model and the revision.
fn named(mut own: Identity, server: &Identity) -> Identity {
    let names = ["Manufacturer", "Model"];
    let is_in_doubt = names.iter().any(|name| own.unknown.contains_key(name));
    let [manufacturer, model] = names.map(|name| own.nameplate.remove(name));
    if manufacturer.is_none() && model.is_none() && !is_in_doubt {
        let Identity { nameplate, unknown, serial_node, .. } = own;
        return Identity { nameplate, unknown, serial_node, ..server.clone() };
    }
    // The second stands in only for a first that the device does not have.
    let stand_in = own
        .nameplate
        .get("SoftwareRevision")
        .filter(|_| !own.unknown.contains_key("DeviceRevision"));
    Identity {
        manufacturer: manufacturer.unwrap_or_default(),
        model: model.unwrap_or_default(),
        revision: own.nameplate.get("DeviceRevision").or(stand_in).cloned().unwrap_or_default(),
        base_version: server.base_version.clone(),
        ..own
    }
}

fn shown(property: &str, value: &Variant) -> Option<String> {
    let health = |number: i32| HEALTH.get(usize::try_from(number).ok()?);
    match value {
        Variant::Int32(number) if property == "DeviceHealth" => {
            Some(health(*number).map_or_else(|| number.to_string(), |name| (*name).to_owned()))
        }
        _ => nameplate_text(value),
    }
}

/// A property as the nameplate holds it; `None` if it is empty.
pub fn nameplate_text(value: &Variant) -> Option<String> {
    let text = match value {
        Variant::String(text) => shortened(text.as_ref()),
        Variant::LocalizedText(text) => shortened(text.text.as_ref()),
        number if number.is_numeric() => number.to_string(),
        _ => return None,
    };
    (!text.is_empty()).then_some(text)
}

/// Without the padding of a fixed-size field, and cut to the length that FDI allows.
pub(crate) fn shortened(text: &str) -> String {
    text.trim_matches(|c: char| c == '\0' || c.is_whitespace())
        .chars()
        .take(MAX_TEXT_CHARACTERS)
        .collect()
}
