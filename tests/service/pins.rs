//! What is remembered of an address or an authority, and what holds while that cannot be read.

use std::os::unix::fs::symlink;

use api::trust_certificate_request::Source;
use rcgen::{CrlDistributionPoint, CrlIssuingDistributionPoint, CrlScope};
use ua::MessageSecurityMode as Mode;

use crate::logins::{TRUSTING, at};
use crate::prelude::*;
use crate::support::pki::{Authority, fingerprint};
use crate::trust::{assert_rejected, distrust, eventually_works, secured};

/// A service that has pinned the device's first certificate, and has no session.
async fn pinned() -> (Service, Device) {
    let (service, (device, _)) = (Service::with(TRUSTING).await, secured());
    service.transfer(&device, read("Valve")).await.good();
    let service = service.restarted(TRUSTING).await;
    device.state().requests.clear();
    (service, device)
}

fn file_of(folder: &str, device: &Device) -> String {
    format!("{folder}/127.0.0.1_{}", device.address.port())
}

/// Unlike permissions, a link that leads nowhere also stops root.
fn unmount(service: &Service, name: &str) {
    let path = service.path(name);
    std::fs::rename(&path, service.path("away")).unwrap();
    symlink("unmounted", path).unwrap();
}

#[tokio::test]
async fn a_device_that_is_trusted_elsewhere_does_not_pass_for_a_pinned_one() {
    let (service, device) = pinned().await;
    let other = device.secure();
    service.trust(Source::Content(other.clone())).await.unwrap();
    let login = at(&device, "3;;UserName;op:right");
    let refusal = service.refusal(&login, write("Valve", int(1))).await;
    assert_refused(&refusal, Code::FailedPrecondition, "another is pinned");
    // Being refused is not what lets it in.
    let service = service.restarted("").await;
    assert_rejected(&service, &device, &format!("trust add {}", fingerprint(&other))).await;

    service.trust(Source::Fingerprint(fingerprint(&other))).await.unwrap();
    service.transfer(&device, read("Valve")).await.good();
    service.restarted("").await.transfer(&login, read("Valve")).await.good();
}

fn certificate_of(device: &Device) -> Vec<u8> {
    device.state().identity.clone().unwrap().certificate
}

/// Restarts the service, so that its next call meets this certificate.
async fn meeting(service: Service, device: &Device, certificate: &[u8]) -> Service {
    let service = service.restarted(TRUSTING).await;
    device.show(certificate, &[]);
    device.state().requests.clear();
    service
}

#[tokio::test]
async fn withdrawing_a_pinned_certificate_admits_no_other_device() {
    let (service, device) = pinned().await;
    let (first, other) = (certificate_of(&device), device.secure());
    service.trust(Source::Content(other.clone())).await.unwrap();
    distrust(&service, &fingerprint(&first)).await.unwrap();
    assert_rejected(&service, &device, "not trusted there").await;
    service.trust(Source::Content(other)).await.unwrap();
    service.transfer(&device, read("Valve")).await.good();

    let service = meeting(service, &device, &first).await;
    assert_rejected(&service, &device, "not trusted").await;
    service.trust(Source::Content(first)).await.unwrap();
    service.transfer(&device, read("Valve")).await.good();
}

#[tokio::test]
async fn a_claim_to_a_pinned_address_ends_when_its_own_device_is_seen_there_again() {
    for (is_trusted_before, is_admitted) in [(false, false), (true, false), (false, true)] {
        let (service, device) = pinned().await;
        let (first, other) = (certificate_of(&device), device.secure());
        let trust = async |it: &Service| it.trust(Source::Content(other.clone())).await.unwrap();
        if is_trusted_before {
            trust(&service).await;
        }
        assert_rejected(&service, &device, "not trusted").await;
        if is_admitted {
            trust(&service).await;
        }
        let service = meeting(service, &device, &first).await;
        service.transfer(&device, read("Valve")).await.good();
        trust(&service).await;
        let service = meeting(service, &device, &other).await;
        assert_rejected(&service, &device, "another is pinned").await;
    }
}

#[tokio::test]
async fn a_server_beside_the_pinned_one_keeps_its_place() {
    let (service, device) = pinned().await;
    let (first, other) = (certificate_of(&device), device.secure());
    let endpoint = device.state().endpoints.pop().unwrap();
    let listed = [("a", &first), ("b", &other)].map(|(path, shown)| ua::EndpointDescription {
        endpoint_url: format!("{}/{path}", device.url()).into(),
        server_certificate: shown.clone().into(),
        ..endpoint.clone()
    });
    device.state().endpoints = listed.into();
    let [a, b] = ["/a", "/b"].map(|path| device.url() + path);
    service.refusal(&b, read("Valve")).await;
    service.trust(Source::Content(other.clone())).await.unwrap();
    let service = meeting(service, &device, &first).await;
    service.transfer(&a, read("Valve")).await.good();
    meeting(service, &device, &other).await.transfer(&b, read("Valve")).await.good();
}

#[tokio::test]
async fn trust_add_names_each_address_whose_pin_it_replaces() {
    for is_trusted_before in [false, true] {
        let (service, device) = pinned().await;
        let other = device.secure();
        if is_trusted_before {
            service.trust(Source::Content(other.clone())).await.unwrap();
        }
        assert_rejected(&service, &device, "not trusted").await;
        let (state, other) = (service.path(""), fingerprint(&other));
        let add = ["trust", "add", &other, "--state-dir", state.to_str().unwrap()];
        for is_replaced in [true, false] {
            let (code, _, log) = cli(&add).await;
            let is_named = log.contains(&format!("at {} in place of", device.address));
            assert_eq!((code, is_named), (0, is_replaced), "{log}");
        }
    }
}

#[tokio::test]
async fn literals_of_one_address_share_its_pin_and_marks_whichever_their_files_are_named_by() {
    for stored_as in ["127.0.0.1", "127.1", "++ffff+127.0.0.1"] {
        let (service, device) = pinned().await;
        let port = device.address.port();
        for folder in ["pinned", "known", "secured"] {
            let name = service.path(&format!("{folder}/{stored_as}_{port}"));
            std::fs::rename(service.path(&file_of(folder, &device)), name).unwrap();
        }
        let urls = ["127.0.0.1", "127.1", "0x7f000001", "[::ffff:127.0.0.1]"]
            .map(|host| format!("opc.tcp://{host}:{port}"));
        for url in &urls {
            service.transfer(url, read("Valve")).await.good();
        }
        let mut service = service.restarted(TRUSTING).await;
        service.put("trusted/certs/other", device.secure());
        for words in ["another is pinned", "offered security before"] {
            for url in &urls {
                let refusal = service.refusal(url, write("Valve", int(1))).await;
                assert_refused(&refusal, Code::FailedPrecondition, words);
            }
            service = service.restarted(TRUSTING).await;
            device.state().endpoints.truncate(1);
        }
    }
}

#[tokio::test]
async fn an_address_is_secured_as_soon_as_the_certificate_refused_there_is_trusted() {
    let (service, (device, certificate)) = (Service::start().await, secured());
    assert_rejected(&service, &device, "not trusted").await;
    device.state().endpoints.truncate(1);
    let service = service.restarted("").await;
    service.transfer(&device, read("Valve")).await.good();

    let service = service.restarted(TRUSTING).await;
    service.trust(Source::Fingerprint(fingerprint(&certificate))).await.unwrap();
    device.state().requests.clear();
    assert_rejected(&service, &device, "offered security before").await;
    let service = service.restarted(TRUSTING).await;
    device.secure();
    assert_rejected(&service, &device, "trusted there before").await;
}

#[tokio::test]
async fn a_list_from_the_future_is_not_current() {
    let (service, (device, _), root) = (Service::start().await, secured(), Authority::root("Root"));
    device.show(&root.issue(&device.certificate_params()), &[]);
    service.put("trusted/certs/root", &root.der);
    service.put("trusted/crl/early", root.crl_of_years(2998..2999, &[], None));
    assert_rejected(&service, &device, "is not valid before").await;
    service.put("trusted/crl/current", root.crl(2999, &[]));
    eventually_works(&service, &device).await;
}

#[tokio::test]
async fn a_pin_yields_to_a_file_dropped_after_the_refusal_and_to_an_authority() {
    let (service, device) = pinned().await;
    let renewed = device.secure();
    assert_rejected(&service, &device, "not trusted").await;
    service.put("trusted/certs/renewed", renewed);
    eventually_works(&service, &device).await;

    let (service, root) = (service.restarted("").await, Authority::root("Root"));
    service.put("trusted/certs/root", &root.der);
    service.put("trusted/crl/root", root.crl(2999, &[]));
    let mut elsewhere = device.certificate_params();
    elsewhere.subject_alt_names.remove(0);
    let [elsewhere, here] = [elsewhere, device.certificate_params()].map(|it| root.issue(&it));
    service.put("trusted/certs/both", [&elsewhere[..], &here].concat());
    device.show(&elsewhere, &[]);
    device.state().requests.clear();
    assert_rejected(&service, &device, "not 127.0.0.1").await;
    device.show(&here, &[]);
    eventually_works(&service, &device).await;
}

#[tokio::test]
async fn a_pin_that_cannot_be_read_still_keeps_others_out() {
    for is_whole_folder in [false, true] {
        let (service, device) = pinned().await;
        service.put("trusted/certs/other", device.secure());
        let name = if is_whole_folder { "pinned".into() } else { file_of("pinned", &device) };
        unmount(&service, &name);
        assert_rejected(&service, &device, &name).await;
    }
}

#[tokio::test]
async fn a_mark_that_cannot_be_read_is_not_taken_for_absent() {
    let (service, device) = pinned().await;
    device.state().endpoints.truncate(1);
    unmount(&service, "secured");
    assert_rejected(&service, &device, "secured").await;

    let (service, device) = pinned().await;
    device.secure();
    std::fs::remove_file(service.path(&file_of("pinned", &device))).unwrap();
    unmount(&service, &file_of("known", &device));
    assert_rejected(&service, &device, "trusted there before").await;
}

#[tokio::test]
async fn an_address_is_secured_once_its_certificate_is_accepted() {
    for is_scan in [false, true] {
        let (service, (device, certificate)) = (Service::start().await, secured());
        service.put("trusted/certs/it", certificate);
        device.on_request(|request| match request {
            RequestMessage::OpenSecureChannel(open) if open.security_mode != Mode::None => Act::Cut,
            _ => Act::Serve,
        });
        if is_scan {
            let request = crate::scans::of_urls(&[device.url()]);
            service.scan(api::ScanRequest { skip_identification: true, ..request }).await;
        } else {
            service.refusal(&device, read("Valve")).await;
        }
        device.state().endpoints.truncate(1);
        assert_rejected(&service.restarted("").await, &device, "offered security before").await;
    }
}

#[tokio::test]
async fn a_mark_that_could_not_be_written_is_written_when_there_is_room() {
    let (service, _) = pinned().await;
    let (device, certificate) = secured();
    service.put("trusted/certs/it", certificate);
    service.trust_rpc().get_own_certificate(api::GetOwnCertificateRequest {}).await.unwrap();
    std::fs::remove_dir_all(service.path("tmp")).unwrap();
    service.put("tmp", "not a directory");
    service.transfer(&device, read("Valve")).await.good();
    std::fs::remove_file(service.path("tmp")).unwrap();
    eventually("marked", async || service.path(&file_of("secured", &device)).exists()).await;
}

#[tokio::test]
async fn a_withdrawal_that_cannot_be_read_still_holds_and_harms_no_other() {
    let (service, (device, certificate)) = (Service::with(TRUSTING).await, secured());
    service.trust(Source::Content(certificate.clone())).await.unwrap();
    distrust(&service, &fingerprint(&certificate)).await.unwrap();
    let name = format!("withdrawn/certs/{}.der", fingerprint(&certificate));
    service.put(&name, "damaged");
    assert_rejected(&service, &device, &name).await;
    service.transfer(&secured().0, read("Valve")).await.good();
}

#[tokio::test]
async fn a_file_that_changes_and_keeps_its_size_and_date_is_read_again() {
    let (service, (device, certificate)) = (Service::start().await, secured());
    let path = service.path("trusted/certs/it");
    service.put("trusted/certs/it", &certificate);
    service.transfer(&device, read("Valve")).await.good();
    service.put("new", vec![0; certificate.len()]);
    let date = path.metadata().unwrap().modified().unwrap();
    std::fs::File::open(service.path("new")).unwrap().set_modified(date).unwrap();
    std::fs::rename(service.path("new"), path).unwrap();
    eventually("closed", async || device.sessions() == 0).await;
}

#[tokio::test]
async fn a_key_that_cannot_be_read_is_not_replaced() {
    let service = Service::start().await;
    unmount(&service, "own/private/fdi-opcua.pem");
    let refusal = service.trust_rpc().get_own_certificate(api::GetOwnCertificateRequest {}).await;
    assert_refused(&refusal.unwrap_err(), Code::FailedPrecondition, "fdi-opcua.pem");
    assert!(service.path("own/private/fdi-opcua.pem").is_symlink());
}

#[tokio::test]
async fn a_list_is_current_only_for_the_certificates_that_it_covers() {
    let (service, root) = (Service::start().await, Authority::root("Root"));
    service.put("trusted/certs/root", &root.der);
    let point = |name: &str| CrlDistributionPoint { uris: vec![format!("urn:crl:{name}")] };
    for (name, scope, is_covered) in [
        ("other", None, false),
        ("own", Some(CrlScope::CaCertsOnly), false),
        ("own", Some(CrlScope::UserCertsOnly), true),
    ] {
        let device = secured().0;
        let mut params = device.certificate_params();
        params.crl_distribution_points = vec![point("own")];
        device.show(&root.issue(&params), &[]);
        let part = CrlIssuingDistributionPoint { distribution_point: point(name), scope };
        service.put("trusted/crl/root", root.crl_of_part(2999, &[], Some(part)));
        match is_covered {
            true => eventually_works(&service, &device).await,
            false => assert_rejected(&service, &device, "is partial").await,
        }
    }
}

#[tokio::test]
async fn a_list_revokes_from_behind_another_and_with_a_signature_that_cannot_be_checked() {
    let (service, root) = (Service::start().await, Authority::root("Root"));
    service.put("trusted/certs/root", &root.der);
    service.put("trusted/crl/old", root.crl(2999, &[]));
    for is_appended in [true, false] {
        let device = secured().0;
        let params = device.certificate_params();
        device.show(&root.issue(&params), &[]);
        let mut list = root.crl(2999, &[&params]);
        if is_appended {
            list = [root.crl(2999, &[]), list].concat();
        } else {
            // To ECDSA with SHA-512, from whichever hash it has.
            let ecdsa_with_sha2 = [0x2A, 0x86, 0x48, 0xCE, 0x3D, 4, 3];
            let at = list.windows(7).rposition(|bytes| bytes == ecdsa_with_sha2).unwrap();
            list[at + 7] = 4;
        }
        service.put("trusted/crl/new", list);
        assert_rejected(&service, &device, "has revoked").await;
    }
}
