//! The path at which a session is asked for. The host and port always stay the caller's.

use super::Offer;
use crate::profile::ServerUrl;

/// At `url`'s host and port, with the path that the endpoint advertises.
fn advertised(offer: &Offer, url: &ServerUrl) -> Option<ServerUrl> {
    let (_scheme, rest) = offer.endpoint.endpoint_url.as_ref().trim().split_once("://")?;
    let path = rest.find('/').map_or("", |at| &rest[at..]);
    format!("opc.tcp://{}{path}", url.authority()).parse().ok().filter(|_| offer.is_tcp)
}

fn is_alike(one: &ServerUrl, other: &ServerUrl) -> bool {
    let [one, other] = [one, other].map(ServerUrl::to_string);
    one.trim_end_matches('/').eq_ignore_ascii_case(other.trim_end_matches('/'))
}

/// Where several servers share a port, leaves only the one that has the caller's path.
pub(super) fn keep_named_server(offers: &mut Vec<Offer>, url: &ServerUrl) {
    let uri = |offer: &Offer| offer.endpoint.server.application_uri.clone();
    let with_path = |is_meant: fn(&ServerUrl, &ServerUrl) -> bool| {
        let has_path = |offer: &&Offer| advertised(offer, url).is_some_and(|it| is_meant(&it, url));
        Some(Vec::from_iter(offers.iter().filter(has_path).map(uri))).filter(|it| !it.is_empty())
    };
    if let Some(named) = with_path(ServerUrl::eq).or_else(|| with_path(is_alike)) {
        offers.retain(|offer| named.contains(&uri(offer)));
    }
}

/// The URL to try first, and the one to try if the device refuses that.
pub(super) fn session_urls(
    url: &ServerUrl,
    chosen: &Offer,
    offers: &[Offer],
) -> (ServerUrl, Option<ServerUrl>) {
    let listed = Vec::from_iter(offers.iter().filter_map(|offer| advertised(offer, url)));
    let callers = listed.iter().find(|it| *it == url);
    let callers = callers.or_else(|| listed.iter().find(|it| is_alike(it, url))).cloned();
    let endpoints = offers
        .iter()
        .filter(|offer| (offer.mode, offer.policy) == (chosen.mode, chosen.policy))
        .filter(|offer| offer.endpoint.server == chosen.endpoint.server)
        .filter_map(|offer| advertised(offer, url));
    // A discovery path is listed too by some, and serves no sessions.
    let (first, second) = match callers {
        Some(callers) => {
            (callers.clone(), endpoints.chain([url.clone()]).find(|it| *it != callers))
        }
        None => (advertised(chosen, url).unwrap_or_else(|| url.clone()), Some(url.clone())),
    };
    let second = second.filter(|second| *second != first);
    (first, second)
}
