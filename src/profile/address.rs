use std::fmt;
use std::hash::{Hash, Hasher};
use std::str::FromStr;

use opcua::types::StatusCode;
use secrecy::{ExposeSecret, SecretString};
use subtle::ConstantTimeEq;

use super::{ParseError, SecurityMode, SecurityPolicy, ServerUrl, UserToken};
use crate::text::listed;

const MAX_IDENTITY_BYTES: usize = 4096;

/// Where a device is and how to log in: `url;mode;policy;token;identity data` (5.4).
///
/// `Display` and `Debug` leave out the identity data; see [`Address::with_identity_data`].
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct Address {
    /// What to dial.
    pub url: ServerUrl,
    /// Left out, it is the strongest on offer.
    pub mode: Option<SecurityMode>,
    /// Left out, it is the strongest on offer.
    pub policy: Option<SecurityPolicy>,
    /// The kind of user.
    pub token: UserToken,
    /// `user:password`, a password alone or `@credential`; the configuration decides which.
    pub identity_data: Option<Secret>,
    /// The identity data is known to be no password alone, whatever the configuration says.
    pub(crate) names_user: bool,
}

/// Text that is never printed, is compared in constant time, and is wiped when dropped.
#[derive(Debug, Clone)]
pub struct Secret(SecretString);

impl Secret {
    /// Wraps the text.
    pub fn new(text: &str) -> Self {
        Self(text.into())
    }

    /// The text itself.
    pub fn expose(&self) -> &str {
        self.0.expose_secret()
    }
}

impl PartialEq for Secret {
    fn eq(&self, other: &Self) -> bool {
        self.expose().as_bytes().ct_eq(other.expose().as_bytes()).into()
    }
}

impl Eq for Secret {}

impl Hash for Secret {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.expose().hash(state);
    }
}

impl Address {
    /// The whole address, password included, as it parses again.
    pub fn with_identity_data(&self) -> Secret {
        // An anonymous address has no field for it, and it would become part of the URL.
        let data = self.identity_data.as_ref().filter(|_| self.token != UserToken::Anonymous);
        let data = data.map_or("", Secret::expose);
        Secret(format!("{self}{data}").into())
    }
}

impl From<ServerUrl> for Address {
    fn from(url: ServerUrl) -> Self {
        Self {
            url,
            mode: None,
            policy: None,
            token: UserToken::Anonymous,
            identity_data: None,
            names_user: false,
        }
    }
}

// No message repeats the text: in a malformed address, a password can be in any field.
fn invalid(message: impl fmt::Display) -> ParseError {
    ParseError::new(
        StatusCode::BadInvalidArgument,
        format!("{message}; an address is url;mode;policy;token;identity data"),
    )
}

fn optional<T>(
    text: &str,
    parse: fn(&str) -> Option<T>,
    expected: impl FnOnce() -> String,
) -> Result<Option<T>, ParseError> {
    match text.trim() {
        "" => Ok(None),
        text => parse(text).map(Some).ok_or_else(|| invalid(expected())),
    }
}

/// Mode None and policy None imply each other.
fn paired(
    mode: Option<SecurityMode>,
    policy: Option<SecurityPolicy>,
) -> Result<(Option<SecurityMode>, Option<SecurityPolicy>), ParseError> {
    match (mode, policy) {
        (Some(SecurityMode::None), None | Some(SecurityPolicy::None))
        | (None, Some(SecurityPolicy::None)) => {
            Ok((Some(SecurityMode::None), Some(SecurityPolicy::None)))
        }
        (Some(SecurityMode::None), _) | (_, Some(SecurityPolicy::None)) => Err(invalid(
            "the security mode and policy contradict each other: mode 1 goes with policy None, \
             and modes 2 and 3 with the others",
        )),
        other => Ok(other),
    }
}

impl FromStr for Address {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        let mut fields = text.splitn(5, ';');
        let [url, mode, policy, token, data] = [(); 5].map(|()| fields.next().unwrap_or_default());
        let url = url.parse()?;
        let mode = optional(mode, SecurityMode::from_text, || {
            "the security mode (field 2) must be 1 (None), 2 (Sign) or 3 (SignAndEncrypt)".into()
        })?;
        let policy = optional(policy, SecurityPolicy::from_text, || {
            format!("the security policy (field 3) must be one of {}", listed(SecurityPolicy::ALL))
        })?;
        let (mode, policy) = paired(mode, policy)?;
        let token = optional(token, UserToken::from_text, || {
            format!("the user token (field 4) must be one of {}", listed(UserToken::ALL))
        })?
        .unwrap_or(UserToken::Anonymous);
        let identity_data = match token {
            UserToken::Anonymous if data.trim().is_empty() => None,
            UserToken::Anonymous => {
                return Err(invalid("identity data needs the token UserName or Certificate"));
            }
            _ if data.len() > MAX_IDENTITY_BYTES => {
                return Err(invalid(format!(
                    "the identity data passes {MAX_IDENTITY_BYTES} bytes"
                )));
            }
            _ => (!data.is_empty()).then(|| Secret::new(data)),
        };
        Ok(Self { url, mode, policy, token, identity_data, names_user: false })
    }
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.url.fmt(f)?;
        let is_anonymous = self.token == UserToken::Anonymous;
        if is_anonymous && self.mode.is_none() && self.policy.is_none() {
            return Ok(());
        }
        let mode = self.mode.map(|mode| (mode as u8).to_string()).unwrap_or_default();
        let policy = self.policy.map_or("", SecurityPolicy::name);
        write!(f, ";{mode};{policy};{}{}", self.token, if is_anonymous { "" } else { ";" })
    }
}
