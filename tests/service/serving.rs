//! The `serve` process: listeners, health, reflection, settings, logs and signals.

use prost::Message;
use tonic_health::pb::{
    HealthCheckRequest, health_check_response::ServingStatus, health_client::HealthClient,
};

use crate::prelude::*;

pub fn serve(arguments: &[&str]) -> tokio::process::Command {
    let mut command = binary(&["serve"]);
    command.args(arguments).env("FDI_OPCUA_LISTEN", "127.0.0.1:0");
    command
}

#[tokio::test]
async fn sigterm_finishes_the_write_under_way_closes_every_session_and_exits_0() {
    let (process, device, other) = (Process::start(&mut serve(&[])), valve(), valve());
    let client = process.client().await;
    client.connect(&other.url(), "", "").await.unwrap();
    device.once("Write", Act::Late(Duration::from_secs(1)));
    let (result, ()) = tokio::join!(client.transfer(&device, write("Valve", int(1))), async {
        eventually("sent", async || device.count("Write") == 1).await;
        process.signal("TERM");
    });
    result.good();
    assert_eq!(process.finish().await.0, Some(0));
    assert_eq!(
        [&device, &other].map(|device| (device.count("CloseSession"), device.sessions())),
        [(1, 0); 2]
    );
}

#[tokio::test]
async fn a_call_that_never_ends_does_not_hold_up_the_exit() {
    let (service, device) = (Service::with("timeouts.shutdown = '100ms'").await, valve());
    device.once("Write", Act::Ignore);
    let (client, url) = (service.within(600_000), device.url());
    let stuck = tokio::spawn(async move {
        client.try_batch(&url, batch_of([1, 2].map(|n| write("Valve", int(n))))).await
    });
    eventually("sent", async || device.count("Write") == 1).await;
    service.stop().await;
    assert_eq!((device.sessions(), device.count("Write")), (0, 1));
    assert_eq!(
        stuck.await.unwrap().unwrap().iter().map(|r| r.delivery()).collect::<Vec<_>>(),
        [Delivery::Unknown, Delivery::NotSent]
    );
}

#[tokio::test]
async fn a_unix_socket_serves_replaces_a_stale_one_and_spares_a_live_one() {
    let (directory, device) = (tempfile::tempdir().unwrap(), valve());
    let path = directory.path().join("api.sock");
    drop(std::os::unix::net::UnixListener::bind(&path).unwrap());
    let listen = ["--listen", &format!("unix:{}", path.display())];
    let process = Process::start(&mut serve(&listen));
    let client = process.client().await;
    let (code, _, error) = run(&mut serve(&listen)).await;
    assert!(code == 1 && error.lines().count() == 1 && error.contains("api.sock"), "{error}");
    client.transfer(&device, read("Valve")).await.good();
    process.signal("INT");
    assert_eq!((process.finish().await.0, path.exists()), (Some(0), false));

    std::fs::write(&path, "notes").unwrap();
    assert!(run(&mut serve(&listen)).await.2.contains("no socket"));
    assert_eq!(std::fs::read_to_string(&path).unwrap(), "notes");
}

#[tokio::test]
async fn flags_beat_variables_which_beat_the_file() {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(
        &file,
        "log_format = 'text'\nlog_level = 'error'\n[limits]\nsessions = 5\nrelations = 6\n",
    )
    .unwrap();
    let mut command = serve(&["--config", file.path().to_str().unwrap(), "--log-level", "debug"]);
    let variables = [
        ("LOG_LEVEL", "warn"),
        ("LOG_FORMAT", "json"),
        ("LIMITS_SESSIONS", "7"),
        ("SERVICE_HOST", "10.0.0.1"),
    ];
    let process = Process::start(
        command.envs(variables.map(|(name, text)| (format!("FDI_OPCUA_{name}"), text))),
    );
    let limits = process
        .client()
        .await
        .rpc()
        .initialize(api::InitializeRequest {})
        .await
        .unwrap()
        .into_inner()
        .limits;
    assert_eq!((limits["sessions"], limits["relations"]), (7, 6));
    process.signal("TERM");
    let (_, log) = process.finish().await;
    let lines: Vec<serde_json::Value> =
        log.lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    assert!(lines.iter().any(|line| line["level"] == "WARN"
        && line["message"].to_string().contains("FDI_OPCUA_SERVICE_HOST")));
    assert!(
        lines
            .iter()
            .any(|line| line["span"]["method"] == "/fdi.opcua.v1.CommunicationService/Initialize"),
        "{log}"
    );
}

#[tokio::test]
async fn a_wrong_setting_or_a_port_in_use_stops_the_start_with_one_line() {
    let taken = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let taken = taken.local_addr().unwrap().to_string();
    let cases = [
        (["--listen", "nowhere"], 2, "--listen: \"nowhere\""),
        (["--log-format", "xml"], 2, "--log-format"),
        (["--config", "/nonexistent.toml"], 2, "/nonexistent.toml"),
        (["--listen", &taken], 1, &taken),
        (["--admin-listen", ":9464"], 2, "--admin-listen: expected an IP address"),
        (["--admin-listen", &taken], 1, "(admin_listen)"),
    ];
    for (arguments, code, words) in cases {
        let (exit, _, error) = run(&mut serve(&arguments)).await;
        assert!(
            exit == code && error.lines().count() == 1 && error.contains(words),
            "{exit}: {error}"
        );
    }
}

#[tokio::test]
async fn a_missing_secret_stops_the_start_with_one_line_that_names_it() {
    let cases = [
        "[credentials.op]\nuser = 'op'\nservers = '*'\npassword_file = '/nonexistent/secret'",
        "[callers.host]\nrole = 'read'\ntoken_file = '/nonexistent/secret'",
        "[tls]\ncertificate = '/nonexistent/secret'\nkey = '/nonexistent/secret'",
        "[identity]\ncertificate = '/nonexistent/secret'\nkey = '/nonexistent/secret'",
    ];
    for settings in cases {
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, settings).unwrap();
        let (exit, _, error) = run(serve(&["--config"]).arg(file.path())).await;
        assert!(
            exit == 1 && error.lines().count() == 1 && error.contains("/nonexistent/secret"),
            "{exit}: {error}"
        );
    }
}

#[tokio::test]
async fn health_is_serving_for_the_server_and_each_service() {
    let service = Service::start().await;
    for name in ["", "fdi.opcua.v1.CommunicationService", "fdi.opcua.v1.TrustService"] {
        let health = HealthClient::new(service.channel.clone())
            .check(HealthCheckRequest { service: name.into() })
            .await;
        assert_eq!(health.unwrap().into_inner().status(), ServingStatus::Serving);
    }
}

#[tokio::test]
async fn a_health_watcher_hears_of_the_stop_and_does_not_hold_it_up() {
    let service = Service::with("timeouts.shutdown = '1h'").await;
    let mut watch = HealthClient::new(service.channel.clone())
        .watch(HealthCheckRequest::default())
        .await
        .unwrap()
        .into_inner();
    assert_eq!(watch.message().await.unwrap().unwrap().status(), ServingStatus::Serving);
    tokio::time::timeout(Duration::from_secs(60), service.stop()).await.unwrap();
    assert_eq!(watch.message().await.unwrap().unwrap().status(), ServingStatus::NotServing);
}

macro_rules! reflection_test {
    ($name:ident, $version:ident) => {
        #[tokio::test]
        async fn $name() {
            use tonic_reflection::pb::$version::server_reflection_client::ServerReflectionClient;
            use tonic_reflection::pb::$version::{
                ServerReflectionRequest, server_reflection_request, server_reflection_response,
            };
            let service = Service::start().await;
            let symbol = server_reflection_request::MessageRequest::FileContainingSymbol(
                "fdi.opcua.v1.CommunicationService".into(),
            );
            let request =
                ServerReflectionRequest { host: String::new(), message_request: Some(symbol) };
            let answers = ServerReflectionClient::new(service.channel.clone())
                .server_reflection_info(tokio_stream::once(request))
                .await;
            let answer =
                answers.unwrap().into_inner().message().await.unwrap().unwrap().message_response;
            let Some(server_reflection_response::MessageResponse::FileDescriptorResponse(files)) =
                answer
            else {
                panic!()
            };
            let file =
                prost_types::FileDescriptorProto::decode(&files.file_descriptor_proto[0][..])
                    .unwrap();
            assert!(
                file.source_code_info
                    .unwrap()
                    .location
                    .iter()
                    .any(|place| place.leading_comments().contains("at most once"))
            );
        }
    };
}

reflection_test!(reflection_v1_serves_the_comments, v1);
reflection_test!(reflection_v1alpha_serves_the_comments, v1alpha);
