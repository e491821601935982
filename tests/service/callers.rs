//! Tokens, TLS, roles and exposure.

use tonic::transport::{Certificate, ClientTlsConfig, Endpoint, Identity};
use tonic_health::pb::{HealthCheckRequest, health_client::HealthClient};

use crate::prelude::*;
use crate::serving::serve;
use crate::support::pki::{Authority, RSA_KEY, application, pem_of};

fn token_of(name: &str) -> String {
    format!("the-token-of-{name}-0123456789")
}

/// Settings for callers with tokens: each has a name, and the rest of its table.
pub fn callers(files: &std::path::Path, callers: &[(&str, &str)]) -> String {
    let entry = |(name, rest): &(&str, &str)| {
        put(&files.join(name), token_of(name) + "\n");
        format!("[callers.{name}]\ntoken_file = '{}'\n{rest}\n", files.join(name).display())
    };
    callers.iter().map(entry).collect()
}

pub fn as_caller(client: &Client, name: &str) -> Client {
    Client { token: Some(token_of(name)), ..client.clone() }
}

async fn is_healthy(client: &Client) -> bool {
    HealthClient::new(client.channel.clone()).check(HealthCheckRequest::default()).await.is_ok()
}

#[tokio::test]
async fn each_role_does_only_its_part_and_a_batch_is_checked_before_any_of_it_is_sent() {
    let (files, device) = (tempfile::tempdir().unwrap(), valve());
    let service = Service::with(&callers(
        files.path(),
        &[("reader", "role = 'read'"), ("writer", "role = 'write'"), ("admin", "role = 'admin'")],
    ))
    .await;
    let [reader, writer, admin, stranger] =
        ["reader", "writer", "admin", "stranger"].map(|name| as_caller(&service, name));
    for client in [&*service, &stranger] {
        assert_refused(
            &client.refusal(&device, read("Valve")).await,
            Code::Unauthenticated,
            "Bearer",
        );
        assert!(is_healthy(client).await);
    }
    for change in [
        write("Valve", int(1)),
        call("LT-101/Zero", []),
        api::Command { value: Some(int(1)), ..command("service_code='write' NODEID=i=1") },
    ] {
        assert_refused(
            &reader.try_batch(&device, batch_of([read("Valve"), change])).await.unwrap_err(),
            Code::PermissionDenied,
            "role write",
        );
    }
    assert_eq!(device.state().accepted, 0);
    reader.transfer(&device, read("Valve")).await.good();
    writer.transfer(&device, write("Valve", int(1))).await.good();
    let list = async |client: &Client| {
        client.trust_rpc().list_certificates(client.request(api::ListCertificatesRequest {})).await
    };
    assert_refused(&list(&writer).await.unwrap_err(), Code::PermissionDenied, "role admin");
    let certificate = api::trust_certificate_request::Source::Content(Authority::root("Root").der);
    assert_refused(
        &writer.trust(certificate).await.unwrap_err(),
        Code::PermissionDenied,
        "role admin",
    );
    assert_eq!(list(&admin).await.unwrap().into_inner().certificates, []);
}

#[tokio::test]
async fn a_caller_is_limited_to_its_devices_its_credentials_and_its_relations() {
    let (files, own, foreign) = (tempfile::tempdir().unwrap(), valve(), valve());
    let gds = Device::gds(vec![own.record(), foreign.record()], 9);
    let limited = format!(
        "role = 'admin'\ndevices = ['{}', '{}']\ncredentials = []",
        own.address, gds.address
    );
    let credential = format!(
        "[credentials.op]\nuser = 'op'\npassword_file = '{}'\nservers = '*'\n[devices.'{}']\ncredential = 'op'",
        files.path().join("all").display(),
        own.address
    );
    let service = Service::with(
        &(callers(files.path(), &[("limited", &limited), ("all", "role = 'write'")]) + &credential),
    )
    .await;
    let [limited, all] = ["limited", "all"].map(|name| as_caller(&service, name));

    let refusals = [
        limited.refusal(&foreign, read("Valve")).await,
        limited.refusal(&foreign, write("Valve", int(1))).await,
        limited.connect(&foreign.url(), "", "").await.unwrap_err(),
        limited.browse(&foreign, Default::default()).await.1.unwrap(),
        limited
            .rpc()
            .scan(limited.request(crate::scans::of_urls(&[foreign.url()])))
            .await
            .unwrap_err(),
        limited.refusal(&format!("{};3;;UserName;@op", own.url()), read("Valve")).await,
        limited.refusal(&format!("{};3;;UserName", own.url()), read("Valve")).await,
        limited
            .trust(api::trust_certificate_request::Source::Content(Authority::root("Root").der))
            .await
            .unwrap_err(),
    ];
    refusals.iter().for_each(|refusal| assert_refused(refusal, Code::PermissionDenied, "limited"));
    assert_eq!(own.state().accepted, 0);
    assert_eq!(
        limited.scan(crate::scans::of_urls(&[gds.url()])).await.statuses(),
        ["BadUserAccessDenied"]
    );
    assert_eq!(foreign.state().accepted, 0);

    let theirs = all.connect(&foreign.url(), "", "r").await.unwrap();
    assert_eq!(
        (limited.refusal(&theirs, read("Valve")).await.code(), limited.sessions().await),
        (Code::NotFound, vec![])
    );
    let ending = limited
        .rpc()
        .disconnect(limited.request(api::DisconnectRequest { relation_id: "r".into() }))
        .await;
    assert_eq!(ending.unwrap_err().code(), Code::NotFound);
    limited.connect(&own.url(), "", "r").await.unwrap();
    assert_eq!(
        limited
            .rpc()
            .reset(limited.request(api::ResetRequest {}))
            .await
            .unwrap()
            .into_inner()
            .relations_ended,
        1
    );
    all.transfer(&theirs, write("Valve", int(1))).await.good();
    assert_eq!((foreign.ledger().len(), own.ledger().len()), (1, 0));
}

#[tokio::test]
async fn read_only_refuses_every_write_and_call() {
    let (process, device) = (Process::start(&mut serve(&["--read-only"])), valve());
    let client = process.client().await;
    for change in [write("Valve", int(1)), call("LT-101/Zero", [])] {
        assert_refused(&client.refusal(&device, change).await, Code::PermissionDenied, "read-only");
    }
    assert_eq!(device.state().accepted, 0);
    client.transfer(&device, read("Valve")).await.good();
}

/// Each of these fails before anything listens.
#[tokio::test]
async fn beyond_loopback_it_needs_tls_and_callers_or_else_insecure() {
    let files = tempfile::tempdir().unwrap();
    put(&files.path().join("c"), pki::self_signed(&application("Service", "urn:s")));
    put(&files.path().join("k"), &*RSA_KEY);
    put(&files.path().join("short"), "1234");
    let tls = format!("[tls]\ncertificate = '{0}/c'\nkey = '{0}/k'\n", files.path().display());
    let tokens = callers(files.path(), &[("a", "role = 'read'")]);
    let cases = [
        (String::new(), "set up TLS ([tls]) and authentication"),
        (tls.clone(), "set up authentication"),
        (tokens.clone(), "set up TLS"),
        // 192.0.2.1 is no address of this machine, so these two get as far as binding it.
        (tls.clone() + &tokens, "cannot listen on 192.0.2.1"),
        ("insecure = true".to_owned(), "cannot listen on 192.0.2.1"),
        (tls.clone() + &tokens.replace("/a'", "/missing'"), "missing"),
        (tls.clone() + &tokens.replace("/a'", "/short'"), "16 or more"),
        (tls.replace("/k'", "/c'") + &tokens, "/c"),
    ];
    for (settings, words) in cases {
        let config = fdi_opcua::Config::from_toml(&format!(
            "listen = '192.0.2.1:0'\nstate_dir = '{}'\n{settings}",
            files.path().display()
        ))
        .unwrap();
        let error = fdi_opcua::Server::bind(config).await.err().unwrap().to_string();
        assert!(error.contains(words), "{error}");
    }
}

#[tokio::test]
async fn mutual_tls_names_the_caller_and_new_files_need_no_restart() {
    let (files, device, first, second) = (
        tempfile::tempdir().unwrap(),
        valve(),
        Authority::root("First"),
        Authority::root("Second"),
    );
    let install = |authority: &Authority| {
        put(
            &files.path().join("c"),
            pem_of("CERTIFICATE", &authority.issue(&application("Service", "urn:s"))),
        );
        put(&files.path().join("ca"), &authority.der);
    };
    install(&first);
    put(&files.path().join("k"), &*RSA_KEY);
    let tls = format!(
        "[tls]\ncertificate = '{0}/c'\nkey = '{0}/k'\nclient_ca = '{0}/ca'\n",
        files.path().display()
    );
    let by_name = "[callers.host]\ncertificate_name = 'fdi-host'\nrole = 'write'\n";
    let service =
        Service::with(&(tls + by_name + &callers(files.path(), &[("reader", "role = 'read'")])))
            .await;
    let client = |trusted: &Authority, shown: Option<(&Authority, &str)>| {
        let mut tls = ClientTlsConfig::new()
            .ca_certificate(Certificate::from_pem(pem_of("CERTIFICATE", &trusted.der)));
        if let Some((issuer, name)) = shown {
            tls = tls.identity(Identity::from_pem(
                pem_of("CERTIFICATE", &issuer.issue(&application(name, "urn:c"))),
                &*RSA_KEY,
            ));
        }
        let endpoint = Endpoint::from_shared(format!("https://{}", service.address)).unwrap();
        Client { channel: endpoint.tls_config(tls).unwrap().connect_lazy(), ..service.clone() }
    };
    let _stalled = tokio::net::TcpStream::connect(service.address).await.unwrap();

    assert!(!is_healthy(&service).await && is_healthy(&client(&first, None)).await);
    for unknown in [client(&first, None), client(&first, Some((&first, "someone")))] {
        assert_eq!(unknown.refusal(&device, read("Valve")).await.code(), Code::Unauthenticated);
    }
    assert!(
        client(&first, Some((&second, "fdi-host")))
            .try_transfer(&device, read("Valve"))
            .await
            .is_err()
    );
    assert_eq!(device.state().accepted, 0);
    as_caller(&client(&first, None), "reader").transfer(&device, read("Valve")).await.good();
    client(&first, Some((&first, "fdi-host")))
        .transfer(&device, write("Valve", int(1)))
        .await
        .good();
    assert_eq!(service.audit().pop().unwrap()["caller"], "host");

    put(&files.path().join("c"), "half written");
    assert!(is_healthy(&client(&first, None)).await);
    install(&second);
    client(&second, Some((&second, "fdi-host"))).transfer(&device, read("Valve")).await.good();
    assert!(
        client(&second, Some((&first, "fdi-host")))
            .try_transfer(&device, read("Valve"))
            .await
            .is_err()
    );
}
