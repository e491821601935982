//! The choice of an endpoint, and where a password may go.

use ua::{MessageSecurityMode as Mode, UserTokenType};

use crate::prelude::*;
use crate::support::device::{anonymous, endpoint, token};
use crate::trust::secured;

pub const TRUSTING: &str = "trust = 'first-use'\n";

pub fn at(device: &Device, rest: &str) -> String {
    format!("{};{rest}", device.url())
}

#[tokio::test]
async fn a_bare_url_never_falls_back_to_less() {
    let (service, (device, _)) = (Service::with(TRUSTING).await, secured());
    let only = |endpoints: Vec<ua::EndpointDescription>| {
        let other = secured().0;
        other.state().endpoints =
            [vec![endpoint("None", Mode::None, vec![anonymous()])], endpoints].concat();
        other
    };
    for (policy, user, words) in [
        ("Basic256", anonymous(), "deprecated"),
        ("ECC_nistP256", anonymous(), "not supported"),
        ("Basic256Sha256", token("u", UserTokenType::UserName, ""), "no Anonymous"),
    ] {
        let other = only(vec![endpoint(policy, Mode::SignAndEncrypt, vec![user])]);
        let refusal = service.refusal(&other, read("Valve")).await;
        [words, &at(&other, "1;None;Anonymous")]
            .iter()
            .for_each(|words| assert_refused(&refusal, Code::FailedPrecondition, words));
        other.assert_untouched();
    }

    service.transfer(&device, read("Valve")).await.good();
    let service = service.restarted(TRUSTING).await;
    device.state().endpoints.truncate(1);
    device.state().requests.clear();
    assert_refused(
        &service.refusal(&device, read("Valve")).await,
        Code::FailedPrecondition,
        "offered security before",
    );
    device.assert_untouched();
    service.transfer(&at(&device, "1;None;Anonymous"), read("Valve")).await.good();
}

#[tokio::test]
async fn endpoints_that_were_stripped_on_the_way_are_noticed() {
    let (service, (device, _)) = (Service::with(TRUSTING).await, secured());
    device.on_request(|_| {
        Act::Rewrite(Box::new(|response| {
            if let ResponseMessage::GetEndpoints(answer) = response {
                answer.endpoints.as_mut().unwrap().pop();
            }
        }))
    });
    assert_refused(
        &service.refusal(&at(&device, ";;UserName;op:right"), read("Valve")).await,
        Code::FailedPrecondition,
        "someone may be in between",
    );
    assert_eq!((device.count("ActivateSession"), device.sessions()), (0, 0));
}

#[tokio::test]
async fn a_deprecated_policy_needs_an_exception_for_that_device() {
    let (allowed, other) = (secured().0, secured().0);
    let service = Service::with(&format!(
        "{TRUSTING}[devices.'{}']\nexceptions = ['deprecated-policies']",
        allowed.address
    ))
    .await;
    service.transfer(&at(&allowed, "3;Basic256"), read("Valve")).await.good();
    assert_eq!(
        service.connect(&allowed.url(), "", "").await.unwrap().endpoint.unwrap().security_policy,
        "Basic256sha256"
    );
    assert_refused(
        &service.refusal(&at(&other, "3;Basic256"), read("Valve")).await,
        Code::FailedPrecondition,
        "deprecated-policies",
    );
    other.assert_untouched();
}

#[tokio::test]
async fn a_password_goes_only_encrypted_and_only_to_a_trusted_device() {
    let (service, (device, certificate)) = (Service::start().await, secured());
    let policies = vec![
        token("unknown", UserTokenType::UserName, "ECC_nistP256"),
        token("plain", UserTokenType::UserName, "None"),
        token("rsa", UserTokenType::UserName, "Basic256"),
    ];
    device.state().endpoints[0].user_identity_tokens = Some(policies);
    let address = at(&device, "1;None;UserName;op:right");
    assert_refused(
        &service.refusal(&address, read("Valve")).await,
        Code::FailedPrecondition,
        "not trusted",
    );
    device.assert_untouched();

    device.on_request(|request| match request {
        RequestMessage::ActivateSession(login) => {
            let user = login.user_identity_token.inner_as::<ua::UserNameIdentityToken>().unwrap();
            if (user.policy_id.as_ref(), user.password.len()) == ("rsa", 256) {
                Act::Serve
            } else {
                Act::Refuse(StatusCode::BadIdentityTokenInvalid)
            }
        }
        _ => Act::Serve,
    });
    service.trust(api::trust_certificate_request::Source::Content(certificate)).await.unwrap();
    service.transfer(&address, read("Valve")).await.good();
    assert_eq!(device.state().logins, ["op:right"]);
}

#[tokio::test]
async fn a_plain_password_needs_an_exception_unless_the_channel_encrypts() {
    let (allowed, other) = (secured().0, secured().0);
    for device in [&allowed, &other] {
        device.state().endpoints.iter_mut().for_each(|endpoint| {
            endpoint.user_identity_tokens =
                Some(vec![token("plain", UserTokenType::UserName, "None")])
        });
    }
    let service = Service::with(&format!(
        "{TRUSTING}[devices.'{}']\nexceptions = ['plain-password']",
        allowed.address
    ))
    .await;
    for security in ["1;None", "2;Basic256sha256"] {
        assert_refused(
            &service
                .refusal(&at(&other, &format!("{security};UserName;op:right")), read("Valve"))
                .await,
            Code::FailedPrecondition,
            "plain-password",
        );
        service
            .transfer(&at(&allowed, &format!("{security};UserName;op:right")), read("Valve"))
            .await
            .good();
    }
    other.assert_untouched();
    service.transfer(&at(&other, "3;;UserName;op:right"), read("Valve")).await.good();
}

#[tokio::test]
async fn a_wrong_password_is_tried_once_and_rides_on_no_other_session() {
    let (service, (device, _)) = (Service::with(TRUSTING).await, secured());
    service.transfer(&at(&device, "3;;UserName;op:right"), read("Valve")).await.good();
    let addresses = ["3;", "2;", "1;", ";"]
        .map(|security| at(&device, &format!("{security};UserName;op:wrong")));
    for _ in 0..6 {
        for refusal in join_all(
            addresses.iter().map(|address| service.refusal(address, write("Valve", int(1)))),
        )
        .await
        {
            assert_refused(&refusal, Code::FailedPrecondition, "refused the login");
        }
        tokio::time::sleep(Duration::from_millis(150)).await;
    }
    service.scan(crate::scans::of_urls(&addresses[..1])).await;
    assert_eq!(device.state().logins, ["op:right", "op:wrong"]);
    assert_eq!((device.sessions(), device.ledger()), (1, vec![]));
}

#[tokio::test]
async fn a_password_that_was_changed_on_the_device_is_tried_once_on_reconnecting() {
    let (service, (device, _)) = (Service::with(TRUSTING).await, secured());
    let relation = service.connect(&at(&device, "3;;UserName;op:right"), "", "").await.unwrap();
    device.on_request(|request| {
        if request.type_name() == "ActivateSession" {
            Act::Refuse(StatusCode::BadIdentityTokenRejected)
        } else {
            Act::Serve
        }
    });
    device.cut();
    eventually("several attempts", async || device.count("GetEndpoints") >= 4).await;
    assert_eq!(
        (service.refusal(&relation, read("Valve")).await.code(), device.count("ActivateSession")),
        (Code::FailedPrecondition, 2)
    );
}

#[tokio::test]
async fn a_named_credential_goes_only_to_its_servers_and_is_read_as_editors_save_it() {
    let (listed, other, with_user, files) =
        (secured().0, secured().0, secured().0, tempfile::tempdir().unwrap());
    let path = |name: &str| files.path().join(name).display().to_string();
    put(
        path("password").as_ref(),
        "\u{FEFF}right\r\n".encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<u8>>(),
    );
    put(
        path("certificate").as_ref(),
        pki::self_signed(&pki::application("Engineer", "urn:engineer")),
    );
    put(path("key").as_ref(), &*pki::RSA_KEY);
    let settings = format!(
        "{TRUSTING}[credentials]\nop = {{ user = 'op', password_file = '{}', servers = '{3}' }}\n\
         eng = {{ certificate = '{}', key = '{}', servers = '{3}' }}\n\
         [devices]\n'{3}' = {{ credential = 'eng' }}\n'{4}' = {{ user = 'table4' }}",
        path("password"),
        path("certificate"),
        path("key"),
        listed.address,
        with_user.address
    );
    let service = Service::with(&settings).await;
    for user in ["UserName;@op", "Certificate;@eng", "Certificate"] {
        service.transfer(&at(&listed, &format!("3;;{user}")), read("Valve")).await.good();
    }
    let cases = [
        ("UserName;@op", Code::PermissionDenied, "may not be sent there"),
        ("UserName;@nobody", Code::InvalidArgument, "no credential has the name"),
        ("UserName;password", Code::InvalidArgument, "user:password"),
        ("Certificate", Code::InvalidArgument, "@credential"),
    ];
    for (user, code, words) in cases {
        assert_refused(
            &service.refusal(&at(&other, &format!("3;;{user}")), read("Valve")).await,
            code,
            words,
        );
    }
    assert_eq!(other.state().accepted, 0);
    service.refusal(&at(&with_user, "3;;UserName;@a:b;c"), read("Valve")).await;
    assert_eq!(
        [&listed, &with_user].map(|device| device.state().logins.concat()),
        ["op:right", "table4:@a:b;c"]
    );
}

#[tokio::test]
async fn identity_data_of_a_scan_goes_only_to_the_server_that_it_was_given_with() {
    let (service, (device, certificate)) = (Service::with(TRUSTING).await, secured());
    service.put("trusted/certs/it", certificate);
    let gds = Device::gds(vec![device.record()], 9);
    gds.secure();
    let scan = service
        .scan(api::ScanRequest { gds_url: at(&gds, "3;;UserName;op:right"), ..Default::default() })
        .await;
    assert_eq!(
        (scan.device("LT-101").certificate_trusted, &scan.device("LT-101").found_by),
        (true, &gds.url())
    );
    assert_eq!((gds.state().logins.len(), device.state().logins.len()), (1, 0));
}

#[tokio::test]
async fn a_device_that_refuses_our_certificate_gets_advice_and_is_still_identified() {
    let (service, (device, _)) = (Service::with(TRUSTING).await, secured());
    device.on_request(|request| match request {
        RequestMessage::OpenSecureChannel(open) if open.security_mode != Mode::None => Act::Frame(
            [
                &b"ERRF\x10\0\0\0"[..],
                &StatusCode::BadSecurityChecksFailed.bits().to_le_bytes(),
                &[0xFF; 4],
            ]
            .concat(),
        ),
        _ => Act::Serve,
    });
    let own = service
        .trust_rpc()
        .get_own_certificate(api::GetOwnCertificateRequest {})
        .await
        .unwrap()
        .into_inner()
        .certificate
        .unwrap();
    assert_refused(
        &service.refusal(&device, read("Valve")).await,
        Code::FailedPrecondition,
        &format!("trust the thumbprint {} on the device", own.thumbprint),
    );
    assert!(
        service
            .scan(crate::scans::of_urls(&[device.url()]))
            .await
            .device("LT-101")
            .identification
            .is_some()
    );
}

#[tokio::test]
async fn only_allowed_addresses_are_dialled_also_from_a_gds() {
    let (allowed, forbidden) = (valve(), valve());
    let gds = Device::gds(vec![allowed.record(), forbidden.record()], 9);
    let service = Service::with(&format!(
        "allow = ['127.0.0.0/8:{}', '{}']",
        allowed.address.port(),
        gds.address
    ))
    .await;
    service
        .transfer(&format!("opc.tcp://localhost:{}", allowed.address.port()), read("Valve"))
        .await
        .good();
    for host in ["127.0.0.1", "localhost", "[::ffff:127.0.0.1]", "2130706433"] {
        let refusal = service
            .refusal(&format!("opc.tcp://{host}:{}", forbidden.address.port()), read("Valve"))
            .await;
        assert_refused(&refusal, Code::PermissionDenied, "setting allow");
    }
    let scan = service.scan(api::ScanRequest { gds_url: gds.url(), ..Default::default() }).await;
    assert_eq!(
        (scan.devices.len(), scan.statuses(), forbidden.state().accepted),
        (1, vec!["BadUserAccessDenied"], 0)
    );
}

#[tokio::test]
async fn a_device_that_only_ever_offered_none_is_not_taken_for_an_impostor() {
    let (service, (device, _)) = (Service::with(TRUSTING).await, secured());
    device.state().endpoints.truncate(1);
    for address in [at(&device, ";;UserName;op:right"), device.url()] {
        service.transfer(&address, read("Valve")).await.good();
    }
}

#[tokio::test]
async fn a_gds_that_refuses_the_login_is_reported_as_that_and_recorded() {
    let (service, gds) = (Service::with(TRUSTING).await, Device::gds(vec![], 9));
    gds.secure();
    gds.state().application.application_type = ua::ApplicationType::DiscoveryServer;
    let scan = service.scan(crate::scans::of_urls(&[at(&gds, "3;;UserName;op:guess")])).await;
    assert_eq!(scan.statuses(), ["BadUserAccessDenied"]);
    eventually("recorded", async || {
        service
            .audit()
            .iter()
            .any(|record| record["reason"] == "LOGIN_REFUSED" && record["rpc"] == "Scan")
    })
    .await;
}

#[tokio::test]
async fn the_user_on_the_command_line_overrides_that_of_the_settings() {
    let (device, files) = (secured().0, tempfile::tempdir().unwrap());
    put(&files.path().join("password"), "right");
    let service = Service::with(&format!(
        "{TRUSTING}devices.'{}'.user = 'operator'\n\
         credentials.eng = {{ user = 'eve', password_file = '{}/password', servers = '*' }}",
        device.address,
        files.path().display()
    ))
    .await;
    let (server, address) = (service.address.to_string(), at(&device, ";;UserName"));
    for user in [&["--user", "bob"][..], &["--user", "@eng"], &[]] {
        let mut write = binary(&["write", &address, "ns=1;s=Valve", "1", "--server", &server]);
        let (code, _, error) = run(write.args(user).env("FDI_OPCUA_PASSWORD", "right")).await;
        assert_eq!(code, 0, "{error}");
    }
    assert_eq!(device.state().logins, ["bob:right", "eve:right", "operator:right"]);
    let writes = || Vec::from_iter(service.audit().into_iter().filter(|it| it["event"] == "write"));
    eventually("recorded", async || writes().len() == 3).await;
    assert_eq!(Vec::from_iter(writes().iter().map(|it| &it["user"])), ["bob", "@eng", "operator"]);
}
