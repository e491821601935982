//! A device of the fault test, and the faults that strike it.

use std::time::Duration;

use opcua::core::RequestMessage;
use opcua::types::*;
use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};
use tokio::sync::oneshot;
use tokio::time::sleep;
use tokio_util::sync::CancellationToken;

use crate::ledger::value_of;
use crate::support::{Act, Device, strike_reads};

pub const CALLERS: usize = 10;
pub const DEADLINE_MS: u64 = 2000;
/// Holds nodes of the same names, and changes places with the namespace that callers mean.
const DECOY: u16 = 3;
/// Keeps its place.
const TYPES: u16 = 2;

pub const REDEFINED: &str = "fault: redefined structure";
pub const LOOK_UPS: &str = "fault: Bad and busy answers to look-ups";
pub const HALF_A_REQUEST: &str = "fault: fault after half a request";
pub const LATE_WRITE: &str = "fault: BadTimeout, and the Write runs late";

/// Each caller has an Int64 V, a structure S, an array A, a variable D of any type, and a method M.
pub fn plant(is_secure: bool, ignores_ranges: bool) -> Device {
    let device = Device::start();
    is_secure.then(|| device.secure());
    let (mut state, objects) = (device.state(), NodeId::from(ObjectId::ObjectsFolder));
    state.ignores_ranges = ignores_ranges;
    let space = &mut state.space;
    space.namespaces.push("urn:test:decoy".into());
    space.subtype(DataTypeId::Structure, NodeId::new(TYPES, "Pair"), NodeClass::DataType);
    for (caller, namespace) in (0..CALLERS).flat_map(|caller| [(caller, 1), (caller, DECOY)]) {
        let id = |kind| NodeId::new(namespace, format!("{kind}{caller}"));
        space.variable(&objects, id("V"), if namespace == 1 { value_of(caller, 0) } else { -1 });
        space.variable(&objects, id("S"), Variant::Empty).data_type = NodeId::new(TYPES, "Pair");
        space.variable(&objects, id("A"), vec![0_i64; 4]);
        space.variable(&objects, id("D"), 0_i64).data_type = DataTypeId::BaseDataType.into();
        space.method(&objects, id("M"), [&[DataTypeId::Int64], &[]], |_| Ok(Vec::new()));
    }
    drop(state);
    define_pair(&device, false);
    device
}

pub fn define_pair(device: &Device, is_swapped: bool) {
    let field = |name: &str| StructureField {
        name: name.into(),
        data_type: DataTypeId::Int64.into(),
        value_rank: -1,
        ..Default::default()
    };
    let definition = StructureDefinition {
        default_encoding_id: NodeId::new(TYPES, "Pair.Binary"),
        fields: Some(if is_swapped { ["Hi", "Lo"] } else { ["Lo", "Hi"] }.map(field).into()),
        ..Default::default()
    };
    let mut state = device.state();
    let attributes =
        &mut state.space.nodes.get_mut(&NodeId::new(TYPES, "Pair")).unwrap().attributes;
    attributes
        .insert(AttributeId::DataTypeDefinition as u32, ExtensionObject::new(definition).into());
}

/// A Pair with Lo -1 and this Hi, by the definition of the moment.
pub fn pair(high: i64, is_swapped: bool) -> Variant {
    let body = if is_swapped { [high, -1] } else { [-1, high] }.map(i64::to_le_bytes).concat();
    ExtensionObject::new(ByteStringBody::new(body.into(), NodeId::new(TYPES, "Pair.Binary"))).into()
}

/// Strikes during a round, and says what it did. `None` if no request gave it the chance.
pub async fn fault(
    device: &Device,
    random: &mut StdRng,
    round: &CancellationToken,
) -> Option<&'static str> {
    let name = match random.gen_range(0..10) {
        7 => doubt_look_ups(device, random, round).await,
        8 => break_write(device, HALF_A_REQUEST, round).await?,
        9 => break_write(device, LATE_WRITE, round).await?,
        kind => break_link(device, kind, random).await,
    };
    Some(name)
}

/// A third of what is not a Read of a V gets one of these.
async fn doubt_look_ups(
    device: &Device,
    random: &mut StdRng,
    round: &CancellationToken,
) -> &'static str {
    let statuses =
        [StatusCode::BadServerTooBusy, StatusCode::BadWaitingForInitialData, StatusCode::Bad];
    let mut random = StdRng::seed_from_u64(random.r#gen());
    device.on_request(move |request| {
        let status = statuses[random.gen_range(0..statuses.len())];
        match request.type_name() {
            "Browse" | "TranslateBrowsePathsToNodeIds" if random.gen_ratio(1, 3) => {
                Act::Refuse(status)
            }
            _ => strike_reads(request, status, |asked| {
                (asked.attribute_id != AttributeId::Value as u32
                    || !is_read_by_callers(&asked.node_id))
                    && random.gen_ratio(1, 3)
            }),
        }
    });
    round.cancelled().await;
    device.behave();
    LOOK_UPS
}

fn is_read_by_callers(node: &NodeId) -> bool {
    node.identifier.to_string().starts_with("s=V")
}

/// Fails one Write request as a whole, and runs its first operation all the same.
async fn break_write(
    device: &Device,
    name: &'static str,
    round: &CancellationToken,
) -> Option<&'static str> {
    let (strike, struck) = oneshot::channel();
    let mut strike = Some(strike);
    device.on_request(move |request| {
        let RequestMessage::Write(write) = request else { return Act::Serve };
        let values = write.nodes_to_write.as_deref().unwrap_or_default();
        // A V that is written late would be read as older than a later Write, and rightly so.
        let is_apt = !is_read_by_callers(&values[0].node_id)
            && (values.len() > 1) == (name == HALF_A_REQUEST);
        match strike.take_if(|_| is_apt).map(|strike| strike.send(values[0].clone()).is_ok()) {
            Some(true) if name == HALF_A_REQUEST => Act::Refuse(StatusCode::BadUserAccessDenied),
            Some(true) => Act::Refuse(StatusCode::BadTimeout),
            _ => Act::Serve,
        }
    });
    let first = round.run_until_cancelled(struck).await?.unwrap();
    if name == LATE_WRITE {
        sleep(Duration::from_millis(200)).await;
    }
    device.state().write(&first).unwrap();
    Some(name)
}

/// Strikes at one of the round's first requests.
async fn break_link(device: &Device, kind: u32, random: &mut StdRng) -> &'static str {
    let (bytes, (strike, struck)) = (random.gen_range(0..60), oneshot::channel());
    let (mut countdown, mut strike) = (random.gen_range(0..10), Some(strike));
    device.on_request(move |request| {
        countdown -= i32::from(matches!(request.type_name(), "Read" | "Write" | "Call"));
        match strike.take_if(|_| countdown < 0).map(|strike| strike.send(())) {
            Some(_) if kind == 0 => Act::Cut,
            Some(_) if kind == 1 => Act::CutAnswer(bytes),
            Some(_) if kind == 2 && bytes < 15 => Act::Late(Duration::from_millis(DEADLINE_MS)),
            _ => Act::Serve,
        }
    });
    struck.await.unwrap();
    match kind {
        0 => "fault: cut before a request",
        1 => "fault: cut inside a frame",
        2 if bytes < 15 => "fault: answer after the deadline",
        2 | 3 => {
            device.state().is_frozen = true;
            sleep(Duration::from_millis(5 * bytes as u64)).await;
            device.state().is_frozen = false;
            "fault: stall"
        }
        4 => (device.state().sessions.clear(), "fault: forgotten session").1,
        5 => (device.restart().await, "fault: restart").1,
        _ => {
            device.switch_off().await;
            device.state().space.swap_namespaces(1, DECOY);
            device.switch_on();
            "fault: renumbered namespaces"
        }
    }
}
