//! Who may use the OPC UA port. Secure channels are proved with other stacks, in `tests/interop/`.

use fdi_opcua::{Config, Server};
use opcua::crypto::SecurityPolicy;
use tokio::io::AsyncWriteExt;
use tokio::time::Instant;

use crate::opcua_methods::{get_valve, set_valve};
use crate::prelude::*;
use crate::support::ua_client::{hello, next_frame, opening};
use crate::support::ua_requests::{READ, connect, read_body};

const TOKENS: [&str; 2] = ["writer-0123456789abcdef", "reader-0123456789abcdef"];

async fn with_callers(settings: &str) -> (Service, tempfile::TempDir) {
    let directory = tempfile::tempdir().unwrap();
    let caller = |(role, token)| {
        let file = directory.path().join(role);
        put(&file, token);
        format!("[callers.{role}]\nrole = '{role}'\ntoken_file = {file:?}\n")
    };
    let callers = String::from_iter(["write", "read"].into_iter().zip(TOKENS).map(caller));
    (Service::with_port(&format!("{settings}\n{callers}")).await, directory)
}

async fn log_in(service: &Service, user: &str, password: &str) -> Result<UaClient, StatusCode> {
    let mut client = UaClient::channel(service.port()).await?;
    let session = client.create_session(0.0).await?;
    client.log_in(&session, user, password).await.map(|_| client)
}

#[tokio::test]
async fn the_port_is_off_until_asked_for_and_needs_encryption_and_callers_beyond_loopback() {
    let directory = tempfile::tempdir().unwrap();
    let bind = async |settings: &str| {
        let common = format!("listen = '127.0.0.1:0'\nstate_dir = {:?}\n", directory.path());
        Server::bind(Config::from_toml(&(common + settings)).unwrap()).await
    };
    assert_eq!(bind("").await.unwrap().opcua_addr(), None);
    assert!(directory.path().read_dir().unwrap().next().is_none());
    put(&directory.path().join("token"), TOKENS[0]);
    let caller = format!(
        "callers.a = {{ role = 'read', token_file = {:?} }}",
        directory.path().join("token")
    );
    for (settings, words) in [
        ("opcua.listen = '0.0.0.0:0'".to_owned(), "authentication ([callers])"),
        (
            format!(
                "opcua = {{ listen = '0.0.0.0:0', modes = ['sign', 'Sign-And-Encrypt'] }}\n{caller}"
            ),
            "set up encryption",
        ),
        ("opcua.register = 'opc.tcp://127.0.0.1:1'".to_owned(), "set opcua.listen"),
    ] {
        let refusal = bind(&settings).await.err().unwrap().to_string();
        assert!(refusal.contains(words), "{refusal}");
    }
    assert!(bind("opcua.listen = 'opc.tcp://localhost:0/'").await.unwrap().opcua_addr().is_some());
}

#[tokio::test]
async fn a_channel_under_none_serves_only_discovery_where_none_is_not_offered() {
    let service = Service::with_port("opcua.modes = 'SignAndEncrypt'").await;
    let mut client = UaClient::channel(service.port()).await.unwrap();
    let (service, body) =
        (ua::ObjectId::GetEndpointsRequest_Encoding_DefaultBinary, Body(vec![0; 12]));
    let endpoints: Vec<ua::EndpointDescription> = client.ask(service, &body).await.unwrap().list();
    let policies = endpoints.iter().map(|it| {
        (it.security_policy_uri.as_ref().rsplit('#').next().unwrap(), it.security_mode as u8)
    });
    assert_eq!(
        Vec::from_iter(policies),
        [("Basic256Sha256", 3), ("Aes128_Sha256_RsaOaep", 3), ("Aes256_Sha256_RsaPss", 3)]
    );
    assert_eq!(client.create_session(0.0).await.err(), Some(StatusCode::BadSecurityPolicyRejected));
}

#[tokio::test]
async fn callers_have_their_roles_and_nobody_else_gets_a_session() {
    for (settings, user, token, error) in [
        ("", "write", TOKENS[0], 0),
        ("", "read", TOKENS[1], -8),
        ("read_only = true", "write", TOKENS[0], -8),
    ] {
        let ((service, _files), device) = (with_callers(settings).await, valve());
        let host = log_in(&service, user, token).await.unwrap();
        assert_eq!(
            [host.fdi(connect("r", &device.url())).await.error, host.fdi(get_valve()).await.error],
            [0, 0]
        );
        assert_eq!(
            (host.fdi(set_valve(1)).await.error, device.ledger().is_empty()),
            (error, error != 0)
        );
        eventually("recorded", async || {
            service.audit().first().is_some_and(|it| it["caller"] == user)
        })
        .await;
    }
    let (service, _files) = with_callers("").await;
    for (user, password) in [("write", TOKENS[1]), (TOKENS[0], TOKENS[0]), ("write", "")] {
        assert_eq!(
            log_in(&service, user, password).await.err(),
            Some(StatusCode::BadUserAccessDenied)
        );
    }
    let mut nobody = UaClient::channel(service.port()).await.unwrap();
    assert_eq!(nobody.open_session().await, Err(StatusCode::BadIdentityTokenRejected));
    assert_eq!(
        nobody.ask(READ, &read_body([objects()])).await,
        Err(StatusCode::BadSessionNotActivated)
    );
    eventually("recorded", async || service.audit().len() == 4).await;
    assert!(!format!("{:?}", service.audit()).contains("0123456789"));
}

#[tokio::test]
async fn a_login_cannot_be_replayed_and_a_session_moves_only_with_its_user() {
    let ((service, _files), device) = (with_callers("").await, valve());
    let mut first = UaClient::channel(service.port()).await.unwrap();
    let mut session = first.create_session(0.0).await.unwrap();
    assert_eq!(session.nonce.as_ref().len(), 32);
    let mut second = UaClient::channel(service.port()).await.unwrap();
    second.token = first.token.clone();
    assert_eq!(
        second.log_in(&session, "write", TOKENS[0]).await,
        Err(StatusCode::BadSecureChannelIdInvalid)
    );
    let next = first.log_in(&session, "write", TOKENS[0]).await.unwrap();
    assert_eq!(first.fdi(connect("r", &device.url())).await.error, 0);

    assert_eq!(
        second.ask(READ, &read_body([objects()])).await,
        Err(StatusCode::BadSecureChannelIdInvalid)
    );
    assert_eq!(
        second.log_in(&session, "write", TOKENS[0]).await,
        Err(StatusCode::BadUserAccessDenied)
    );
    session.nonce = next;
    assert_eq!(
        second.log_in(&session, "read", TOKENS[1]).await,
        Err(StatusCode::BadIdentityTokenRejected)
    );
    session.nonce = second.log_in(&session, "write", TOKENS[0]).await.unwrap();
    assert_eq!(second.fdi(get_valve()).await.error, 0);
    assert_eq!(first.close_session().await, Err(StatusCode::BadSecureChannelIdInvalid));

    // On its own channel it may change its user, who gets nothing of the last one's.
    session.nonce = second.log_in(&session, "read", TOKENS[1]).await.unwrap();
    assert_eq!(second.fdi(get_valve()).await.error, -2);
    second.log_in(&session, "write", TOKENS[0]).await.unwrap();
    assert_eq!(second.fdi(get_valve()).await.error, -2);
}

#[tokio::test]
async fn wrong_passwords_are_slowed_also_in_parallel() {
    let ((service, _files), started) = (with_callers("").await, Instant::now());
    let names = Vec::from_iter((0..10).map(|spaces| format!("write{}", " ".repeat(spaces))));
    let guesses = join_all(names.iter().map(|name| log_in(&service, name, "wrong"))).await;
    assert!(
        guesses.iter().all(|guess| guess.as_ref().err() == Some(&StatusCode::BadUserAccessDenied))
    );
    // Three are free, and as many more as are judged at once.
    assert!(started.elapsed() >= Duration::from_millis(3 * 250));
    log_in(&service, "write", TOKENS[0]).await.unwrap();
}

#[tokio::test]
async fn strangers_are_refused_before_any_rsa_and_cannot_fill_the_disk() {
    let service = Service::with_port("").await;
    let own =
        service.trust_rpc().get_own_certificate(api::GetOwnCertificateRequest {}).await.unwrap();
    let thumbprint = opcua::crypto::X509::from_der(&own.into_inner().certificate.unwrap().der)
        .unwrap()
        .thumbprint();
    // Its request is not even encrypted, so nothing but its certificate can have been looked at.
    let knock = async |policy, certificate: &[u8]| {
        let mut socket = tokio::net::TcpStream::connect(service.port()).await.unwrap();
        socket
            .write_all(&[hello(0), opening(policy, [certificate, thumbprint.value()])].concat())
            .await
            .unwrap();
        next_frame(&mut socket).await.unwrap();
        next_frame(&mut socket).await.unwrap_err()
    };
    let key = rcgen::KeyPair::generate().unwrap();
    let stranger = |number: usize| {
        pki::application(&number.to_string(), "urn:x").self_signed(&key).unwrap().der().to_vec()
    };
    for certificates in Vec::from_iter((0..250).map(stranger)).chunks(25) {
        let refusals =
            join_all(certificates.iter().map(|it| knock(SecurityPolicy::Basic256Sha256, it))).await;
        assert_eq!(refusals, [StatusCode::BadSecurityChecksFailed; 25]);
    }
    assert_eq!(service.path("clients/rejected/certs").read_dir().unwrap().count(), 100);
    assert!(service.audit()[0]["message"].as_str().unwrap().contains("--clients"));
    assert_eq!(
        knock(SecurityPolicy::Basic256, &stranger(0)).await,
        StatusCode::BadSecurityPolicyRejected
    );
}

#[tokio::test]
async fn a_connection_that_stalls_is_closed() {
    let service = Service::with_port("").await;
    let mut silent = tokio::net::TcpStream::connect(service.port()).await.unwrap();
    let (unused, half, healthy) = (
        UaClient::channel(service.port()).await.unwrap(),
        UaClient::session(service.port()).await,
        UaClient::session(service.port()).await,
    );
    half.write(b"MSGF\x40\0\0\0half");
    healthy.assert_served().await;
    tokio::time::sleep(Duration::from_millis(100)).await;
    tokio::time::pause();
    tokio::time::advance(Duration::from_secs(31)).await;
    tokio::time::resume();
    assert_eq!(next_frame(&mut silent).await, Err(StatusCode::BadTimeout));
    eventually("closed", async || {
        [unused.ended(), half.ended()] == [Some(StatusCode::BadTimeout); 2]
    })
    .await;
    healthy.assert_served().await;
}

#[tokio::test]
async fn a_password_that_cannot_be_decrypted_is_answered_like_a_wrong_one() {
    let (service, _files) = with_callers("").await;
    for (user, length) in [("a", 256), ("b", 255), ("c", 0), ("d", 256 * 20)] {
        let mut client = UaClient::channel(service.port()).await.unwrap();
        client.create_session(0.0).await.unwrap();
        let token = ua::UserNameIdentityToken {
            policy_id: "password".into(),
            user_name: user.into(),
            password: vec![1; length].into(),
            encryption_algorithm: "http://www.w3.org/2001/04/xmlenc#rsa-oaep".into(),
        };
        assert_eq!(
            client.activate(ua::ExtensionObject::new(token)).await,
            Err(StatusCode::BadUserAccessDenied)
        );
    }
}
