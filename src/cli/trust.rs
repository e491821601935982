use std::path::{Path, PathBuf};

use super::client::Client;
use super::output::{Format, date};
use super::process::{Exit, print, warn};
use super::service::ServiceFlags;
use super::table::Table;
use crate::api::{
    self, trust_certificate_request::Source, trust_client_certificate_request as of_client,
};
use crate::files::read_file;
use crate::security::material;
use crate::text::printable;

/// List, add and remove trusted certificates, and show our own
#[derive(clap::Args)]
#[command(after_help = "Example:\n  fdi-opcua trust add plant-ca.pem")]
pub(super) struct Arguments {
    #[command(subcommand)]
    action: Option<Action>,
    /// Work on the list of the OPC UA port's clients, not on that of devices
    #[arg(long, global = true)]
    clients: bool,
    #[command(flatten)]
    format: Format,
    #[command(flatten)]
    service: ServiceFlags,
}

#[derive(clap::Subcommand)]
enum Action {
    /// List the trusted certificates, and those that were met and not trusted
    #[command(after_help = "Example:\n  fdi-opcua trust list --json")]
    List,
    /// Trust a device's or a client's certificate, or an authority
    #[command(after_help = "Example:\n  fdi-opcua trust add lt101.der")]
    Add {
        /// The fingerprint of a certificate that was met, or a file in DER or PEM
        certificate: String,
    },
    /// Withdraw trust, which closes the sessions that relied on it
    #[command(after_help = "Example:\n  fdi-opcua trust remove 3f:9a:…:c4")]
    Remove {
        /// Its SHA-256 fingerprint or SHA-1 thumbprint
        fingerprint: String,
    },
    /// Show our own certificate, which devices must trust
    #[command(after_help = "Example:\n  fdi-opcua trust own --out fdi-opcua.der")]
    Own {
        /// Also save it as DER, in a new file
        #[arg(long, value_name = "FILE")]
        out: Option<PathBuf>,
    },
}

pub(super) async fn run(arguments: Arguments) -> Result<(), Exit> {
    let Arguments { action, clients, format, service } = arguments;
    let work = async |client: &Client| match action.unwrap_or(Action::List) {
        Action::List => list(client, format, clients).await,
        Action::Add { certificate } => {
            // A service in this process has no other way to say which pins are replaced.
            super::logging::start(tracing::Level::WARN.into(), crate::config::LogFormat::Text);
            let answer = api::TrustCertificateResponse {
                certificate: add(client, certificate, clients).await?,
            };
            format.show(&answer, || {
                describe("Trusted", &answer.certificate.clone().unwrap_or_default())
            })
        }
        Action::Remove { fingerprint } => {
            if clients {
                let request = client.unary(api::DistrustClientCertificateRequest { fingerprint });
                client.trust().distrust_client_certificate(request).await?;
            } else {
                let request = client.unary(api::DistrustCertificateRequest { fingerprint });
                client.trust().distrust_certificate(request).await?;
            }
            format.show(&api::DistrustCertificateResponse {}, || print("It is no longer trusted."))
        }
        Action::Own { out } => {
            let answer = client
                .trust()
                .get_own_certificate(client.unary(api::GetOwnCertificateRequest {}))
                .await?
                .into_inner();
            let certificate = answer.certificate.clone().unwrap_or_default();
            out.map(|path| save(&path, &certificate.der)).transpose()?;
            format.show(&answer, || describe("Subject", &certificate))
        }
    };
    service.with_client(work).await
}

/// `written` is a fingerprint or a file.
async fn add(
    client: &Client,
    written: String,
    is_client: bool,
) -> Result<Option<api::Certificate>, Exit> {
    let looks_like_file = Path::new(&written).exists() || written.contains(['.', '/', '\\']);
    let content = looks_like_file
        .then(|| material::read(written.as_ref()))
        .transpose()
        .map_err(Exit::usage)?;
    Ok(if is_client {
        let source = Some(
            content.map_or(of_client::Source::Fingerprint(written), of_client::Source::Content),
        );
        let request = client.unary(api::TrustClientCertificateRequest { source });
        client.trust().trust_client_certificate(request).await?.into_inner().certificate
    } else {
        let source = Some(content.map_or(Source::Fingerprint(written), Source::Content));
        let request = client.unary(api::TrustCertificateRequest { source });
        client.trust().trust_certificate(request).await?.into_inner().certificate
    })
}

fn save(path: &Path, der: &[u8]) -> Result<(), Exit> {
    if path.is_file() && read_file(path, der.len() as u64).is_ok_and(|present| present == der) {
        return Ok(());
    }
    let saved = std::fs::File::create_new(path)
        .and_then(|mut file| std::io::Write::write_all(&mut file, der));
    saved.map_err(|error| {
        Exit::failed(format!("cannot write {}: {error}; name a new file", material::name(path)))
    })
}

fn describe(heading: &str, certificate: &api::Certificate) -> Result<(), Exit> {
    let valid = format!("{} to {}", date(certificate.not_before), date(certificate.not_after));
    let mut table = Table::default();
    for (name, text) in [
        (heading, &certificate.subject),
        ("URI", &certificate.application_uri),
        ("Valid", &valid),
        ("Fingerprint", &certificate.fingerprint),
        ("Thumbprint", &certificate.thumbprint),
    ] {
        table.row([name, text]);
    }
    table.print()
}

async fn list(client: &Client, format: Format, of_clients: bool) -> Result<(), Exit> {
    let answer = if of_clients {
        let request = client.unary(api::ListClientCertificatesRequest {});
        let answer = client.trust().list_client_certificates(request).await?.into_inner();
        api::ListCertificatesResponse {
            certificates: answer.certificates,
            problems: answer.problems,
        }
    } else {
        client
            .trust()
            .list_certificates(client.unary(api::ListCertificatesRequest {}))
            .await?
            .into_inner()
    };
    format.show(&answer, || {
        if answer.certificates.is_empty() {
            let remedy = if of_clients { "Let a client try to connect" } else { "Scan a device" };
            warn(format!("No certificate has been met. {remedy}, or add a file."));
        }
        answer.certificates.iter().try_for_each(|certificate| {
            let standing = if certificate.trusted { "trusted" } else { "not trusted" };
            let (subject, until) = (printable(&certificate.subject), date(certificate.not_after));
            print(format!(
                "{standing:<11}  {}\n{:11}  {subject}, until {until}",
                certificate.fingerprint, ""
            ))
        })
    })?;
    answer.problems.iter().for_each(|problem| warn(format!("error: {problem}")));
    if answer.problems.is_empty() { Ok(()) } else { Err(Exit::quietly(1)) }
}
