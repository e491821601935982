//! A server to visit, and how it came to be known.

use std::net::IpAddr;
use std::ops::Range;

use opcua::types::{ApplicationDescription, ApplicationType, ServerOnNetwork, UAString};

use crate::identify::shortened;

/// Of one record's URLs, this many are tried.
pub(crate) const MAX_URLS: usize = 8;

/// What a server is taken for.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) enum Role {
    /// The caller says that it is a GDS.
    NamedGds,
    /// It is asked for other servers, and may be a device.
    Source,
    /// A record says that it is a GDS, or some kind of discovery server.
    ListedDirectory,
    Listed,
}

#[derive(Debug, Clone)]
pub(crate) struct Candidate {
    pub urls: Vec<String>,
    pub name: String,
    /// Empty where the record has none.
    pub application_uri: String,
    pub found_by: String,
    pub role: Role,
}

pub(crate) fn has_capability<'a>(
    mut capabilities: impl Iterator<Item = &'a str>,
    wanted: &str,
) -> bool {
    capabilities.any(|capability| capability.trim().eq_ignore_ascii_case(wanted))
}

impl Candidate {
    pub fn named(url: &str, role: Role) -> Self {
        Self {
            urls: vec![url.to_owned()],
            name: String::new(),
            application_uri: String::new(),
            found_by: url.to_owned(),
            role,
        }
    }

    /// `None` for a client.
    pub fn of_application(record: &ApplicationDescription, found_by: &str) -> Option<Self> {
        let role = match record.application_type {
            ApplicationType::Client => return None,
            ApplicationType::DiscoveryServer => Role::ListedDirectory,
            ApplicationType::Server | ApplicationType::ClientAndServer => Role::Listed,
        };
        Some(Self {
            urls: record.discovery_urls.iter().flatten().map(UAString::to_string).collect(),
            name: shortened(record.application_name.text.as_ref()),
            application_uri: shortened(record.application_uri.as_ref()),
            found_by: found_by.to_owned(),
            role,
        })
    }

    /// `None` for an LDS, which is no device, and whose servers have records of their own.
    pub fn of_server(record: &ServerOnNetwork, found_by: &str) -> Option<Self> {
        let can = |wanted| {
            has_capability(record.server_capabilities.iter().flatten().map(AsRef::as_ref), wanted)
        };
        let role = match (can("GDS"), can("LDS")) {
            (true, _) => Role::ListedDirectory,
            (false, true) => return None,
            (false, false) => Role::Listed,
        };
        Some(Self {
            name: shortened(record.server_name.as_ref()),
            found_by: found_by.to_owned(),
            ..Self::named(record.discovery_url.as_ref(), role)
        })
    }
}

/// A record that says `localhost` means the machine of the server that lists it, not ours.
/// Both URLs are normalized.
pub(crate) fn seen_from_here(mut url: String, lister: &str) -> String {
    if let (Some(host), Some(theirs)) = (host_place(&url), host_place(lister))
        && is_own_machine(&url[host.clone()])
        && !is_own_machine(&lister[theirs.clone()])
    {
        url.replace_range(host, &lister[theirs]);
    }
    url
}

fn host_place(url: &str) -> Option<Range<usize>> {
    let start = url.find("://")? + "://".len();
    Some(start..start + url[start..].split('/').next()?.rfind(':')?)
}

fn is_own_machine(host: &str) -> bool {
    let address = host.trim_matches(['[', ']']).parse::<IpAddr>();
    host == "localhost" || address.is_ok_and(|ip| ip.is_loopback() || ip.is_unspecified())
}

#[cfg(test)]
mod tests {
    use super::seen_from_here;

    #[test]
    fn only_a_remote_servers_word_for_its_own_machine_is_replaced() {
        for (listed, lister, dialled) in [
            ("localhost:1/a:b", "gds:2/c:d", "gds:1/a:b"),
            ("127.0.0.1:1", "[fd00::1]:2", "[fd00::1]:1"),
            ("[::1]:1", "10.0.0.1:2", "10.0.0.1:1"),
            ("0.0.0.0:1", "gds:2", "gds:1"),
            ("lt101:1", "gds:2", "lt101:1"),
            ("127.0.0.2:1", "localhost:2", "127.0.0.2:1"),
        ] {
            let [listed, lister, dialled] =
                [listed, lister, dialled].map(|url| format!("opc.tcp://{url}"));
            assert_eq!(seen_from_here(listed, &lister), dialled);
        }
        assert_eq!(seen_from_here("opc.tcp://localhost:1".into(), "mdns"), "opc.tcp://localhost:1");
    }
}
