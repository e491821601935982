//! Reads a discovery server's list page by page, and makes sure that it ends.

use std::collections::{HashMap, HashSet};

use opcua::types::{ApplicationDescription, DateTime, ServerOnNetwork, StatusCode};
use tokio::time::Instant;

use crate::candidate::Candidate;
use crate::reach::{Network, Problem};
use crate::scan::Scan;

/// How many timeouts all pages of one list may take.
const TIMEOUTS_PER_LIST: u32 = 24;
/// After this many pages in a row with nothing new, a list is going round in circles.
const MAX_STALE_PAGES: usize = 16;
/// How often a list is read again because its counter was reset.
const MAX_RESTARTS: usize = 3;
/// How often it is then read to its end, for two readings that agree.
const MAX_READINGS: usize = 3;

pub(crate) struct Record {
    /// Tells it from other records, whatever its id.
    key: u64,
    /// `None` where there is nothing to visit.
    pub candidate: Option<Candidate>,
}

impl Record {
    pub fn of_application(
        scan: &Scan<'_, impl Network>,
        record: &ApplicationDescription,
        found_by: &str,
    ) -> Self {
        let urls: Vec<&str> = record.discovery_urls.iter().flatten().map(AsRef::as_ref).collect();
        let names = [record.application_uri.as_ref(), record.application_name.text.as_ref()];
        Self {
            key: scan.hash((urls, names)),
            candidate: Candidate::of_application(record, found_by),
        }
    }

    pub fn of_server(
        scan: &Scan<'_, impl Network>,
        record: &ServerOnNetwork,
        found_by: &str,
    ) -> Self {
        let key = scan.hash([record.discovery_url.as_ref(), record.server_name.as_ref()]);
        Self { key, candidate: Candidate::of_server(record, found_by) }
    }
}

pub(crate) struct Page {
    /// The LastCounterResetTime: when it changes, record ids mean something else.
    pub reset: Option<DateTime>,
    /// Where the next page starts; `None` after the last.
    pub next: Option<u32>,
    pub records: Vec<Record>,
}

pub(crate) struct Paging<'a, N> {
    scan: &'a Scan<'a, N>,
    end: Instant,
    /// Where the page starts that is asked for.
    start: u32,
    /// The starts since the last restart.
    asked: HashSet<u32>,
    pages: usize,
    /// How many more pages may bring nothing new.
    stale_pages_left: usize,
    listed: HashSet<u64>,
    reset: Option<DateTime>,
    resets: usize,
    /// Each record since the last restart, with its place among them.
    reading: HashMap<u64, usize>,
    /// Whether the counter was reset between their pages.
    is_torn: bool,
    /// The torn readings that reached the end.
    readings: Vec<HashMap<u64, usize>>,
}

impl<'a, N: Network> Paging<'a, N> {
    pub fn new(scan: &'a Scan<'a, N>) -> Self {
        Self {
            scan,
            end: Instant::now() + scan.timeout * TIMEOUTS_PER_LIST,
            start: 0,
            asked: HashSet::from([0]),
            pages: 0,
            stale_pages_left: MAX_STALE_PAGES,
            listed: HashSet::new(),
            reset: None,
            resets: 0,
            reading: HashMap::new(),
            is_torn: false,
            readings: Vec::new(),
        }
    }

    pub fn is_untouched(&self) -> bool {
        self.pages == 0
    }

    /// Where the page to ask for starts, and by when it must have come.
    pub fn next_request(&self) -> Result<(u32, Instant), Problem> {
        match Instant::now() {
            now if now < self.end => Ok((self.start, now + self.scan.timeout)),
            _ => Err(Problem::new(
                StatusCode::BadTimeout,
                "its list did not end in time; raise device_timeout",
            )),
        }
    }

    /// Follows the records of a page. False when there is no more to ask for.
    pub async fn take(&mut self, page: Page) -> Result<bool, Problem> {
        let is_useful = self.follow(page.records).await?;
        // A first page is right under whichever numbering it came.
        let is_reset =
            std::mem::replace(&mut self.reset, page.reset) != page.reset && self.start != 0;
        self.resets += usize::from(is_reset);
        self.is_torn |= is_reset;
        match page.next {
            _ if is_reset && self.resets <= MAX_RESTARTS => self.restart(),
            Some(next) if is_useful && self.asked.insert(next) => self.start = next,
            // Some give the present time in every answer, and never renumber anything.
            _ if !self.is_torn || self.readings.last() == Some(&self.reading) => return Ok(false),
            _ if self.readings.len() + 1 < MAX_READINGS => {
                self.readings.push(std::mem::take(&mut self.reading));
                self.restart();
            }
            _ => {
                return Err(Problem::new(
                    StatusCode::BadInvalidState,
                    "it kept renumbering its list, so servers may be missing; scan again",
                ));
            }
        }
        Ok(true)
    }

    fn restart(&mut self) {
        self.stale_pages_left = MAX_STALE_PAGES + self.pages;
        (self.start, self.asked) = (0, HashSet::from([0]));
        (self.reading, self.is_torn) = (HashMap::new(), false);
    }

    /// False when the list only repeats itself.
    async fn follow(&mut self, records: Vec<Record>) -> Result<bool, Problem> {
        let known = self.listed.len();
        for Record { key, candidate } in records {
            if self.listed.len() > self.scan.max_results {
                return Err(self.scan.past_limit());
            }
            self.listed.insert(key);
            let place = self.reading.len();
            self.reading.entry(key).or_insert(place);
            if let Some(candidate) = candidate {
                self.scan.follow(candidate).await?;
            }
        }
        self.pages += 1;
        self.stale_pages_left = if self.listed.len() > known {
            self.stale_pages_left.max(MAX_STALE_PAGES)
        } else {
            self.stale_pages_left.saturating_sub(1)
        };
        Ok(self.stale_pages_left > 0)
    }
}
