//! When two choices come to the same session.

use super::Choice;
use super::certificate::fingerprint;
use crate::profile::{Secret, SecurityMode, SecurityPolicy};
use crate::ua::client::Credentials;

/// All that makes two sessions at one IP address and port interchangeable.
#[derive(PartialEq, Eq, Hash)]
pub(crate) struct SessionKey {
    path: String,
    application_uri: String,
    /// The fingerprint of the certificate that the session relies on, which the address trusts itself.
    certificate: Option<String>,
    mode: Option<SecurityMode>,
    policy: Option<SecurityPolicy>,
    user: UserKey,
    locales: Vec<String>,
}

/// With the secret, so that a wrong password never rides on another's session.
#[derive(PartialEq, Eq, Hash)]
enum UserKey {
    Anonymous,
    Password(String, Secret),
    /// Its fingerprint. That the key belongs to it was checked when both were read.
    Certificate(String),
}

impl Choice {
    pub fn session_key(&self) -> SessionKey {
        let (applicant, offer) = (&self.applicant, &self.offer);
        let url = applicant.url.to_string();
        SessionKey {
            path: url.trim_end_matches('/').splitn(4, '/').nth(3).unwrap_or_default().to_owned(),
            application_uri: offer.endpoint.server.application_uri.to_string(),
            certificate: self.trusted_certificate.as_ref().map(|it| it.leaf.fingerprint.clone()),
            mode: offer.mode,
            policy: offer.policy,
            user: match &applicant.credentials {
                Credentials::Anonymous => UserKey::Anonymous,
                Credentials::Password { user, password, .. } => {
                    UserKey::Password(user.clone(), password.clone())
                }
                Credentials::Certificate { user, .. } => {
                    UserKey::Certificate(fingerprint(&user.certificate))
                }
            },
            locales: applicant.locales.iter().map(ToString::to_string).collect(),
        }
    }
}
