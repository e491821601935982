//! One scan: the servers that wait for a visit, and those that have had one.

use std::collections::HashSet;
use std::hash::{BuildHasher, Hash, RandomState};
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use futures::stream::FuturesUnordered;
use futures::{FutureExt, StreamExt};
use opcua::types::{ApplicationDescription, EndpointDescription, StatusCode};
use tokio::sync::mpsc;

use crate::candidate::{Candidate, MAX_URLS, Role, seen_from_here};
use crate::identify::{Device, Identity, shortened};
use crate::reach::{Network, Problem};
use crate::{mdns, visit};

/// A silent server holds its place for the whole timeout, so this is well above their number.
const MAX_VISITS: usize = 200;
/// What the records of one scan may take in memory.
const MAX_RECORD_BYTES: usize = 64 * 1024 * 1024;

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

/// A server that answered.
#[derive(Debug)]
pub struct FoundServer {
    /// Where it answered.
    pub url: String,
    /// The URL of the discovery server that listed it, `mdns`, or its own URL.
    pub found_by: String,
    /// As it describes itself.
    pub application: ApplicationDescription,
    /// In its own order.
    pub endpoints: Vec<EndpointDescription>,
    /// Empty when no session was opened.
    pub namespaces: Vec<String>,
    /// How many devices it has under DeviceSet.
    pub devices: usize,
}

/// A device under DeviceSet, or a server that has none.
#[derive(Debug)]
pub struct Found {
    /// The device's name, or else the server's.
    pub name: String,
    /// Shared by the devices of an aggregating server.
    pub server: Arc<FoundServer>,
    /// `None` for the server itself.
    pub device: Option<Device>,
    /// `None` when that was not asked for.
    pub identity: Option<Result<Identity, Problem>>,
}

/// One result of a scan.
#[derive(Debug)]
#[allow(clippy::large_enum_variant, reason = "nearly every event is a device")]
pub enum Event {
    /// A device.
    Found(Found),
    /// The source or server at this URL could not be scanned.
    Problem(String, Problem),
}

pub(crate) struct Scan<'a, N> {
    pub network: &'a N,
    pub timeout: Duration,
    pub identify: bool,
    pub max_results: usize,
    candidates: mpsc::UnboundedSender<Candidate>,
    events: mpsc::Sender<Event>,
    /// Keyed hashes, so that what is remembered is small and no server can forge a collision.
    seen: Mutex<HashSet<u64>>,
    hasher: RandomState,
    records: AtomicUsize,
    record_bytes: AtomicUsize,
    results: AtomicUsize,
}

/// Sends each result as it comes, and returns when all servers have had their visit.
/// Dropping the future cancels the scan.
pub async fn scan(network: &impl Network, request: Request, events: mpsc::Sender<Event>) {
    let (candidates, mut waiting) = mpsc::unbounded_channel();
    let Request { timeout, identify, max_results, .. } = request;
    let (seen, hasher, records, record_bytes, results) = Default::default();
    let scan = Scan {
        network,
        timeout,
        identify,
        max_results,
        candidates,
        events,
        seen,
        hasher,
        records,
        record_bytes,
        results,
    };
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
    while !(running.is_empty() && waiting.is_empty())
        && scan.results.load(Ordering::Relaxed) <= max_results
    {
        tokio::select! {
            // Visits under way go first, so that the first devices do not wait for the last dial.
            biased;
            Some(()) = running.next() => {}
            Some(candidate) = waiting.recv(), if running.len() < MAX_VISITS => running.push(visit::visit(&scan, candidate).boxed()),
        }
    }
    drop(running);
    if scan.results.load(Ordering::Relaxed) > max_results {
        let _ = scan.events.send(Event::Problem(String::new(), scan.past_limit())).await;
    }
}

impl<N: Network> Scan<'_, N> {
    /// True the first time that it is given this key.
    pub fn is_first(&self, key: impl Hash) -> bool {
        self.seen.lock().unwrap_or_else(PoisonError::into_inner).insert(self.hash(key))
    }

    pub fn hash(&self, key: impl Hash) -> u64 {
        self.hasher.hash_one(key)
    }

    pub fn past_limit(&self) -> Problem {
        let message = format!(
            "the scan passes the limit browse_results of {}; scan fewer sources at a time",
            self.max_results
        );
        Problem::new(StatusCode::BadTooManyMatches, message)
    }

    /// Queues a visit, unless the record is known. An error means that no more are taken.
    pub async fn follow(&self, mut candidate: Candidate) -> Result<bool, Problem> {
        let normalized = candidate.urls.iter().map(|url| self.network.normalize(url));
        let usable = normalized.flatten().take(MAX_URLS);
        let mut urls: Vec<String> =
            usable.map(|url| seen_from_here(url, &candidate.found_by)).collect();
        urls.dedup();
        let is_new = match urls.is_empty() {
            true => self.is_first((
                "unusable",
                &candidate.urls,
                &candidate.application_uri,
                &candidate.name,
            )),
            false => self.is_first(("record", &urls, candidate.role == Role::Listed)),
        };
        if !is_new {
            return Ok(false);
        }
        let bytes = urls
            .iter()
            .chain([&candidate.name, &candidate.application_uri, &candidate.found_by])
            .map(String::len)
            .sum();
        if self.records.fetch_add(1, Ordering::Relaxed) >= self.max_results
            || self.record_bytes.fetch_add(bytes, Ordering::Relaxed) > MAX_RECORD_BYTES
        {
            return Err(self.past_limit());
        }
        if urls.is_empty() {
            self.report_unusable(&candidate).await;
        } else {
            candidate.urls = urls;
            let _ = self.candidates.send(candidate);
        }
        Ok(true)
    }

    async fn report_unusable(&self, candidate: &Candidate) {
        let first = candidate.urls.iter().find(|url| !url.trim().is_empty());
        let problem = first.and_then(|url| self.network.normalize(url).err());
        let problem = problem.unwrap_or_else(|| {
            Problem::new(
                StatusCode::BadTcpEndpointUrlInvalid,
                "it has no URL; register it with one",
            )
        });
        let message = format!("{} lists {:?}, but {problem}", candidate.found_by, candidate.name);
        // What stands before an @ may be a password.
        let url = first
            .filter(|url| !url.contains(['@', ';']))
            .map_or_else(|| candidate.found_by.clone(), |url| shortened(url));
        self.report(&url, Err(Problem { message, ..problem })).await;
    }

    pub async fn report(&self, url: &str, result: Result<(), Problem>) {
        if let Err(problem) = result {
            self.send(Event::Problem(url.to_owned(), problem)).await;
        }
    }

    pub async fn send(&self, event: Event) {
        if self.results.fetch_add(1, Ordering::Relaxed) < self.max_results {
            let _ = self.events.send(event).await;
        }
    }
}
