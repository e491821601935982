//! Which addresses may be dialled. The link dials exactly what this lets through.

use std::io;
use std::net::{IpAddr, SocketAddr};

use crate::config::Pattern;
use crate::failure::{Refusal, refuse};
use crate::profile::ServerUrl;

/// The most addresses of one name that are tried.
const MAX_ADDRESSES: usize = 16;

pub(super) struct Guard {
    /// `None` allows all but link-local addresses.
    allowed: Option<Vec<Pattern>>,
}

/// Clouds hand out credentials at such addresses.
fn is_link_local(ip: IpAddr) -> bool {
    match ip {
        IpAddr::V4(ip) => ip.is_link_local(),
        IpAddr::V6(ip) => ip.is_unicast_link_local(),
    }
}

impl Guard {
    pub fn new(allowed: Option<Vec<Pattern>>) -> Self {
        Self { allowed }
    }

    pub async fn resolve(
        &self,
        url: &ServerUrl,
        resolver: impl AsyncFnOnce(String, u16) -> io::Result<Vec<SocketAddr>>,
    ) -> Result<Vec<SocketAddr>, Refusal> {
        let found = resolver(url.host().to_owned(), url.port()).await.unwrap_or_default();
        let Some(first) = found.first().map(|address| address.ip().to_canonical()) else {
            refuse!(
                Unreachable,
                BadNoCommunication,
                "its name is not known; check the spelling and DNS"
            );
        };
        let mut allowed: Vec<_> = found
            .into_iter()
            .filter(|address| self.allows(url, *address))
            .take(MAX_ADDRESSES)
            .collect();
        if allowed.is_empty() && is_link_local(first) {
            refuse!(
                NotAllowed,
                BadUserAccessDenied,
                "{first} is link-local; give it an entry of its own in the setting allow"
            );
        } else if allowed.is_empty() {
            refuse!(
                NotAllowed,
                BadUserAccessDenied,
                "{first}, port {} may not be dialled; add it to the setting allow",
                url.port()
            );
        }
        // So that `localhost` and 127.0.0.1 come to one session where a device listens on both.
        allowed.sort_by_key(|address| address.ip() == std::net::Ipv6Addr::LOCALHOST);
        Ok(allowed)
    }

    fn allows(&self, url: &ServerUrl, address: SocketAddr) -> bool {
        let (ip, patterns) = (address.ip().to_canonical(), self.allowed.iter().flatten());
        let mut networks = patterns
            .clone()
            .filter_map(|pattern| pattern.network_at(address.port()))
            .filter(|net| net.contains(&ip));
        if is_link_local(ip) {
            return networks.any(|network| {
                is_link_local(network.network()) && is_link_local(network.broadcast())
            });
        }
        self.allowed.is_none()
            || networks.next().is_some()
            || patterns.clone().any(|pattern| pattern.matches(url))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// What is left of a name's addresses. Nothing is dialled.
    async fn passed(allow: Option<&[&str]>, url: &str, resolves_to: &[&str]) -> Vec<String> {
        let guard = Guard::new(
            allow.map(|entries| entries.iter().map(|entry| entry.parse().unwrap()).collect()),
        );
        let resolver = async |_, port| {
            Ok(resolves_to.iter().map(|ip| SocketAddr::new(ip.parse().unwrap(), port)).collect())
        };
        let passed = guard.resolve(&format!("opc.tcp://{url}").parse().unwrap(), resolver).await;
        passed.unwrap_or_default().iter().map(|address| address.ip().to_string()).collect()
    }

    #[tokio::test]
    async fn the_list_applies_to_what_a_name_resolves_to() {
        let allow = Some(
            &["192.0.2.0/25:4840-4841", "*.plant.example", "LT101:4840", "[2001:db8::/32]"][..],
        );
        assert_eq!(
            passed(allow, "any", &["198.51.100.1", "192.0.2.7", "2001:db8::1"]).await,
            ["192.0.2.7", "2001:db8::1"]
        );
        assert_eq!(
            passed(allow, "any", &["::ffff:192.0.2.7", "::ffff:192.0.2.200"]).await,
            ["::ffff:192.0.2.7"]
        );
        for (url, is_allowed) in [
            ("a.plant.example", true),
            ("lt101.", true),
            ("lt101:4841", false),
            ("evilplant.example", false),
        ] {
            assert_eq!(
                passed(allow, url, &["198.51.100.1"]).await.len(),
                usize::from(is_allowed),
                "{url}"
            );
        }
        assert!(passed(allow, "any:4842", &["192.0.2.7"]).await.is_empty());
        assert!(passed(Some(&[]), "any", &["192.0.2.7"]).await.is_empty());
    }

    #[tokio::test]
    async fn a_link_local_address_needs_an_entry_of_its_own() {
        let local = ["169.254.7.7", "::ffff:169.254.7.7", "fe80::7"];
        for allow in [
            None,
            Some(&["*"][..]),
            Some(&["0.0.0.0/0", "::/0", "169.254.0.0/15"]),
            Some(&["lt101"]),
        ] {
            assert!(passed(allow, "lt101", &local).await.is_empty(), "{allow:?}");
        }
        assert_eq!(passed(Some(&["169.254.7.0/24", "fe80::7"]), "lt101", &local).await, local);
        assert_eq!(passed(None, "lt101", &["169.254.7.7", "192.0.2.7"]).await, ["192.0.2.7"]);
    }

    #[test]
    fn an_ambiguous_entry_is_refused() {
        for entry in ["10.1.2", "10.1.*", "", "lt101:", "lt101:5-4", "10.0.0.0/33", "lt*"] {
            assert!(entry.parse::<Pattern>().is_err(), "{entry}");
        }
    }
}
