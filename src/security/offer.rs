//! A device's endpoints in the terms of an address.

use std::cmp::Reverse;

use opcua::types::{EndpointDescription, MessageSecurityMode, UserTokenPolicy, UserTokenType};

use crate::profile::{Address, SecurityMode, SecurityPolicy, ServerUrl, UserToken};

/// More endpoints than this are not looked at.
const MAX_OFFERS: usize = 256;

/// One endpoint of a device.
#[derive(Debug, Clone)]
pub(crate) struct Offer {
    pub endpoint: EndpointDescription,
    /// `None` for a mode or a policy that is not known here.
    pub mode: Option<SecurityMode>,
    pub policy: Option<SecurityPolicy>,
    pub tokens: Vec<UserToken>,
    pub is_tcp: bool,
}

fn user_token(kind: UserTokenType) -> Option<UserToken> {
    match kind {
        UserTokenType::Anonymous => Some(UserToken::Anonymous),
        UserTokenType::UserName => Some(UserToken::UserName),
        UserTokenType::Certificate => Some(UserToken::Certificate),
        UserTokenType::IssuedToken => None,
    }
}

impl From<EndpointDescription> for Offer {
    fn from(endpoint: EndpointDescription) -> Self {
        let mode = match endpoint.security_mode {
            MessageSecurityMode::None => Some(SecurityMode::None),
            MessageSecurityMode::Sign => Some(SecurityMode::Sign),
            MessageSecurityMode::SignAndEncrypt => Some(SecurityMode::SignAndEncrypt),
            MessageSecurityMode::Invalid => None,
        };
        let policies = endpoint.user_identity_tokens.iter().flatten();
        let mut tokens: Vec<UserToken> =
            policies.filter_map(|p| user_token(p.token_type)).collect();
        tokens.sort_by_key(|token| *token as u8);
        tokens.dedup();
        let scheme = endpoint.endpoint_url.as_ref().split_once("://").map(|(scheme, _)| scheme);
        let is_tcp = scheme.is_none_or(|scheme| scheme.trim().eq_ignore_ascii_case("opc.tcp"));
        let policy = SecurityPolicy::from_text(endpoint.security_policy_uri.as_ref());
        Self { endpoint, mode, policy, tokens, is_tcp }
    }
}

impl Offer {
    /// In the device's order.
    pub fn all(endpoints: Vec<EndpointDescription>) -> Vec<Self> {
        endpoints.into_iter().take(MAX_OFFERS).map(Self::from).collect()
    }

    /// Those of a kind that an address can name, in the device's order.
    pub fn token_policies(&self) -> impl Iterator<Item = (UserToken, &UserTokenPolicy)> {
        let policies = self.endpoint.user_identity_tokens.iter().flatten();
        policies.filter_map(|policy| Some((user_token(policy.token_type)?, policy)))
    }

    /// Strongest first, by our own ranking: the device's SecurityLevel comes unsigned.
    pub fn ranked(endpoints: Vec<EndpointDescription>) -> Vec<Self> {
        let mut offers = Self::all(endpoints);
        offers.sort_by_key(|offer| Reverse((offer.is_tcp, offer.strength())));
        offers
    }

    /// A current policy beats a deprecated one whatever the mode.
    pub(super) fn strength(&self) -> impl Ord + use<> {
        let rank = self.policy.map(SecurityPolicy::rank);
        (rank.is_none_or(|rank| rank > SecurityPolicy::Basic256.rank()), self.mode, rank)
    }

    pub fn is_secure(&self) -> bool {
        self.mode != Some(SecurityMode::None)
    }

    /// As in an address; an unknown policy by the end of its URI.
    pub fn policy_name(&self) -> &str {
        let uri = self.endpoint.security_policy_uri.as_ref();
        self.policy.map_or_else(|| uri.rsplit('#').next().unwrap_or(uri), |policy| policy.name())
    }

    /// The address of this endpoint at `url`: anonymous if it allows that, else without identity data.
    pub fn address(&self, url: &ServerUrl) -> Option<Address> {
        let (mode, policy, token) = (self.mode?, self.policy?, *self.tokens.first()?);
        let is_coherent = (mode == SecurityMode::None) == (policy == SecurityPolicy::None);
        (self.is_tcp && is_coherent).then(|| Address {
            mode: Some(mode),
            policy: Some(policy),
            token,
            ..Address::from(url.clone())
        })
    }
}
