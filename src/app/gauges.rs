//! The metrics that are a state, not a count.

use super::tls::Tls;
use crate::metrics::Gauges;
use crate::session::{Pool, SessionState};
use crate::ua::server::Server;

const STATES: [(&str, SessionState); 3] = [
    ("connecting", SessionState::Connecting),
    ("connected", SessionState::Connected),
    ("backing_off", SessionState::BackingOff),
];

/// Blocks on the TLS files.
pub(super) fn gauges(pool: &Pool, tls: Option<&Tls>, opcua: Option<&Server>) -> Gauges {
    let (mut gauges, sessions) = (Gauges::default(), pool.report_by(|_| ()));
    let in_state = |state| sessions.iter().filter(|session| session.state == state).count() as i64;
    gauges.add_by(
        "fdi_opcua_sessions",
        "Pooled sessions",
        "state",
        STATES.map(|(name, state)| (name, in_state(state))),
    );

    let calls = sessions.iter().map(|session| session.calls);
    gauges.add(
        "fdi_opcua_queue_depth",
        "Calls and streams under way on all sessions",
        calls.clone().sum(),
    );
    gauges.add(
        "fdi_opcua_queue_depth_max",
        "The same on the busiest session",
        calls.max().unwrap_or(0),
    );

    if let Some((connections, sessions)) = opcua.map(Server::counts) {
        gauges.add("fdi_opcua_server_connections", "Connections to the OPC UA port", connections);
        gauges.add("fdi_opcua_server_sessions", "Sessions on the OPC UA port", sessions);
    }

    let expiries = [
        ("own", pool.dialer.security.own.existing().map(|own| own.certificate.not_after)),
        ("tls", tls.and_then(Tls::expiry)),
        ("device", sessions.iter().filter_map(|session| session.expiry).min()),
    ];
    gauges.add_by(
        "fdi_opcua_certificate_expiry_timestamp_seconds",
        "When a certificate expires; of the connected devices', the first",
        "certificate",
        expiries.into_iter().filter_map(|(name, time)| Some((name, time?.timestamp()))),
    );
    gauges
}
