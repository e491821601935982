//! Chooses the endpoint and the token policy together.

use std::sync::Arc;

use opcua::crypto::SecurityPolicy as Algorithms;
use opcua::types::{EndpointDescription, UserTokenPolicy};
use tracing::warn;

use super::chain::Presented;
use super::marks::Mark;
use super::users::User;
use super::{Offer, Security, paths};
use crate::config::{Exception, TrustMode};
use crate::failure::{Refusal, refuse};
use crate::profile::{Address, SecurityMode, SecurityPolicy, ServerUrl, UserToken};
use crate::text::{brief, listed};
use crate::ua::channel::Protection;
use crate::ua::client::{Applicant, Credentials};

/// What a session is for.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Intent {
    Commands,
    /// `is_named` when the request names this server itself.
    Scan {
        is_named: bool,
    },
}

/// An endpoint, and how to log in to it.
#[derive(Debug, Clone)]
pub(crate) struct Choice {
    pub offer: Offer,
    pub applicant: Applicant,
    /// To try if the device refuses the applicant's URL.
    pub other_url: Option<ServerUrl>,
    pub token_terms: TokenTerms,
    /// The certificate whose trust the session relies on.
    pub(super) trusted_certificate: Option<Arc<Presented>>,
}

/// The token policy under which a login is sent.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct TokenTerms {
    pub(super) policy_id: String,
    pub(super) protection: SecurityPolicy,
}

impl Choice {
    pub fn relies_on_trust(&self) -> bool {
        self.trusted_certificate.is_some()
    }

    /// When the certificate that it relies on expires.
    pub fn expiry(&self) -> Option<chrono::DateTime<chrono::Utc>> {
        self.trusted_certificate.as_ref().map(|presented| presented.leaf.not_after)
    }
}

/// An endpoint with one of its token policies, and the algorithms that protect the token.
pub(super) struct Candidate<'a> {
    offer: &'a Offer,
    token: &'a UserTokenPolicy,
    pub token_protection: SecurityPolicy,
}

/// `None` for a policy that is not known here.
pub(super) fn token_protection(
    offer: &Offer,
    kind: UserToken,
    token: &UserTokenPolicy,
) -> Option<SecurityPolicy> {
    match token.security_policy_uri.as_ref() {
        _ if kind == UserToken::Anonymous => Some(SecurityPolicy::None),
        "" => offer.policy,
        uri => SecurityPolicy::from_text(uri),
    }
}

fn is_deprecated(policy: SecurityPolicy) -> bool {
    matches!(policy, SecurityPolicy::Basic128Rsa15 | SecurityPolicy::Basic256)
}

fn algorithms(policy: SecurityPolicy) -> Algorithms {
    match policy {
        SecurityPolicy::None => Algorithms::None,
        SecurityPolicy::Basic128Rsa15 => Algorithms::Basic128Rsa15,
        SecurityPolicy::Basic256 => Algorithms::Basic256,
        SecurityPolicy::Aes128Sha256RsaOaep => Algorithms::Aes128Sha256RsaOaep,
        SecurityPolicy::Basic256Sha256 => Algorithms::Basic256Sha256,
        SecurityPolicy::Aes256Sha256RsaPss => Algorithms::Aes256Sha256RsaPss,
    }
}

impl Security {
    /// Why the endpoint cannot be used, if it cannot.
    pub fn unsupported(&self, url: &ServerUrl, offer: &Offer) -> Option<String> {
        Some(match offer.policy {
            _ if !offer.is_tcp => "only opc.tcp is supported".to_owned(),
            None => format!("the policy {} is not supported", brief(offer.policy_name())),
            Some(policy)
                if is_deprecated(policy)
                    && !self.exceptions(url).contains(&Exception::DeprecatedPolicies) =>
            {
                format!(
                    "{policy} is deprecated; to use it, {}",
                    Exception::DeprecatedPolicies.remedy(url)
                )
            }
            _ if offer.tokens.is_empty() => {
                "it takes no Anonymous, UserName or Certificate user".to_owned()
            }
            _ if offer.address(url).is_none() => "its mode does not go with its policy".to_owned(),
            _ => return None,
        })
    }

    /// The strongest endpoint that the address allows, by its fields alone.
    pub(super) fn candidate<'a>(
        &self,
        address: &Address,
        offers: &'a [Offer],
        may_be_open: bool,
    ) -> Result<Candidate<'a>, Refusal> {
        let url = &address.url;
        let fits = |offer: &&Offer| {
            address.mode.map_or(may_be_open || offer.is_secure(), |mode| offer.mode == Some(mode))
                && address.policy.is_none_or(|policy| offer.policy == Some(policy))
        };
        let mut obstacle = None;
        for offer in offers.iter().filter(fits) {
            match self.unsupported(url, offer).map_or_else(|| self.with_token(address, offer), Err)
            {
                Ok(candidate) => return Ok(candidate),
                Err(why) => obstacle = obstacle.or(Some(why)),
            }
        }
        let usable = offers
            .iter()
            .filter(|offer| self.unsupported(url, offer).is_none())
            .filter_map(|offer| offer.address(url));
        let usable: Vec<Address> = usable.collect();
        // The weakest comes last, and is the one that must be asked for by name.
        let shown = usable.iter().take(2).chain(usable.iter().skip(2).last());
        let obstacle = obstacle.unwrap_or_else(|| "it has no such endpoint".to_owned());
        refuse!(
            NoEndpoint,
            BadSecurityPolicyRejected,
            "{obstacle}. Addresses that it offers: {}",
            listed(shown)
        )
    }

    pub(super) fn with_token<'a>(
        &self,
        address: &Address,
        offer: &'a Offer,
    ) -> Result<Candidate<'a>, String> {
        let (url, kind) = (&address.url, address.token);
        let waives = |exception| self.exceptions(url).contains(&exception);
        let policies =
            offer.token_policies().filter(|(token, _)| *token == kind).filter_map(|(_, token)| {
                let token_protection = token_protection(offer, kind, token)?;
                Some(Candidate { offer, token, token_protection })
            });
        let Some(best) =
            policies.min_by_key(|candidate| std::cmp::Reverse(candidate.token_protection.rank()))
        else {
            return Err(format!("it takes no {kind} user with a known policy there"));
        };
        let is_hidden = offer.mode == Some(SecurityMode::SignAndEncrypt);
        let exception = match (kind, best.token_protection) {
            (UserToken::Certificate, SecurityPolicy::None) => {
                return Err("it names no policy for signing as a user".to_owned());
            }
            _ if is_hidden => return Ok(best),
            (UserToken::UserName, SecurityPolicy::None) => Exception::PlainPassword,
            // Basic256 encrypts a password with RSA-OAEP, as the current policies do.
            (UserToken::UserName, SecurityPolicy::Basic128Rsa15) => Exception::DeprecatedPolicies,
            (UserToken::Certificate, policy) if is_deprecated(policy) => {
                Exception::DeprecatedPolicies
            }
            _ => return Ok(best),
        };
        match exception {
            _ if waives(exception) => Ok(best),
            Exception::PlainPassword => Err(format!(
                "it wants the password unencrypted; to allow that, {}",
                exception.remedy(url)
            )),
            _ => Err(format!(
                "it protects the login with {}; to allow that, {}",
                best.token_protection,
                exception.remedy(url)
            )),
        }
    }

    /// Blocks. Nothing has been sent to the device but the question for its endpoints.
    pub fn choose(
        &self,
        address: &Address,
        endpoints: Vec<EndpointDescription>,
        intent: Intent,
    ) -> Result<Choice, Refusal> {
        let (url, at_port) = (&address.url, Offer::ranked(endpoints));
        let offers = paths::of_meant_server(&at_port, url)?;
        let user = self.users.of(address, self.device(url))?;
        let may_pin =
            self.mode == TrustMode::FirstUse && intent != Intent::Scan { is_named: false };
        // Security at another path may be this server's too, and then None must be asked for.
        let may_be_own = |offer: &Offer| {
            let uri = &offer.endpoint.server.application_uri;
            offers.iter().any(|own| own.endpoint.server.application_uri == *uri)
        };
        let is_all_open = !at_port.iter().any(|offer| offer.is_secure() && may_be_own(offer));
        let prepare = |found, may_pin| self.prepare(found, &offers, &at_port, url, &user, may_pin);
        // Identification sends no secret and changes nothing, so it takes what it can get.
        if intent != Intent::Commands && *address == Address::from(url.clone()) {
            let strongest =
                self.candidate(address, &offers, true).and_then(|found| prepare(found, may_pin));
            let open = Address { mode: Some(SecurityMode::None), ..address.clone() };
            return strongest.or_else(|why| {
                prepare(self.candidate(&open, &offers, true).map_err(|_| why)?, false)
            });
        }
        if is_all_open && address.mode.is_none() && self.trust.marks.has(Mark::Secured, url)? {
            refuse!(
                NoEndpoint,
                BadSecurityModeRejected,
                "it offered security before and offers none now, as an impostor would; if that is right, use {url};1;None;{}",
                address.token
            );
        }
        prepare(self.candidate(address, &offers, is_all_open)?, may_pin)
    }

    fn prepare(
        &self,
        candidate: Candidate,
        offers: &[Offer],
        at_port: &[Offer],
        url: &ServerUrl,
        user: &User,
        may_pin: bool,
    ) -> Result<Choice, Refusal> {
        let Candidate { offer, token, token_protection } = candidate;
        let is_token_protected = token_protection != SecurityPolicy::None;
        let trusted = (offer.is_secure() || is_token_protected)
            .then(|| self.trusted(offer, at_port, url, may_pin))
            .transpose()?;
        let (trusted_certificate, peer) = trusted.unzip();
        let protection = match (offer.policy, &peer) {
            (Some(policy), Some(peer)) if offer.is_secure() => Some(Protection {
                policy: algorithms(policy),
                encrypts: offer.mode == Some(SecurityMode::SignAndEncrypt),
                own: self.own.identity()?.pair.clone(),
                peer: peer.clone(),
            }),
            _ => None,
        };
        let credentials = match (
            user,
            peer.filter(|_| is_token_protected).map(|peer| (algorithms(token_protection), peer)),
        ) {
            (User::Password(user, password), encryption) => {
                if encryption.is_none() && offer.mode != Some(SecurityMode::SignAndEncrypt) {
                    warn!(device = %url, "sending a password unencrypted, as its exception allows");
                }
                Credentials::Password { user: user.clone(), password: password.clone(), encryption }
            }
            (User::Certificate(user), Some((policy, peer))) => {
                Credentials::Certificate { user: user.clone(), policy, peer }
            }
            (User::Certificate(_), None) => refuse!(
                NoEndpoint,
                BadSecurityPolicyRejected,
                "it names no policy for signing as a user"
            ),
            (User::Anonymous, _) => Credentials::Anonymous,
        };
        let application_uri = self.own.application_uri().to_owned();
        let (first_url, other_url) = paths::session_urls(url, offer, offers);
        let applicant = Applicant {
            url: first_url,
            application_uri,
            protection,
            policy_id: token.policy_id.clone(),
            credentials,
            locales: self.locales(url).iter().map(|locale| locale.0.as_str().into()).collect(),
        };
        let token_terms = TokenTerms {
            policy_id: token.policy_id.as_ref().to_owned(),
            protection: token_protection,
        };
        Ok(Choice { offer: offer.clone(), applicant, other_url, token_terms, trusted_certificate })
    }
}
