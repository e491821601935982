//! Our OPC UA server against open62541's and node-opcua's, and Transfer over both of our ports.
//!
//! One client serves for all. It does as little as it can, so that the servers set the pace.

use std::cell::Cell;
use std::net::SocketAddr;
use std::path::Path;
use std::time::{Duration, Instant};

use fdi_opcua::api::EddDataType;
use futures::future::join_all;
use opcua::types::*;

use crate::plant::{self, POINTS, cpu_seconds, pid};
use crate::report::{Sample, Targets};
use crate::support::ua_client::Fields;
use crate::support::ua_requests::{self as ua, CALL, PUBLISH, READ, WRITE, item, read_body};
use crate::support::{Body, Process, UaClient, binary, read, with_reply};
use crate::{CALLERS, ROUND, ROUNDS};

/// Writes of all nodes that may be ahead of their notifications. open62541's queues hold 100.
const AHEAD: usize = 90;

struct Contender {
    name: &'static str,
    process: Process,
    address: SocketAddr,
    nodes: Vec<NodeId>,
}

fn socket_address(url: &str) -> SocketAddr {
    format!("127.0.0.1:{}", url.rsplit(':').next().unwrap().split('/').next().unwrap())
        .parse()
        .unwrap()
}

async fn contenders(scratch: &Path) -> Vec<Contender> {
    let simulator = plant::simulator_with(&["--test-nodes"]).await;
    let nodes = (0..POINTS).map(|at| NodeId::new(5, format!("Test.Doubles.{at}"))).collect();
    let mut all = vec![Contender {
        name: "ours",
        address: socket_address(&simulator.url),
        process: simulator.process,
        nodes,
    }];
    for (name, file) in [("open62541", "open62541.py"), ("node-opcua", "restartable.js")] {
        let server = plant::foreign_server(name, file, scratch).await;
        let nodes = (0..POINTS).map(|at| NodeId::new(1, format!("Test.Doubles.{at}"))).collect();
        all.push(Contender {
            name,
            address: socket_address(&server.url),
            process: server.process,
            nodes,
        });
    }
    all
}

/// Things a second, and the server's microseconds of CPU for each.
async fn measured(process: &Process, work: impl Future<Output = usize>) -> [f64; 2] {
    let (started, cpu) = (Instant::now(), cpu_seconds(pid(process)));
    let count = work.await as f64;
    [count / started.elapsed().as_secs_f64(), (cpu_seconds(pid(process)) - cpu) * 1e6 / count]
}

/// How often `callers` at once got through `work` in one round.
async fn repeated(callers: usize, work: impl AsyncFn(usize)) -> usize {
    let started = Instant::now();
    let caller = async |number| {
        let mut count = 0;
        while started.elapsed() < ROUND {
            work(number).await;
            count += 1;
        }
        count
    };
    join_all((0..callers).map(caller)).await.into_iter().sum()
}

/// Each caller's first answer is decoded in full, and the later ones up to their first value.
async fn reads(server: &Contender, callers: usize, batch: usize) -> [f64; 2] {
    let (client, mut bodies) = (UaClient::session(server.address).await, Vec::new());
    for nodes in server.nodes.chunks(batch).cycle().take(callers) {
        let body = read_body(nodes.to_vec());
        let values: Vec<DataValue> = client.ask(READ, &body).await.unwrap().list();
        assert!(
            values.len() == batch
                && values.iter().all(|it| matches!(it.value, Some(Variant::Double(_))))
        );
        bodies.push(body);
    }
    let read = async |at: usize| {
        let mut fields = client.ask(READ, &bodies[at]).await.unwrap();
        let (count, first): (u32, DataValue) = (fields.take(), fields.take());
        assert!(count as usize == batch && matches!(first.value, Some(Variant::Double(_))));
    };
    let figures = measured(&server.process, async { batch * repeated(callers, read).await }).await;
    client.close_session().await.unwrap();
    figures
}

/// The acknowledgement of a PublishResponse, and how many values it has.
fn published(mut fields: Fields) -> (Body, usize) {
    let (subscription, _available, _has_more): (u32, Vec<u32>, bool) =
        (fields.take(), fields.list(), fields.take());
    let (sequence, _time, parts): (u32, i64, i32) = (fields.take(), fields.take(), fields.take());
    if parts <= 0 {
        return (Body::default().put(0_u32), 0);
    }
    let (_encoding, _binary, _length, count): (NodeId, u8, u32, u32) =
        (fields.take(), fields.take(), fields.take(), fields.take());
    (Body::default().put(1_u32).put(subscription).put(sequence), count as usize)
}

/// Every node is written `writes` times, and each change must be notified.
async fn notifications(server: &Contender, writes: usize) -> [f64; 2] {
    let client = UaClient::session(server.address).await;
    let subscription = client.subscribe(100.0).await.unwrap();
    let items = server.nodes.iter().zip(0..).map(|(node, handle)| item(node.clone(), handle, 100));
    let made = client.monitor(subscription, items.collect()).await;
    assert!(
        made.iter().all(|it| it.status_code.is_good() && it.revised_sampling_interval == 0.0),
        "{:?}",
        made[0]
    );
    let (received, arrival) = (Cell::new(0), tokio::sync::Notify::new());
    let until = async |count: usize| {
        while received.get() < count {
            tokio::time::timeout(Duration::from_secs(60), arrival.notified()).await.unwrap();
        }
    };
    let publishing = join_all((0..16).map(async |_| {
        let mut acknowledgement = Body::default().put(0_u32);
        while let Ok(fields) = client.ask(PUBLISH, &acknowledgement).await {
            let count;
            (acknowledgement, count) = published(fields);
            received.set(received.get() + count);
            arrival.notify_one();
        }
    }));
    let bodies = [(); 2].map(|()| {
        let value = DataValue::value_only(rand::random::<f64>());
        let write = |node: &NodeId| WriteValue {
            node_id: node.clone(),
            attribute_id: 13,
            value: value.clone(),
            ..Default::default()
        };
        Body::default().list(server.nodes.iter().map(write))
    });
    let writing = async {
        until(POINTS).await;
        let figures = measured(&server.process, async {
            for round in 0..writes {
                until((1 + round).saturating_sub(AHEAD) * POINTS).await;
                client.ask(WRITE, &bodies[round % 2]).await.unwrap();
            }
            until((1 + writes) * POINTS).await;
            writes * POINTS
        });
        let figures = figures.await;
        client.close_session().await.unwrap();
        figures
    };
    tokio::join!(publishing, writing).1
}

/// The servers take turns within every round, after one that warms them up.
async fn race(
    load: &str,
    servers: &[Contender],
    rounds: usize,
    targets: &mut Targets,
    run: impl AsyncFn(&Contender) -> [f64; 2],
) {
    let mut figures = vec![Vec::new(); servers.len()];
    for round in 0..=rounds {
        for (server, own) in servers.iter().zip(&mut figures) {
            own.extend(Some(run(server).await).filter(|_| round > 0));
        }
    }
    let rates = Vec::from_iter(figures.iter().map(|own| Sample::of(own, |it| it[0])));
    for ((server, own), rate) in servers.iter().zip(&figures).zip(&rates) {
        println!(
            "| {load} | {} | {rate:.0} | {:.2} |",
            server.name,
            Sample::of(own, |it| it[1]).spread()[1]
        );
    }
    for (other, target) in [(1, 1.0), (2, 5.0)] {
        targets.at_least(
            &format!("{load}, against {}", servers[other].name),
            rates[0].over(&rates[other]),
            target,
        );
    }
}

/// The same command on a relation, with its reply in EDD bytes.
async fn transfers(scratch: &Path, targets: &mut Targets) {
    let (simulator, mut command) = (plant::simulator().await, binary(&[]));
    command.env("FDI_OPCUA_OPCUA_LISTEN", "127.0.0.1:0");
    let (service, address) =
        (plant::serving(command, scratch).await, format!("{};1;None;Anonymous", simulator.url));
    let host = UaClient::session(
        service.process.find(r#"serving OPC UA.*opcua\W+([^\s"]+)"#).await.parse().unwrap(),
    )
    .await;
    assert_eq!(host.fdi(ua::connect("r", &address)).await.error, 0);
    let relation = service.client.connect(&address, "", "r").await.unwrap();
    let command = |at: usize| {
        with_reply(
            read(&format!("NODEID={}", simulator.points[at].node)),
            &[(EddDataType::Ascii, 6)],
        )
    };
    let tag = |at: usize| simulator.points[at].value.as_bytes();
    for callers in [CALLERS, 1] {
        let over_opcua = async |at| {
            let answer = host.ask(CALL, &Body::default().list([ua::transfer("r", &command(at))]));
            assert_eq!(ua::outputs(answer).await.unwrap()[0].data(), tag(at));
        };
        let over_grpc = async |at| {
            assert_eq!(service.client.transfer(&relation, command(at)).await.response_data, tag(at))
        };
        let mut rounds = Vec::new();
        for _ in 0..=ROUNDS {
            let opcua = measured(&service.process, repeated(callers, &over_opcua)).await;
            rounds.push([opcua, measured(&service.process, repeated(callers, &over_grpc)).await]);
        }
        let rates = [0, 1].map(|port| Sample::of(&rounds[1..], |round| round[port][0]));
        for (port, name) in ["OPC UA", "gRPC"].into_iter().enumerate() {
            let cpu = Sample::of(&rounds[1..], |round| round[port][1]).spread()[1];
            println!("| Transfer, {callers} at once | {name} | {:.0} | {cpu:.2} |", rates[port]);
        }
        targets.at_least(
            &format!("Transfer over OPC UA, {callers} at once, against gRPC"),
            rates[0].over(&rates[1]),
            0.8,
        );
    }
}

pub async fn compare(scratch: &Path) {
    let (servers, mut targets) = (contenders(scratch).await, Targets::default());
    println!("| Load | Server | A second | µs of its CPU for each |\n|---|---|---|---|");
    for (load, callers, batch) in
        [("Reads of one node, 16 at once", 16, 1), ("Values in Reads of 1,000", 2, POINTS)]
    {
        race(load, &servers, ROUNDS, &mut targets, async |server| {
            reads(server, callers, batch).await
        })
        .await;
    }
    race("Notifications", &servers, 5, &mut targets, async |server| {
        notifications(server, 300).await
    })
    .await;
    drop(servers);
    transfers(scratch, &mut targets).await;
    targets.print();
}
