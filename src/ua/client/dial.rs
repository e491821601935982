//! From addresses to an open channel: TCP, Hello and OpenSecureChannel.

use std::collections::HashMap;
use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::time::Duration;

use bytes::{BufMut, BytesMut};
use futures::StreamExt;
use futures::stream::FuturesUnordered;
use opcua::types::NodeId;
use parking_lot::Mutex;
use tokio::net::TcpStream;
use tokio::sync::{mpsc, watch};
use tokio::time::{Instant, timeout, timeout_at};

use super::channel::ClientChannel;
use super::driver::Driver;
use super::queue::Queue;
use super::{Link, Shared};
use crate::failure::{Failure, fail, failure};
use crate::metrics::Metrics;
use crate::profile::ServerUrl;
use crate::ua::channel::frame::{self, HEADER_BYTES, broken};
use crate::ua::channel::{Protection, Wire};
use crate::value::{MAX_MESSAGE_BYTES, Reader};

const BUFFER_BYTES: usize = 65_535;
/// The least that any policy allows (OPC UA Part 6, 7.1.2.3).
const MIN_BUFFER_BYTES: usize = 1024;
/// Room for the type id, the RequestHeader and the fields before a list of operations.
const REQUEST_OVERHEAD: usize = 256;
/// How long one address has before the next is tried beside it (RFC 8305).
const HEAD_START: Duration = Duration::from_millis(250);

/// Where a device is.
#[derive(Debug, Clone)]
pub(crate) struct Route {
    pub url: ServerUrl,
    /// What the host resolved to, in order of preference.
    pub addresses: Vec<SocketAddr>,
    /// Lowered to 1 when the device refuses a second request. It outlives a link.
    pub max_in_flight: Arc<AtomicUsize>,
    pub metrics: Arc<Metrics>,
}

impl Link {
    /// Opens a channel; with no `protection`, under the policy None.
    pub async fn open(
        route: &Route,
        protection: Option<Protection>,
        deadline: Instant,
    ) -> Result<Self, Failure> {
        let socket = timeout_at(deadline, connect(&route.addresses)).await.map_err(|_| {
            failure!(BadTimeout, "nothing answers; check the address, the network and firewalls")
        })??;
        let _ = socket.set_nodelay(true);
        let peer = socket.peer_addr().map_err(broken)?;
        let (input, output) = (BytesMut::new(), hello(&route.url));
        let mut wire = Wire { socket, input, output, max_frame_bytes: BUFFER_BYTES };
        let (channel, max_message) =
            timeout_at(deadline, shake_hands(&mut wire, protection)).await.map_err(|_| {
                failure!(BadTimeout, "the port accepts and says nothing; check the device's server")
            })??;

        let shared = Arc::new(Shared {
            retired: watch::Sender::new(None),
            last_heard: Mutex::new(Instant::now()),
            authentication_token: Mutex::new(NodeId::null()),
            max_request_bytes: AtomicUsize::new(body_bytes(max_message)),
            max_nodes_per_read: AtomicUsize::new(usize::MAX),
            max_in_flight: route.max_in_flight.clone(),
            metrics: route.metrics.clone(),
        });
        let (jobs, inbox) = mpsc::unbounded_channel();
        let (drained, is_drained) = watch::channel(false);
        let driver = Driver {
            wire,
            channel,
            shared: shared.clone(),
            is_drained: drained,
            queue: Queue::default(),
            pending: HashMap::new(),
        };
        tokio::spawn(driver.run(inbox));
        Ok(Self { peer, max_frame_body: body_bytes(max_message), jobs, shared, is_drained })
    }
}

/// The room for a request's body under a device's limit on a message, where 0 is no limit.
pub(super) fn body_bytes(max_message: usize) -> usize {
    let limit = if max_message == 0 { MAX_MESSAGE_BYTES } else { max_message };
    limit.clamp(MIN_BUFFER_BYTES, MAX_MESSAGE_BYTES) - REQUEST_OVERHEAD
}

async fn connect(addresses: &[SocketAddr]) -> Result<TcpStream, Failure> {
    let mut untried = addresses.iter().copied();
    let mut attempts = FuturesUnordered::new();
    let mut last_error = "its name has no address".to_owned();
    loop {
        attempts.extend(untried.next().map(TcpStream::connect));
        match timeout(HEAD_START, attempts.next()).await {
            Ok(Some(Ok(socket))) => return Ok(socket),
            Ok(Some(Err(error))) => last_error = error.kind().to_string(),
            Ok(None) => fail!(
                BadNoCommunication,
                "{last_error}; check the host and port, and that the device is running"
            ),
            Err(_) => {}
        }
    }
}

fn hello(url: &ServerUrl) -> BytesMut {
    let mut hello = BytesMut::from(&b"HELF\0\0\0\0"[..]);
    // The protocol version, the two buffers, the largest message, and any number of chunks.
    for number in [0, BUFFER_BYTES, BUFFER_BYTES, MAX_MESSAGE_BYTES, 0] {
        hello.put_u32_le(number as u32);
    }
    frame::put_bytes(&mut hello, Some(url.to_string().as_bytes()));
    let size = hello.len();
    frame::set_size(&mut hello, size);
    hello
}

/// The open channel, and the largest message that the device takes.
async fn shake_hands(
    wire: &mut Wire,
    protection: Option<Protection>,
) -> Result<(ClientChannel, usize), Failure> {
    let acknowledge = wire.next_frame().await?;
    if !acknowledge.starts_with(b"ACK") {
        return Err(broken("it did not acknowledge the Hello"));
    }
    let mut reader = Reader::new(&acknowledge[HEADER_BYTES..]);
    let mut number = || reader.flat::<u32>().map(|number| number as usize);
    let [_version, receives, sends, max_message, max_chunks] =
        [number()?, number()?, number()?, number()?, number()?];
    if receives < MIN_BUFFER_BYTES {
        return Err(broken(format!("its buffer of {receives} bytes is too small for OPC UA")));
    }
    wire.max_frame_bytes = sends.clamp(BUFFER_BYTES, MAX_MESSAGE_BYTES);

    let mut channel = ClientChannel::new(protection, receives.min(BUFFER_BYTES));
    channel.request_token(&mut wire.output).await?;
    let answer = wire.next_frame().await?;
    if !answer.starts_with(b"OPN") {
        return Err(broken("it did not open a channel"));
    }
    channel.accept_token(answer).await?;
    let limits = [max_message, max_chunks.saturating_mul(channel.chunk_payload())];
    Ok((channel, limits.into_iter().filter(|limit| *limit != 0).min().unwrap_or(0)))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn every_address_of_a_name_is_tried() {
        let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
        let listening = listener.local_addr().unwrap();
        // Bound and not listening, so it refuses. Without IPv6 there is only one address to try.
        let closed = tokio::net::TcpSocket::new_v6()
            .ok()
            .filter(|socket| socket.bind("[::1]:0".parse().unwrap()).is_ok());
        let addresses: Vec<_> =
            closed.iter().map(|socket| socket.local_addr().unwrap()).chain([listening]).collect();
        assert_eq!(connect(&addresses).await.unwrap().peer_addr().unwrap(), listening);
    }
}
