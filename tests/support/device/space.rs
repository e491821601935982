//! The device's nodes.

use std::collections::HashMap;
use std::sync::Arc;

use opcua::types::*;

pub const DI: &str = "http://opcfoundation.org/UA/DI/";

type Behaviour = Arc<dyn Fn(&[Variant]) -> Result<Vec<Variant>, StatusCode> + Send + Sync>;

#[derive(Clone, Default)]
pub struct Node {
    pub class: NodeClass,
    pub name: QualifiedName,
    pub value: DataValue,
    pub data_type: NodeId,
    pub rank: i32,
    pub is_read_only: bool,
    pub type_definition: NodeId,
    /// The type of each reference, whether it is forward, and its target.
    pub references: Vec<(NodeId, bool, NodeId)>,
    /// Any further attribute.
    pub attributes: HashMap<u32, Variant>,
    pub behaviour: Option<Behaviour>,
}

pub struct Space {
    pub namespaces: Vec<String>,
    pub nodes: HashMap<NodeId, Node>,
}

/// `ns=1;s=NAME`.
pub fn own(name: &str) -> NodeId {
    NodeId::new(1, name.to_owned())
}

impl Space {
    pub fn standard() -> Self {
        let namespaces =
            ["http://opcfoundation.org/UA/", "urn:test:own", DI].map(String::from).into();
        let mut space = Self { namespaces, nodes: HashMap::new() };
        let objects = NodeId::from(ObjectId::ObjectsFolder);
        space.add(objects.clone(), NodeClass::Object).name = "Objects".into();
        space.add(NodeId::new(2, 5001), NodeClass::Object).name =
            QualifiedName::new(2, "DeviceSet");
        space.refer(&objects, ReferenceTypeId::Organizes, &NodeId::new(2, 5001));
        space.set(VariableId::Server_ServerStatus_BuildInfo_ManufacturerName, "Test Works");
        space.set(VariableId::Server_ServerStatus_BuildInfo_ProductName, "Test Server");
        space.set(VariableId::Server_ServerStatus_BuildInfo_SoftwareVersion, "V4.2 build 17");
        space.set(VariableId::OPCUANamespaceMetadata_NamespaceVersion, "1.05.07");
        space
    }

    /// Its name is the end of its id, after the last slash.
    pub fn add(&mut self, id: NodeId, class: NodeClass) -> &mut Node {
        let text = id.identifier.to_string();
        let name = QualifiedName::new(id.namespace, text[2..].rsplit('/').next().unwrap());
        let node = self.nodes.entry(id).or_default();
        (node.class, node.name) = (class, name);
        node
    }

    pub fn refer(&mut self, from: &NodeId, kind: impl Into<NodeId>, to: &NodeId) {
        let kind = kind.into();
        self.nodes.entry(from.clone()).or_default().references.push((
            kind.clone(),
            true,
            to.clone(),
        ));
        self.nodes.entry(to.clone()).or_default().references.push((kind, false, from.clone()));
    }

    pub fn remove(&mut self, id: &NodeId) {
        self.nodes.remove(id);
        self.nodes
            .values_mut()
            .for_each(|node| node.references.retain(|(.., target)| target != id));
    }

    /// Sets a value, and makes the variable if need be.
    pub fn set(&mut self, id: impl Into<NodeId>, value: impl Into<Variant>) -> &mut Node {
        let (id, value) = (id.into(), value.into());
        if self.nodes.get(&id).is_none_or(|node| node.class != NodeClass::Variable) {
            let node = self.add(id.clone(), NodeClass::Variable);
            node.data_type =
                NodeId::new(0, value.scalar_type_id().map_or(24, |builtin| builtin as u32));
            node.rank = match &value {
                Variant::Array(array) => {
                    array.dimensions.as_ref().map_or(1, |lengths| lengths.len() as i32)
                }
                _ => -1,
            };
        }
        let node = self.nodes.get_mut(&id).unwrap();
        node.value = DataValue::new_now(value);
        node
    }

    pub fn variable(
        &mut self,
        parent: &NodeId,
        id: NodeId,
        value: impl Into<Variant>,
    ) -> &mut Node {
        self.refer(parent, ReferenceTypeId::HasComponent, &id);
        self.set(id, value)
    }

    pub fn object(&mut self, parent: &NodeId, id: NodeId) -> &mut Node {
        self.refer(parent, ReferenceTypeId::HasComponent, &id);
        self.add(id, NodeClass::Object)
    }

    pub fn subtype(&mut self, base: impl Into<NodeId>, id: NodeId, class: NodeClass) -> &mut Node {
        self.refer(&base.into(), ReferenceTypeId::HasSubtype, &id);
        self.add(id, class)
    }

    /// A method with scalar arguments of these types.
    pub fn method(
        &mut self,
        parent: &NodeId,
        id: NodeId,
        [inputs, outputs]: [&[DataTypeId]; 2],
        behaviour: impl Fn(&[Variant]) -> Result<Vec<Variant>, StatusCode> + Send + Sync + 'static,
    ) {
        self.refer(parent, ReferenceTypeId::HasComponent, &id);
        self.add(id.clone(), NodeClass::Method).behaviour = Some(Arc::new(behaviour));
        for (name, types) in [("InputArguments", inputs), ("OutputArguments", outputs)] {
            let argument = |kind: &DataTypeId| {
                let (name, data_type) = (format!("{kind:?}").into(), (*kind).into());
                ExtensionObject::new(Argument {
                    name,
                    data_type,
                    value_rank: -1,
                    ..Default::default()
                })
            };
            if !types.is_empty() {
                let list = own(&format!("{}/{name}", id.identifier));
                self.refer(&id, ReferenceTypeId::HasProperty, &list);
                self.set(list, types.iter().map(argument).collect::<Vec<_>>()).name = name.into();
            }
        }
    }

    /// A DI device `ns=1;s=TAG` with a nameplate, a Float `1:Level` and a method `1:Zero`.
    pub fn transmitter(&mut self, tag: &str) {
        let (device, kind) = (own(tag), own("TransmitterType"));
        if !self.nodes.contains_key(&kind) {
            self.subtype(NodeId::new(2, 15063), kind.clone(), NodeClass::ObjectType);
        }
        self.object(&NodeId::new(2, 5001), device.clone()).type_definition = kind;
        let serial = format!("SN-{tag}");
        for (name, text) in [
            ("Manufacturer", "Müller"),
            ("Model", "Radar"),
            ("DeviceRevision", "2.1"),
            ("SerialNumber", &serial),
        ] {
            self.variable(&device, own(&format!("{tag}/{name}")), text).name =
                QualifiedName::new(2, name);
        }
        self.variable(&device, own(&format!("{tag}/Level")), 3.25_f32);
        self.method(&device, own(&format!("{tag}/Zero")), [&[], &[]], |_| Ok(Vec::new()));
    }

    /// Swaps two namespaces, as a restart with another configuration does.
    pub fn swap_namespaces(&mut self, a: u16, b: u16) {
        self.namespaces.swap(a.into(), b.into());
        let swap = |index: &mut u16| {
            *index = if *index == a {
                b
            } else if *index == b {
                a
            } else {
                *index
            }
        };
        for (mut id, mut node) in std::mem::take(&mut self.nodes) {
            let targets = node.references.iter_mut().map(|(.., target)| target);
            targets
                .chain([&mut id, &mut node.type_definition])
                .for_each(|id| swap(&mut id.namespace));
            swap(&mut node.name.namespace_index);
            self.nodes.insert(id, node);
        }
    }

    fn is_kind_of(&self, kind: &NodeId, wanted: &NodeId) -> bool {
        use ReferenceTypeId::*;
        let parent = match kind.as_reference_type_id() {
            Ok(HasComponent | HasProperty) => Some(Aggregates.into()),
            Ok(Aggregates | Organizes | HasSubtype) => Some(HierarchicalReferences.into()),
            Ok(_) => None,
            Err(_) => self.nodes[kind]
                .references
                .iter()
                .find(|(_, is_forward, _)| !is_forward)
                .map(|r| r.2.clone()),
        };
        kind == wanted || parent.is_some_and(|parent| self.is_kind_of(&parent, wanted))
    }

    pub fn references(
        &self,
        of: &NodeId,
        kind: &NodeId,
        subtypes: bool,
        forward: bool,
    ) -> Option<Vec<ReferenceDescription>> {
        let all = self.nodes.get(of)?.references.iter();
        let wanted = all.filter(|(found, is_forward, _)| {
            *is_forward == forward && (found == kind || subtypes && self.is_kind_of(found, kind))
        });
        let describe = |(kind, is_forward, target): &(NodeId, bool, NodeId)| {
            let node = &self.nodes[target];
            ReferenceDescription {
                reference_type_id: kind.clone(),
                is_forward: *is_forward,
                node_id: target.into(),
                browse_name: node.name.clone(),
                display_name: node.name.name.as_ref().into(),
                node_class: node.class,
                type_definition: (&node.type_definition).into(),
            }
        };
        Some(wanted.map(describe).collect())
    }

    pub fn read(&self, id: &NodeId, attribute: u32) -> Result<DataValue, StatusCode> {
        if *id == VariableId::Server_NamespaceArray {
            return Ok(DataValue::value_only(self.namespaces.clone()));
        }
        let node = self.nodes.get(id).ok_or(StatusCode::BadNodeIdUnknown)?;
        let is_variable = node.class == NodeClass::Variable;
        Ok(DataValue::value_only(match AttributeId::from_u32(attribute).unwrap() {
            _ if let Some(value) = node.attributes.get(&attribute) => value.clone(),
            AttributeId::Value if is_variable => return Ok(node.value.clone()),
            AttributeId::NodeClass => (node.class as i32).into(),
            AttributeId::BrowseName => node.name.clone().into(),
            AttributeId::DataType if is_variable => node.data_type.clone().into(),
            AttributeId::ValueRank if is_variable => node.rank.into(),
            AttributeId::UserAccessLevel | AttributeId::AccessLevel if is_variable => {
                Variant::Byte(if node.is_read_only { 1 } else { 3 })
            }
            AttributeId::UserExecutable if node.class == NodeClass::Method => true.into(),
            _ => return Err(StatusCode::BadAttributeIdInvalid),
        }))
    }
}
