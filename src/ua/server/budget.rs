//! Shares of something scarce, which come back as they are dropped.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use super::limits::{CONNECTION_BYTES, SHARED_BYTES};

#[derive(Debug, Clone)]
pub(super) struct Budget(Arc<AtomicUsize>);

#[derive(Debug)]
pub(super) struct Share {
    budget: Budget,
    amount: usize,
}

impl Budget {
    pub fn new(amount: usize) -> Self {
        Self(Arc::new(amount.into()))
    }

    pub fn take(&self, amount: usize) -> Option<Share> {
        self.take_leaving(amount, 0)
    }

    /// Only if `reserve` is left afterwards.
    pub fn take_leaving(&self, amount: usize, reserve: usize) -> Option<Share> {
        let lessened = |left: usize| left.checked_sub(amount).filter(|left| *left >= reserve);
        self.0.fetch_update(Ordering::Relaxed, Ordering::Relaxed, lessened).ok()?;
        Some(Share { budget: self.clone(), amount })
    }

    pub fn left(&self) -> usize {
        self.0.load(Ordering::Relaxed)
    }
}

impl Drop for Share {
    fn drop(&mut self) {
        self.budget.0.fetch_add(self.amount, Ordering::Relaxed);
    }
}

/// A connection's memory. It has a little of its own, so that others cannot stop its small requests,
/// and may take only a part of what all share.
#[derive(Debug, Clone)]
pub(super) struct Account {
    pub own: Budget,
    quota: Budget,
    shared: Budget,
}

pub(super) struct Memory {
    _shares: (Share, Option<Share>),
}

impl Account {
    pub fn new(shared: &Budget) -> Self {
        Self {
            own: Budget::new(CONNECTION_BYTES),
            quota: Budget::new(SHARED_BYTES / 4),
            shared: shared.clone(),
        }
    }

    pub fn take(&self, bytes: usize) -> Option<Memory> {
        let own = self.own.take(bytes).map(|own| (own, None));
        own.or_else(|| Some((self.quota.take(bytes)?, Some(self.shared.take(bytes)?))))
            .map(|_shares| Memory { _shares })
    }
}
