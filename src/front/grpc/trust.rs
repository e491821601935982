//! The TrustService.

use std::sync::Arc;

use tonic::{Request, Response};

use super::Answer;
use super::access::opened;
use super::generated::trust_service_server::TrustService;
use super::value::timestamp;
use crate::api::{self, trust_certificate_request::Source};
use crate::failure::{Reason, failure};
use crate::gate::{Gate, TrustChange};
use crate::security::Certificate;

pub(super) struct Trust {
    pub gate: Arc<Gate>,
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

#[tonic::async_trait]
impl TrustService for Trust {
    async fn get_own_certificate(
        &self,
        request: Request<api::GetOwnCertificateRequest>,
    ) -> Answer<api::GetOwnCertificateResponse> {
        let own = self.gate.own_certificate(&opened(request, "GetOwnCertificate")?.0).await?;
        Ok(Response::new(api::GetOwnCertificateResponse { certificate: Some(wire(own, false)) }))
    }

    async fn list_certificates(
        &self,
        request: Request<api::ListCertificatesRequest>,
    ) -> Answer<api::ListCertificatesResponse> {
        let (call, ..) = opened(request, "ListCertificates")?;
        let (all, problems) = self.gate.certificates(&call).await?;
        let certificates =
            all.into_iter().map(|(certificate, trusted)| wire(certificate, trusted)).collect();
        Ok(Response::new(api::ListCertificatesResponse { certificates, problems }))
    }

    async fn trust_certificate(
        &self,
        request: Request<api::TrustCertificateRequest>,
    ) -> Answer<api::TrustCertificateResponse> {
        let (call, _, request) = opened(request, "TrustCertificate")?;
        let change = match request.source {
            Some(Source::Fingerprint(written)) => Ok(TrustChange::AddByFingerprint(written)),
            Some(Source::Content(content)) => Ok(TrustChange::AddFile(content)),
            None => Err(failure!(
                BadInvalidArgument,
                "the request names no certificate; set fingerprint or content"
            )
            .on(Reason::MalformedRequest)),
        };
        let trusted = self.gate.change_trust(call, change).await?;
        Ok(Response::new(api::TrustCertificateResponse { certificate: Some(wire(trusted, true)) }))
    }

    async fn distrust_certificate(
        &self,
        request: Request<api::DistrustCertificateRequest>,
    ) -> Answer<api::DistrustCertificateResponse> {
        let (call, _, request) = opened(request, "DistrustCertificate")?;
        let change = Ok(TrustChange::Withdraw(request.fingerprint));
        self.gate.change_trust(call, change).await?;
        Ok(Response::new(api::DistrustCertificateResponse {}))
    }
}
