//! What CreateSession and ActivateSession carry, and what is made of their answers.

use std::sync::Arc;

use parking_lot::Mutex;
use ua::{EndpointDescription, UserTokenType};

use crate::logins::{TRUSTING, at};
use crate::prelude::*;
use crate::support::device::token;
use crate::trust::{eventually_works, secured};

/// Changes each endpoint in the answers to CreateSession alone.
pub fn sign_otherwise(device: &Device, change: fn(&mut EndpointDescription)) {
    device.on_request(move |_| {
        Act::Rewrite(Box::new(move |response| {
            if let ResponseMessage::CreateSession(answer) = response {
                answer.server_endpoints.iter_mut().flatten().for_each(change);
            }
        }))
    });
}

fn tokens(endpoint: &mut EndpointDescription) -> &mut Vec<ua::UserTokenPolicy> {
    endpoint.user_identity_tokens.as_mut().unwrap()
}

#[tokio::test]
async fn no_login_is_sent_that_the_sessions_own_endpoints_do_not_list() {
    let service = Service::with(TRUSTING).await;
    let changes: [fn(&mut EndpointDescription); 6] = [
        |it| drop(tokens(it).remove(1)),
        |it| tokens(it)[1].policy_id = "other".into(),
        |it| tokens(it)[1] = token("password", UserTokenType::UserName, "Aes256_Sha256_RsaPss"),
        |it| tokens(it).push(token("better", UserTokenType::UserName, "Aes256_Sha256_RsaPss")),
        |it| it.security_mode = ua::MessageSecurityMode::Sign,
        |it| it.server.application_uri = "urn:other".into(),
    ];
    for change in changes {
        let device = secured().0;
        sign_otherwise(&device, change);
        for security in ["3;", "1;"] {
            let address = at(&device, &format!("{security};UserName;op:right"));
            let refusal = service.refusal(&address, read("Valve")).await;
            assert_refused(&refusal, Code::FailedPrecondition, "someone may be in between");
        }
        assert_eq!((device.count("ActivateSession"), device.sessions()), (0, 0));
    }
}

#[tokio::test]
async fn harmless_differences_in_the_sessions_endpoints_pass() {
    let (service, (device, _)) = (Service::with(TRUSTING).await, secured());
    sign_otherwise(&device, |it| {
        (it.endpoint_url, it.security_level) = ("opc.tcp://plc.invalid/ua".into(), 9);
        (it.server, it.server_certificate) = Default::default();
        tokens(it)[1] = token("password", UserTokenType::UserName, "Basic256Sha256");
        tokens(it).reverse();
    });
    service.transfer(&at(&device, "3;;UserName;op:right"), read("Valve")).await.good();
}

#[tokio::test]
async fn only_a_refusal_of_the_credentials_is_remembered() {
    let service = Service::with(TRUSTING).await;
    for (status, code) in [
        (StatusCode::BadMaxConnectionsReached, Code::ResourceExhausted),
        (StatusCode::BadServerHalted, Code::Unavailable),
        (StatusCode::BadNonceInvalid, Code::Unavailable),
        (StatusCode::BadUnexpectedError, Code::Unavailable),
    ] {
        let device = secured().0;
        let address = at(&device, "1;;UserName;op:right");
        device.once("ActivateSession", Act::Refuse(status));
        assert_eq!(service.refusal(&address, read("Valve")).await.code(), code, "{status}");
        eventually_works(&service, &address).await;
    }
}

#[tokio::test]
async fn a_refusal_holds_for_every_name_of_its_device_and_not_for_its_replacement() {
    let (service, (device, certificate)) = (Service::start().await, secured());
    service.put("trusted/certs/old", certificate);
    let address = at(&device, "1;;UserName;op:right");
    device.once("ActivateSession", Act::Refuse(StatusCode::BadUserAccessDenied));
    for host in ["127.0.0.1", "localhost", "[::ffff:127.0.0.1]"] {
        service.refusal(&address.replace("127.0.0.1", host), read("Valve")).await;
    }
    assert_eq!(device.count("ActivateSession"), 1);
    device.state().application.application_uri = "urn:replacement".into();
    service.put("trusted/certs/new", device.secure());
    let by_new_name = address.replace("127.0.0.1", "2130706433");
    service.transfer(&by_new_name, read("Valve")).await.good();
}

#[tokio::test]
async fn the_path_is_the_callers_if_an_endpoint_has_it_and_else_the_endpoints_first() {
    let service = Service::start().await;
    for (listed, called, served, expected) in [
        (&["/milo"][..], "/milo/discovery", "/milo", &["/milo"][..]),
        (&["/milo/discovery", "/milo"], "", "/milo", &["/milo"]),
        (&["/a", "/b"], "/b", "/b", &["/b"]),
        (&["/B", "/b"], "/b", "/b", &["/b"]),
        (&["/a", "/b"], "/B/", "/b", &["/b"]),
        (&["/inner"], "/outer", "/outer", &["/inner", "/outer"]),
        (&["/ua/discovery", "/ua"], "/ua/discovery", "/ua", &["/ua/discovery", "/ua"]),
    ] {
        let (device, asked) = (valve(), Arc::new(Mutex::new(Vec::new())));
        let endpoint = device.state().endpoints.remove(0);
        device.state().endpoints.extend(listed.iter().map(|path| EndpointDescription {
            endpoint_url: format!("opc.tcp://plc.invalid:4840{path}").into(),
            ..endpoint.clone()
        }));
        let (url, paths) = (device.url(), asked.clone());
        device.on_request(move |request| {
            let RequestMessage::CreateSession(create) = request else { return Act::Serve };
            let path = create.endpoint_url.as_ref().replace(&url, "");
            paths.lock().push(path.clone());
            if path == served { Act::Serve } else { Act::Refuse(StatusCode::BadServiceUnsupported) }
        });
        service.transfer(&(device.url() + called), read("Valve")).await.good();
        assert_eq!(*asked.lock(), expected);
    }
}

/// Lists the endpoints at `path`, with a certificate other than the device's if one is given.
fn list_at(device: &Device, path: &str, endpoints: &[EndpointDescription], other: Option<&[u8]>) {
    device.state().endpoints.extend(endpoints.iter().map(|endpoint| EndpointDescription {
        endpoint_url: format!("opc.tcp://plc.invalid:4840{path}").into(),
        server_certificate: other.map(|der| der.to_vec().into()).unwrap_or_default(),
        ..endpoint.clone()
    }));
}

fn take_endpoints(device: &Device) -> Vec<EndpointDescription> {
    std::mem::take(&mut device.state().endpoints)
}

#[tokio::test]
async fn a_listed_path_that_fails_is_not_replaced_by_another() {
    let acts: [fn() -> Act; 3] = [
        || Act::Cut,
        || Act::Refuse(StatusCode::BadServerHalted),
        || Act::Refuse(StatusCode::BadSecurityChecksFailed),
    ];
    let service = Service::with(TRUSTING).await;
    for (act, security) in acts.into_iter().flat_map(|act| [(act, "1;"), (act, "3;")]) {
        let device = secured().0;
        let endpoints = take_endpoints(&device);
        ["/a", "/b"].iter().for_each(|path| list_at(&device, path, &endpoints, None));
        device.on_request(move |request| match request {
            RequestMessage::CreateSession(it) if it.endpoint_url.as_ref().ends_with("/b") => act(),
            _ => Act::Serve,
        });
        let address = format!("{}/b;{security};UserName;op:right", device.url());
        service.refusal(&address, write("Valve", int(1))).await;
        assert_eq!((device.count("ActivateSession"), device.ledger()), (0, vec![]));
    }
}

#[tokio::test]
async fn a_listed_path_has_its_own_certificate_and_its_own_strongest_endpoint() {
    let (service, (device, certificate)) = (Service::start().await, secured());
    let (endpoints, other) =
        (take_endpoints(&device), pki::self_signed(&device.certificate_params()));
    list_at(&device, "/a", &endpoints, Some(&other));
    list_at(&device, "/b", &endpoints[..3], None);
    list_at(&device, "/open", &endpoints[..1], None);
    let [b, open] = ["/b", "/open"].map(|path| device.url() + path);
    let scan = service.scan(crate::scans::of_urls(std::slice::from_ref(&b))).await;
    assert_eq!(scan.devices[0].certificate_fingerprint, pki::fingerprint(&certificate));
    service.put("trusted/certs/b", certificate);
    service.transfer(&format!("{b};;;UserName;op:right"), read("Valve")).await.good();
    let refusal = service.refusal(&open, read("Valve")).await;
    assert_refused(&refusal, Code::FailedPrecondition, "/open;1;None");
}

#[tokio::test]
async fn a_listed_discovery_path_leads_to_the_secure_endpoints_of_its_own_server_only() {
    let service = Service::with(TRUSTING).await;
    for is_own in [true, false] {
        let device = secured().0;
        let (endpoints, other) =
            (take_endpoints(&device), pki::self_signed(&device.certificate_params()));
        list_at(&device, "/milo/discovery", &endpoints[..1], (!is_own).then_some(&other[..]));
        list_at(&device, "/milo", &endpoints, None);
        let connected = service.connect(&(device.url() + "/milo/discovery"), "", "").await;
        let mode = connected.ok().map(|it| it.endpoint.unwrap().security_mode);
        assert_eq!(mode, is_own.then_some(3));
    }
}

#[tokio::test]
async fn a_path_that_is_not_listed_is_refused_where_several_servers_could_be_meant() {
    let service = Service::with(TRUSTING).await;
    for differs in ["path", "certificate", "uri"] {
        let device = secured().0;
        let (endpoints, other) =
            (take_endpoints(&device), pki::self_signed(&device.certificate_params()));
        let second = if differs == "path" { "/c" } else { "/a" };
        list_at(&device, "/a", &endpoints, None);
        list_at(&device, second, &endpoints, (differs == "certificate").then_some(&other[..]));
        device.on_request(move |_| {
            Act::Rewrite(Box::new(move |response| {
                if let ResponseMessage::GetEndpoints(answer) = response
                    && differs == "uri"
                {
                    answer.endpoints.as_mut().unwrap()[7].server.application_uri = "urn:c".into();
                }
            }))
        });
        let address = format!("{}/b;;;UserName;op:right", device.url());
        let refusal = service.refusal(&address, write("Valve", int(1))).await;
        for path in ["/a", second] {
            assert_refused(&refusal, Code::FailedPrecondition, &(device.url() + path));
        }
        device.assert_untouched();
    }
}

#[tokio::test]
async fn sessions_of_commands_and_of_scans_ask_for_the_locales_of_their_device() {
    let (usual, french, plain) = (valve(), valve(), valve());
    let service = Service::with(&format!(
        "locales = ['de_DE', 'en']\n[devices]\n'{}'.locales = 'fr'\n'{}'.locales = []",
        french.address, plain.address
    ))
    .await;
    for (device, expected) in [(usual, "de-DE en"), (french, "fr"), (plain, "")] {
        let asked = Arc::new(Mutex::new(Vec::new()));
        let locales = asked.clone();
        device.on_request(move |request| {
            if let RequestMessage::ActivateSession(login) = request {
                let ids = login.locale_ids.iter().flatten().map(ToString::to_string);
                locales.lock().push(Vec::from_iter(ids).join(" "));
            }
            Act::Serve
        });
        service.scan(crate::scans::of_urls(&[device.url()])).await;
        service.transfer(&device, read("Valve")).await.good();
        assert_eq!(*asked.lock(), [expected; 2]);
    }
}

#[tokio::test]
async fn a_users_certificate_goes_alone_to_a_device_that_refuses_its_chain() {
    let (files, root, device) =
        (tempfile::tempdir().unwrap(), pki::Authority::root("Root"), secured().0);
    let certificate = root.issue(&pki::application("Engineer", "urn:engineer"));
    let chain = [&certificate[..], &root.der].concat();
    put(&files.path().join("chain"), &chain);
    put(&files.path().join("key"), &*pki::RSA_KEY);
    let service = Service::with(&format!(
        "{TRUSTING}[credentials.eng]\ncertificate = '{0}/chain'\nkey = '{0}/key'\nservers = '*'",
        files.path().display()
    ))
    .await;
    let shown = Arc::new(Mutex::new(Vec::new()));
    let (seen, known) = (shown.clone(), certificate.clone());
    device.on_request(move |request| {
        let RequestMessage::ActivateSession(login) = request else { return Act::Serve };
        let user = login.user_identity_token.inner_as::<ua::X509IdentityToken>().unwrap();
        seen.lock().push(user.certificate_data.as_ref().to_vec());
        match user.certificate_data.as_ref() == known {
            true => Act::Serve,
            false => Act::Refuse(StatusCode::BadIdentityTokenInvalid),
        }
    });
    service.transfer(&at(&device, "3;;Certificate;@eng"), read("Valve")).await.good();
    assert_eq!((shown.lock().clone(), device.sessions()), (vec![chain, certificate], 1));
}

#[tokio::test]
async fn an_unsecured_channel_is_opened_with_a_nonce_too() {
    let (service, device) = plant().await;
    device.on_request(|request| match request {
        RequestMessage::OpenSecureChannel(open) if open.client_nonce.is_null_or_empty() => Act::Cut,
        _ => Act::Serve,
    });
    service.transfer(&device, read("Valve")).await.good();
}
