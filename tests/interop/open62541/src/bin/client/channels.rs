//! Endpoints and secure channels (OPC UA Part 4, 5.5 and 5.6; Part 6, 6.7).

use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use open62541::ClientBuilder;

use crate::support::*;

pub const SCENARIOS: &[Scenario] = &[
    ("GetEndpoints lists each policy in each mode", endpoints),
    ("large messages are chunked both ways", chunks),
    ("a channel is renewed under traffic", renewal),
];

fn endpoints(bench: &Bench) -> Result<()> {
    let endpoints = ClientBuilder::default().get_endpoints(bench.server)?;
    same(endpoints.len(), 1 + 2 * POLICIES.len())?;
    for policy in POLICIES {
        let uris = endpoints.iter().map(|it| it.security_policy_uri().to_string());
        same(uris.filter(|uri| uri.ends_with(policy)).count(), 2)?;
    }
    for endpoint in endpoints.iter() {
        same(endpoint.endpoint_url().to_string().trim_end_matches('/'), bench.server)?;
        ensure!(!endpoint.server_certificate().is_empty(), "an endpoint has no certificate");
    }
    Ok(())
}

fn chunks(bench: &Bench) -> Result<()> {
    let large = bytes(&Vec::from_iter((0..300_000_u32).map(|at| (at % 251) as u8)));
    echo(&unsecured(bench.simulator)?, &large)?;
    for policy in POLICIES {
        for mode in ["Sign", "SignAndEncrypt"] {
            echo(&connect(bench.identity.client(policy, mode)?, bench.simulator)?, &large)?;
        }
    }
    Ok(())
}

fn renewal(bench: &Bench) -> Result<()> {
    let lifetime = Duration::from_secs(2);
    let builder = bench.identity.client("Aes256_Sha256_RsaPss", "SignAndEncrypt")?;
    let client = connect(builder.secure_channel_life_time(lifetime), bench.simulator)?;
    let (started, large) = (Instant::now(), bytes(&[7; 100_000]));
    // The crate does not tell of renewals, but no token outlasts this.
    while started.elapsed() < 2 * lifetime {
        echo(&client, &large)?;
    }
    Ok(())
}
