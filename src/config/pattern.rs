//! Hosts, networks and ports as the settings name them.

use std::net::IpAddr;
use std::ops::RangeInclusive;
use std::str::FromStr;

use ipnet::IpNet;

use crate::profile::ServerUrl;

/// `lt101`, `*.plant.example`, `10.1.0.0/16`, `[fd00::/8]` or `*`, with `:4840` or `:4840-4850`.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Pattern {
    hosts: Hosts,
    ports: RangeInclusive<u16>,
}

#[derive(Debug, Clone, PartialEq, Eq)]
enum Hosts {
    Name(String),
    /// With its dot; empty for every host.
    Suffix(String),
    Network(IpNet),
}

impl Pattern {
    /// With no list, every server is permitted.
    pub fn permit(list: Option<&[Self]>, url: &ServerUrl) -> bool {
        list.is_none_or(|patterns| patterns.iter().any(|pattern| pattern.matches(url)))
    }

    /// By the host as the URL writes it: a name is not resolved.
    pub fn matches(&self, url: &ServerUrl) -> bool {
        let (name, literal) = (url.host().trim_end_matches('.'), url.host().parse::<IpAddr>());
        self.ports.contains(&url.port())
            && match &self.hosts {
                Hosts::Name(wanted) => name == wanted,
                Hosts::Suffix(suffix) => {
                    suffix.is_empty() || (literal.is_err() && name.ends_with(suffix))
                }
                Hosts::Network(network) => {
                    literal.is_ok_and(|ip| network.contains(&ip.to_canonical()))
                }
            }
    }

    /// Its network, if it is one and takes this port.
    pub fn network_at(&self, port: u16) -> Option<IpNet> {
        match self.hosts {
            Hosts::Network(network) if self.ports.contains(&port) => Some(network),
            _ => None,
        }
    }

    fn parse(text: &str) -> Option<Self> {
        let text = text.trim().to_ascii_lowercase();
        let text =
            text.strip_prefix("opc.tcp://").map_or(&*text, |rest| rest.trim_end_matches('/'));
        let (hosts, ports) = match text.strip_prefix('[') {
            Some(bracketed) => bracketed.split_once(']')?,
            None if text.matches(':').count() == 1 => text.split_at(text.find(':')?),
            None => (text, ""),
        };
        let ports = match ports
            .strip_prefix(':')
            .map(|ports| ports.split_once('-').unwrap_or((ports, ports)))
        {
            Some((low, high)) => {
                Some(low.parse().ok()?..=high.parse().ok()?).filter(|ports| !ports.is_empty())?
            }
            None => ports.is_empty().then_some(1..=u16::MAX)?,
        };
        // A name has a letter, so that a mistyped address such as 10.1.2 is not taken for one.
        let is_name = |name: &str| {
            name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"._-".contains(&byte))
                && name.bytes().any(|byte| byte.is_ascii_alphabetic())
        };
        let network = hosts
            .parse::<IpNet>()
            .or_else(|_| hosts.parse::<IpAddr>().map(|ip| ip.to_canonical().into()));
        let hosts = match (network, hosts.strip_prefix('*')) {
            (Ok(network), _) => Hosts::Network(network.trunc()),
            (_, Some(suffix))
                if suffix.is_empty() || (suffix.starts_with('.') && is_name(suffix)) =>
            {
                Hosts::Suffix(suffix.to_owned())
            }
            _ => Hosts::Name(is_name(hosts).then(|| hosts.trim_end_matches('.').to_owned())?),
        };
        Some(Self { hosts, ports })
    }
}

impl FromStr for Pattern {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        // It does not repeat the text, which may be a whole address with its password.
        Self::parse(text).ok_or("expected a host or a network, such as lt101, *.plant.example or 10.1.0.0/16, with an optional :4840 or :4840-4850")
    }
}
