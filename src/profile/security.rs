//! The security fields of an address (Table 4).

use std::fmt;

const POLICY_URI_PREFIX: &str = "http://opcfoundation.org/UA/SecurityPolicy#";

/// How messages are protected, from weakest to strongest.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum SecurityMode {
    /// Not at all.
    None = 1,
    /// Signed.
    Sign = 2,
    /// Signed and encrypted.
    SignAndEncrypt = 3,
}

/// The algorithms that protect messages.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum SecurityPolicy {
    /// No protection.
    None,
    /// Deprecated by the OPC Foundation.
    Basic128Rsa15,
    /// Deprecated by the OPC Foundation.
    Basic256,
    /// AES-128, SHA-256 and RSA-OAEP.
    Aes128Sha256RsaOaep,
    /// AES-256, SHA-256 and RSA-OAEP.
    Basic256Sha256,
    /// AES-256, SHA-256 and RSA-PSS.
    Aes256Sha256RsaPss,
}

/// How the user is identified.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum UserToken {
    /// Not at all.
    Anonymous,
    /// By name and password.
    UserName,
    /// By an X.509 certificate and its key.
    Certificate,
}

/// Compares names, ignoring letter case, `-`, `_` and spaces.
fn same_name(a: &str, b: &str) -> bool {
    fn letters(name: &str) -> impl Iterator<Item = u8> {
        name.bytes().filter(|byte| !b"-_ ".contains(byte)).map(|byte| byte.to_ascii_lowercase())
    }
    letters(a).eq(letters(b))
}

impl SecurityMode {
    pub(crate) fn from_text(text: &str) -> Option<Self> {
        let text = text.strip_prefix('{').and_then(|t| t.strip_suffix('}')).unwrap_or(text).trim();
        match text {
            _ if text == "1" || same_name(text, "None") => Some(Self::None),
            _ if text == "2" || same_name(text, "Sign") => Some(Self::Sign),
            _ if text == "3" || same_name(text, "SignAndEncrypt") => Some(Self::SignAndEncrypt),
            _ => same_name(text, "Sign&Encrypt").then_some(Self::SignAndEncrypt),
        }
    }
}

impl SecurityPolicy {
    pub(crate) const ALL: [Self; 6] = [
        Self::None,
        Self::Basic128Rsa15,
        Self::Basic256,
        Self::Aes128Sha256RsaOaep,
        Self::Basic256Sha256,
        Self::Aes256Sha256RsaPss,
    ];

    /// Higher is stronger.
    pub(crate) fn rank(self) -> u8 {
        self as u8
    }

    /// The name as the standard spells it in addresses and scan results.
    pub fn name(self) -> &'static str {
        match self {
            Self::None => "None",
            Self::Basic128Rsa15 => "Basic128Rsa15",
            Self::Basic256 => "Basic256",
            Self::Aes128Sha256RsaOaep => "Aes128-Sha256-RsaOaep",
            Self::Basic256Sha256 => "Basic256sha256",
            Self::Aes256Sha256RsaPss => "Aes256-Sha256-RsaPss",
        }
    }

    /// The policy with this name or URI.
    pub(crate) fn from_text(text: &str) -> Option<Self> {
        let name = super::strip_prefix_ignoring_case(text, POLICY_URI_PREFIX).unwrap_or(text);
        Self::ALL.into_iter().find(|policy| same_name(policy.name(), name))
    }
}

impl UserToken {
    pub(crate) const ALL: [Self; 3] = [Self::Anonymous, Self::UserName, Self::Certificate];

    /// The name in an address.
    pub fn name(self) -> &'static str {
        match self {
            Self::Anonymous => "Anonymous",
            Self::UserName => "UserName",
            Self::Certificate => "Certificate",
        }
    }

    pub(super) fn from_text(text: &str) -> Option<Self> {
        Self::ALL.into_iter().find(|token| same_name(token.name(), text))
    }
}

impl fmt::Display for SecurityPolicy {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}

impl fmt::Display for UserToken {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}
