//! What one revocation list says of one certificate (RFC 5280, 5 and 6.3).

use x509_parser::oid_registry::{
    OID_X509_EXT_DELTA_CRL_INDICATOR, OID_X509_EXT_ISSUER_DISTRIBUTION_POINT,
};
use x509_parser::prelude::{
    CertificateRevocationList, DistributionPointName, GeneralName, IssuingDistributionPoint,
    ParsedExtension, ReasonCode, X509Certificate,
};

/// A partial list can do that too.
pub(super) fn revokes(list: &CertificateRevocationList, certificate: &X509Certificate) -> bool {
    list.iter_revoked_certificates().any(|entry| {
        let is_lifted =
            entry.reason_code().is_some_and(|(_, why)| why == ReasonCode::RemoveFromCRL);
        *entry.serial() == certificate.serial && !is_lifted
    })
}

/// Whether the list would name the certificate if that were revoked, for whatever reason.
pub(super) fn covers(list: &CertificateRevocationList, certificate: &X509Certificate) -> bool {
    list.extensions().iter().all(|extension| match extension.parsed_extension() {
        ParsedExtension::IssuingDistributionPoint(scope) => is_in_scope(scope, certificate),
        _ if extension.oid == OID_X509_EXT_DELTA_CRL_INDICATOR => false,
        _ if extension.oid == OID_X509_EXT_ISSUER_DISTRIBUTION_POINT => false,
        ParsedExtension::UnsupportedExtension { .. } | ParsedExtension::ParseError { .. } => {
            !extension.critical
        }
        _ => true,
    })
}

fn is_in_scope(scope: &IssuingDistributionPoint, certificate: &X509Certificate) -> bool {
    let is_for_others = match certificate.is_ca() {
        true => scope.only_contains_user_certs,
        false => scope.only_contains_ca_certs,
    };
    !is_for_others
        && !scope.only_contains_attribute_certs
        && scope.only_some_reasons.is_none()
        && scope.distribution_point.as_ref().is_none_or(|point| refers_to(certificate, point))
}

/// An authority may divide its certificates among several lists, each with its own name.
fn refers_to(certificate: &X509Certificate, point: &DistributionPointName) -> bool {
    let issuer = [GeneralName::DirectoryName(certificate.issuer().clone())];
    let shares_name = |names: &[GeneralName]| match point {
        DistributionPointName::FullName(own) => own.iter().any(|name| names.contains(name)),
        DistributionPointName::NameRelativeToCRLIssuer(_) => false,
    };
    let mut named = certificate
        .extensions()
        .iter()
        .flat_map(|extension| match extension.parsed_extension() {
            ParsedExtension::CRLDistributionPoints(all) => &all.points[..],
            _ => &[],
        })
        .filter(|named| named.reasons.is_none())
        .filter_map(|named| named.distribution_point.as_ref());
    shares_name(&issuer)
        || named.any(|named| match named {
            DistributionPointName::FullName(names) => shares_name(names),
            relative => relative == point,
        })
}
