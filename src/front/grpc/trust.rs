//! The TrustService.

use std::sync::Arc;

use tonic::{Request, Response};

use super::Answer;
use super::access::opened;
use super::generated::trust_service_server::TrustService;
use super::value::timestamp;
use crate::api::{
    self, trust_certificate_request::Source, trust_client_certificate_request as of_client,
};
use crate::failure::{Reason, Refusal, failure};
use crate::gate::{Gate, TrustChange, TrustList};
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

fn no_source() -> Refusal {
    failure!(BadInvalidArgument, "the request names no certificate; set fingerprint or content")
        .on(Reason::MalformedRequest)
}

fn wire_all(all: Vec<(Certificate, bool)>) -> Vec<api::Certificate> {
    all.into_iter().map(|(certificate, trusted)| wire(certificate, trusted)).collect()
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
        let (all, problems) = self.gate.certificates(&call, TrustList::Devices).await?;
        Ok(Response::new(api::ListCertificatesResponse { certificates: wire_all(all), problems }))
    }

    async fn trust_certificate(
        &self,
        request: Request<api::TrustCertificateRequest>,
    ) -> Answer<api::TrustCertificateResponse> {
        let (call, _, request) = opened(request, "TrustCertificate")?;
        let change = match request.source {
            Some(Source::Fingerprint(written)) => Ok(TrustChange::AddByFingerprint(written)),
            Some(Source::Content(content)) => Ok(TrustChange::AddFile(content)),
            None => Err(no_source()),
        };
        let trusted = self.gate.change_trust(call, TrustList::Devices, change).await?;
        Ok(Response::new(api::TrustCertificateResponse { certificate: Some(wire(trusted, true)) }))
    }

    async fn distrust_certificate(
        &self,
        request: Request<api::DistrustCertificateRequest>,
    ) -> Answer<api::DistrustCertificateResponse> {
        let (call, _, request) = opened(request, "DistrustCertificate")?;
        let change = Ok(TrustChange::Withdraw(request.fingerprint));
        self.gate.change_trust(call, TrustList::Devices, change).await?;
        Ok(Response::new(api::DistrustCertificateResponse {}))
    }

    async fn list_client_certificates(
        &self,
        request: Request<api::ListClientCertificatesRequest>,
    ) -> Answer<api::ListClientCertificatesResponse> {
        let (call, ..) = opened(request, "ListClientCertificates")?;
        let (all, problems) = self.gate.certificates(&call, TrustList::Clients).await?;
        Ok(Response::new(api::ListClientCertificatesResponse {
            certificates: wire_all(all),
            problems,
        }))
    }

    async fn trust_client_certificate(
        &self,
        request: Request<api::TrustClientCertificateRequest>,
    ) -> Answer<api::TrustClientCertificateResponse> {
        let (call, _, request) = opened(request, "TrustClientCertificate")?;
        let change = match request.source {
            Some(of_client::Source::Fingerprint(written)) => {
                Ok(TrustChange::AddByFingerprint(written))
            }
            Some(of_client::Source::Content(content)) => Ok(TrustChange::AddFile(content)),
            None => Err(no_source()),
        };
        let trusted = self.gate.change_trust(call, TrustList::Clients, change).await?;
        Ok(Response::new(api::TrustClientCertificateResponse {
            certificate: Some(wire(trusted, true)),
        }))
    }

    async fn distrust_client_certificate(
        &self,
        request: Request<api::DistrustClientCertificateRequest>,
    ) -> Answer<api::DistrustClientCertificateResponse> {
        let (call, _, request) = opened(request, "DistrustClientCertificate")?;
        let change = Ok(TrustChange::Withdraw(request.fingerprint));
        self.gate.change_trust(call, TrustList::Clients, change).await?;
        Ok(Response::new(api::DistrustClientCertificateResponse {}))
    }
}
