//! One scan: the servers that wait for a visit, and those that have had one.

use std::collections::HashSet;
use std::hash::{BuildHasher, Hash, RandomState};
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use opcua::types::{ApplicationDescription, EndpointDescription, StatusCode};
use tokio::sync::mpsc;

use crate::candidate::{Candidate, MAX_URLS, Role, seen_from_here};
use crate::identify::{Device, Identity, shortened};
use crate::reach::{Network, Problem};

/// What the records of one scan may take in memory.
const MAX_RECORD_BYTES: usize = 64 * 1024 * 1024;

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

impl<'a, N: Network> Scan<'a, N> {
    pub fn new(
        network: &'a N,
        timeout: Duration,
        identify: bool,
        max_results: usize,
        candidates: mpsc::UnboundedSender<Candidate>,
        events: mpsc::Sender<Event>,
    ) -> Self {
        let (seen, hasher, records, record_bytes, results) = Default::default();
        Self {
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
        }
    }

    pub fn is_within_limit(&self) -> bool {
        self.results.load(Ordering::Relaxed) <= self.max_results
    }

    /// Says so if results were left out.
    pub async fn finish(&self) {
        if !self.is_within_limit() {
            let _ = self.events.send(Event::Problem(String::new(), self.past_limit())).await;
        }
    }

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
