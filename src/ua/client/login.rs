//! CreateSession, ActivateSession and CloseSession (OPC UA Part 4, 5.7).

use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use opcua::crypto::{self, SecurityPolicy};
use opcua::types::{
    AnonymousIdentityToken, ApplicationDescription, ApplicationType, ByteString,
    EndpointDescription, ExtensionObject, MessageSecurityMode, NodeId, SignatureData,
    SignedSoftwareCertificate, UAString, UserNameIdentityToken, UserTokenPolicy, X509IdentityToken,
};
use tokio::time::Instant;

use super::job::Lane;
use super::message::{self, Request};
use super::{Link, LinkError, dial, discovery};
use crate::failure::{Delivery, Failure, failure};
use crate::profile::{Secret, ServerUrl};
use crate::ua::channel::{KeyPair, PeerCertificate, Protection, off_runtime, rejected};
use crate::value::{MAX_MESSAGE_BYTES, Reader};

/// Short, because a device with five sessions holds a lost one this long.
const SESSION_TIMEOUT_MS: f64 = 30_000.0;
const NONCE_BYTES: usize = 32;

/// Who asks for a session, and over which channel.
#[derive(Debug, Clone)]
pub(crate) struct Applicant {
    pub url: ServerUrl,
    pub application_uri: String,
    pub protection: Option<Protection>,
    pub policy_id: UAString,
    pub credentials: Credentials,
    /// Best first.
    pub locales: Vec<UAString>,
}

impl Applicant {
    /// False if our certificate goes without them already.
    pub fn leave_out_own_issuers(&mut self) -> bool {
        self.protection.as_mut().is_some_and(|protection| leave_out_issuers(&mut protection.own))
    }

    /// False if there is no user's certificate that goes with them.
    pub fn leave_out_user_issuers(&mut self) -> bool {
        match &mut self.credentials {
            Credentials::Certificate { user, .. } => leave_out_issuers(user),
            _ => false,
        }
    }
}

fn leave_out_issuers(pair: &mut Arc<KeyPair>) -> bool {
    pair.without_issuers().map(|alone| *pair = Arc::new(alone)).is_some()
}

#[derive(Debug, Clone)]
pub(crate) enum Credentials {
    Anonymous,
    /// With no `encryption`, the password goes as it is.
    Password {
        user: String,
        password: Secret,
        encryption: Option<(SecurityPolicy, Arc<PeerCertificate>)>,
    },
    Certificate {
        user: Arc<KeyPair>,
        policy: SecurityPolicy,
        peer: Arc<PeerCertificate>,
    },
}

/// A session that the device made.
#[derive(Debug, Clone)]
pub(crate) struct SessionGrant {
    pub token: NodeId,
    nonce: ByteString,
    /// As the device sent it, with any issuers.
    certificate: ByteString,
    /// After this long without a request, the device ends it.
    pub timeout: Duration,
    pub endpoints: Vec<EndpointDescription>,
}

impl Link {
    /// From here on, the session must be closed, whether or not it is activated.
    pub async fn create_session(
        &self,
        applicant: &Applicant,
        deadline: Instant,
    ) -> Result<SessionGrant, Failure> {
        let nonce = crypto::random::byte_string(NONCE_BYTES);
        let own_certificate =
            applicant.protection.as_ref().map(|p| ByteString::from(p.own.as_sent()));
        let description = ApplicationDescription {
            application_uri: applicant.application_uri.as_str().into(),
            product_uri: "urn:fdi-opcua".into(),
            application_name: "fdi-opcua".into(),
            application_type: ApplicationType::Client,
            ..Default::default()
        };
        let request = Request::new(message::CREATE_SESSION)
            .with(&description)
            .with(&UAString::null())
            .with(&UAString::from(applicant.url.to_string()))
            .with(&UAString::from(format!("fdi-opcua {}", uuid::Uuid::new_v4())))
            .with(&nonce)
            .with(&own_certificate.unwrap_or_default())
            .with(&SESSION_TIMEOUT_MS)
            .with(&(MAX_MESSAGE_BYTES as u32));
        let reply = self.request(request, Lane::Query, deadline).await?;
        let (grant, signature) = self.take_grant(&reply)?;
        if let Some(protection) = applicant.protection.clone() {
            let certificate = grant.certificate.clone();
            off_runtime(move || check_proof(&protection, &certificate, &nonce, &signature)).await?;
        }
        Ok(grant)
    }

    fn take_grant(&self, reply: &[u8]) -> Result<(SessionGrant, SignatureData), Failure> {
        let mut reader = Reader::new(reply);
        let (_session_id, token): (NodeId, NodeId) = (reader.node_id()?, reader.flat()?);
        *self.shared.authentication_token.lock() = token.clone();
        let timeout = Duration::try_from_secs_f64(reader.flat::<f64>()? / 1000.0).ok();
        let grant = SessionGrant {
            token,
            timeout: timeout.filter(|timeout| !timeout.is_zero()).unwrap_or(Duration::MAX),
            nonce: reader.flat()?,
            certificate: reader.flat()?,
            endpoints: reader.list(discovery::endpoint)?,
        };
        reader.list(Reader::flat::<SignedSoftwareCertificate>)?;
        let signature = reader.flat()?;
        let max_request = dial::body_bytes(reader.flat::<u32>()? as usize);
        self.shared.max_request_bytes.fetch_min(max_request, Ordering::Relaxed);
        Ok((grant, signature))
    }

    /// Logs in to a session, which may have been made on an earlier link.
    pub async fn activate_session(
        &self,
        grant: &mut SessionGrant,
        applicant: &Applicant,
        deadline: Instant,
    ) -> Result<(), LinkError> {
        *self.shared.authentication_token.lock() = grant.token.clone();
        let (applicant, nonce) = (applicant.clone(), grant.nonce.clone());
        let request = match (&applicant.protection, &applicant.credentials) {
            (None, Credentials::Anonymous) => activation(&applicant, &nonce),
            _ => off_runtime(move || activation(&applicant, &nonce)).await,
        };
        let request = request.map_err(|failure| LinkError::new(failure, Delivery::NotSent))?;
        let reply = self.request(request, Lane::Query, deadline).await?;
        grant.nonce = Reader::new(&reply).flat().map_err(message::unusable)?;
        Ok(())
    }

    /// Whether the session is gone from the device; `None` if this link had none.
    pub async fn close_session(&self, deadline: Instant) -> Option<bool> {
        if self.shared.authentication_token.lock().is_null() {
            return None;
        }
        let delete_subscriptions = true;
        let request = Request::new(message::CLOSE_SESSION).with(&delete_subscriptions);
        let closed = self.request(request, Lane::Farewell, deadline).await;
        self.forget_session();
        Some(closed.map_or_else(|error| error.delivery == Delivery::Answered, |_| true))
    }

    pub fn forget_session(&self) {
        *self.shared.authentication_token.lock() = NodeId::null();
    }
}

/// The device proves that it holds its certificate's key by signing ours and our nonce.
fn check_proof(
    protection: &Protection,
    certificate: &ByteString,
    nonce: &ByteString,
    proof: &SignatureData,
) -> Result<(), Failure> {
    if !certificate.as_ref().starts_with(&protection.peer.der) {
        return Err(rejected("names another certificate for the session than for the channel"));
    }
    let Protection { policy, own, peer, .. } = protection;
    match own.is_proved_to(peer, *policy, nonce.as_ref(), proof) {
        true => Ok(()),
        false => Err(rejected("has a wrong signature for the session")),
    }
}

fn activation(applicant: &Applicant, nonce: &ByteString) -> Result<Request, Failure> {
    let is_anonymous_or_plain = matches!(
        applicant.credentials,
        Credentials::Anonymous | Credentials::Password { encryption: None, .. }
    );
    // Without a fresh nonce, a recorded signature or password could be replayed.
    let needs_nonce = applicant.protection.is_some() || !is_anonymous_or_plain;
    if needs_nonce && nonce.as_ref().len() < NONCE_BYTES {
        return Err(failure!(BadNonceInvalid, "the device's nonce is too short; tell its vendor"));
    }
    let unusable = |_| failure!(BadSecurityChecksFailed, "cannot sign or encrypt the login");
    let sign = |pair: &KeyPair, policy, peer: &PeerCertificate| {
        pair.proof(policy, &peer.der, nonce.as_ref())
    };
    let policy_id = applicant.policy_id.clone();
    let mut user_signature = SignatureData::default();
    let token = match &applicant.credentials {
        Credentials::Anonymous => ExtensionObject::new(AnonymousIdentityToken { policy_id }),
        Credentials::Password { user, password, encryption } => {
            let mut token = UserNameIdentityToken {
                policy_id,
                user_name: user.into(),
                password: password.expose().as_bytes().into(),
                encryption_algorithm: UAString::null(),
            };
            if let Some((policy, peer)) = encryption {
                // With no policy of its own, a token takes that of the channel named here.
                let sealed = crypto::legacy_encrypt_secret(
                    *policy,
                    MessageSecurityMode::SignAndEncrypt,
                    &UserTokenPolicy::default(),
                    nonce.as_ref(),
                    &Some(peer.key_holder.clone()),
                    password.expose().as_bytes(),
                )
                .map_err(unusable)?;
                (token.password, token.encryption_algorithm) =
                    (sealed.secret, sealed.encryption_algorithm);
            }
            ExtensionObject::new(token)
        }
        Credentials::Certificate { user, policy, peer } => {
            user_signature = sign(user, *policy, peer)?;
            let certificate_data = ByteString::from(user.as_sent());
            ExtensionObject::new(X509IdentityToken { policy_id, certificate_data })
        }
    };
    let signature = applicant.protection.as_ref().map(|p| sign(&p.own, p.policy, &p.peer));
    Ok(Request::new(message::ACTIVATE_SESSION)
        .with(&signature.transpose()?.unwrap_or_default())
        .with_array(&[] as &[SignedSoftwareCertificate])
        .with_array(&applicant.locales)
        .with(&token)
        .with(&user_signature))
}

#[cfg(test)]
mod tests {
    use opcua::crypto::{X509, X509Data};

    use super::*;

    #[test]
    fn a_devices_proof_may_cover_our_certificate_or_our_whole_chain() {
        let (certificate, key) = X509::cert_and_pkey(&X509Data::sample_cert()).unwrap();
        let (theirs, policy) = (certificate.as_byte_string(), SecurityPolicy::Basic256Sha256);
        let protection = Protection {
            policy,
            encrypts: true,
            own: Arc::new(KeyPair::new(b"leaf".into(), &[b"issuer".into()], key.clone().into())),
            peer: Arc::new(PeerCertificate::parse(theirs.as_ref()).unwrap()),
        };
        let nonce = crypto::random::byte_string(NONCE_BYTES);
        for (signed, passes) in [("leaf", true), ("leafissuer", true), ("issuer", false)] {
            let signed = ByteString::from(signed.as_bytes());
            let proof = crypto::create_signature_data(&key, policy, &signed, &nonce).unwrap();
            assert_eq!(check_proof(&protection, &theirs, &nonce, &proof).is_ok(), passes);
        }
    }
}
