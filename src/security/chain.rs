//! Checks a device's or a client's certificate as OPC UA Part 4, 6.1.3 lists the steps.

use x509_parser::oid_registry::{
    OID_PKCS1_MD5WITHRSAENC, OID_PKCS1_SHA1WITHRSA, OID_SHA1_WITH_RSA,
};
use x509_parser::prelude::{
    ASN1Time, CertificateRevocationList, FromDer, ParsedExtension, X509Certificate, X509Error,
};
use x509_parser::public_key::PublicKey;

use super::material::split_certificates;
use super::trust_list::{Standing, TrustList};
use super::{Certificate, revocation};
use crate::config::Exception;
use crate::failure::{Failure, fail, failure};
use crate::profile::ServerUrl;
use crate::text::{brief, listed, quoted};

const MAX_CHAIN: usize = 8;
const MAX_PRESENTED_BYTES: usize = 64 * 1024;
const MIN_RSA_BITS: usize = 2048;

/// A certificate as a device showed it, and where.
#[derive(Debug, Clone)]
pub(crate) struct Presented {
    pub leaf: Certificate,
    issuers: Vec<Certificate>,
    pub url: ServerUrl,
    application_uri: String,
    pub exceptions: Vec<Exception>,
}

/// The holder's own comes first.
pub(crate) fn certificates_in(sent: &[u8]) -> Vec<Certificate> {
    let all = split_certificates(&sent[..sent.len().min(MAX_PRESENTED_BYTES)]).0;
    all.iter().take(MAX_CHAIN).map_while(|der| Certificate::parse(der)).collect()
}

impl Presented {
    pub fn parse(
        endpoint: &opcua::types::EndpointDescription,
        url: &ServerUrl,
        exceptions: &[Exception],
    ) -> Result<Self, Failure> {
        let sent = endpoint.server_certificate.as_ref();
        let mut all = certificates_in(sent).into_iter();
        let Some(leaf) = all.next() else {
            let fault = if sent.is_empty() {
                "it shows no certificate"
            } else {
                "its certificate is not valid DER"
            };
            fail!(
                BadCertificateInvalid,
                "{fault}; give the device a new one, or use {url};1;None;Anonymous"
            );
        };
        let application_uri = endpoint.server.application_uri.to_string();
        Ok(Self {
            leaf,
            issuers: all.collect(),
            url: url.clone(),
            application_uri,
            exceptions: exceptions.to_vec(),
        })
    }
}

struct Link<'a> {
    facts: &'a Certificate,
    parsed: X509Certificate<'a>,
}

impl<'a> Link<'a> {
    fn of(facts: &'a Certificate) -> Option<Self> {
        Some(Self { facts, parsed: X509Certificate::from_der(&facts.der).ok()?.1 })
    }

    fn is_signed_by(&self, issuer: &Self) -> bool {
        self.parsed.issuer().as_raw() == issuer.parsed.subject().as_raw()
            && self.parsed.verify_signature(Some(issuer.parsed.public_key())).is_ok()
    }

    fn name(&self) -> String {
        quoted(&self.facts.subject)
    }
}

/// The chain from `leaf` upwards, and whether it ends at a root.
fn build<'a>(
    leaf: &'a Certificate,
    sent: &'a [Certificate],
    list: &'a TrustList,
) -> (Vec<Link<'a>>, bool) {
    let mut chain = Vec::from_iter(Link::of(leaf));
    let mut is_complete = false;
    while let Some(last) = chain.last().filter(|_| chain.len() <= MAX_CHAIN) {
        is_complete = last.is_signed_by(last);
        let known = list
            .certificates(Standing::Trusted)
            .chain(list.certificates(Standing::Issuer))
            .chain(sent);
        let named = known
            .filter(|known| !is_complete && known.subject == last.facts.issuer)
            .filter_map(Link::of);
        // A renewed authority has two certificates for one key.
        match named
            .filter(|issuer| last.is_signed_by(issuer))
            .min_by_key(|issuer| (!list.is_trusted(issuer.facts), !issuer.facts.is_current()))
        {
            Some(issuer) => chain.push(issuer),
            None => break,
        }
    }
    (chain, is_complete)
}

/// One certificate before the trust list.
pub(super) struct Check<'a> {
    leaf: &'a Certificate,
    /// `None` for a client, which has no address to be held against, and no exceptions.
    device: Option<&'a Presented>,
    list: &'a TrustList,
    /// From the device's own certificate upwards, as far as issuers are known.
    chain: Vec<Link<'a>>,
    is_complete: bool,
    /// The faults that an exception waived.
    pub waived: Vec<String>,
}

impl<'a> Check<'a> {
    pub fn new(presented: &'a Presented, list: &'a TrustList) -> Self {
        Self {
            device: Some(presented),
            ..Self::of_client(&presented.leaf, &presented.issuers, list)
        }
    }

    pub fn of_client(
        leaf: &'a Certificate,
        issuers: &'a [Certificate],
        list: &'a TrustList,
    ) -> Self {
        let (chain, is_complete) = build(leaf, issuers, list);
        Self { leaf, device: None, list, chain, is_complete, waived: Vec::new() }
    }

    fn holder(&self) -> &'static str {
        self.device.map_or("client", |_| "device")
    }

    /// The trusted authority above it.
    pub fn anchor(&self) -> Option<&Certificate> {
        self.chain.iter().skip(1).map(|link| link.facts).find(|issuer| self.list.is_trusted(issuer))
    }

    /// Whether trust was withdrawn from it, or from an authority below the first trusted one. An
    /// error while a withdrawal that may be theirs cannot be read.
    pub fn is_withdrawn(&self) -> Result<bool, Failure> {
        let (list, issuers) = (self.list, self.chain.iter().skip(1).map(|link| link.facts));
        let own = Some(self.leaf).filter(|leaf| !list.is_trusted(leaf));
        for certificate in own.into_iter().chain(issuers.take_while(|it| !list.is_trusted(it))) {
            if list.certificates(Standing::Withdrawn).any(|withdrawn| withdrawn == certificate) {
                return Ok(true);
            } else if let Some(fault) = list.fault_about(Standing::Withdrawn, certificate) {
                fail!(BadCertificateUntrusted, "its trust may have been withdrawn: {fault}");
            }
        }
        Ok(false)
    }

    fn waivable(&mut self, exception: Exception, fault: Failure) -> Result<(), Failure> {
        let Some(device) = self.device else { return Err(fault) };
        if device.exceptions.contains(&exception) {
            self.waived.push(format!("{fault} ({})", exception.name()));
            return Ok(());
        }
        Err(Failure::new(
            fault.status,
            format!("{fault}; or to accept that, {}", exception.remedy(&device.url)),
        ))
    }

    /// What holds for every certificate, also one that is trusted by itself.
    pub fn own_faults(&mut self) -> Result<(), Failure> {
        self.revocations()?;
        let leaf = self.leaf;
        if !leaf.is_current() {
            let fault = failure!(
                BadCertificateTimeInvalid,
                "its certificate is valid {}; renew it, and check the clocks",
                leaf.validity()
            );
            self.waivable(Exception::ExpiredCertificate, fault)?;
        }
        if let Some(weakness) = self.chain.first().and_then(|link| weakness(link, true)) {
            let fault = failure!(
                BadCertificatePolicyCheckFailed,
                "its certificate, valid {}, has {weakness}; replace it",
                leaf.validity()
            );
            self.waivable(Exception::WeakCertificate, fault)?;
        }
        let Some(Presented { application_uri, .. }) = self.device else { return self.purpose() };
        // Some tools encode the spaces of a URI in the certificate only.
        let plain = |uri: &str| uri.replace("%20", " ");
        if !leaf.uris.iter().any(|uri| plain(uri) == plain(application_uri)) {
            let (own, certified) = (brief(application_uri), listed(leaf.uris.iter().take(2)));
            let fault = failure!(
                BadCertificateUriInvalid,
                "it calls itself {own}, and its certificate is for {certified}; renew that"
            );
            self.waivable(Exception::WrongUri, fault)?;
        }
        Ok(())
    }

    /// What else a certificate needs that is trusted through its authority.
    pub fn chain_faults(&mut self) -> Result<(), Failure> {
        if let Some(top) = self.chain.last().filter(|_| !self.is_complete) {
            let missing = quoted(&top.facts.issuer);
            fail!(
                BadCertificateChainIncomplete,
                "the certificate of the authority {missing} is missing; put it in issuer/certs"
            );
        }
        for at in 1..self.chain.len() {
            self.authority(at)?;
            self.revocation_list(at)?;
        }
        if let Some(Presented { leaf, url, .. }) = self.device
            && !leaf.hosts.iter().any(|host| host == url.host().trim_end_matches('.'))
        {
            let (host, hosts) = (url.host(), listed(leaf.hosts.iter().take(4)));
            fail!(
                BadCertificateHostNameInvalid,
                "its certificate is for {hosts}, not {host}; dial one of those, or trust the certificate itself ({})",
                leaf.fingerprint
            );
        }
        self.purpose()
    }

    fn purpose(&self) -> Result<(), Failure> {
        let is_for_server = self.device.is_some();
        let is_fit = self.chain.first().map(|link| &link.parsed).is_some_and(|parsed| {
            let may_sign = parsed
                .key_usage()
                .is_ok_and(|usage| usage.is_none_or(|usage| usage.value.digital_signature()));
            let has_role = parsed.extended_key_usage().is_ok_and(|usage| {
                usage.map(|usage| usage.value).is_none_or(|usage| {
                    usage.any || if is_for_server { usage.server_auth } else { usage.client_auth }
                })
            });
            may_sign && has_role && !has_unchecked_constraint(parsed)
        });
        if !is_fit {
            let role = if is_for_server { "server" } else { "client" };
            fail!(
                BadCertificateUseNotAllowed,
                "its certificate is not issued for a {role}; issue one with digitalSignature and {role}Auth"
            );
        }
        Ok(())
    }

    fn authority(&mut self, at: usize) -> Result<(), Failure> {
        let link = &self.chain[at];
        let (name, parsed) = (link.name(), &link.parsed);
        let allows_depth = |limit: Option<u32>| limit.is_none_or(|limit| at - 1 <= limit as usize);
        let is_authority = parsed
            .basic_constraints()
            .ok()
            .flatten()
            .is_some_and(|c| c.value.ca && allows_depth(c.value.path_len_constraint));
        if !is_authority
            || !parsed
                .key_usage()
                .is_ok_and(|usage| usage.is_none_or(|usage| usage.value.key_cert_sign()))
        {
            fail!(
                BadCertificateIssuerUseNotAllowed,
                "{name} may not issue this certificate; have an authority issue it"
            );
        }
        if has_unchecked_constraint(parsed) {
            fail!(
                BadCertificateIssuerUseNotAllowed,
                "{name} has constraints that are not checked here; trust the {}'s certificate itself",
                self.holder()
            );
        }
        // Nothing rests on a root's signature of itself.
        let (weakness, facts) = (weakness(link, at + 1 < self.chain.len()), link.facts);
        if !facts.is_current() {
            let fault = failure!(
                BadCertificateIssuerTimeInvalid,
                "the authority {name} is valid {}; renew it",
                facts.validity()
            );
            self.waivable(Exception::ExpiredCertificate, fault)?;
        }
        match weakness {
            Some(weakness) => {
                let fault = failure!(
                    BadCertificatePolicyCheckFailed,
                    "the authority {name} has {weakness}; replace it"
                );
                self.waivable(Exception::WeakCertificate, fault)
            }
            None => Ok(()),
        }
    }

    /// The lists of the issuer of the certificate at this place, each with whether its signature is
    /// proved. Where that cannot be checked, the issuer's name decides.
    fn lists_for(&self, at: usize) -> impl Iterator<Item = (CertificateRevocationList<'a>, bool)> {
        let lists = self
            .list
            .revocation_lists()
            .filter_map(|der| Some(CertificateRevocationList::from_der(der).ok()?.1))
            .filter(move |list| list.issuer().as_raw() == self.chain[at].parsed.issuer().as_raw());
        lists.filter_map(move |list| {
            let key = self.chain.get(at + 1).map(|issuer| issuer.parsed.public_key());
            match key.map(|key| list.verify_signature(key)) {
                Some(Ok(())) => Some((list, true)),
                None | Some(Err(X509Error::SignatureUnsupportedAlgorithm)) => Some((list, false)),
                Some(Err(_)) => None,
            }
        })
    }

    /// No exception waives these, and an outdated list still counts.
    fn revocations(&self) -> Result<(), Failure> {
        // An authority may also issue a certificate under its own name.
        let has_issuer = |(at, link): &(usize, &Link)| {
            at + 1 < self.chain.len() || link.facts.subject != link.facts.issuer
        };
        for (at, link) in self.chain.iter().enumerate().filter(has_issuer) {
            if let Some(fault) = self.list.revocation_fault() {
                fail!(BadCertificateRevocationUnknown, "{fault}");
            }
            let is_listed =
                self.lists_for(at).any(|(list, _)| revocation::revokes(&list, &link.parsed));
            let (issuer, holder) = (quoted(&link.facts.issuer), self.holder());
            match (is_listed, at) {
                (false, _) => {}
                (true, 0) => fail!(
                    BadCertificateRevoked,
                    "{issuer} has revoked its certificate; give the {holder} a new one"
                ),
                (true, _) => fail!(
                    BadCertificateIssuerRevoked,
                    "{issuer} has revoked the authority {}; give the {holder} a new certificate",
                    link.name()
                ),
            }
        }
        Ok(())
    }

    /// The authority at this place must have a current list.
    fn revocation_list(&mut self, at: usize) -> Result<(), Failure> {
        /// An authority whose clock is set to the wrong time zone is still within this.
        const MAX_SKEW_SECONDS: i64 = 24 * 3600;
        let (name, now) = (self.chain[at].name(), ASN1Time::now());
        let (complete, partial): (Vec<_>, Vec<_>) = self
            .lists_for(at - 1)
            .filter_map(|(list, is_proved)| is_proved.then_some(list))
            .partition(|list| revocation::covers(list, &self.chain[at - 1].parsed));
        let (early, complete): (Vec<_>, Vec<_>) = complete
            .into_iter()
            .partition(|list| list.last_update().timestamp() > now.timestamp() + MAX_SKEW_SECONDS);
        let latest = complete.iter().map(|list| list.next_update().unwrap_or(now)).max();
        let mut fault = match latest {
            Some(until) if until >= now => return Ok(()),
            _ if !early.is_empty() => failure!(
                BadCertificateRevocationUnknown,
                "the CRL of {name} is not valid before {}; check this clock and the authority's",
                early[0].last_update()
            ),
            Some(until) => failure!(
                BadCertificateRevocationUnknown,
                "the CRL of {name} expired on {until}; put a current one in trusted/crl"
            ),
            None if !partial.is_empty() => failure!(
                BadCertificateRevocationUnknown,
                "the CRL of {name} is partial, such as a delta, so the complete one is missing; put it in trusted/crl"
            ),
            None => failure!(
                BadCertificateRevocationUnknown,
                "the CRL of {name} is missing; put it in trusted/crl"
            ),
        };
        if at > 1 {
            fault.status = opcua::types::StatusCode::BadCertificateIssuerRevocationUnknown;
        }
        self.waivable(Exception::NoCrl, fault)
    }
}

fn weakness(link: &Link, signature_counts: bool) -> Option<String> {
    let algorithm = &link.parsed.signature_algorithm.algorithm;
    match link.parsed.public_key().parsed() {
        Ok(PublicKey::RSA(key)) if key.key_size() < MIN_RSA_BITS => {
            Some(format!("a key of {} bits", key.key_size()))
        }
        _ if signature_counts
            && [OID_PKCS1_SHA1WITHRSA, OID_SHA1_WITH_RSA, OID_PKCS1_MD5WITHRSAENC]
                .contains(algorithm) =>
        {
            Some("a SHA-1 or MD5 signature".to_owned())
        }
        _ => None,
    }
}

/// A restriction that would be ignored if the certificate were accepted (RFC 5280, 4.2).
fn has_unchecked_constraint(certificate: &X509Certificate) -> bool {
    certificate.extensions().iter().any(|extension| match extension.parsed_extension() {
        ParsedExtension::NameConstraints(_) | ParsedExtension::PolicyConstraints(_) => true,
        ParsedExtension::UnsupportedExtension { .. } | ParsedExtension::ParseError { .. } => {
            extension.critical
        }
        _ => false,
    })
}
