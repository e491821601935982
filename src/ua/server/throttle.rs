//! Slows the guessing of passwords, however many connections it is spread over.

use std::collections::HashMap;
use std::hash::{BuildHasher, RandomState};
use std::net::IpAddr;
use std::time::Duration;

use parking_lot::Mutex;
use tokio::time::Instant;

/// People mistype.
const FREE_ATTEMPTS: u32 = 3;
const FIRST_DELAY: Duration = Duration::from_millis(250);
const MAX_DELAY: Duration = Duration::from_secs(8);
const FORGOTTEN_AFTER: Duration = Duration::from_secs(600);
const MAX_ENTRIES: usize = 10_000;

/// By address and user, so that a stranger elsewhere cannot lock a user out.
#[derive(Default)]
pub(super) struct Throttle {
    failures: Mutex<HashMap<(IpAddr, u64), Failures>>,
    hasher: RandomState,
}

struct Failures {
    count: u32,
    next_turn: Instant,
}

impl Throttle {
    /// When this attempt may be judged; `None` if too many wait already. Once some have failed, an
    /// attempt takes its turn before it is judged, so that asking in parallel gains nothing.
    pub fn turn(&self, from: IpAddr, user: &str, now: Instant) -> Option<Instant> {
        let mut all = self.failures.lock();
        let known = all.get_mut(&(from, self.hasher.hash_one(user)));
        let Some(failures) = known.filter(|it| it.count >= FREE_ATTEMPTS) else { return Some(now) };
        let delay = (FIRST_DELAY * (1 << (failures.count - FREE_ATTEMPTS).min(8))).min(MAX_DELAY);
        let turn = (failures.next_turn + delay).max(now);
        (turn <= now + MAX_DELAY).then(|| {
            failures.next_turn = turn;
            turn
        })
    }

    pub fn note(&self, from: IpAddr, user: &str, is_right: bool, now: Instant) {
        let (mut all, key) = (self.failures.lock(), (from, self.hasher.hash_one(user)));
        if is_right {
            all.remove(&key);
            return;
        }
        if all.len() >= MAX_ENTRIES && !all.contains_key(&key) {
            // Those with the fewest failures go, so that made-up names do not clear a real one.
            let fewest = all.values().map(|it| it.count).min().unwrap_or(0);
            all.retain(|_, it| it.count > fewest && now < it.next_turn + FORGOTTEN_AFTER);
        }
        let failures = all.entry(key).or_insert(Failures { count: 0, next_turn: now });
        let is_forgotten = now > failures.next_turn + FORGOTTEN_AFTER;
        failures.count = if is_forgotten { 1 } else { failures.count.saturating_add(1) };
        failures.next_turn = failures.next_turn.max(now);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn guesses_in_parallel_wait_in_line_and_delay_no_other_user_or_address() {
        let (throttle, now) = (Throttle::default(), Instant::now());
        let [here, there] = ["10.0.0.1", "10.0.0.2"].map(|ip| ip.parse().unwrap());
        for _ in 0..FREE_ATTEMPTS {
            assert_eq!(throttle.turn(here, "host", now), Some(now));
            throttle.note(here, "host", false, now);
        }
        let turns = Vec::from_iter((0..100).map_while(|_| throttle.turn(here, "host", now)));
        assert_eq!(turns, Vec::from_iter((1..=32).map(|n| now + n * FIRST_DELAY)));
        assert_eq!(
            [throttle.turn(there, "host", now), throttle.turn(here, "other", now)],
            [Some(now); 2]
        );

        (0..2 * MAX_ENTRIES).for_each(|n| throttle.note(here, &n.to_string(), false, now));
        assert_eq!(throttle.turn(here, "host", now), None);
        assert!(throttle.failures.lock().len() <= MAX_ENTRIES);
        throttle.note(here, "host", true, now);
        assert_eq!(throttle.turn(here, "host", now), Some(now));
    }
}
