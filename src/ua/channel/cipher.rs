//! Signs, pads and encrypts one chunk, and the reverse (OPC UA Part 6, 6.7.2).
//!
//! The library's primitives panic on a short or misaligned input, so lengths are checked here.

use std::sync::Arc;

use opcua::crypto::{AesDerivedKeys, KeySize, SecurityPolicy};
use opcua::types::MessageSecurityMode;

use super::{KeyPair, PeerCertificate, frame};
use crate::failure::{Failure, failure};

const AES_BLOCK: usize = 16;

/// The security of a channel whose policy is not None.
#[derive(Debug, Clone)]
pub(crate) struct Protection {
    pub policy: SecurityPolicy,
    pub encrypts: bool,
    pub own: Arc<KeyPair>,
    pub peer: Arc<PeerCertificate>,
}

pub(crate) fn rejected(cause: &str) -> Failure {
    failure!(BadSecurityChecksFailed, "a message from the device {cause}; check the network path")
}

fn unsealable(_: opcua::types::Error) -> Failure {
    failure!(BadSecurityChecksFailed, "cannot sign or encrypt with these keys; check their sizes")
}

/// Keys longer than 2048 bits need two bytes for the size of the padding.
fn size_bytes(key_bytes: usize) -> usize {
    if key_bytes > 256 { 2 } else { 1 }
}

/// Pads so that `unpadded` bytes and the padding fill whole blocks.
fn pad(chunk: &mut Vec<u8>, unpadded: usize, block: usize, size_bytes: usize) {
    let padding = (block - (unpadded + size_bytes) % block) % block;
    chunk.extend(std::iter::repeat_n(padding as u8, padding + 1));
    if size_bytes == 2 {
        chunk.push((padding >> 8) as u8);
    }
}

/// The length of `padded` without its padding.
fn unpadded_len(padded: &[u8], size_bytes: usize) -> Option<usize> {
    let padding = match (size_bytes, padded) {
        (2, [.., low, high]) => usize::from(u16::from_le_bytes([*low, *high])),
        (1, [.., low]) => usize::from(*low),
        _ => return None,
    };
    padded.len().checked_sub(padding + size_bytes)
}

/// Splits off the signature and checks it. The first `header` bytes must remain.
fn verified(
    chunk: &mut Vec<u8>,
    signature_bytes: usize,
    verify: impl FnOnce(&[u8], &[u8]) -> bool,
) -> Result<(), Failure> {
    let signed =
        chunk.len().checked_sub(signature_bytes).ok_or_else(|| rejected("is too short"))?;
    if !verify(&chunk[..signed], &chunk[signed..]) {
        return Err(rejected("has a wrong signature"));
    }
    chunk.truncate(signed);
    Ok(())
}

fn unpad(chunk: &mut Vec<u8>, header: usize, size_bytes: usize) -> Result<(), Failure> {
    let length = chunk.get(header..).and_then(|padded| unpadded_len(padded, size_bytes));
    chunk.truncate(header + length.ok_or_else(|| rejected("has a wrong padding"))?);
    Ok(())
}

impl Protection {
    pub fn mode(&self) -> MessageSecurityMode {
        if self.encrypts { MessageSecurityMode::SignAndEncrypt } else { MessageSecurityMode::Sign }
    }

    /// The most that sealing adds to a chunk.
    pub(crate) fn symmetric_overhead(&self) -> usize {
        self.policy.symmetric_signature_size() + if self.encrypts { AES_BLOCK } else { 0 }
    }

    /// `chunk` is whole and plain, and its first `header` bytes stay unencrypted.
    pub(crate) fn seal_symmetric(
        &self,
        keys: &AesDerivedKeys,
        chunk: &mut Vec<u8>,
        header: usize,
    ) -> Result<(), Failure> {
        let signature_bytes = self.policy.symmetric_signature_size();
        if self.encrypts {
            pad(chunk, chunk.len() - header + signature_bytes, AES_BLOCK, 1);
        }
        let signed = chunk.len();
        chunk.resize(signed + signature_bytes, 0);
        frame::set_size(chunk, signed + signature_bytes);
        let (data, signature) = chunk.split_at_mut(signed);
        self.policy.symmetric_sign(keys, data, signature).map_err(unsealable)?;
        if self.encrypts {
            let plain = chunk.split_off(header);
            chunk.resize(header + plain.len() + AES_BLOCK, 0);
            self.policy
                .symmetric_encrypt(keys, &plain, &mut chunk[header..])
                .map_err(unsealable)?;
            chunk.truncate(header + plain.len());
        }
        Ok(())
    }

    pub(crate) fn open_symmetric(
        &self,
        keys: &AesDerivedKeys,
        sealed: &[u8],
        header: usize,
    ) -> Result<Vec<u8>, Failure> {
        let mut chunk = sealed.to_vec();
        if self.encrypts {
            let cipher = sealed.get(header..).filter(|bytes| bytes.len().is_multiple_of(AES_BLOCK));
            let cipher = cipher.ok_or_else(|| rejected("does not fill whole blocks"))?;
            chunk.resize(sealed.len() + AES_BLOCK, 0);
            self.policy
                .symmetric_decrypt(keys, cipher, &mut chunk[header..])
                .map_err(|_| rejected("cannot be decrypted"))?;
            chunk.truncate(sealed.len());
        }
        verified(&mut chunk, self.policy.symmetric_signature_size(), |data, signature| {
            self.policy.symmetric_verify_signature(keys, data, signature).is_ok()
        })?;
        if self.encrypts {
            unpad(&mut chunk, header, 1)?;
        }
        Ok(chunk)
    }

    /// An OPN chunk is encrypted under Sign too. Slow: keep it off the runtime's workers.
    pub(crate) fn seal_asymmetric(
        &self,
        chunk: &mut Vec<u8>,
        header: usize,
    ) -> Result<(), Failure> {
        let (own, peer) = (&self.own.key, &self.peer.key);
        let block = self.policy.asymmetric_padding_info(peer).block_size;
        pad(chunk, chunk.len() - header + own.size(), block, size_bytes(peer.size()));
        let signed = chunk.len();
        let size = header + (signed - header + own.size()) / block * peer.size();
        frame::set_size(chunk, size);
        let signature = own.sign(self.policy, chunk)?;
        chunk.extend(signature);
        let plain = chunk.split_off(header);
        chunk.resize(size, 0);
        self.policy.asymmetric_encrypt(peer, &plain, &mut chunk[header..]).map_err(unsealable)?;
        Ok(())
    }

    pub(crate) fn open_asymmetric(&self, sealed: &[u8], header: usize) -> Result<Vec<u8>, Failure> {
        let own = &self.own.key;
        let plain = sealed.get(header..).and_then(|cipher| own.decrypt(self.policy, cipher));
        let plain = plain.ok_or_else(|| rejected("is not encrypted for our key"))?;
        let mut chunk = [&sealed[..header], &plain].concat();
        verified(&mut chunk, self.peer.key.size(), |data, signature| {
            self.peer.has_signed(self.policy, data, signature)
        })?;
        unpad(&mut chunk, header, size_bytes(own.size()))?;
        Ok(chunk)
    }
}

/// Runs RSA off the runtime's workers, where it would delay every other device.
pub(crate) async fn off_runtime<T: Send + 'static>(
    work: impl FnOnce() -> Result<T, Failure> + Send + 'static,
) -> Result<T, Failure> {
    let done = tokio::task::spawn_blocking(work).await;
    done.unwrap_or_else(|_| Err(failure!(BadSecurityChecksFailed, "the cryptography was aborted")))
}
