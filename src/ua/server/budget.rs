//! Shares of something scarce, which come back as they are dropped.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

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

/// A connection's memory. It has a little of its own, so that others cannot stop its small requests.
#[derive(Debug, Clone)]
pub(super) struct Account {
    pub own: Budget,
    pub shared: Budget,
}

impl Account {
    pub fn take(&self, bytes: usize) -> Option<Share> {
        self.own.take(bytes).or_else(|| self.shared.take(bytes))
    }
}
