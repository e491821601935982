//! The server of the transmitters.

use std::collections::HashMap;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use futures::FutureExt;
use futures::future::{BoxFuture, ready};
use opcua::types::{
    DataValue, DateTime, EUInformation, ExtensionObject, NodeId, ObjectId, StatusCode, Variant,
};
use parking_lot::Mutex;

use super::host::{Host, Key, LIMITS};
use super::model::{self, DeviceNodes, NAMESPACES, RESET_MODES};
use super::test_nodes;
use super::transmitter::{MAX_DAMPING, Transmitter};
use super::values::Values;
use crate::ua::server::space::{Called, MethodCall, Node, Nodes, Request, Write, range_of};
use crate::ua::server::{AddressSpace, Notifier};
use crate::value::body_of;

const NAME: &str = "Skid";
const TICK: Duration = Duration::from_millis(250);
/// The longest AssetId or SignalTag, in characters.
const MAX_TAG: usize = 32;

struct Device {
    transmitter: Transmitter,
    nodes: DeviceNodes,
    changes: i32,
}

pub(super) struct Devices {
    namespaces: Vec<String>,
    nodes: Nodes,
    values: Values,
    all: Mutex<Vec<Device>>,
    /// Which device each writable node and each method belongs to.
    owners: HashMap<NodeId, usize>,
}

type Changes = Vec<(NodeId, Variant)>;

pub(super) fn start(
    address: SocketAddr,
    count: usize,
    has_test_nodes: bool,
    key: &Key,
) -> Result<Host, String> {
    let devices = Devices::new(count, has_test_nodes)?;
    let host = Host::start(NAME, address, key, devices.clone(), devices.notifier())?;
    tokio::spawn(host.stopped.clone().run_until_cancelled_owned(move_signals(devices)));
    Ok(host)
}

async fn move_signals(devices: Arc<Devices>) {
    loop {
        tokio::time::sleep(TICK).await;
        for device in devices.all.lock().iter_mut() {
            device.transmitter.advance(TICK.as_secs_f64());
            devices.values.set(&device.nodes.signal, device.transmitter.signal().into());
        }
    }
}

impl Devices {
    pub fn new(count: usize, has_test_nodes: bool) -> Result<Arc<Self>, String> {
        let (mut nodes, values) =
            (Nodes::standard()?, Values::new(Notifier::new(LIMITS.monitored_items)));
        model::add_types(&mut nodes);
        let mut owners = HashMap::new();
        let all = (0..count).map(|index| {
            let transmitter = Transmitter::numbered(index);
            let nodes = model::add_transmitter(&mut nodes, &values, &transmitter);
            let DeviceNodes {
                asset_id, signal_tag, damping, unit, range, adjust_zero, reset, ..
            } = &nodes;
            owners.extend(
                [asset_id, signal_tag, damping, unit, range, adjust_zero, reset]
                    .map(|id| (id.clone(), index)),
            );
            Device { transmitter, nodes, changes: 0 }
        });
        let (all, mut namespaces) =
            (Mutex::new(all.collect()), Vec::from(NAMESPACES.map(String::from)));
        let mut alarms = Vec::new();
        if has_test_nodes {
            namespaces.push(test_nodes::NAMESPACE.to_owned());
            alarms = test_nodes::add(&mut nodes, &values);
        }
        let devices = Self { namespaces, nodes, values, all, owners };
        alarms.into_iter().for_each(|alarm| devices.values.notifier.register(&devices, alarm));
        Ok(Arc::new(devices))
    }

    pub fn notifier(&self) -> Arc<Notifier> {
        self.values.notifier.clone()
    }

    /// Applies a change to the device that owns `node`, and shows its new state.
    fn change(
        &self,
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
        changes.into_iter().for_each(|(id, value)| self.values.set(&id, value));
        Ok(())
    }
}

impl Device {
    fn write(&mut self, write: &Write) -> Result<Changes, StatusCode> {
        let (node, nodes, transmitter) = (&write.node.id, &self.nodes, &mut self.transmitter);
        if write.range.is_some() {
            return Err(StatusCode::BadWriteNotSupported);
        }
        let value = write.value.value.as_ref().unwrap_or(&Variant::Empty);
        let is_in_range = match value {
            Variant::Float(seconds) if *node == nodes.damping => (0.0..=MAX_DAMPING)
                .contains(seconds)
                .then(|| transmitter.damping = *seconds)
                .is_some(),
            _ if *node == nodes.unit => {
                let body = body_of(value, ObjectId::EUInformation_Encoding_DefaultBinary);
                let unit: EUInformation = body
                    .and_then(|mut body| body.flat().ok())
                    .ok_or(StatusCode::BadTypeMismatch)?;
                transmitter.set_unit(unit.unit_id)
            }
            _ if *node == nodes.range => {
                transmitter.set_range(&range_of(value).ok_or(StatusCode::BadTypeMismatch)?)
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

impl AddressSpace for Devices {
    fn namespaces(&self) -> &[String] {
        &self.namespaces
    }

    fn node(&self, id: &NodeId) -> Option<Arc<Node>> {
        self.nodes.get(id).cloned()
    }

    fn read<'a>(&'a self, nodes: &'a [&NodeId], _: Duration) -> BoxFuture<'a, Vec<DataValue>> {
        let mut values = self.values.read(nodes);
        nodes.iter().zip(&mut values).for_each(|(node, value)| test_nodes::compute(node, value));
        ready(values).boxed()
    }

    fn write<'a>(&'a self, _: &'a Request, writes: Vec<Write>) -> BoxFuture<'a, Vec<StatusCode>> {
        let writing = async move {
            let (mut statuses, now) = (Vec::with_capacity(writes.len()), DateTime::now());
            for write in writes {
                let written = match write.node.id.namespace {
                    test_nodes::INDEX => test_nodes::write(&self.values, write, now),
                    _ => self.change(&write.node.id, |device| device.write(&write)),
                };
                statuses.push(written.err().unwrap_or(StatusCode::Good));
                tokio::task::consume_budget().await;
            }
            statuses
        };
        writing.boxed()
    }

    fn call<'a>(
        &'a self,
        request: &'a Request,
        calls: Vec<MethodCall>,
    ) -> BoxFuture<'a, Vec<Called>> {
        let calling = async move {
            let mut results = Vec::with_capacity(calls.len());
            for call in calls {
                results.push(Called::from(match call.method.namespace {
                    _ if request.cancelled.is_cancelled() => {
                        Err(StatusCode::BadRequestCancelledByClient)
                    }
                    test_nodes::INDEX => {
                        test_nodes::call(self, &self.values.notifier, request, call).await
                    }
                    _ => self
                        .change(&call.method, |device| device.call(&call.method, &call.arguments))
                        .map(|()| Vec::new()),
                }));
                tokio::task::consume_budget().await;
            }
            results
        };
        calling.boxed()
    }
}
