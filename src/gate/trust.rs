//! An administrator's view of the trust lists, and changes to them.

use std::sync::Arc;

use super::{Call, Gate};
use crate::audit::Audit;
use crate::failure::{Refusal, refuse};
use crate::security::{Certificate, Security, TrustStore};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum TrustList {
    Devices,
    /// Of our own OPC UA server.
    Clients,
}

impl TrustList {
    fn of(self, security: &Security) -> &TrustStore {
        match self {
            Self::Devices => &security.trust,
            Self::Clients => &security.clients,
        }
    }
}

/// A change of trust, with the certificate that it is about.
pub(crate) enum TrustChange {
    AddByFingerprint(String),
    AddFile(Vec<u8>),
    Withdraw(String),
}

impl TrustChange {
    fn apply(self, store: &TrustStore) -> Result<Certificate, Refusal> {
        let certificate = match &self {
            Self::AddByFingerprint(written) | Self::Withdraw(written) => store.find(written)?,
            Self::AddFile(content) => TrustStore::parse(content)?,
        };
        match self {
            Self::Withdraw(_) => store.withdraw(&certificate)?,
            _ => store.add(&certificate)?,
        }
        Ok(certificate)
    }
}

impl Gate {
    async fn as_admin<T: Send + 'static>(
        &self,
        call: &Call,
        work: impl FnOnce(&Security) -> Result<T, Refusal> + Send + 'static,
    ) -> Result<T, Refusal> {
        call.caller.may_manage_trust().inspect_err(self.recorder(call))?;
        self.pool.dialer.security.blocking(work).await.inspect_err(self.recorder(call))
    }

    pub async fn own_certificate(&self, call: &Call) -> Result<Certificate, Refusal> {
        self.as_admin(call, |security| Ok(security.own.identity()?.certificate.clone())).await
    }

    /// Each with whether it is trusted, and the files that cannot be read.
    pub async fn certificates(
        &self,
        call: &Call,
        list: TrustList,
    ) -> Result<(Vec<(Certificate, bool)>, Vec<String>), Refusal> {
        self.as_admin(call, move |security| Ok(list.of(security).certificates())).await
    }

    /// `change` is an error where the request names no certificate.
    pub async fn change_trust(
        self: &Arc<Self>,
        call: Call,
        list: TrustList,
        change: Result<TrustChange, Refusal>,
    ) -> Result<Certificate, Refusal> {
        let event = match (list, matches!(change, Ok(TrustChange::Withdraw(_)))) {
            (TrustList::Devices, false) => "trust",
            (TrustList::Devices, true) => "distrust",
            (TrustList::Clients, false) => "trust_client",
            (TrustList::Clients, true) => "distrust_client",
        };
        let gate = self.clone();
        // In a task, so that a change is recorded and applied even if its caller goes.
        let task = self.pool.tasks.spawn(async move {
            let slot = gate.audit.reserve()?;
            let certificate =
                gate.as_admin(&call, move |security| change?.apply(list.of(security))).await?;
            gate.pool.reconsider_trust().await;
            slot.write(Audit::trust_change(event, call.actor(None), &certificate)).await;
            Ok(certificate)
        });
        match task.await {
            Ok(changed) => changed,
            Err(_) => refuse!(
                ShuttingDown,
                BadShutdown,
                "the change was cut short; list the certificates"
            ),
        }
    }
}
