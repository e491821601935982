//! Stands before a device, delays its answers, and counts the requests that are in flight.

use std::sync::Arc;
use std::sync::atomic::{AtomicIsize, Ordering::Relaxed};
use std::time::Duration;

use tokio::io::{AsyncRead, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::mpsc;
use tokio::time::{Instant, sleep_until};

pub struct Relay {
    pub url: String,
    most_in_flight: Arc<AtomicIsize>,
}

async fn frame(reader: &mut (impl AsyncRead + Unpin)) -> Option<Vec<u8>> {
    let mut frame = vec![0; 8];
    reader.read_exact(&mut frame).await.ok()?;
    frame.resize(u32::from_le_bytes(frame[4..].try_into().ok()?) as usize, 0);
    reader.read_exact(&mut frame[8..]).await.ok().map(|_| frame)
}

async fn carry(
    mut caller: TcpStream,
    device: String,
    delay: Duration,
    most: Arc<AtomicIsize>,
) -> Option<()> {
    let mut device = TcpStream::connect(device).await.ok()?;
    caller.set_nodelay(true).and(device.set_nodelay(true)).ok()?;
    let ((from_caller, mut to_caller), (from_device, mut to_device)) =
        (caller.split(), device.split());
    let (mut from_caller, mut from_device) =
        (BufReader::new(from_caller), BufReader::new(from_device));
    let (in_flight, (delayed, mut due)) = (AtomicIsize::new(0), mpsc::unbounded_channel());
    let is_message = |frame: &[u8]| isize::from(frame.starts_with(b"MSGF"));
    let requests = async {
        loop {
            let request = frame(&mut from_caller).await?;
            most.fetch_max(in_flight.fetch_add(is_message(&request), Relaxed) + 1, Relaxed);
            to_device.write_all(&request).await.ok()?;
        }
    };
    let answers = async {
        loop {
            let answer = frame(&mut from_device).await?;
            delayed.send((Instant::now() + delay, answer)).ok()?;
        }
    };
    let deliveries = async {
        loop {
            let (time, answer): (Instant, Vec<u8>) = due.recv().await?;
            sleep_until(time).await;
            in_flight.fetch_sub(is_message(&answer), Relaxed);
            to_caller.write_all(&answer).await.ok()?;
        }
    };
    tokio::select! { ended = requests => ended, ended = answers => ended, ended = deliveries => ended }
}

impl Relay {
    pub async fn start(device_url: &str, delay: Duration) -> Self {
        let (listener, device) =
            (TcpListener::bind("127.0.0.1:0").await.unwrap(), device_url.replace("opc.tcp://", ""));
        let relay = Self {
            url: format!("opc.tcp://{}", listener.local_addr().unwrap()),
            most_in_flight: Arc::default(),
        };
        let most = relay.most_in_flight.clone();
        tokio::spawn(async move {
            while let Ok((caller, _)) = listener.accept().await {
                tokio::spawn(carry(caller, device.clone(), delay, most.clone()));
            }
        });
        relay
    }

    /// On one connection, since the last call.
    pub fn most_in_flight(&self) -> isize {
        self.most_in_flight.swap(0, Relaxed)
    }
}
