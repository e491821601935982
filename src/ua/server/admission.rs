//! Who may connect and log in, which is for the server's owner to say.

use std::net::SocketAddr;

use opcua::crypto::SecurityPolicy;
use opcua::types::{MessageSecurityMode, UserTokenType};

use super::User;

/// Every method may block.
pub(crate) trait Admission: Send + Sync + 'static {
    /// Whether an application's certificate, with any issuers after it, may open a channel. It is
    /// asked before any RSA, so the client has yet to prove that it holds the key.
    fn admits(&self, chain: &[u8], peer: SocketAddr) -> bool;

    /// Those of the chains that were admitted and no longer are.
    fn withdrawn(&self, _chains: Vec<Vec<u8>>) -> Vec<Vec<u8>> {
        Vec::new()
    }

    /// `application` is the chain of the channel, and empty under the policy None.
    fn log_in(&self, login: &Login, application: &[u8], peer: SocketAddr) -> Option<User>;
}

pub(crate) enum Login {
    Anonymous,
    Password {
        user: String,
        password: secrecy::SecretSlice<u8>,
    },
    /// With any issuers. The client has proved that it holds the key.
    Certificate(Vec<u8>),
}

#[derive(Debug, Clone)]
pub(crate) struct Endpoint {
    pub policy: SecurityPolicy,
    pub mode: MessageSecurityMode,
    pub logins: Vec<UserTokenType>,
}

impl Endpoint {
    /// The endpoints of one mode: one for None, and else one for each current policy.
    pub fn all_of(mode: MessageSecurityMode, logins: &[UserTokenType]) -> Vec<Self> {
        use SecurityPolicy as P;
        let policies: &[P] = match mode {
            MessageSecurityMode::None => &[P::None],
            _ => &[P::Basic256Sha256, P::Aes128Sha256RsaOaep, P::Aes256Sha256RsaPss],
        };
        policies
            .iter()
            .map(|policy| Self { policy: *policy, mode, logins: logins.to_vec() })
            .collect()
    }

    /// What encrypts a password or signs as a user. It is never None.
    pub(super) fn login_policy(&self) -> SecurityPolicy {
        match self.policy {
            SecurityPolicy::None => SecurityPolicy::Basic256Sha256,
            policy => policy,
        }
    }
}

pub(super) fn policy_id(login: UserTokenType) -> &'static str {
    match login {
        UserTokenType::Anonymous => "anonymous",
        UserTokenType::UserName => "password",
        UserTokenType::Certificate => "certificate",
        UserTokenType::IssuedToken => "issued",
    }
}
