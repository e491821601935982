//! The server of the transmitters. The library accepts writes of any type, so the checks are here.

use std::collections::HashMap;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use opcua::server::address_space::{AddressSpace, NodeType, add_namespaces};
use opcua::server::diagnostics::NamespaceMetadata;
use opcua::server::node_manager::memory::{
    InMemoryNodeManager, InMemoryNodeManagerBuilder, InMemoryNodeManagerImpl,
};
use opcua::server::node_manager::{
    MethodCall, ParsedWriteValue, RequestContext, ServerContext, WriteNode,
};
use opcua::server::{ServerHandle, SubscriptionCache};
use opcua::sync::RwLock;
use opcua::types::{
    AttributeId, DataValue, EUInformation, ExtensionObject, NodeId, Range, StatusCode, Variant,
};
use parking_lot::Mutex;

use super::host::{Certificates, Host, namespace};
use super::model::{self, NAMESPACES, Nodes, RESET_MODES};
use super::transmitter::{MAX_DAMPING, Transmitter};

pub(super) const NAME: &str = "Skid";
const TICK: Duration = Duration::from_millis(250);
/// The longest AssetId or SignalTag, in characters.
const MAX_TAG: usize = 32;

struct Device {
    transmitter: Transmitter,
    nodes: Nodes,
    changes: i32,
}

struct Devices {
    all: Mutex<Vec<Device>>,
    /// Which device each writable node and each method belongs to.
    owners: HashMap<NodeId, usize>,
}

type Changes = Vec<(NodeId, Variant)>;

pub(super) async fn start(
    address: SocketAddr,
    count: usize,
    certificates: &Certificates,
) -> Result<Host, String> {
    let nodes =
        InMemoryNodeManagerBuilder::new(move |context: ServerContext, space: &mut AddressSpace| {
            add_namespaces(&context, space, &NAMESPACES);
            Devices::new(space, count)
        });
    let host = Host::start(NAME, address, certificates, nodes).await?;
    if let Some(manager) = host.handle.node_managers().get_of_type::<InMemoryNodeManager<Devices>>()
    {
        tokio::spawn(move_signals(manager, host.handle.clone()));
    }
    Ok(host)
}

async fn move_signals(manager: Arc<InMemoryNodeManager<Devices>>, server: ServerHandle) {
    while server.token().run_until_cancelled(tokio::time::sleep(TICK)).await.is_some() {
        let mut all = manager.inner().all.lock();
        let signals = all.iter_mut().map(|device| {
            device.transmitter.advance(TICK.as_secs_f64());
            (device.nodes.signal.clone(), device.transmitter.signal().into())
        });
        store(manager.address_space(), server.subscriptions(), signals.collect());
    }
}

fn store(space: &RwLock<AddressSpace>, subscriptions: &SubscriptionCache, changes: Changes) {
    let changes: Vec<(NodeId, DataValue)> =
        changes.into_iter().map(|(id, value)| (id, DataValue::new_now(value))).collect();
    let mut space = space.write();
    for (id, value) in &changes {
        if let Some(NodeType::Variable(variable)) = space.find_mut(id) {
            variable.set_data_value(value.clone());
        }
    }
    drop(space);
    subscriptions.notify_data_change(
        changes.iter().map(|(id, value)| (value.clone(), id, AttributeId::Value)),
    );
}

impl Devices {
    fn new(space: &mut AddressSpace, count: usize) -> Self {
        model::add_types(space);
        let mut owners = HashMap::new();
        let all = (0..count).map(|index| {
            let transmitter = Transmitter::numbered(index);
            let nodes = model::add_transmitter(space, &transmitter);
            let Nodes { asset_id, signal_tag, damping, unit, range, adjust_zero, reset, .. } =
                &nodes;
            owners.extend(
                [asset_id, signal_tag, damping, unit, range, adjust_zero, reset]
                    .map(|id| (id.clone(), index)),
            );
            Device { transmitter, nodes, changes: 0 }
        });
        Self { all: Mutex::new(all.collect()), owners }
    }

    /// Applies a change to the device that owns `node`, and shows its new state.
    fn change(
        &self,
        context: &RequestContext,
        space: &RwLock<AddressSpace>,
        node: &NodeId,
        change: impl FnOnce(&mut Device) -> Result<Changes, StatusCode>,
    ) -> Result<(), StatusCode> {
        let mut all = self.all.lock();
        let device = self
            .owners
            .get(node)
            .and_then(|at| all.get_mut(*at))
            .ok_or(StatusCode::BadNotWritable)?;
        let mut changes = change(device)?;
        device.changes = device.changes.saturating_add(1);
        let (nodes, transmitter) = (&device.nodes, &device.transmitter);
        changes.extend([
            (nodes.revision_counter.clone(), device.changes.into()),
            (nodes.signal.clone(), transmitter.signal().into()),
            (nodes.damping.clone(), transmitter.damping.into()),
            (nodes.unit.clone(), ExtensionObject::new(transmitter.unit()).into()),
            (nodes.range.clone(), ExtensionObject::new(transmitter.range()).into()),
        ]);
        store(space, &context.subscriptions, changes);
        Ok(())
    }
}

impl Device {
    fn write(&mut self, write: &ParsedWriteValue) -> Result<Changes, StatusCode> {
        let (node, nodes, transmitter) = (&write.node_id, &self.nodes, &mut self.transmitter);
        let DataValue { value, status, source_timestamp, server_timestamp, .. } = &write.value;
        let has_extras = status.is_some_and(|s| !s.is_good())
            || source_timestamp.or(*server_timestamp).is_some();
        if has_extras || !write.index_range.is_none() {
            return Err(StatusCode::BadWriteNotSupported);
        }
        let is_in_range = match value.as_ref().unwrap_or(&Variant::Empty) {
            Variant::Float(seconds) if *node == nodes.damping => (0.0..=MAX_DAMPING)
                .contains(seconds)
                .then(|| transmitter.damping = *seconds)
                .is_some(),
            Variant::ExtensionObject(object)
                if *node == nodes.unit
                    && let Some(unit) = object.inner_as::<EUInformation>() =>
            {
                transmitter.set_unit(unit.unit_id)
            }
            Variant::ExtensionObject(object)
                if *node == nodes.range
                    && let Some(range) = object.inner_as::<Range>() =>
            {
                transmitter.set_range(range)
            }
            Variant::String(tag) if *node == nodes.asset_id || *node == nodes.signal_tag => {
                let fits = tag.as_ref().chars().count() <= MAX_TAG;
                return fits
                    .then(|| vec![(node.clone(), tag.clone().into())])
                    .ok_or(StatusCode::BadOutOfRange);
            }
            _ => return Err(StatusCode::BadTypeMismatch),
        };
        is_in_range.then(Vec::new).ok_or(StatusCode::BadOutOfRange)
    }

    fn call(&mut self, method: &NodeId, arguments: &[Variant]) -> Result<Changes, StatusCode> {
        let [application, communication, factory] =
            RESET_MODES.map(|(_, mode)| Variant::Int32(mode));
        let tag = self.transmitter.tag.clone();
        match arguments {
            [] if *method == self.nodes.adjust_zero => self.transmitter.adjust_zero(),
            [] => return Err(StatusCode::BadArgumentsMissing),
            // It has no communication settings of its own to reset.
            [mode] if *mode == communication => {}
            [mode] if *mode == application => self.transmitter.reset(),
            [mode] if *mode == factory => {
                self.transmitter.reset();
                let signal_tag = (self.nodes.signal_tag.clone(), format!("{tag}.PV").into());
                return Ok(vec![signal_tag, (self.nodes.asset_id.clone(), tag.into())]);
            }
            _ => return Err(StatusCode::BadInvalidArgument),
        }
        Ok(Vec::new())
    }
}

#[tonic::async_trait]
impl InMemoryNodeManagerImpl for Devices {
    async fn init(&self, _: &mut AddressSpace, _: ServerContext) {}

    fn name(&self) -> &str {
        NAME
    }

    fn namespaces(&self) -> Vec<NamespaceMetadata> {
        NAMESPACES.into_iter().zip(model::DI..).map(|(uri, index)| namespace(uri, index)).collect()
    }

    async fn write(
        &self,
        context: &RequestContext,
        space: &RwLock<AddressSpace>,
        writes: &mut [&mut WriteNode],
    ) -> Result<(), StatusCode> {
        for write in writes {
            let value = write.value();
            let is_variable =
                space.read().find(&value.node_id).map(|node| matches!(node, NodeType::Variable(_)));
            let written = match (is_variable, value.attribute_id) {
                (None, _) => Err(StatusCode::BadNodeIdUnknown),
                (Some(false), AttributeId::Value) => Err(StatusCode::BadAttributeIdInvalid),
                (_, AttributeId::Value) => {
                    self.change(context, space, &value.node_id, |device| device.write(value))
                }
                _ => Err(StatusCode::BadNotWritable),
            };
            write.set_status(written.err().unwrap_or(StatusCode::Good));
        }
        Ok(())
    }

    async fn call(
        &self,
        context: &RequestContext,
        space: &RwLock<AddressSpace>,
        calls: &mut [&mut &mut MethodCall],
    ) -> Result<(), StatusCode> {
        for call in calls {
            let called = self.change(context, space, call.method_id(), |device| {
                device.call(call.method_id(), call.arguments())
            });
            call.set_status(called.err().unwrap_or(StatusCode::Good));
        }
        Ok(())
    }
}
