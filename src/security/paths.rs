//! Which of a port's endpoints the caller's path means, and the path at which a session is asked
//! for. The host and port always stay the caller's.
//!
//! Servers behind one port may share their ApplicationUri and even their certificate, so only the
//! path tells them apart.

use std::collections::BTreeSet;

use super::Offer;
use crate::failure::{Refusal, refuse};
use crate::profile::ServerUrl;
use crate::text::listed;

/// Milo and Ignition answer GetEndpoints there, and serve sessions at the path before it.
const DISCOVERY: &str = "/discovery";

/// At `url`'s host and port, with the path that the endpoint advertises.
fn advertised(offer: &Offer, url: &ServerUrl) -> Option<ServerUrl> {
    let (_scheme, rest) = offer.endpoint.endpoint_url.as_ref().trim().split_once("://")?;
    let path = rest.find('/').map_or("", |at| &rest[at..]);
    format!("opc.tcp://{}{path}", url.authority()).parse().ok().filter(|_| offer.is_tcp)
}

fn trimmed(url: &ServerUrl) -> String {
    url.to_string().trim_end_matches('/').to_owned()
}

/// An endpoint, and where it would be dialled.
struct Placed<'a> {
    offer: &'a Offer,
    place: Option<String>,
}

impl Placed<'_> {
    fn uri(&self) -> &str {
        self.offer.endpoint.server.application_uri.as_ref()
    }

    fn certificate(&self) -> &[u8] {
        self.offer.endpoint.server_certificate.as_ref()
    }

    fn is_discovery_of(&self, other: &Self) -> bool {
        let served = self.place.as_ref().and_then(|place| place.strip_suffix(DISCOVERY));
        served.is_some() && served == other.place.as_deref() && !self.contradicts(other)
    }

    /// One server may have a certificate for each policy, and may leave fields empty.
    fn contradicts(&self, other: &Self) -> bool {
        let differ = |one: &[u8], other: &[u8]| !one.starts_with(other) && !other.starts_with(one);
        let uris = [self.uri(), other.uri()];
        let may_have_own = self.place == other.place && self.offer.policy != other.offer.policy;
        (uris[0] != uris[1] && !uris.contains(&""))
            || (!may_have_own && differ(self.certificate(), other.certificate()))
    }
}

fn placed<'a>(offers: &'a [Offer], url: &ServerUrl) -> Vec<Placed<'a>> {
    let place = |offer| Placed { offer, place: advertised(offer, url).as_ref().map(trimmed) };
    offers.iter().filter(|offer| offer.is_tcp).map(place).collect()
}

/// The endpoints at the caller's path, in their order. `None` if there are none.
pub(super) fn at_callers_path(offers: &[Offer], url: &ServerUrl) -> Option<Vec<Offer>> {
    let (all, wanted) = (placed(offers, url), trimmed(url));
    let places = all.iter().filter_map(|it| it.place.as_ref());
    let alike = BTreeSet::from_iter(places.filter(|place| place.eq_ignore_ascii_case(&wanted)));
    let named = *alike.get(&wanted).or(alike.first().filter(|_| alike.len() == 1))?;
    let is_named = |it: &Placed| it.place.as_ref() == Some(named);
    let serves_sessions =
        |it: &Placed| all.iter().any(|own| is_named(own) && own.is_discovery_of(it));
    let places = all.iter().filter(|it| is_named(it) || serves_sessions(it));
    let meant = BTreeSet::from_iter(places.map(|it| &it.place));
    Some(all.iter().filter(|it| meant.contains(&it.place)).map(|it| it.offer.clone()).collect())
}

/// The endpoints of the one server that the URL can mean, in their order.
pub(super) fn of_meant_server(offers: &[Offer], url: &ServerUrl) -> Result<Vec<Offer>, Refusal> {
    if let Some(named) = at_callers_path(offers, url) {
        return Ok(named);
    }
    let all = placed(offers, url);
    let is_discovery = |it: &&Placed| all.iter().any(|other| it.is_discovery_of(other));
    let serving = Vec::from_iter(all.iter().filter(|it| !is_discovery(it)));
    let places = BTreeSet::from_iter(serving.iter().filter_map(|it| it.place.as_ref()));
    if places.len() > 1 || serving.iter().any(|it| serving.iter().any(|to| it.contradicts(to))) {
        refuse!(
            NoEndpoint,
            BadTcpEndpointUrlInvalid,
            "no endpoint has this path, and those there may be of several servers. Paths that it offers: {}",
            listed(places)
        );
    }
    // Those of other transports stay, so that a refusal can name them.
    let others = offers.iter().filter(|offer| !offer.is_tcp);
    Ok(serving.iter().map(|it| it.offer).chain(others).cloned().collect())
}

/// The URL to try first, and the one to try if the device refuses that. `offers` are those of the
/// meant server.
pub(super) fn session_urls(
    url: &ServerUrl,
    chosen: &Offer,
    offers: &[Offer],
) -> (ServerUrl, Option<ServerUrl>) {
    let is_callers = |it: &ServerUrl| trimmed(it).eq_ignore_ascii_case(&trimmed(url));
    let is_listed = offers.iter().filter_map(|it| advertised(it, url)).any(|it| is_callers(&it));
    let alike = offers.iter().filter(|it| (it.mode, it.policy) == (chosen.mode, chosen.policy));
    let mut urls = Vec::from_iter(alike.filter_map(|offer| advertised(offer, url)));
    urls.sort_by_key(|it| (it != url, !is_callers(it)));
    urls.extend((!is_listed).then(|| url.clone()));
    let first = urls.first().unwrap_or(url).clone();
    let second = urls.into_iter().find(|it| trimmed(it) != trimmed(&first));
    (first, second)
}
