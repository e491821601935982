//! The proofs in ActivateSession: the application's, and the user's (OPC UA Part 4, 7.40).

use std::sync::Arc;

use opcua::crypto::{KeySize, SecurityPolicy};
use opcua::types::{
    ByteStringBody, MessageSecurityMode, ObjectId, SignatureData, StatusCode, UserTokenType,
};
use secrecy::{ExposeSecret, SecretSlice};
use subtle::ConstantTimeEq;
use tokio::time::{Instant, sleep_until};

use crate::text::truncated;
use crate::ua::channel::{KeyPair, PeerCertificate};
use crate::ua::server::admission::{Endpoint, Login, policy_id};
use crate::ua::server::codec::{self, request_reader};
use crate::ua::server::peer::{Peer, origin};
use crate::ua::server::{Server, User};
use crate::value::Reader;

const MAX_LOCALES: usize = 32;
const MAX_LOCALE_LENGTH: usize = 64;
/// Room for a password of 700 bytes. Each block costs a private-key operation.
const MAX_SECRET_BLOCKS: usize = 4;
const MIN_KEY_BYTES: usize = 256;

pub(super) struct Activation {
    application_proof: SignatureData,
    policy_id: Vec<u8>,
    token: Token,
    user_proof: SignatureData,
}

enum Token {
    Anonymous,
    Password { user: String, secret: SecretSlice<u8>, is_encrypted: bool },
    Certificate(Vec<u8>),
}

impl Token {
    fn decode(encoding: Option<ObjectId>, reader: &mut Reader) -> Result<Self, StatusCode> {
        Ok(match encoding {
            Some(ObjectId::AnonymousIdentityToken_Encoding_DefaultBinary) => Self::Anonymous,
            Some(ObjectId::UserNameIdentityToken_Encoding_DefaultBinary) => Self::Password {
                // Here, so that the throttle and the owner see the same name.
                user: reader.string()?.as_ref().trim().to_owned(),
                secret: codec::bytes(reader)?.to_vec().into(),
                is_encrypted: !codec::bytes(reader)?.is_empty(),
            },
            Some(ObjectId::X509IdentityToken_Encoding_DefaultBinary) => {
                Self::Certificate(codec::bytes(reader)?.to_vec())
            }
            _ => return Err(StatusCode::BadIdentityTokenInvalid),
        })
    }

    fn kind(&self) -> UserTokenType {
        match self {
            Self::Anonymous => UserTokenType::Anonymous,
            Self::Password { .. } => UserTokenType::UserName,
            Self::Certificate(_) => UserTokenType::Certificate,
        }
    }
}

impl Activation {
    /// Also gives the locales.
    pub fn decode(body: &[u8]) -> Result<(Self, Vec<String>), StatusCode> {
        let mut reader = request_reader(body);
        let application_proof = reader.flat()?;
        reader.array(|reader| Ok((reader.bytes()?, reader.bytes()?)))?;
        let locales = reader.array(Reader::string)?;
        let locales = locales.iter().filter(|it| !it.is_empty()).take(MAX_LOCALES);
        let locales =
            locales.map(|it| truncated(it.as_ref(), MAX_LOCALE_LENGTH).to_owned()).collect();
        let (policy_id, token) = match reader.extension_object()?.inner_as::<ByteStringBody>() {
            None => (Vec::new(), Token::Anonymous),
            Some(body) => {
                let mut reader = request_reader(body.raw_body().as_ref());
                let policy_id = codec::bytes(&mut reader).map(Vec::from);
                let token = Token::decode(body.encoding_id().as_object_id().ok(), &mut reader);
                policy_id.ok().zip(token.ok()).ok_or(StatusCode::BadIdentityTokenInvalid)?
            }
        };
        Ok((Self { application_proof, policy_id, token, user_proof: reader.flat()? }, locales))
    }

    /// `nonce` is the one that the server gave last.
    pub async fn log_in(
        self,
        server: &Arc<Server>,
        peer: &Arc<Peer>,
        endpoint: &Endpoint,
        nonce: [u8; 32],
    ) -> Result<User, StatusCode> {
        let kind = self.token.kind();
        if !endpoint.logins.contains(&kind) {
            // The owner hears of it, for its audit trail.
            if kind == UserTokenType::Anonymous {
                server.admission.log_in(&Login::Anonymous, peer.chain(), peer.address);
            }
            return Err(StatusCode::BadIdentityTokenRejected);
        } else if !self.policy_id.is_empty() && self.policy_id != policy_id(kind).as_bytes() {
            return Err(StatusCode::BadIdentityTokenInvalid);
        }
        if kind == UserTokenType::Anonymous && peer.protection().is_none() {
            return self.judge(server, peer, endpoint, &nonce);
        }
        let user = match &self.token {
            Token::Password { user, .. } => Some(user.clone()),
            _ => None,
        };
        let turn_of =
            |user: &String| server.throttle.turn(origin(peer.address), user, Instant::now());
        let mut has_waited = false;
        let _turn = loop {
            // Asked with the turn in hand, so that the failures of those before this one count.
            let turn = server.handshake_turn(peer).await;
            match user.as_ref().filter(|_| !has_waited).map(turn_of) {
                Some(None) => return Err(StatusCode::BadServerTooBusy),
                Some(Some(at)) if at > Instant::now() => {
                    drop(turn);
                    sleep_until(at).await;
                    has_waited = true;
                }
                _ => break turn,
            }
        };
        let (server, peer, endpoint) = (server.clone(), peer.clone(), endpoint.clone());
        let judged =
            tokio::task::spawn_blocking(move || self.judge(&server, &peer, &endpoint, &nonce));
        judged.await.unwrap_or(Err(StatusCode::BadInternalError))
    }

    fn judge(
        self,
        server: &Server,
        peer: &Peer,
        endpoint: &Endpoint,
        nonce: &[u8],
    ) -> Result<User, StatusCode> {
        let (own, policy) = (&server.application.own, endpoint.login_policy());
        if peer.protection().is_some_and(|it| {
            !own.is_proved_to(&it.peer, it.policy, nonce, &self.application_proof)
        }) {
            return Err(StatusCode::BadApplicationSignatureInvalid);
        }
        let admit = |login| server.admission.log_in(&login, peer.chain(), peer.address);
        match self.token {
            Token::Anonymous => admit(Login::Anonymous).ok_or(StatusCode::BadIdentityTokenRejected),
            Token::Certificate(chain) => {
                let certificate = PeerCertificate::first_of(&chain)
                    .ok()
                    .filter(|it| it.key.size() >= MIN_KEY_BYTES);
                let certificate = certificate.ok_or(StatusCode::BadIdentityTokenInvalid)?;
                if !own.is_proved_to(&certificate, policy, nonce, &self.user_proof) {
                    return Err(StatusCode::BadUserSignatureInvalid);
                }
                admit(Login::Certificate(chain)).ok_or(StatusCode::BadIdentityTokenRejected)
            }
            Token::Password { user, secret, is_encrypted } => {
                let password = match is_encrypted {
                    true => decrypt(own, policy, secret.expose_secret(), nonce),
                    false if endpoint.mode == MessageSecurityMode::SignAndEncrypt => Some(secret),
                    false => return Err(StatusCode::BadIdentityTokenInvalid),
                };
                // One that cannot be decrypted goes the way of a wrong one, so that nothing tells them apart.
                let is_readable = password.is_some();
                let password = password.unwrap_or_else(|| Vec::new().into());
                let admitted =
                    admit(Login::Password { user: user.clone(), password }).filter(|_| is_readable);
                server.throttle.note(
                    origin(peer.address),
                    &user,
                    admitted.is_some(),
                    Instant::now(),
                );
                admitted.ok_or(StatusCode::BadUserAccessDenied)
            }
        }
    }
}

/// A length, the password and our nonce, and then any zeros (OPC UA Part 4, 7.40.2.2).
fn decrypt(
    own: &KeyPair,
    policy: SecurityPolicy,
    secret: &[u8],
    nonce: &[u8],
) -> Option<SecretSlice<u8>> {
    let secret =
        Some(secret).filter(|secret| secret.len() <= MAX_SECRET_BLOCKS * own.key.size())?;
    let plain: SecretSlice<u8> = own.key.decrypt(policy, secret)?.into();
    let (length, rest) = plain.expose_secret().split_first_chunk()?;
    let (content, padding) = rest.split_at_checked(u32::from_le_bytes(*length) as usize)?;
    let (password, sent_nonce) = content.split_at(content.len().checked_sub(nonce.len())?);
    let is_fresh = bool::from(sent_nonce.ct_eq(nonce)) && padding.iter().all(|byte| *byte == 0);
    is_fresh.then(|| password.to_vec().into())
}
