use tonic::{Request, Response, Status};

use super::generated::trust_service_server::TrustService;
use crate::api;

pub(super) struct Trust;

fn absent<T>() -> Result<T, Status> {
    Err(Status::unimplemented("this version has no trust store"))
}

#[tonic::async_trait]
impl TrustService for Trust {
    async fn get_own_certificate(
        &self,
        _: Request<api::GetOwnCertificateRequest>,
    ) -> Result<Response<api::GetOwnCertificateResponse>, Status> {
        absent()
    }
    async fn list_certificates(
        &self,
        _: Request<api::ListCertificatesRequest>,
    ) -> Result<Response<api::ListCertificatesResponse>, Status> {
        absent()
    }
    async fn trust_certificate(
        &self,
        _: Request<api::TrustCertificateRequest>,
    ) -> Result<Response<api::TrustCertificateResponse>, Status> {
        absent()
    }
    async fn distrust_certificate(
        &self,
        _: Request<api::DistrustCertificateRequest>,
    ) -> Result<Response<api::DistrustCertificateResponse>, Status> {
        absent()
    }
}
