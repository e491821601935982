//! A state directory as the release writes it opens whole.

use std::collections::BTreeMap;
use std::fs;
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use opcua::crypto::PrivateKey;
use parking_lot::Mutex;
use rcgen::{
    CertificateParams, DnType, ExtendedKeyUsagePurpose as Purpose, IsCa, KeyPair,
    KeyUsagePurpose as Usage, SanType,
};
use serde_json::json;

use super::{Home, assert_among, assert_holds, objects_in};
use crate::prelude::*;
use crate::support::pki::{Authority, fingerprint, key_pem, pem_of, self_signed};

const FOLDERS: &str = "own own/certs own/private trusted trusted/certs trusted/crl issuer \
    issuer/certs issuer/crl rejected rejected/certs withdrawn withdrawn/certs pinned known secured tmp";
const OWN_URI: &str = "urn:former-host:fdi-opcua";
const TRAIL: &str = concat!(
    r#"{"time":"2026-01-05T09:00:00.000Z","event":"write","caller":"anonymous","rpc":"Transfer","#,
    r#""device":"opc.tcp://lt101:4840","header":"SERVICE_CODE=\"02\" NODEPATH=\"/2:AssetId\"","#,
    r#""node":"ns=4;s=LT-101.AssetId","value":{"text_length":6},"status":"Good","delivery":"ANSWERED"}"#,
    "\n"
);

/// The directory `state` in a home folder.
struct State(Home);

impl State {
    fn new() -> Self {
        let state = Self(Home::empty());
        for folder in [""].into_iter().chain(FOLDERS.split_whitespace()) {
            fs::create_dir(state.path(folder)).unwrap();
            fs::set_permissions(state.path(folder), PermissionsExt::from_mode(0o700)).unwrap();
        }
        state.put("format", "1\n");
        state.put("tmp/lock", "");
        state.put("audit.jsonl", TRAIL);
        state
    }

    fn path(&self, name: &str) -> PathBuf {
        self.0.path("state").join(name)
    }

    fn put(&self, name: &str, content: impl AsRef<[u8]>) {
        fs::write(self.path(name), content).unwrap();
        fs::set_permissions(self.path(name), PermissionsExt::from_mode(0o600)).unwrap();
    }

    fn store(&self, folder: &str, certificate: &[u8]) {
        self.put(&format!("{folder}/certs/{}.der", fingerprint(certificate)), certificate);
    }

    /// A file that is named for the device's host and port.
    fn note(&self, folder: &str, device: &Device, content: &[u8]) {
        let host = device.address.ip().to_string().replace(':', "+");
        self.put(&format!("{folder}/{host}_{}", device.address.port()), content);
    }

    /// Our key and certificate. It gives the certificate.
    fn identify(&self) -> Vec<u8> {
        let key = key_pem(&PrivateKey::new(2048).unwrap());
        let mut params = CertificateParams::new(["former-host".to_owned()]).unwrap();
        params.subject_alt_names.insert(0, SanType::URI(OWN_URI.try_into().unwrap()));
        params.distinguished_name.push(DnType::CommonName, "fdi-opcua");
        params.distinguished_name.push(DnType::OrganizationName, "fdi-opcua");
        (params.is_ca, params.use_authority_key_identifier_extension) = (IsCa::ExplicitNoCa, true);
        params.key_usages = vec![
            Usage::DigitalSignature,
            Usage::ContentCommitment,
            Usage::KeyEncipherment,
            Usage::DataEncipherment,
            Usage::KeyCertSign,
        ];
        params.extended_key_usages = vec![Purpose::ClientAuth, Purpose::ServerAuth];
        let pair = KeyPair::from_pkcs8_pem_and_sign_algo(&key, &rcgen::PKCS_RSA_SHA256).unwrap();
        let certificate = params.self_signed(&pair).unwrap().der().to_vec();
        self.put("own/private/fdi-opcua.pem", key);
        self.put("own/certs/fdi-opcua.der", &certificate);
        certificate
    }
}

/// Each file's content, mode and inode. A file that was written anew has another inode.
fn files(folder: &Path) -> BTreeMap<PathBuf, (Vec<u8>, u32, u64)> {
    let mut found = BTreeMap::new();
    for path in fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()) {
        let about = fs::metadata(&path).unwrap();
        let content = if about.is_dir() { Vec::new() } else { fs::read(&path).unwrap() };
        found.extend(about.is_dir().then(|| files(&path)).into_iter().flatten());
        found.insert(path, (content, about.mode(), about.ino()));
    }
    found
}

fn secured() -> (Device, Vec<u8>) {
    let device = valve();
    let certificate = device.secure();
    (device, certificate)
}

fn issued_by(authority: &Authority) -> (Device, Vec<u8>, CertificateParams) {
    let device = secured().0;
    let params = device.certificate_params();
    let certificate = authority.issue(&params);
    device.show(&certificate, &[]);
    (device, certificate, params)
}

#[tokio::test]
async fn every_part_has_its_effect_and_no_file_is_lost_or_rewritten() {
    let state = State::new();
    let own_certificate = state.identify();

    let (trusted, trusted_certificate) = secured();
    state.store("trusted", &trusted_certificate);
    state.note("known", &trusted, b"");
    state.note("secured", &trusted, b"");
    let (copied, copied_certificate) = secured();
    state.put("trusted/by hand.pem", pem_of("CERTIFICATE", &copied_certificate));
    let (rejected, rejected_certificate) = secured();
    state.store("rejected", &rejected_certificate);
    let (pinned, pinned_certificate) = secured();
    state.note("pinned", &pinned, &pinned_certificate);
    state.note("secured", &pinned, b"");

    // Unknown certificates, which first use would take but for a pin, a mark or a withdrawal.
    let (replaced, known, (withdrawn, withdrawn_certificate)) =
        (secured().0, secured().0, secured());
    state.note("pinned", &replaced, &self_signed(&replaced.certificate_params()));
    state.note("known", &known, b"");
    state.store("withdrawn", &withdrawn_certificate);
    // These offer only None, and once offered more.
    let lowered = [valve(), Device::start_at("[::1]:0".parse().unwrap())];
    lowered.iter().for_each(|device| state.note("secured", device, b""));

    let (root, stranger) = (Authority::root("Plant"), Authority::root("Stranger"));
    let area = root.below(Authority::params("Area"));
    let [issued, revoked_in_area, disowned] = [&area; 3].map(issued_by);
    let (revoked_at_root, of_mere_issuer) = (issued_by(&root), issued_by(&stranger));
    state.store("trusted", &root.der);
    state.put("trusted/crl/plant.crl", root.crl(2099, &[&revoked_at_root.2]));
    state.put("issuer/certs/area.der", &area.der);
    state.put("issuer/crl/area.crl", area.crl(2099, &[&revoked_in_area.2]));
    state.put("issuer/certs/stranger.der", &stranger.der);
    state.put("issuer/crl/stranger.crl", stranger.crl(2099, &[]));
    state.store("withdrawn", &disowned.1);
    let mut before = files(&state.path(""));

    let shown = Arc::new(Mutex::new(Vec::new()));
    let seen = shown.clone();
    trusted.on_request(move |request| {
        if let RequestMessage::CreateSession(request) = request {
            let uri = request.client_description.application_uri.to_string();
            seen.lock().push((uri, request.client_certificate.as_ref().to_vec()));
        }
        Act::Serve
    });
    let refusal = async |client: &Client, device: &Device| {
        let refusal = client.refusal(device, write("Valve", int(1))).await;
        device.assert_untouched();
        (reason(&refusal), refusal.message().to_owned())
    };

    let strict = state.0.serve(&["--state-dir", "state"]);
    let client = strict.client().await;
    for device in [&trusted, &copied, &pinned, &issued.0] {
        client.transfer(device, write("Valve", int(1))).await.good();
    }
    assert_eq!(shown.lock()[0], (OWN_URI.to_owned(), own_certificate));
    for device in [&rejected, &disowned.0, &of_mere_issuer.0] {
        assert_eq!(refusal(&client, device).await.0, "CERTIFICATE_UNTRUSTED");
    }
    for device in [&revoked_in_area.0, &revoked_at_root.0] {
        let (reason, message) = refusal(&client, device).await;
        assert!(reason == "CERTIFICATE_REJECTED" && message.contains("revoked"), "{message}");
    }
    for device in &lowered {
        assert_eq!(refusal(&client, device).await.0, "NO_ENDPOINT");
    }
    client.transfer(&valve(), read("Valve")).await.good();

    let first_use = state.0.serve(&["--state-dir", "state", "--trust", "first-use"]);
    let client = first_use.client().await;
    for device in [&replaced, &known, &withdrawn] {
        assert_eq!(refusal(&client, device).await.0, "CERTIFICATE_UNTRUSTED");
    }
    client.transfer(&secured().0, read("Valve")).await.good();
    for service in [strict, first_use] {
        service.signal("TERM");
        assert_eq!(service.finish().await.0, Some(0));
    }

    let write = ["write", &trusted.url(), "ns=1;s=Valve", "2", "--state-dir", "state"];
    assert_eq!(state.0.code(&write).await, 0);
    let trail = fs::read_to_string(state.path("audit.jsonl")).unwrap();
    let added = objects_in(trail.strip_prefix(TRAIL).unwrap()).into();
    assert_holds(&added, json!([{"event": "write", "status": "Good"}]));

    // It gains the file of offline values, unless the binary is one that has no instruments.
    if std::env::var_os("FDI_OPCUA_BINARY").is_none() {
        state.0.put("a.edd", "VARIABLE a { TYPE FLOAT; }");
        let set = [
            "instrument",
            "set",
            "a=1",
            "--offline",
            "--edd",
            "a.edd",
            "--address",
            &trusted.url(),
            "--state-dir",
            "state",
        ];
        assert_eq!(state.0.code(&set).await, 0);
        assert!(state.path("instruments.sqlite").is_file());
    }
    let (written, trail) = (trail, fs::read_to_string(state.path("audit.jsonl")).unwrap());
    assert!(trail.starts_with(&written));
    before.get_mut(&state.path("audit.jsonl")).unwrap().0 = trail.into();
    let after = files(&state.path(""));
    for (path, file) in &before {
        assert!(after.get(path) == Some(file), "{} is lost or rewritten", path.display());
    }
}

#[tokio::test]
async fn what_it_holds_is_listed_and_can_be_changed_by_fingerprint() {
    let state = State::new();
    let [trusted, pinned, rejected, withdrawn, issuer] = [(); 5].map(|()| secured());
    state.put("own/private/fdi-opcua.pem", &*pki::RSA_KEY);
    state.store("trusted", &trusted.1);
    state.note("pinned", &pinned.0, &pinned.1);
    state.store("rejected", &rejected.1);
    state.store("withdrawn", &withdrawn.1);
    state.store("issuer", &issuer.1);
    let trust = async |words: &[&str]| {
        state.0.json(0, &[&["trust", "--state-dir", "state"], words].concat()).await
    };

    let list = &trust(&["list"]).await[0];
    assert_eq!(list.get("problems"), None);
    for (_, certificate) in [&trusted, &pinned, &rejected, &withdrawn, &issuer] {
        assert_among(&list["certificates"], json!({"fingerprint": fingerprint(certificate)}));
    }
    let listed = list["certificates"].as_array().unwrap();
    assert_eq!(listed.iter().filter(|certificate| certificate["trusted"] == true).count(), 2);

    for ((device, certificate), change, code) in [
        (&rejected, "add", 0),
        (&withdrawn, "add", 0),
        (&trusted, "remove", 1),
        (&pinned, "remove", 1),
    ] {
        trust(&[change, &fingerprint(certificate)]).await;
        let read = ["read", &device.url(), "ns=1;s=Valve", "--state-dir", "state"];
        assert_eq!(state.0.code(&read).await, code, "after {change}");
    }
}
