//! Which certificates of devices are accepted, and how that is changed.

use api::trust_certificate_request::Source;

use crate::prelude::*;
use crate::support::pki::{Authority, expired, fingerprint, pem_of, self_signed};

/// The device, and its certificate.
pub fn secured() -> (Device, Vec<u8>) {
    let device = valve();
    let certificate = device.secure();
    (device, certificate)
}

pub async fn distrust(service: &Service, fingerprint: &str) -> Result<(), tonic::Status> {
    service
        .trust_rpc()
        .distrust_certificate(api::DistrustCertificateRequest { fingerprint: fingerprint.into() })
        .await
        .map(drop)
}

async fn listed(service: &Service) -> Vec<(String, bool)> {
    let list = service
        .trust_rpc()
        .list_certificates(api::ListCertificatesRequest {})
        .await
        .unwrap()
        .into_inner();
    list.certificates
        .into_iter()
        .map(|certificate| (certificate.fingerprint, certificate.trusted))
        .collect()
}

pub async fn eventually_works(service: &Service, device: &(impl Addressee + ?Sized)) {
    eventually("it works", async || {
        service
            .try_transfer(device, read("Valve"))
            .await
            .is_ok_and(|result| result.response_code == 0)
    })
    .await;
}

pub async fn assert_rejected(service: &Service, device: &Device, words: &str) {
    assert_refused(
        &service.refusal(device, write("Valve", int(1))).await,
        Code::FailedPrecondition,
        words,
    );
    device.assert_untouched();
}

#[tokio::test]
async fn an_unknown_certificate_is_refused_with_the_command_that_trusts_it() {
    let (service, (device, certificate)) = (Service::start().await, secured());
    assert_rejected(&service, &device, "CN=Test device").await;
    let refusal = service.refusal(&device, read("Valve")).await;
    let command = refusal.message().split_once("run: fdi-opcua ").unwrap().1;
    assert!(command.contains(&fingerprint(&certificate)));
    let (code, output, error) = run(binary(&command.split(' ').collect::<Vec<_>>())
        .env("FDI_OPCUA_SERVER", "unix:/nonexistent"))
    .await;
    assert!(code == 0 && output.contains("CN=Test device"), "{error}");
    eventually_works(&service, &device).await;
    let endpoint = service.connect(&device.url(), "", "").await.unwrap().endpoint.unwrap();
    assert_eq!(endpoint.address, format!("{};3;Basic256sha256;Anonymous", device.url()));
    assert!(
        std::fs::read_to_string(service.path("audit.jsonl"))
            .unwrap()
            .contains(r#""event":"trust""#)
    );
}

#[tokio::test]
async fn trust_is_given_by_any_spelling_and_its_withdrawal_closes_the_session() {
    let (service, (device, certificate)) = (Service::start().await, secured());
    let scan = service.scan(crate::scans::of_urls(&[device.url()])).await;
    let found = scan.device("LT-101");
    assert_eq!(
        (&found.certificate_fingerprint, found.certificate_trusted),
        (&fingerprint(&certificate), false)
    );
    assert_eq!(listed(&service).await, [(fingerprint(&certificate), false)]);

    let grouped: Vec<String> = found
        .certificate_fingerprint
        .as_bytes()
        .chunks(2)
        .map(|pair| String::from_utf8_lossy(pair).to_uppercase())
        .collect();
    let trusted = service
        .trust(Source::Fingerprint(format!("\u{200E}{} ", grouped.join(":"))))
        .await
        .unwrap();
    assert_eq!((trusted.der, listed(&service).await[0].1), (certificate.clone(), true));
    let relation = service.connect(&device.url(), "", "").await.unwrap();

    distrust(&service, &trusted.thumbprint).await.unwrap();
    assert_refused(
        &service.refusal(&relation, write("Valve", int(1))).await,
        Code::FailedPrecondition,
        "not trusted",
    );
    assert_eq!((device.sessions(), device.ledger()), (0, vec![]));
    service.trust(Source::Content(pem_of("CERTIFICATE", &certificate).into())).await.unwrap();
    service.transfer(&relation, read("Valve")).await.good();
    let events: Vec<_> =
        service.audit().iter().map(|record| record["event"].as_str().unwrap().to_owned()).collect();
    assert_eq!(events, ["trust", "distrust", "write", "trust"]);

    assert_refused(
        &distrust(&service, "abc").await.unwrap_err(),
        Code::InvalidArgument,
        "64 hex digits",
    );
    assert_refused(
        &distrust(&service, &"0".repeat(64)).await.unwrap_err(),
        Code::NotFound,
        "scan its device",
    );
    assert_refused(
        &service.trust(Source::Content(b"text".into())).await.unwrap_err(),
        Code::InvalidArgument,
        "DER or PEM",
    );
}

#[tokio::test]
async fn a_file_dropped_by_hand_counts_whatever_its_name_and_encoding() {
    let service = Service::start().await;
    type Form = fn(&[u8]) -> Vec<u8>;
    let forms: [(&str, Form); 4] = [
        ("trusted/certs/Füllstand [1].crt", |der| der.to_vec()),
        ("trusted/certs/.hidden", |der| {
            format!("\u{FEFF}Bag Attributes\r\n{}", pem_of("CERTIFICATE", der)).into()
        }),
        ("trusted/certs/notepad.txt", |der| {
            pem_of("CERTIFICATE", der).encode_utf16().flat_map(u16::to_le_bytes).collect()
        }),
        ("trusted/lt101.der", |der| der.to_vec()),
    ];
    for (name, form) in forms {
        let (device, certificate) = secured();
        service.put(name, form(&certificate));
        service.transfer(&device, read("Valve")).await.good();
        std::fs::remove_file(service.path(name)).unwrap();
        eventually("closed", async || device.sessions() == 0).await;
    }
}

#[tokio::test]
async fn withdrawing_one_certificate_of_a_bundle_keeps_the_others() {
    let (service, (first, one), (second, other)) = (Service::start().await, secured(), secured());
    service.put(
        "trusted/certs/all.pem",
        [&one, &other].map(|der| pem_of("CERTIFICATE", der)).concat(),
    );
    distrust(&service, &fingerprint(&one)).await.unwrap();
    assert_rejected(&service, &first, "not trusted").await;
    service.transfer(&second, read("Valve")).await.good();
}

#[tokio::test]
async fn first_use_pins_a_certificate_to_its_host_and_port_and_refuses_a_changed_one() {
    let (service, (device, certificate)) = (Service::with("trust = 'first-use'").await, secured());
    service.transfer(&device, read("Valve")).await.good();
    eventually("the pin is recorded", async || {
        service.audit().iter().any(|record| record["fingerprint"] == fingerprint(&certificate))
    })
    .await;

    let service = service.restarted("trust = 'strict'").await;
    service.transfer(&device, read("Valve")).await.good();
    let twin = secured().0;
    twin.state().application.application_uri = device.record().application_uri;
    twin.show(&certificate, &[]);
    assert_rejected(&service, &twin, "not trusted").await;

    let service = service.restarted("trust = 'first-use'").await;
    let changed = device.secure();
    device.state().requests.clear();
    assert_rejected(&service, &device, "though one was trusted there before").await;
    service.trust(Source::Fingerprint(fingerprint(&changed))).await.unwrap();
    service.transfer(&device, read("Valve")).await.good();
}

#[tokio::test]
async fn first_use_does_not_undo_a_withdrawal_and_a_scan_pins_only_what_it_names() {
    let (service, (device, certificate)) = (Service::with("trust = 'first-use'").await, secured());
    let gds = Device::gds(vec![device.record()], 9);
    assert!(
        !service
            .scan(crate::scans::of_urls(&[gds.url()]))
            .await
            .device("LT-101")
            .certificate_trusted
    );
    assert!(
        service
            .scan(crate::scans::of_urls(&[device.url()]))
            .await
            .device("LT-101")
            .certificate_trusted
    );
    distrust(&service, &fingerprint(&certificate)).await.unwrap();
    device.state().requests.clear();
    assert_rejected(&service, &device, "not trusted").await;
    let by_name = format!("opc.tcp://localhost:{}", device.address.port());
    assert_refused(
        &service.refusal(&by_name, read("Valve")).await,
        Code::FailedPrecondition,
        "not trusted",
    );
}

#[tokio::test]
async fn there_is_no_first_use_where_a_trusted_device_only_refused_the_login() {
    let (service, (device, certificate)) = (Service::with("trust = 'first-use'").await, secured());
    service.put("trusted/certs/it", certificate);
    service.refusal(&format!("{};3;;UserName;op:wrong", device.url()), read("Valve")).await;
    device.secure();
    device.state().requests.clear();
    assert_rejected(&service, &device, "though one was trusted there before").await;
}

#[tokio::test]
async fn revocation_holds_under_the_authoritys_own_name_and_behind_a_broken_link() {
    let (service, (device, _), root) =
        (Service::start().await, secured(), Authority::root("Test device"));
    let params = device.certificate_params();
    device.show(&root.issue(&params), &[]);
    service.put("trusted/certs/root", &root.der);
    service.put("trusted/crl/root", root.crl(2999, &[&params]));
    assert_rejected(&service, &device, "has revoked").await;

    let service = Service::start().await;
    service.put("trusted/certs/root", &root.der);
    service.put("trusted/crl/old", root.crl(2999, &[]));
    std::os::unix::fs::symlink("unmounted", service.path("trusted/crl/current")).unwrap();
    assert_rejected(&service, &device, "trusted/crl/current").await;
}

#[tokio::test]
async fn a_device_with_a_new_certificate_is_judged_afresh_when_it_comes_back() {
    let (service, (device, certificate)) = (Service::start().await, secured());
    service.put("trusted/certs/old", certificate);
    service.transfer(&device, read("Valve")).await.good();
    let new = device.secure();
    device.restart().await;
    eventually("refused", async || {
        service
            .try_transfer(&device, read("Valve"))
            .await
            .is_err_and(|e| e.message().contains(&fingerprint(&new)))
    })
    .await;
    service.put("trusted/certs/new", new);
    eventually_works(&service, &device).await;
}

#[tokio::test]
async fn a_chain_is_built_from_what_the_device_sends_and_checked_step_by_step() {
    let root = Authority::root("Root");
    let line = root.below(Authority::params("Line"));
    let service = Service::start().await;
    service.put("trusted/certs/root", &root.der);
    let issued =
        |by: &Authority, change: fn(rcgen::CertificateParams) -> rcgen::CertificateParams| {
            let device = secured().0;
            let params = change(device.certificate_params());
            device.show(&by.issue(&params), &by.der);
            (device, params)
        };
    let plain = || issued(&line, |params| params);

    assert_rejected(&service, &plain().0, "the CRL of \"CN=Line\" is missing").await;
    service.put("issuer/crl/line", line.crl(2002, &[]));
    assert_rejected(&service, &plain().0, "the CRL of \"CN=Line\" expired").await;
    service.put("issuer/crl/line", pem_of("X509 CRL", &line.crl(2999, &[])));
    service.put("trusted/crl/forged", Authority::root("Root").crl(2999, &[]));
    assert_rejected(&service, &plain().0, "the CRL of \"CN=Root\" is missing").await;
    service.put("trusted/crl/root", root.crl(2999, &[]));
    let (good, params) = plain();
    service.transfer(&good, read("Valve")).await.good();
    let leaf = good.state().identity.clone().unwrap().certificate;
    let withdrawn = plain().0;
    let own = withdrawn.state().identity.clone().unwrap().certificate;
    service.put("trusted/certs/own", &own);
    distrust(&service, &fingerprint(&own)).await.unwrap();
    assert_rejected(&service, &withdrawn, "not trusted").await;

    assert_rejected(&service, &issued(&line, expired).0, "2002-02-03").await;
    let elsewhere = issued(&line, |mut params| (params.subject_alt_names.remove(0), params).1);
    assert_rejected(&service, &elsewhere.0, "not 127.0.0.1").await;
    let client_only = issued(&line, |mut params| {
        params.extended_key_usages = vec![rcgen::ExtendedKeyUsagePurpose::ClientAuth];
        params
    });
    assert_rejected(&service, &client_only.0, "not issued for a server").await;
    let no_authority = root.below(pki::application("Plain", "urn:plain"));
    assert_rejected(&service, &issued(&no_authority, |params| params).0, "may not issue").await;
    assert_rejected(
        &service,
        &issued(&root.below(expired(Authority::params("Old"))), |params| params).0,
        "the authority \"CN=Old\" is valid",
    )
    .await;
    assert_rejected(&service, &issued(&Authority::root("Root"), |params| params).0, "not trusted")
        .await;

    service.put("issuer/crl/newer", line.crl(2999, &[&params]));
    eventually("closed", async || good.sessions() == 0).await;
    service.put("trusted/certs/leaf", leaf);
    assert_refused(
        &service.refusal(&good, read("Valve")).await,
        Code::FailedPrecondition,
        "has revoked its certificate",
    );
    service.put("trusted/crl/newer", root.crl(2999, &[&line.params]));
    assert_rejected(&service, &plain().0, "has revoked the authority").await;
}

#[tokio::test]
async fn a_chain_without_its_root_is_incomplete() {
    let (service, (device, _), line) = (
        Service::start().await,
        secured(),
        Authority::root("Root").below(Authority::params("Line")),
    );
    service.put("trusted/certs/line", &line.der);
    device.show(&line.issue(&device.certificate_params()), &[]);
    assert_rejected(&service, &device, "\"CN=Root\" is missing").await;
}

#[tokio::test]
async fn a_fault_of_a_certificate_is_waived_only_by_its_own_exception_for_that_device() {
    let root = Authority::root("Root");
    for (exception, words) in [
        ("expired-certificate", "to 2002-02-03"),
        ("weak-certificate", "1024 bits"),
        ("wrong-uri", "urn:other"),
        ("no-crl", "is missing"),
    ] {
        let device = secured().0;
        let mut params = device.certificate_params();
        // A certificate that is trusted by itself needs no host name.
        let certificate = match exception {
            "expired-certificate" => {
                self_signed(&expired((params.subject_alt_names.remove(0), params).1))
            }
            "wrong-uri" => self_signed(&pki::application("Test device", "urn:other")),
            "no-crl" => root.issue(&params),
            _ => {
                let mut data = opcua::crypto::X509Data {
                    key_size: 1024,
                    alt_host_names: Default::default(),
                    ..opcua::crypto::X509Data::sample_cert()
                };
                data.alt_host_names.add_uri(device.record().application_uri.as_ref());
                let (certificate, key) = opcua::crypto::X509::cert_and_pkey(&data).unwrap();
                device.state().identity = Some(device::Identity {
                    certificate: certificate.to_der().unwrap(),
                    issuers: vec![],
                    key: pki::key_pem(&key),
                });
                certificate.to_der().unwrap()
            }
        };
        if exception != "weak-certificate" {
            device.show(&certificate, &[]);
        }
        let waiving = |server: &str, exception: &str| {
            format!("[devices.'{server}']\nexceptions = ['{exception}']\n")
        };
        let service = Service::with(
            &(waiving("127.0.0.1:1", exception) + &waiving(&device.url(), "plain-password")),
        )
        .await;
        service
            .put("trusted/certs/it", if exception == "no-crl" { &root.der } else { &certificate });
        assert_rejected(&service, &device, words).await;
        assert_rejected(
            &service,
            &device,
            &format!("exceptions = [\"{exception}\"] under [devices.\"{}\"]", device.address),
        )
        .await;
        let service = service.restarted(&waiving(&device.address.to_string(), exception)).await;
        service.transfer(&device, read("Valve")).await.good();
    }
}

#[tokio::test]
async fn a_certificate_that_is_not_strict_der_is_named_and_does_not_hinder_none() {
    let (service, (device, certificate)) = (Service::with("trust = 'first-use'").await, secured());
    // A length in three bytes where two would do.
    device.show(&[&[0x30, 0x83, 0x00], &certificate[2..]].concat(), &[]);
    assert_rejected(&service, &device, "DER").await;
    service.transfer(&format!("{};1;None", device.url()), read("Valve")).await.good();
}

#[tokio::test]
async fn a_corrupt_file_is_named_and_left_alone() {
    let (service, (device, certificate), root) =
        (Service::start().await, secured(), Authority::root("Root"));
    service.put("trusted/certs/broken.der", &certificate[..100]);
    assert_rejected(&service, &device, "broken.der").await;
    let (code, _, error) =
        run(&mut binary(&["trust", "list", "--state-dir", service.path("").to_str().unwrap()]))
            .await;
    assert!(code == 1 && error.contains("broken.der"), "{error}");

    let issued = secured().0;
    issued.show(&root.issue(&issued.certificate_params()), &[]);
    service.put("trusted/certs/root", &root.der);
    service.put("trusted/crl/old.crl", root.crl(2999, &[]));
    service.put("trusted/crl/new.crl", "damaged");
    assert_rejected(&service, &issued, "new.crl").await;
    assert_eq!(
        std::fs::read(service.path("trusted/certs/broken.der")).unwrap(),
        &certificate[..100]
    );
}

#[tokio::test]
async fn a_stream_says_so_when_its_device_returns_with_another_certificate() {
    let (service, (device, certificate)) = (Service::start().await, secured());
    service.trust(Source::Content(certificate)).await.unwrap();
    let mut updates = service.subscribe(&device, [read("Valve")]).await;
    updates.result().await.good();
    device.switch_off().await;
    assert_eq!(updates.result().await.status.unwrap().name, "BadNoCommunication");
    let renewed = device.secure();
    device.switch_on();
    assert!(updates.result().await.status.unwrap().message.contains(&fingerprint(&renewed)));
    service.trust(Source::Content(renewed)).await.unwrap();
    updates.result().await.good();
}
