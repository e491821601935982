//! Towards devices: which may be dialled, over which endpoint, as whom, and whether they are trusted.
//! Also which clients our own server trusts.

mod certificate;
mod chain;
mod choose;
mod clients;
mod confirm;
mod device_trust;
mod guard;
mod host_file;
mod logins;
mod marks;
pub(crate) mod material;
mod offer;
mod own;
mod paths;
mod revocation;
mod session_key;
mod state_dir;
mod trust_admin;
mod trust_list;
mod trust_store;
mod users;

pub(crate) use certificate::Certificate;
#[cfg(feature = "simulator")]
pub(crate) use certificate::fingerprint;
pub(crate) use chain::certificates_in;
pub(crate) use choose::{Choice, Intent, TokenTerms};
pub(crate) use confirm::StrongerOffers;
pub(crate) use device_trust::TrustView;
pub(crate) use logins::{Logins, Turn};
pub(crate) use offer::Offer;
pub(crate) use own::host_name;
#[cfg(feature = "simulator")]
pub(crate) use own::{issue, new_key};
pub(crate) use session_key::SessionKey;
pub(crate) use state_dir::StateDir;
pub(crate) use trust_store::TrustStore;

use std::collections::HashMap;
use std::net::SocketAddr;
use std::sync::Arc;

use crate::config::{Authority, DeviceSettings, Exception, Locale, Settings, TrustMode};
use crate::failure::Refusal;
use crate::profile::{Address, ServerUrl};
use guard::Guard;
use own::Own;
use users::Users;

/// Records that a certificate was trusted on first use.
pub(crate) type PinRecord = Box<dyn FnOnce(&ServerUrl, &Certificate)>;
/// Asked before a pin is stored, so that none is made that cannot be recorded.
pub(crate) type PinRecords = Box<dyn Fn() -> Result<PinRecord, Refusal> + Send + Sync>;

pub(crate) struct Security {
    pub own: Own,
    pub trust: TrustStore,
    /// Of the applications that connect to our own server.
    pub clients: TrustStore,
    pub logins: Logins,
    guard: Guard,
    users: Users,
    mode: TrustMode,
    reserve_pin_record: PinRecords,
    devices: HashMap<Authority, DeviceSettings>,
    locales: Vec<Locale>,
}

impl Security {
    /// Reads what the settings name, so that a missing file stops the start. It writes nothing.
    pub fn new(settings: &Settings, reserve_pin_record: PinRecords) -> Result<Self, String> {
        let state = Arc::new(StateDir::open(settings.state_dir.clone())?);
        Ok(Self {
            own: Own::open(state.clone(), settings)?,
            clients: TrustStore::new(Arc::new(state.of_clients())),
            trust: TrustStore::new(state),
            logins: Logins::default(),
            guard: Guard::new(settings.allow.clone()),
            users: Users::open(settings)?,
            mode: settings.trust,
            reserve_pin_record,
            devices: settings.devices.clone(),
            locales: settings.locales.clone(),
        })
    }

    /// The addresses of the host that may be dialled.
    pub async fn resolve(&self, url: &ServerUrl) -> Result<Vec<SocketAddr>, Refusal> {
        self.guard
            .resolve(url, async |host, port| {
                Ok(tokio::net::lookup_host((host, port)).await?.collect())
            })
            .await
    }

    /// The named credential that the address would use.
    pub fn credential_name<'a>(&'a self, address: &'a Address) -> Option<&'a str> {
        users::credential_name(address, self.device(&address.url))
    }

    /// The user that the address names, for the audit trail.
    pub fn user_name(&self, address: &Address) -> Option<String> {
        self.users.name_of(address, self.device(&address.url))
    }

    /// Blocks.
    pub fn check_user(&self, address: &Address) -> Result<(), Refusal> {
        self.users.of(address, self.device(&address.url)).map(drop)
    }

    /// Runs work that reads files or does RSA where it holds up no other device.
    pub async fn blocking<T: Send + 'static>(
        self: &Arc<Self>,
        work: impl FnOnce(&Self) -> Result<T, Refusal> + Send + 'static,
    ) -> Result<T, Refusal> {
        let security = self.clone();
        let done = tokio::task::spawn_blocking(move || work(&security)).await;
        done.unwrap_or_else(|_| Err(Refusal::stopping()))
    }

    fn device(&self, url: &ServerUrl) -> Option<&DeviceSettings> {
        self.devices.get(&Authority(url.authority()))
    }

    fn locales(&self, url: &ServerUrl) -> &[Locale] {
        self.device(url).and_then(|device| device.locales.as_ref()).unwrap_or(&self.locales)
    }

    fn exceptions(&self, url: &ServerUrl) -> &[Exception] {
        self.device(url).map_or(&[], |device| &device.exceptions)
    }
}
