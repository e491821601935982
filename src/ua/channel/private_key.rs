//! What an RSA private key does. The current policies take constant time, since a server decrypts
//! for whoever connects, and the `rsa` crate leaks its key through timing (RUSTSEC-2023-0071).

use std::sync::Arc;

use aws_lc_rs::encoding::AsDer;
use aws_lc_rs::rand::SystemRandom;
use aws_lc_rs::rsa::{self, OaepPrivateDecryptingKey, PrivateDecryptingKey};
use aws_lc_rs::signature::{RSA_PKCS1_SHA256, RSA_PSS_SHA256, RsaEncoding};
use opcua::crypto::{self, KeySize, SecurityPolicy};

use crate::failure::{Failure, failure};

#[derive(Clone)]
pub(crate) struct PrivateKey {
    /// `None` for a key that AWS-LC finds too weak or odd, which only the client role uses.
    constant_time: Option<Arc<ConstantTime>>,
    /// For the deprecated policies, which only the client role has.
    deprecated: crypto::PrivateKey,
}

struct ConstantTime {
    signing: rsa::KeyPair,
    decrypting: OaepPrivateDecryptingKey,
}

impl std::fmt::Debug for PrivateKey {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("PrivateKey")
    }
}

impl From<crypto::PrivateKey> for PrivateKey {
    fn from(key: crypto::PrivateKey) -> Self {
        let constant_time = key.to_der().ok().and_then(|der| {
            let decrypting = PrivateDecryptingKey::from_pkcs8(der.as_bytes()).ok()?;
            Some(Arc::new(ConstantTime {
                signing: rsa::KeyPair::from_pkcs8(der.as_bytes()).ok()?,
                decrypting: OaepPrivateDecryptingKey::new(decrypting).ok()?,
            }))
        });
        Self { constant_time, deprecated: key }
    }
}

impl PrivateKey {
    /// A new key of 2048 bits, which every policy takes, in PKCS #8.
    pub fn generate() -> Option<Vec<u8>> {
        let key = rsa::KeyPair::generate(rsa::KeySize::Rsa2048).ok()?;
        Some(key.as_der().ok()?.as_ref().to_vec())
    }

    /// In PKCS #8.
    pub fn to_der(&self) -> Option<Vec<u8>> {
        Some(self.deprecated.to_der().ok()?.as_bytes().to_vec())
    }

    /// In bytes.
    pub fn size(&self) -> usize {
        self.deprecated.size()
    }

    pub fn is_constant_time(&self) -> bool {
        self.constant_time.is_some()
    }

    fn for_policy(&self, policy: SecurityPolicy) -> Option<&ConstantTime> {
        self.constant_time.as_deref().filter(|_| !policy.is_deprecated())
    }

    pub fn sign(&self, policy: SecurityPolicy, data: &[u8]) -> Result<Vec<u8>, Failure> {
        let mut signature = vec![0; self.size()];
        let padding: &'static dyn RsaEncoding = match policy {
            SecurityPolicy::Aes256Sha256RsaPss => &RSA_PSS_SHA256,
            _ => &RSA_PKCS1_SHA256,
        };
        let is_signed = match self.for_policy(policy) {
            Some(key) => {
                key.signing.sign(padding, &SystemRandom::new(), data, &mut signature).is_ok()
            }
            None => policy.asymmetric_sign(&self.deprecated, data, &mut signature).is_ok(),
        };
        is_signed.then_some(signature).ok_or_else(|| {
            failure!(BadSecurityChecksFailed, "cannot sign with this key; check its size")
        })
    }

    /// `None` for every kind of failure alike.
    pub fn decrypt(&self, policy: SecurityPolicy, cipher: &[u8]) -> Option<Vec<u8>> {
        // An honest message takes two to four blocks, and each costs a millisecond or more.
        if !cipher.len().is_multiple_of(self.size()) || cipher.len() > 16 * self.size() {
            return None;
        }
        let Some(key) = self.for_policy(policy) else {
            let mut plain = vec![0; cipher.len()];
            let length = policy.asymmetric_decrypt(&self.deprecated, cipher, &mut plain).ok()?;
            plain.truncate(length);
            return Some(plain);
        };
        let padding = match policy {
            SecurityPolicy::Aes256Sha256RsaPss => &rsa::OAEP_SHA256_MGF1SHA256,
            _ => &rsa::OAEP_SHA1_MGF1SHA1,
        };
        let (mut plain, mut room) = (Vec::new(), vec![0; self.size()]);
        for block in cipher.chunks(self.size()) {
            plain.extend_from_slice(key.decrypting.decrypt(padding, block, &mut room, None).ok()?);
        }
        Some(plain)
    }
}
