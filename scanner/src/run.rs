//! Runs a scan: asks its sources, and visits each server that they lead to.

use std::time::Duration;

use futures::stream::FuturesUnordered;
use futures::{FutureExt, StreamExt};
use tokio::sync::mpsc;

use crate::candidate::{Candidate, Role};
use crate::reach::Network;
use crate::scan::{Event, Scan};
use crate::{mdns, visit};

/// A silent server holds its place for the whole timeout, so this is well above their number.
const MAX_VISITS: usize = 200;

/// What to scan.
#[derive(Debug, Clone)]
pub struct Request {
    /// Global Discovery Servers.
    pub directories: Vec<String>,
    /// Local Discovery Servers or devices.
    pub urls: Vec<String>,
    /// Also ask by multicast DNS.
    pub mdns: bool,
    /// Without it, no session is opened on a device.
    pub identify: bool,
    /// How long one server may take.
    pub timeout: Duration,
    /// The most records that are followed, and the most events.
    pub max_results: usize,
}

/// Sends each result as it comes, and returns when all servers have had their visit.
/// Dropping the future cancels the scan.
pub async fn scan(network: &impl Network, request: Request, events: mpsc::Sender<Event>) {
    let (candidates, mut waiting) = mpsc::unbounded_channel();
    let Request { timeout, identify, max_results, .. } = request;
    let scan = Scan::new(network, timeout, identify, max_results, candidates, events);
    let directories = request.directories.iter().map(|url| Candidate::named(url, Role::NamedGds));
    let named: Vec<Candidate> = directories
        .chain(request.urls.iter().map(|url| Candidate::named(url, Role::Source)))
        .collect();
    let sources = async {
        for candidate in named {
            let url = candidate.found_by.clone();
            scan.report(&url, scan.follow(candidate).await.map(drop)).await;
        }
        if request.mdns {
            scan.report(mdns::SOURCE, mdns::list(&scan).await).await;
        }
    };
    let mut running = FuturesUnordered::from_iter([sources.boxed()]);
    while !(running.is_empty() && waiting.is_empty()) && scan.is_within_limit() {
        tokio::select! {
            // Visits under way go first, so that the first devices do not wait for the last dial.
            biased;
            Some(()) = running.next() => {}
            Some(candidate) = waiting.recv(), if running.len() < MAX_VISITS => running.push(visit::visit(&scan, candidate).boxed()),
        }
    }
    drop(running);
    scan.finish().await;
}
