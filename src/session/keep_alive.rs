//! Keeps a session alive, and notices when its device no longer answers.

use std::time::Duration;

use tokio::time::{Instant, sleep, sleep_until};

use super::Connection;
use super::namespaces::namespace_array;
use crate::failure::{Failure, failure};

const SHORTEST_INTERVAL: Duration = Duration::from_millis(100);
/// Silence and the probe's time together stay below the ten seconds in which a loss is noticed.
const SILENCE: Duration = Duration::from_secs(4);
const PROBE_TIMEOUT: Duration = Duration::from_secs(5);
const NAMESPACE_CHECK: Duration = Duration::from_secs(10);

/// Keeps the session alive, and returns when the device no longer answers.
pub(super) async fn until_silent(connection: &Connection) -> Failure {
    let link = &connection.link;
    let interval = SILENCE.min(connection.grant.timeout / 3).max(SHORTEST_INTERVAL);
    let mut checked = Instant::now();
    loop {
        let (now, due) = (Instant::now(), link.last_heard().max(checked) + interval);
        if now < due && now < checked + NAMESPACE_CHECK {
            sleep_until(due.min(checked + NAMESPACE_CHECK)).await;
            continue;
        }
        // A busy device gets an ordinary Read, which waits for its turn.
        let read = match now < due {
            true => Box::pin(connection.read(&[namespace_array()], due)).await.pop(),
            false => {
                let probed = link.probe(&namespace_array(), now + PROBE_TIMEOUT).await;
                probed.map(|mut readings| readings.pop()).transpose()
            }
        };
        let is_answered = connection.take_keep_alive(read);
        while !is_answered && link.last_heard().elapsed() >= interval + PROBE_TIMEOUT {
            // The probe may be waiting behind a slow request.
            if link.busy_until().await.is_none_or(|until| until <= Instant::now()) {
                return failure!(
                    BadNoCommunication,
                    "the device stopped answering; check it and the network"
                );
            }
            sleep(SHORTEST_INTERVAL).await;
        }
        // Unanswered, it is due again at once, and the next is a probe.
        checked = if is_answered { Instant::now() } else { link.last_heard() };
        if link.is_retired() {
            return link.retired().await;
        }
    }
}
