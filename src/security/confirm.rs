//! Holds a choice against the endpoints that CreateSession lists. The choice was made from a list
//! that came unsigned (OPC UA Part 4, 5.7.2).

use opcua::types::EndpointDescription;

use super::choose::token_protection;
use super::{Choice, Offer, Security, paths};
use crate::failure::{Refusal, refuse};
use crate::profile::{Address, UserToken};
use crate::ua::client::Credentials;

/// The signed endpoints that are stronger than a session's own.
pub(crate) struct StrongerOffers(Vec<Offer>);

impl Security {
    /// Must pass before any login.
    pub fn confirm(
        &self,
        address: &Address,
        choice: &Choice,
        endpoints: Vec<EndpointDescription>,
    ) -> Result<StrongerOffers, Refusal> {
        let mut offers = Offer::ranked(endpoints);
        let has_stake = choice.offer.is_secure()
            || !matches!(choice.applicant.credentials, Credentials::Anonymous);
        // Some devices list none here, which matters only where there is something to protect.
        let is_confirmed = offers.iter().any(|offer| self.confirms(offer, address, choice))
            || (offers.is_empty() && !has_stake);
        if !is_confirmed {
            refuse!(
                NoEndpoint,
                BadSecurityChecksFailed,
                "its session does not list this endpoint and {} login as its unsecured answer did, so someone may be in between; check the network path",
                address.token
            );
        }
        // What a server at another path offers says nothing of this one.
        offers = paths::at_callers_path(&offers, &address.url).unwrap_or(offers);
        offers
            .retain(|offer| choice.offer.is_secure() && offer.strength() > choice.offer.strength());
        // Kept for the session's life, and certificates are the bulk of them.
        offers.iter_mut().for_each(|offer| offer.endpoint.server_certificate = Default::default());
        offers.shrink_to_fit();
        let stronger = StrongerOffers(offers);
        self.confirm_strongest(address, &stronger).map(|()| stronger)
    }

    /// Each address that uses a session must pass this, since each may allow other endpoints.
    pub fn confirm_strongest(
        &self,
        address: &Address,
        stronger: &StrongerOffers,
    ) -> Result<(), Refusal> {
        if self.candidate(address, &stronger.0, false).is_ok() {
            refuse!(
                NoEndpoint,
                BadSecurityChecksFailed,
                "its strongest endpoints were missing from its unsecured answer, so someone may be in between; check the network path"
            );
        }
        Ok(())
    }

    /// URLs, certificates and security levels are left aside: devices rewrite or omit them here.
    fn confirms(&self, offer: &Offer, address: &Address, choice: &Choice) -> bool {
        let (chosen, uri) = (&choice.offer, &offer.endpoint.server.application_uri);
        let is_same_endpoint = offer.is_tcp
            && (offer.mode, offer.policy) == (chosen.mode, chosen.policy)
            && (uri.is_empty() || *uri == chosen.endpoint.server.application_uri);
        let terms = &choice.token_terms;
        let lists_token = offer.token_policies().any(|(kind, policy)| {
            kind == address.token
                && token_protection(offer, kind, policy) == Some(terms.protection)
                && (kind == UserToken::Anonymous || policy.policy_id.as_ref() == terms.policy_id)
        });
        let has_better_token = self
            .with_token(address, offer)
            .is_ok_and(|best| best.token_protection.rank() > terms.protection.rank());
        is_same_endpoint && lists_token && !has_better_token
    }
}
