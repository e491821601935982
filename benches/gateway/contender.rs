//! The ways to read a value, each of which checks it, and the load that drives them.

use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, Instant};

use fdi_opcua::api::{self, value::Kind};
use futures::future::join_all;
use opcua::types::{MessageSecurityMode, NodeId, ReadValueId, TimestampsToReturn, Variant};
use opcua_client::{ClientBuilder, IdentityToken, Session};

use crate::plant::{Point, cpu_seconds};
use crate::support::{Client, read};

pub enum Contender<'a> {
    /// A gateway, an address, and the part of the header that names a point.
    Gateway(&'a Client, String, fn(&Point) -> String),
    Direct(Arc<Session>),
    /// An RPC that passes every layer and does nothing.
    Empty(&'a Client),
}

pub fn by_id(point: &Point) -> String {
    format!("NODEID={}", point.node)
}

impl<'a> Contender<'a> {
    pub fn through(gateway: &'a Client, url: &str) -> Self {
        Self::Gateway(gateway, format!("{url};1;None;Anonymous"), by_id)
    }

    pub async fn direct(url: &str, scratch: &Path) -> Self {
        let builder = ClientBuilder::new()
            .application_name("direct")
            .application_uri("urn:direct")
            .pki_dir(scratch.join("direct"));
        let mut client = builder.max_array_length(100_000).session_retry_limit(0).client().unwrap();
        let endpoints = client.get_server_endpoints_from_url(url).await.unwrap();
        let mut endpoint = endpoints
            .into_iter()
            .find(|endpoint| endpoint.security_mode == MessageSecurityMode::None)
            .unwrap();
        endpoint.endpoint_url = url.into();
        let (session, events) =
            client.connect_to_endpoint_directly(endpoint, IdentityToken::Anonymous).unwrap();
        events.spawn();
        assert!(session.wait_for_connection().await);
        Self::Direct(session)
    }

    pub async fn read(&self, points: &[Point]) {
        match self {
            Self::Gateway(client, address, place) => {
                let results = match points {
                    [only] => vec![client.transfer(address, read(&place(only))).await],
                    _ => {
                        client.batch(address, points.iter().map(|point| read(&place(point)))).await
                    }
                };
                let values =
                    results.into_iter().map(|result| result.value.and_then(|value| value.kind));
                assert!(
                    values.eq(points
                        .iter()
                        .map(|point| Some(Kind::StringValue(point.value.clone()))))
                );
            }
            Self::Direct(session) => {
                let nodes: Vec<ReadValueId> = points
                    .iter()
                    .map(|point| point.node.parse::<NodeId>().unwrap().into())
                    .collect();
                let values = session
                    .read(&nodes, TimestampsToReturn::Both, 0.0)
                    .await
                    .unwrap()
                    .into_iter()
                    .map(|read| read.value);
                assert!(
                    values.eq(points.iter().map(|point| Some(Variant::from(point.value.as_str()))))
                );
            }
            Self::Empty(client) => {
                let reset = client.rpc().reset(client.request(api::ResetRequest {})).await.unwrap();
                assert_eq!(reset.into_inner().relations_ended, 0);
            }
        }
    }

    /// Each caller reads `batch` points of its own, again and again.
    pub async fn load(
        &self,
        points: &[Point],
        callers: usize,
        batch: usize,
        pids: &[u32],
        length: Duration,
    ) -> Round {
        let (started, cpu) =
            (Instant::now(), Vec::from_iter(pids.iter().map(|pid| cpu_seconds(*pid))));
        let caller = async |own: &[Point]| {
            let mut latencies = Vec::new();
            while started.elapsed() < length {
                let sent = Instant::now();
                self.read(own).await;
                latencies.push(sent.elapsed().as_secs_f64());
            }
            latencies
        };
        let mut latencies = join_all(points.chunks(batch).take(callers).map(caller)).await.concat();
        let (values, seconds) = ((latencies.len() * batch) as f64, started.elapsed().as_secs_f64());
        latencies.sort_by(f64::total_cmp);
        Round {
            rate: values / seconds,
            median: latencies[latencies.len() / 2],
            p99: latencies[latencies.len() * 99 / 100],
            cpu_micros: pids
                .iter()
                .zip(cpu)
                .map(|(pid, before)| (cpu_seconds(*pid) - before) * 1e6 / values)
                .collect(),
        }
    }
}

pub struct Round {
    /// Values a second.
    pub rate: f64,
    /// Of a call, in seconds.
    pub median: f64,
    pub p99: f64,
    /// For each value, by process.
    pub cpu_micros: Vec<f64>,
}
