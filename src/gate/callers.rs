//! Who is calling, and what they may do.

use std::sync::Arc;

use sha2::{Digest, Sha256};
use subtle::ConstantTimeEq;

use crate::config::{CallerSettings, Pattern, Role, Settings, read_secret};
use crate::failure::{Refusal, refuse};
use crate::profile::ServerUrl;
use crate::security::{Certificate, material};
use crate::text::brief;

const MIN_TOKEN_BYTES: usize = 16;

#[derive(Debug)]
pub(crate) struct Caller {
    /// Its name in the settings, which owns its relations.
    pub name: String,
    role: Role,
    is_read_only: bool,
    pub devices: Option<Vec<Pattern>>,
    credentials: Option<Vec<String>>,
}

/// What a caller must show: a token, a certificate, or both.
struct Proof {
    /// A hash, so that comparing takes the same time whatever the length.
    token: Option<[u8; 32]>,
    certificate_name: Option<String>,
    certificate: Option<Vec<u8>>,
}

/// A certificate whose key the caller has proved to hold.
pub(crate) struct Shown {
    pub certificate: Certificate,
    /// Whether tls.client_ca vouches for it. Otherwise its names are only its own word.
    pub is_verified: bool,
}

pub(crate) struct Callers {
    known: Vec<(Proof, Arc<Caller>)>,
    /// With no callers in the settings, all are this one.
    anyone: Option<Arc<Caller>>,
}

fn proof(caller: &CallerSettings, settings: &Settings) -> Result<Proof, String> {
    let token = read_secret(caller.token_file.as_ref(), caller.token_env.as_deref())?;
    let token = token.as_ref().map(|token| token.expose().trim());
    let chain = caller.certificate_file.as_deref().map(material::certificates).transpose()?;
    let certificate = chain.and_then(|chain| chain.into_iter().next());
    match (token, &caller.certificate_name) {
        (None, None) if certificate.is_none() => {
            Err("it needs token_file, token_env, certificate_name or certificate_file".to_owned())
        }
        (Some(token), _)
            if token.len() < MIN_TOKEN_BYTES
                || !token.bytes().all(|byte| byte.is_ascii_graphic()) =>
        {
            Err(format!(
                "its token needs {MIN_TOKEN_BYTES} or more ASCII characters and no space; make one with openssl rand -hex 32"
            ))
        }
        (_, Some(_)) if settings.tls.client_ca.is_none() => {
            Err("certificate_name needs tls.client_ca; set it".to_owned())
        }
        (token, name) => Ok(Proof {
            token: token.map(|token| Sha256::digest(token).into()),
            certificate_name: name.clone(),
            certificate,
        }),
    }
}

impl Callers {
    pub fn new(settings: &Settings) -> Result<Self, String> {
        let is_read_only = settings.read_only;
        let mut known: Vec<(Proof, Arc<Caller>)> = Vec::new();
        for (name, caller) in &settings.callers {
            let proof = proof(caller, settings)
                .map_err(|cause| format!("the caller {}: {cause}", brief(name)))?;
            let is_twin = |other: &Proof| {
                other.token == proof.token
                    && (proof.token.is_some()
                        || (&other.certificate_name, &other.certificate)
                            == (&proof.certificate_name, &proof.certificate))
            };
            if let Some((_, twin)) = known.iter().find(|(other, _)| is_twin(other)) {
                return Err(format!(
                    "the callers {} and {} have the same credential; give each its own",
                    brief(&twin.name),
                    brief(name)
                ));
            }
            let (devices, credentials) = (caller.devices.clone(), caller.credentials.clone());
            known.push((
                proof,
                Arc::new(Caller {
                    name: name.clone(),
                    role: caller.role,
                    is_read_only,
                    devices,
                    credentials,
                }),
            ));
        }
        if known.is_empty() && settings.tls.client_ca.is_some() {
            return Err("tls.client_ca is set and no caller is; add [callers.NAME] with certificate_name and role".to_owned());
        }
        let anyone = Caller {
            name: "anonymous".to_owned(),
            role: Role::Admin,
            is_read_only,
            devices: None,
            credentials: None,
        };
        Ok(Self { anyone: known.is_empty().then(|| Arc::new(anyone)), known })
    }

    /// The one who needs no proof, if no callers are set.
    pub fn anyone(&self) -> Option<&Arc<Caller>> {
        self.anyone.as_ref()
    }

    pub fn named(&self, name: &str) -> Option<&Arc<Caller>> {
        self.known.iter().map(|(_, caller)| caller).find(|caller| caller.name == name)
    }

    /// Whether any shows a token, and whether any shows a certificate alone.
    pub fn kinds_of_proof(&self) -> (bool, bool) {
        let any =
            |has_token| self.known.iter().any(|(proof, _)| proof.token.is_some() == has_token);
        (any(true), any(false))
    }

    /// A token that is sent must be right.
    pub fn authenticate(
        &self,
        token: Option<&[u8]>,
        certificate: impl FnOnce() -> Option<Shown>,
    ) -> Result<Arc<Caller>, Refusal> {
        if let Some(anyone) = &self.anyone {
            return Ok(anyone.clone());
        }
        let token = token.map(Sha256::digest);
        let shown = self
            .known
            .iter()
            .any(|(proof, _)| proof.certificate_name.is_some() || proof.certificate.is_some())
            .then(certificate)
            .flatten();
        let is_named = |name: &String| {
            shown.as_ref().filter(|it| it.is_verified).map(|it| &it.certificate).is_some_and(|c| {
                c.common_names.contains(name)
                    || c.uris.contains(name)
                    || c.hosts.contains(&name.to_ascii_lowercase())
            })
        };
        let is_proven = |proof: &Proof| {
            let has_token = match (&proof.token, &token) {
                (Some(expected), Some(given)) => expected.ct_eq(given).into(),
                (expected, given) => expected.is_none() && given.is_none(),
            };
            let is_shown = |der: &Vec<u8>| {
                shown
                    .as_ref()
                    .is_some_and(|it| it.certificate.der == *der && it.certificate.is_current())
            };
            has_token
                && proof.certificate_name.as_ref().is_none_or(is_named)
                && proof.certificate.as_ref().is_none_or(is_shown)
        };
        // Every entry is compared, so that the time says nothing about which one matched.
        match self.known.iter().filter(|(proof, _)| is_proven(proof)).collect::<Vec<_>>()[..] {
            [(_, caller)] => Ok(caller.clone()),
            [] => refuse!(
                Unauthenticated,
                BadIdentityTokenRejected,
                "no valid credential was shown; send the header \"authorization: Bearer TOKEN\", or a client certificate"
            ),
            _ => refuse!(
                Unauthenticated,
                BadIdentityTokenRejected,
                "the certificate names several callers; issue it for one"
            ),
        }
    }
}

impl Caller {
    pub fn may_change_devices(&self) -> Result<(), Refusal> {
        if self.is_read_only {
            refuse!(
                NotAllowed,
                BadUserAccessDenied,
                "the service is read-only, and sends no Write or call; start it without --read-only"
            );
        } else if self.role < Role::Write {
            refuse!(
                NotAllowed,
                BadUserAccessDenied,
                "the caller {} may only read; a Write or call needs the role write",
                brief(&self.name)
            );
        }
        Ok(())
    }

    pub fn is_admin(&self) -> bool {
        self.role >= Role::Admin
    }

    /// Trust holds for all devices, so a caller that is limited to some cannot change it.
    pub fn may_manage_trust(&self) -> Result<(), Refusal> {
        if self.role < Role::Admin || self.devices.is_some() {
            refuse!(
                NotAllowed,
                BadUserAccessDenied,
                "trust needs the role admin with no limit on devices, which the caller {} lacks",
                brief(&self.name)
            );
        }
        Ok(())
    }

    pub fn may_see(&self, url: &ServerUrl) -> bool {
        Pattern::permit(self.devices.as_deref(), url)
    }

    pub fn may_reach(&self, url: &ServerUrl, credential: Option<&str>) -> Result<(), Refusal> {
        if !self.may_see(url) {
            refuse!(
                NotAllowed,
                BadUserAccessDenied,
                "the caller {} may not reach {}; add it to the caller's devices",
                brief(&self.name),
                url.authority()
            );
        }
        if credential
            .zip(self.credentials.as_ref())
            .is_some_and(|(name, allowed)| !allowed.iter().any(|known| known == name))
        {
            refuse!(
                NotAllowed,
                BadUserAccessDenied,
                "the caller {} may not use that credential; add it to the caller's credentials",
                brief(&self.name)
            );
        }
        Ok(())
    }
}
