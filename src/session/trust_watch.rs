//! Applies a change of trust to the sessions that are open or waiting.

use std::sync::Arc;
use std::time::Duration;

use tokio::time::{Instant, sleep};

use super::Pool;
use super::pool::Phase;
use crate::failure::Reason;
use crate::security::TrustView;

/// How soon a change by hand or by another process applies to open sessions.
const INTERVAL: Duration = Duration::from_secs(1);
/// Certificates and revocation lists also expire with no change of a file.
const EXPIRY_INTERVAL: Duration = Duration::from_secs(600);
const WARNING_INTERVAL: Duration = Duration::from_secs(24 * 3600);

impl Pool {
    /// Ends the sessions that have lost their trust, and lets those that lacked it try again.
    pub async fn reconsider_trust(self: &Arc<Self>) {
        let pool = self.clone();
        let _ = self
            .dialer
            .security
            .blocking(move |_| Ok(pool.apply_trust(TrustView::default(), true)))
            .await;
    }

    /// Never returns.
    pub async fn watch_trust(self: &Arc<Self>) {
        let (mut view, mut next_check, mut next_warning) =
            (TrustView::default(), Instant::now(), Instant::now());
        loop {
            let (pool, now) = (self.clone(), Instant::now());
            if now >= next_warning {
                next_warning = now + WARNING_INTERVAL;
                self.dialer.security.own.warn_of_expiry();
            }
            let is_due = now >= next_check;
            if is_due {
                next_check = now + EXPIRY_INTERVAL;
            }
            view = self
                .dialer
                .security
                .blocking(move |security| {
                    let view = pool.apply_trust(view, is_due);
                    security.store_pending_marks();
                    Ok(view)
                })
                .await
                .unwrap_or_default();
            self.slots.forget_unused();
            sleep(INTERVAL).await;
        }
    }

    /// Blocks.
    fn apply_trust(&self, mut view: TrustView, is_due: bool) -> TrustView {
        let security = &self.dialer.security;
        if !security.refresh(&mut view) && !is_due {
            return view;
        }
        for session in self.all() {
            let mut connected = None;
            session.status.send_if_modified(|status| {
                match &mut status.phase {
                    Phase::Connected(connection, choice) => {
                        connected = Some((connection.clone(), choice.clone()))
                    }
                    Phase::BackingOff { refusal, retry_at }
                        if matches!(
                            refusal.reason,
                            Reason::CertificateUntrusted | Reason::CertificateRejected
                        ) =>
                    {
                        *retry_at = Instant::now();
                    }
                    _ => {}
                }
                // Nobody waits for this: the next caller finds it.
                false
            });
            // Other addresses of a shared session connect again, each on its own trust.
            if let Some((connection, choice)) = connected
                && let Err(refusal) = security.reconsider(&choice, &view)
            {
                connection.link.retire(refusal.failure);
            }
        }
        view
    }
}
