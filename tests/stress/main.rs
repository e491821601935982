//! Tests that count the memory of the whole process, so they have one to themselves and take turns.

#![allow(clippy::unwrap_used, clippy::panic, reason = "tests and their helpers")]

#[path = "../support/mod.rs"]
mod support;

mod faults;
mod growth;
mod ledger;
mod opcua_hostile;
mod opcua_limits;
mod plant;
mod ports;

use std::alloc::System;

/// Past this, an allocation fails and the process ends.
#[global_allocator]
static MEMORY: cap::Cap<System> = cap::Cap::new(System, 2 << 30);

/// Runs a test alone, on a runtime of its own.
fn alone(test: impl Future<Output = ()>) {
    static TURN: parking_lot::Mutex<()> = parking_lot::Mutex::new(());
    let _turn = TURN.lock();
    rlimit::increase_nofile_limit(4096).unwrap();
    let runtime =
        tokio::runtime::Builder::new_multi_thread().worker_threads(2).enable_all().build().unwrap();
    // Only so that a hang fails.
    runtime.block_on(async {
        tokio::time::timeout(std::time::Duration::from_secs(1200), test).await.unwrap()
    });
}
