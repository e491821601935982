//! What the service counts. Every label comes from a closed set, so no caller or device adds a series.

use std::time::Duration;

use prometheus_client::encoding::text;
use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::Gauge;
use prometheus_client::metrics::histogram::Histogram;
use prometheus_client::registry::Registry;

const SECONDS: [f64; 12] =
    [0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 1.0, 2.5, 10.0];
const NODES: [f64; 9] = [1.0, 2.0, 4.0, 8.0, 16.0, 32.0, 64.0, 256.0, 1024.0];

type Labels<const N: usize> = [(&'static str, &'static str); N];

/// The label `service`.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Work {
    Read,
    Write,
    Call,
    Malformed,
}

/// The label `outcome`.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Fate {
    Good,
    Uncertain,
    Bad,
    NotSent,
    Unknown,
    /// With its whole call.
    Refused,
}

/// In the order of the variants.
const WORKS: [&str; 4] = ["read", "write", "call", "malformed"];
const FATES: [&str; 6] = ["good", "uncertain", "bad", "not_sent", "unknown", "refused"];

/// Each series exists from the start, since a rate misses the first count of one that appears later.
#[derive(Debug)]
pub(crate) struct Metrics {
    commands: [[Counter; FATES.len()]; WORKS.len()],
    single_latency: [Histogram; WORKS.len()],
    batch_latency: Histogram,
    pub reconnections: Counter,
    pub reads_per_request: Histogram,
    registry: Registry,
}

/// What is looked up for each scrape.
#[derive(Default)]
pub(crate) struct Gauges(Registry);

impl Default for Metrics {
    fn default() -> Self {
        let commands = Family::<Labels<2>, Counter>::default();
        let latency =
            Family::<Labels<1>, Histogram>::new_with_constructor(|| Histogram::new(SECONDS));
        let counter =
            |work, fate| commands.get_or_create_owned(&[("service", work), ("outcome", fate)]);
        let histogram = |work| latency.get_or_create_owned(&[("service", work)]);
        let mut metrics = Self {
            commands: WORKS.map(|work| FATES.map(|fate| counter(work, fate))),
            single_latency: WORKS.map(histogram),
            batch_latency: histogram("batch"),
            reconnections: Counter::default(),
            reads_per_request: Histogram::new(NODES),
            registry: Registry::default(),
        };
        let registry = &mut metrics.registry;
        registry.register("fdi_opcua_commands", "Commands of Transfer and TransferBatch", commands);
        registry.register(
            "fdi_opcua_transfer_duration_seconds",
            "Time from a decoded request to its results",
            latency,
        );
        registry.register(
            "fdi_opcua_reconnections",
            "Sessions opened again after a loss",
            metrics.reconnections.clone(),
        );
        registry.register(
            "fdi_opcua_reads_per_request",
            "Nodes in one Read request to a device",
            metrics.reads_per_request.clone(),
        );
        metrics
    }
}

impl Metrics {
    pub fn count(&self, work: Work, fate: Fate) {
        self.commands[work as usize][fate as usize].inc();
    }

    /// With no `work`, it was a batch.
    pub fn time(&self, work: Option<Work>, elapsed: Duration) {
        let histogram =
            work.map_or(&self.batch_latency, |work| &self.single_latency[work as usize]);
        histogram.observe(elapsed.as_secs_f64());
    }

    /// In the OpenMetrics text format.
    pub fn text(&self, gauges: &Gauges) -> Result<String, std::fmt::Error> {
        let mut page = String::new();
        text::encode_registry(&mut page, &self.registry)?;
        text::encode(&mut page, &gauges.0)?;
        Ok(page)
    }
}

impl Gauges {
    pub fn add(&mut self, name: &'static str, help: &'static str, value: usize) {
        let gauge = Gauge::<i64>::default();
        gauge.set(value as i64);
        self.0.register(name, help, gauge);
    }

    /// One series for each value of `label`.
    pub fn add_by(
        &mut self,
        name: &'static str,
        help: &'static str,
        label: &'static str,
        values: impl IntoIterator<Item = (&'static str, i64)>,
    ) {
        let family = Family::<Labels<1>, Gauge>::default();
        for (text, value) in values {
            family.get_or_create(&[(label, text)]).set(value);
        }
        self.0.register(name, help, family);
    }
}
