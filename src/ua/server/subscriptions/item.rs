//! One monitored item: its filter and its queue (OPC UA Part 4, 5.13.1).

use std::collections::{BTreeMap, VecDeque};
use std::sync::{Arc, Weak};
use std::time::Duration;

use opcua::types::{DataChangeTrigger, MonitoringMode, TimestampsToReturn, Variant};
use tokio::time::Instant;

use super::entry::{Entry, QueuedEvent};
use super::sample::Sample;
use crate::profile::IndexRange;
use crate::ua::server::budget::Share;
use crate::ua::server::events::{Event, EventFilter};
use crate::ua::server::space::Node;
use crate::value::elements;

/// The info type DataValue, and its bit Overflow.
const OVERFLOW: u32 = 0x480;
pub(super) const SEMANTICS_CHANGED: u32 = 0x4000;

/// What a client asks of an item, and may change.
pub(crate) struct Parameters {
    pub handle: u32,
    /// `None` for that of the subscription.
    pub interval: Option<Duration>,
    pub filter: Filter,
    pub queue_size: usize,
    pub discards_oldest: bool,
    pub timestamps: TimestampsToReturn,
}

pub(crate) enum Filter {
    Data(DataFilter),
    Events(Box<EventFilter>),
}

pub(crate) struct DataFilter {
    pub trigger: DataChangeTrigger,
    pub deadband: Deadband,
}

pub(crate) enum Deadband {
    None,
    Absolute(f64),
    /// Of the span of this EURange, which is watched since it may change.
    Percent(f64, Arc<Node>),
}

pub(super) enum Origin {
    Variable(Arc<Node>),
    Fixed(Arc<Sample>),
    Notifier(Arc<Node>),
}

pub(super) struct Item {
    pub origin: Origin,
    pub range: Option<IndexRange>,
    pub mode: MonitoringMode,
    /// As revised.
    pub parameters: Parameters,
    pub queue: VecDeque<Entry>,
    /// How many entries a trigger has released, of an item that only samples.
    pub released: usize,
    /// Whether it stands in its subscription's list of those with something to report.
    pub is_listed: bool,
    /// While this event is queued, a refresh is in progress.
    pub refresh_end: Weak<QueuedEvent>,
    /// The items that it triggers.
    pub links: BTreeMap<u32, Share>,
    /// The last value that was queued.
    pub last: Option<Arc<Sample>>,
    /// One that came before its sampling interval had ended, and the timer for that.
    pub held: Option<Arc<Sample>>,
    pub held_until: Option<Instant>,
    pub sampled_at: Option<Instant>,
    pub span: Option<f64>,
    pub places: Option<Share>,
    pub _counted: (Share, Option<Share>),
}

impl Item {
    pub fn interval(&self) -> Duration {
        self.parameters.interval.unwrap_or_default()
    }

    pub fn span_node(&self) -> Option<&Arc<Node>> {
        match &self.parameters.filter {
            Filter::Data(DataFilter { deadband: Deadband::Percent(_, node), .. }) => Some(node),
            _ => None,
        }
    }

    pub fn event_filter(&self) -> Option<&EventFilter> {
        match &self.parameters.filter {
            Filter::Events(filter) => Some(filter),
            Filter::Data(_) => None,
        }
    }

    pub fn reportable(&self) -> usize {
        match self.mode {
            MonitoringMode::Reporting => self.queue.len(),
            _ => self.released.min(self.queue.len()),
        }
    }

    pub fn is_change(&self, new: &Sample) -> bool {
        let (Some(last), Filter::Data(filter)) = (&self.last, &self.parameters.filter) else {
            return true;
        };
        let band = match filter.deadband {
            Deadband::None => None,
            Deadband::Absolute(band) => Some(band),
            // While the span is unknown, no change is hidden.
            Deadband::Percent(percent, _) => self.span.map(|span| span * percent / 100.0),
        };
        let has_moved = || {
            !last.has_value_of(new)
                && band.is_none_or(|band| exceeds(&last.value, &new.value, band))
        };
        last.quality.status != new.quality.status
            || match filter.trigger {
                DataChangeTrigger::Status => false,
                // A deadband makes timestamps count for nothing (Part 4, 7.22.2).
                DataChangeTrigger::StatusValueTimestamp
                    if matches!(filter.deadband, Deadband::None) =>
                {
                    has_moved() || last.quality.source_time != new.quality.source_time
                }
                _ => has_moved(),
            }
    }

    pub fn push(&mut self, entry: Entry) {
        let is_marker = |entry: &mut Entry| matches!(entry, Entry::Overflow(_));
        // While the queue is full, the marker of lost events stays last.
        let is_full =
            !self.parameters.discards_oldest && self.queue.len() > self.parameters.queue_size;
        let marker = is_full.then(|| self.queue.pop_back_if(is_marker)).flatten();
        // Most queues never hold a second entry.
        if self.queue.capacity() == 0 {
            self.queue.reserve_exact(1);
        }
        self.queue.push_back(entry);
        self.queue.extend(marker);
        self.fit_queue();
    }

    /// Discards what the queue has no room for, and marks the loss (Part 4, 5.13.1.5).
    pub fn fit_queue(&mut self) {
        let Parameters { queue_size, discards_oldest, .. } = self.parameters;
        if self.queue.len() <= queue_size {
            return;
        }
        let (queue, is_marker) =
            (&mut self.queue, |entry: &mut Entry| matches!(entry, Entry::Overflow(_)));
        let marker = queue.pop_front_if(is_marker).or_else(|| queue.pop_back_if(is_marker));
        let excess = queue.len().saturating_sub(queue_size);
        // Otherwise the newest replaces the last that had room.
        let first_lost = if discards_oldest { 0 } else { queue_size - 1 };
        let bits_of = |mut entry: Entry| entry.bits().map_or(0, |bits| *bits);
        let lost_bits =
            queue.drain(first_lost..first_lost + excess).map(bits_of).fold(0, |a, b| a | b);
        match queue.get_mut(first_lost).and_then(Entry::bits) {
            Some(bits) => {
                *bits |= lost_bits & SEMANTICS_CHANGED | if queue_size > 1 { OVERFLOW } else { 0 }
            }
            None => {
                let marker = marker.unwrap_or_else(|| Entry::Overflow(Arc::new(Event::overflow())));
                if discards_oldest { queue.push_front(marker) } else { queue.push_back(marker) }
            }
        }
    }
}

/// Whether any element has moved by more than `band`, or the shape differs.
fn exceeds(last: &Variant, new: &Variant, band: f64) -> bool {
    let dimensions = |value: &Variant| match value {
        Variant::Array(array) => Some((array.values.len(), array.dimensions.clone())),
        _ => None,
    };
    let distance = |pair: (&Variant, &Variant)| match pair {
        // A Double cannot tell large neighbours apart.
        (Variant::Int64(a), Variant::Int64(b)) => Some(a.abs_diff(*b) as f64),
        (Variant::UInt64(a), Variant::UInt64(b)) => Some(a.abs_diff(*b) as f64),
        (a, b) => match (a.as_f64()?, b.as_f64()?) {
            (a, b) if a == b || (a.is_nan() && b.is_nan()) => Some(0.0),
            (a, b) => Some((a - b).abs()).filter(|distance| !distance.is_nan()),
        },
    };
    dimensions(last) != dimensions(new)
        || elements(last)
            .iter()
            .zip(elements(new))
            .any(|pair| distance(pair).is_none_or(|it| it > band))
}
