//! The TrustService.

use std::sync::Arc;

use tonic::{Request, Response, Status};

use super::Answer;
use super::access::Call;
use super::generated::trust_service_server::TrustService;
use super::value::timestamp;
use crate::api::{self, trust_certificate_request::Source};
use crate::audit::Audit;
use crate::failure::{Refusal, refuse};
use crate::security::{Certificate, Security, TrustStore};
use crate::session::Pool;

pub(super) struct Trust {
    pub pool: Arc<Pool>,
}

fn wire(certificate: Certificate, trusted: bool) -> api::Certificate {
    api::Certificate {
        thumbprint: certificate.thumbprint(),
        fingerprint: certificate.fingerprint,
        subject: certificate.subject,
        issuer: certificate.issuer,
        application_uri: certificate.uris.into_iter().next().unwrap_or_default(),
        not_before: Some(timestamp(certificate.not_before)),
        not_after: Some(timestamp(certificate.not_after)),
        trusted,
        der: certificate.der,
    }
}

impl Trust {
    async fn as_admin<T: Send + 'static>(
        &self,
        call: &Call,
        work: impl FnOnce(&Security) -> Result<T, Refusal> + Send + 'static,
    ) -> Result<T, Status> {
        call.caller.may_manage_trust().map_err(call.refuse())?;
        self.pool.dialer.security.blocking(work).await.map_err(call.refuse())
    }

    /// In a task, so that a change is recorded and applied even if its caller goes.
    async fn change(
        &self,
        call: Call,
        event: &'static str,
        change: impl FnOnce(&TrustStore) -> Result<Certificate, Refusal> + Send + 'static,
    ) -> Result<Certificate, Status> {
        let this = Self { pool: self.pool.clone() };
        let task = self.pool.tasks.spawn(async move {
            let slot = call.audit.reserve()?;
            let certificate = this.as_admin(&call, |security| change(&security.trust)).await?;
            this.pool.reconsider_trust().await;
            slot.write(Audit::trust_change(event, call.actor(None), &certificate)).await;
            Ok(certificate)
        });
        task.await
            .map_err(|_| Status::aborted("the change was cut short; list the certificates"))?
    }
}

#[tonic::async_trait]
impl TrustService for Trust {
    async fn get_own_certificate(
        &self,
        mut request: Request<api::GetOwnCertificateRequest>,
    ) -> Answer<api::GetOwnCertificateResponse> {
        let own = self
            .as_admin(&Call::take(&mut request)?, |security| {
                Ok(security.own.identity()?.certificate.clone())
            })
            .await?;
        Ok(Response::new(api::GetOwnCertificateResponse { certificate: Some(wire(own, false)) }))
    }

    async fn list_certificates(
        &self,
        mut request: Request<api::ListCertificatesRequest>,
    ) -> Answer<api::ListCertificatesResponse> {
        let (all, problems) = self
            .as_admin(&Call::take(&mut request)?, |security| Ok(security.trust.certificates()))
            .await?;
        let certificates =
            all.into_iter().map(|(certificate, trusted)| wire(certificate, trusted)).collect();
        Ok(Response::new(api::ListCertificatesResponse { certificates, problems }))
    }

    async fn trust_certificate(
        &self,
        mut request: Request<api::TrustCertificateRequest>,
    ) -> Answer<api::TrustCertificateResponse> {
        let (call, source) = (Call::take(&mut request)?, request.into_inner().source);
        let trusted = self.change(call, "trust", |store| {
            let certificate = match source {
                Some(Source::Fingerprint(written)) => store.find(&written)?,
                Some(Source::Content(content)) => TrustStore::parse(&content)?,
                None => refuse!(
                    MalformedRequest,
                    BadInvalidArgument,
                    "the request names no certificate; set fingerprint or content"
                ),
            };
            store.add(&certificate).map(|()| certificate)
        });
        Ok(Response::new(api::TrustCertificateResponse {
            certificate: Some(wire(trusted.await?, true)),
        }))
    }

    async fn distrust_certificate(
        &self,
        mut request: Request<api::DistrustCertificateRequest>,
    ) -> Answer<api::DistrustCertificateResponse> {
        let (call, written) = (Call::take(&mut request)?, request.into_inner().fingerprint);
        self.change(call, "distrust", move |store| {
            store.find(&written).and_then(|found| store.withdraw(&found).map(|()| found))
        })
        .await?;
        Ok(Response::new(api::DistrustCertificateResponse {}))
    }
}
