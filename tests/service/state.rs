//! The state directory, and our own certificate.

use std::os::unix::fs::PermissionsExt;

use api::trust_certificate_request::Source;
use x509_parser::prelude::{FromDer, X509Certificate};

use crate::prelude::*;
use crate::serving::serve;
use crate::support::pki::{RSA_KEY, application, expired, fingerprint, pem_of, self_signed};

async fn own_certificate(service: &Client) -> Result<api::Certificate, tonic::Status> {
    Ok(service
        .trust_rpc()
        .get_own_certificate(api::GetOwnCertificateRequest {})
        .await?
        .into_inner()
        .certificate
        .unwrap())
}

#[tokio::test]
async fn our_certificate_is_made_on_first_need_as_part_6_asks_and_is_kept() {
    let (service, device) =
        (Service::without_identity("application_uri = 'urn:plant:fdi'").await, valve());
    service.transfer(&device, read("Valve")).await.good();
    assert!(!service.path("own").exists());

    let made = join_all([(); 3].map(|()| own_certificate(&service))).await;
    let own = made[0].clone().unwrap();
    assert!(made.iter().all(|other| other.as_ref().unwrap() == &own));
    let (_, parsed) = X509Certificate::from_der(&own.der).unwrap();
    let (usage, purposes) = (
        parsed.key_usage().unwrap().unwrap().value,
        parsed.extended_key_usage().unwrap().unwrap().value,
    );
    assert!(
        usage.digital_signature()
            && usage.non_repudiation()
            && usage.key_encipherment()
            && usage.data_encipherment()
            && usage.key_cert_sign()
    );
    assert!(
        purposes.client_auth
            && !parsed.is_ca()
            && parsed.validity().is_valid()
            && parsed.verify_signature(None).is_ok()
    );
    assert_eq!((own.application_uri.as_str(), parsed.raw_serial().len()), ("urn:plant:fdi", 16));
    let key = service.path("own/private/fdi-opcua.pem");
    assert_eq!(key.metadata().unwrap().permissions().mode() & 0o777, 0o600);
    assert_eq!(std::fs::read_to_string(service.path("format")).unwrap(), "1\n");

    let service = service.restarted("").await;
    assert_eq!(own_certificate(&service).await.unwrap(), own);
    let stored = std::fs::read(&key).unwrap();
    std::fs::remove_file(service.path("own/certs/fdi-opcua.der")).unwrap();
    let service = service.restarted("").await;
    let renewed = own_certificate(&service).await.unwrap();
    assert_ne!(
        X509Certificate::from_der(&renewed.der).unwrap().1.raw_serial(),
        parsed.raw_serial()
    );
    assert_eq!(std::fs::read(&key).unwrap(), stored);
}

#[tokio::test]
async fn a_supplied_certificate_is_used_as_pem_or_der_and_its_expiry_is_announced() {
    let (directory, certificate) = (
        tempfile::tempdir().unwrap(),
        self_signed(&expired(application("Supplied", "urn:supplied"))),
    );
    let [certificate_path, key_path] = ["c", "k"].map(|name| directory.path().join(name));
    let as_der = (certificate.clone(), pem::parse(&*RSA_KEY).unwrap().into_contents());
    for (certificate_file, key_file) in
        [as_der, (pem_of("CERTIFICATE", &certificate).into(), RSA_KEY.clone().into())]
    {
        std::fs::write(&certificate_path, certificate_file).unwrap();
        std::fs::write(&key_path, key_file).unwrap();
        let process = Process::start(
            serve(&[])
                .env("FDI_OPCUA_IDENTITY_CERTIFICATE", &certificate_path)
                .env("FDI_OPCUA_IDENTITY_KEY", &key_path),
        );
        assert_eq!(own_certificate(&process.client().await).await.unwrap().der, certificate);
        assert_eq!(process.find("our certificate expires on (.{10})").await, "2002-02-03");
    }
}

#[tokio::test]
async fn a_damaged_state_stops_the_start_by_name_and_is_not_replaced() {
    let certificate = self_signed(&application("Ours", "urn:ours"));
    let other_key = pki::key_pem(&opcua::crypto::PrivateKey::new(2048).unwrap());
    let [certificate_file, key_file] = ["own/certs/fdi-opcua.der", "own/private/fdi-opcua.pem"];
    for (name, content) in [
        (certificate_file, "junk"),
        (key_file, &RSA_KEY[..300]),
        (key_file, &other_key),
        ("format", "2"),
    ] {
        let state = tempfile::tempdir().unwrap();
        for (name, content) in [
            (certificate_file, &certificate[..]),
            (key_file, RSA_KEY.as_bytes()),
            (name, content.as_bytes()),
        ] {
            put(&state.path().join(name), content);
        }
        let (code, _, error) =
            run(&mut serve(&["--state-dir", state.path().to_str().unwrap()])).await;
        assert!(code == 1 && error.lines().count() == 1 && error.contains(name), "{error}");
        assert_eq!(std::fs::read_to_string(state.path().join(name)).unwrap(), content);
    }
}

#[tokio::test]
async fn a_state_directory_that_cannot_be_written_is_named_and_still_read() {
    let (service, (device, certificate), (stranger, unknown)) =
        (Service::start().await, crate::trust::secured(), crate::trust::secured());
    service.put("trusted/certs/lt101", &certificate);
    own_certificate(&service).await.unwrap();
    std::fs::remove_dir_all(service.path("tmp")).unwrap();
    // Unlike permissions, this also stops root.
    service.put("tmp", "not a directory");
    service.transfer(&device, read("Valve")).await.good();
    assert_refused(
        &service.refusal(&stranger, read("Valve")).await,
        Code::FailedPrecondition,
        "not trusted",
    );
    let refusal = service.trust(Source::Fingerprint(fingerprint(&unknown))).await.unwrap_err();
    assert_refused(
        &refusal,
        Code::FailedPrecondition,
        &format!("trusted/certs/{}.der", fingerprint(&unknown)),
    );
    service.transfer(&device, read("Valve")).await.good();
}

#[tokio::test]
async fn killing_the_process_during_trust_changes_leaves_the_old_or_the_new_state() {
    let state = tempfile::tempdir().unwrap();
    let [kept, toggled] = ["Kept", "Toggled"].map(|name| self_signed(&application(name, "urn:a")));
    put(
        &state.path().join("trusted/certs/bundle.pem"),
        [&kept, &toggled].map(|der| pem_of("CERTIFICATE", der)).concat(),
    );
    for round in 0..12 {
        let mut process =
            Process::start(&mut serve(&["--state-dir", state.path().to_str().unwrap()]));
        let client = process.client().await;
        let list = client
            .trust_rpc()
            .list_certificates(api::ListCertificatesRequest {})
            .await
            .unwrap()
            .into_inner();
        assert_eq!((list.problems, list.certificates.len()), (vec![], 2));
        assert!(
            list.certificates
                .iter()
                .any(|certificate| certificate.der == kept && certificate.trusted)
        );
        let toggling = async {
            loop {
                client
                    .trust_rpc()
                    .distrust_certificate(api::DistrustCertificateRequest {
                        fingerprint: fingerprint(&toggled),
                    })
                    .await
                    .unwrap();
                client.trust(Source::Content(toggled.clone())).await.unwrap();
            }
        };
        let _ = tokio::time::timeout(Duration::from_millis(1 + 3 * round), toggling).await;
        process.child.kill().await.unwrap();
    }
}
