//! From the identity data of an address to a user with a secret.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::material;
use super::state_dir::unusable;
use crate::config::{Credential, DeviceSettings, Settings, read_secret};
use crate::failure::{Refusal, refuse};
use crate::profile::{Address, Secret, UserToken};
use crate::text::brief;
use crate::ua::channel::KeyPair;

pub(super) enum User {
    Anonymous,
    Password(String, Secret),
    Certificate(Arc<KeyPair>),
}

pub(super) struct Users(BTreeMap<String, Credential>);

/// Where the settings give a user for the server, all the data is the password, `@` or not.
fn implied_user<'a>(address: &Address, device: Option<&'a DeviceSettings>) -> Option<&'a String> {
    device?.user.as_ref().filter(|_| address.token == UserToken::UserName && !address.names_user)
}

pub(super) fn credential_name<'a>(
    address: &'a Address,
    device: Option<&'a DeviceSettings>,
) -> Option<&'a str> {
    match (address.token, &address.identity_data) {
        (UserToken::Anonymous, _) => None,
        (_, None) => device?.credential.as_deref(),
        _ if implied_user(address, device).is_some() => None,
        (_, Some(data)) => {
            data.expose().trim().strip_prefix('@').filter(|name| !name.contains(':'))
        }
    }
}

/// Reads its files afresh, so that a changed password needs no restart.
fn load(name: &str, credential: &Credential) -> Result<User, String> {
    let password =
        read_secret(credential.password_file.as_ref(), credential.password_env.as_deref());
    let user = password.and_then(|password| {
        match (&credential.user, password, &credential.certificate, &credential.key) {
            (Some(user), Some(password), None, None) => Ok(User::Password(user.clone(), password)),
            (None, None, Some(certificate), Some(key)) => {
                Ok(User::Certificate(Arc::new(material::key_pair(certificate, key)?)))
            }
            _ => {
                Err("it needs user and password_file or password_env, or else certificate and key"
                    .to_owned())
            }
        }
    });
    user.map_err(|cause| format!("the credential {}: {cause}", brief(name)))
}

impl Users {
    pub fn open(settings: &Settings) -> Result<Self, String> {
        settings
            .credentials
            .iter()
            .try_for_each(|(name, credential)| load(name, credential).map(drop))?;
        let of_devices = settings.devices.values().flat_map(|device| &device.credential);
        let of_callers =
            settings.callers.values().flat_map(|caller| caller.credentials.iter().flatten());
        match of_devices.chain(of_callers).find(|name| !settings.credentials.contains_key(*name)) {
            Some(name) => Err(format!(
                "the credential {0} is used and not defined; add [credentials.{0}]",
                brief(name)
            )),
            None => Ok(Self(settings.credentials.clone())),
        }
    }

    /// No message repeats the identity data: what looks like a name may be a password.
    pub fn of(&self, address: &Address, device: Option<&DeviceSettings>) -> Result<User, Refusal> {
        if let Some(name) = credential_name(address, device) {
            return self.named(name, address);
        }
        let data = address.identity_data.as_ref().map_or("", Secret::expose);
        match (address.token, implied_user(address, device), data.split_once(':')) {
            (UserToken::Anonymous, ..) => Ok(User::Anonymous),
            (UserToken::UserName, Some(user), _) if !data.is_empty() => {
                Ok(User::Password(user.clone(), Secret::new(data)))
            }
            (UserToken::UserName, None, Some((user, password))) if !user.is_empty() => {
                Ok(User::Password(user.to_owned(), Secret::new(password)))
            }
            (UserToken::UserName, ..) => refuse!(
                MalformedAddress,
                BadIdentityTokenInvalid,
                "UserName needs identity data; end the address with user:password or @credential"
            ),
            (UserToken::Certificate, ..) => refuse!(
                MalformedAddress,
                BadIdentityTokenInvalid,
                "Certificate needs a credential; end the address with @credential"
            ),
        }
    }

    /// Only what the settings name. The start of other identity data may be part of a password.
    pub fn name_of(&self, address: &Address, device: Option<&DeviceSettings>) -> Option<String> {
        match credential_name(address, device) {
            Some(name) => self.0.contains_key(name).then(|| format!("@{name}")),
            None => implied_user(address, device).cloned(),
        }
    }

    fn named(&self, name: &str, address: &Address) -> Result<User, Refusal> {
        let Some(credential) = self.0.get(name) else {
            refuse!(
                MalformedAddress,
                BadIdentityTokenInvalid,
                "no credential has the name after @; define it under [credentials]"
            );
        };
        if !credential.servers.iter().any(|pattern| pattern.matches(&address.url)) {
            refuse!(
                NotAllowed,
                BadUserAccessDenied,
                "the credential {} may not be sent there; add the server to its servers",
                brief(name)
            );
        }
        match (load(name, credential).map_err(unusable)?, address.token) {
            (user @ User::Password(..), UserToken::UserName)
            | (user @ User::Certificate(_), UserToken::Certificate) => Ok(user),
            _ => refuse!(
                MalformedAddress,
                BadIdentityTokenInvalid,
                "the credential {} is not for {}; change the address",
                brief(name),
                address.token
            ),
        }
    }
}
