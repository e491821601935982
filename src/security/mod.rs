//! Which devices may be dialled, over which endpoint, and as whom.

mod offer;

pub(crate) use offer::Offer;

use std::net::SocketAddr;

use opcua::types::{EndpointDescription, UserTokenType};

use crate::config::Config;
use crate::failure::{Ground, Refusal, failure, refuse};
use crate::link::{Applicant, Credentials};
use crate::profile::{Address, SecurityMode, ServerUrl, UserToken};

/// An endpoint, and how to log in to it.
#[derive(Debug, Clone)]
pub(crate) struct Choice {
    pub offer: Offer,
    pub applicant: Applicant,
}

/// What a session is for.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Intent {
    Commands,
    /// `is_named` when the request names this server itself.
    Scan {
        is_named: bool,
    },
}

pub(crate) struct Security {
    application_uri: String,
}

impl Security {
    pub fn new(config: &Config) -> Self {
        Self { application_uri: config.settings.application_uri.clone() }
    }

    pub fn application_uri(&self) -> &str {
        &self.application_uri
    }

    pub async fn resolve(&self, url: &ServerUrl) -> Result<Vec<SocketAddr>, Refusal> {
        let found = tokio::net::lookup_host((url.host(), url.port())).await.map_err(|_| {
            failure!(BadNoCommunication, "its name is not known; check the spelling and DNS")
                .on(Ground::Unreachable)
        })?;
        Ok(found.collect())
    }

    /// Why the endpoint cannot be used, if it cannot.
    pub fn unsupported(&self, url: &ServerUrl, offer: &Offer) -> Option<String> {
        let is_usable = offer
            .address(url)
            .is_some_and(|a| a.mode == Some(SecurityMode::None) && a.token == UserToken::Anonymous);
        (!is_usable).then(|| "it needs security, which this version lacks".to_owned())
    }

    pub async fn choose(
        &self,
        address: &Address,
        endpoints: Vec<EndpointDescription>,
        intent: Intent,
    ) -> Result<Choice, Refusal> {
        let offers = Offer::ranked(endpoints);
        let is_secure = |offer: &Offer| offer.mode != Some(SecurityMode::None);
        let wants_none = address.mode == Some(SecurityMode::None)
            || (address.mode.is_none()
                && address.policy.is_none()
                && (intent != Intent::Commands || !offers.iter().any(is_secure)));
        if !wants_none || address.token != UserToken::Anonymous {
            refuse!(
                NoEndpoint,
                BadSecurityPolicyRejected,
                "this address needs security, which this version lacks; use {};1;None;Anonymous",
                address.url
            );
        }
        let Some((offer, policy)) =
            offers.iter().filter(|offer| offer.is_tcp && !is_secure(offer)).find_map(|offer| {
                let mut policies = offer.endpoint.user_identity_tokens.iter().flatten();
                Some((
                    offer,
                    policies.find(|policy| policy.token_type == UserTokenType::Anonymous)?,
                ))
            })
        else {
            refuse!(
                NoEndpoint,
                BadSecurityPolicyRejected,
                "it has no anonymous endpoint without security"
            );
        };
        let applicant = Applicant {
            url: address.url.clone(),
            application_uri: self.application_uri.clone(),
            protection: None,
            policy_id: policy.policy_id.clone(),
            credentials: Credentials::Anonymous,
        };
        Ok(Choice { offer: offer.clone(), applicant })
    }
}
