//! Every setting, from the file and from its variable, and the defaults.

use super::Home;
use crate::monitoring::Admin;
use crate::prelude::*;
use crate::support::pki::{Authority, RSA_KEY, application, pem_of, self_signed};

const TOKEN: &str = "a-token-of-some-length";
/// Callers have no variables, and `tls.client_ca` needs one.
const CALLERS: &str = "callers.host = { role = 'write', certificate_name = 'Host' }
    callers.local = { role = 'write', token_file = 'token' }\n";

async fn initialize(client: &Client) -> api::InitializeResponse {
    client.rpc().initialize(client.request(api::InitializeRequest {})).await.unwrap().into_inner()
}

/// Each setting that has a variable, with a value in TOML.
fn settings(device: &str) -> Vec<(&'static str, String)> {
    let fixed = [
        ("listen", "['127.0.0.1:0', 'unix:api.sock']"),
        ("admin_listen", "'127.0.0.1:0'"),
        ("state_dir", "'~/elsewhere'"),
        ("application_uri", "'urn:test:own'"),
        ("trust", "'first-use'"),
        ("read_only", "true"),
        ("insecure", "true"),
        ("allow", "['127.0.0.1', '[::1]:4840-4850', '*.plant.invalid']"),
        ("log_level", "'debug'"),
        ("log_format", "'json'"),
        ("threads", "2"),
        ("limits.sessions", "11"),
        ("limits.relations", "12"),
        ("limits.calls_per_session", "13"),
        ("limits.requests_in_flight", "14"),
        ("limits.batch_commands", "15"),
        ("timeouts.call", "'1m'"),
        ("timeouts.connect", "'30s'"),
        ("timeouts.session_idle", "'500ms'"),
        ("timeouts.relation_idle", "'2h'"),
        ("timeouts.shutdown", "'5s'"),
        ("scan.mdns", "false"),
        ("identity.certificate", "'own.der'"),
        ("identity.key", "'key.pem'"),
        ("tls.certificate", "'tls.pem'"),
        ("tls.key", "'key.pem'"),
        ("tls.client_ca", "'ca.pem'"),
        ("audit.file", "'trail.jsonl'"),
        ("audit.record_text", "true"),
    ];
    let sources = ["scan.gds", "scan.urls"].map(|key| (key, format!("['{device}']")));
    fixed.map(|(key, value)| (key, value.to_owned())).into_iter().chain(sources).collect()
}

async fn assert_each_has_its_effect(start: impl FnOnce(&Home, Vec<(&str, String)>) -> Process) {
    let (home, device, authority) = (Home::empty(), valve(), Authority::root("Hosts"));
    device.secure();
    let own = self_signed(&application("Own", "urn:test:own"));
    home.put("own.der", &own);
    home.put("key.pem", &*RSA_KEY);
    home.put("ca.pem", pem_of("CERTIFICATE", &authority.der));
    home.put("tls.pem", pem_of("CERTIFICATE", &authority.issue(&application("Host", "urn:h"))));
    home.put("token", TOKEN);
    home.put("settings.toml", CALLERS);
    let service = start(&home, settings(&device.url()));
    let address = service.find(r#""address":"(127[^"]+)""#).await;
    service.find(r#"("admin":"127)"#).await;
    service.find(r#"("address":"unix)"#).await;

    let client = client_at(&format!("unix:{}", home.path("api.sock").display()));
    let client = Client { token: Some(TOKEN.into()), ..client };
    let about = initialize(&client).await;
    assert_eq!(about.application_uri, "urn:test:own");
    let limits =
        ["sessions", "relations", "calls_per_session", "requests_in_flight", "batch_commands"];
    assert_eq!(limits.map(|name| about.limits[name]), [11, 12, 13, 14, 15]);

    client.transfer(&device, read("Valve")).await.good();
    assert!(home.path(&format!("elsewhere/pinned/127.0.0.1_{}", device.address.port())).exists());
    let unlisted = Device::start_at("127.0.0.2:0".parse().unwrap());
    assert_eq!(reason(&client.refusal(&unlisted, read("Valve")).await), "NOT_ALLOWED");
    assert_eq!(reason(&client.refusal(&device, write("Valve", text("open"))).await), "NOT_ALLOWED");
    eventually("the text is in the trail", async || {
        std::fs::read_to_string(home.path("trail.jsonl")).unwrap().contains(r#""value":"open""#)
    })
    .await;
    service.find(r#"("level":"DEBUG")"#).await;

    let remote = ["--server", &address, "--tls-ca", "ca.pem"];
    assert_eq!(run(home.command(&["scan"]).args(remote)).await.0, 1, "it has no certificate");
    let remote = [remote, ["--tls-certificate", "tls.pem", "--tls-key", "key.pem"]].concat();
    assert!(!service.output().contains("FDI_OPCUA_"), "{}", service.output());
    assert!(run(home.command(&["scan"]).args(&remote)).await.1.contains("LT-101"));
}

#[tokio::test]
async fn the_file_takes_every_setting() {
    assert_each_has_its_effect(|home, settings| {
        let lines: String =
            settings.iter().map(|(key, value)| format!("{key} = {value}\n")).collect();
        home.put("settings.toml", lines + CALLERS);
        Process::start(&mut home.command(&["serve", "--config", "settings.toml"]))
    })
    .await;
}

/// A variable that is no setting is named in the log, which the check above would see.
#[tokio::test]
async fn a_variable_gives_every_setting() {
    assert_each_has_its_effect(|home, settings| {
        let variables = settings.iter().map(|(key, value)| {
            let name = format!("FDI_OPCUA_{}", key.replace('.', "_").to_uppercase());
            (name, value.trim_start_matches("['").trim_end_matches("']").replace('\'', ""))
        });
        Process::start(home.command(&["serve", "--config", "settings.toml"]).envs(variables))
    })
    .await;
}

#[tokio::test]
async fn a_flag_overrides_a_variable_and_that_the_file() {
    let home = Home::new();
    home.put(
        "settings.toml",
        "listen = 'unix:file.sock'\nlimits = { sessions = 5, relations = 6 }",
    );
    let mut command =
        home.command(&["serve", "--config", "settings.toml", "--listen", "127.0.0.1:0"]);
    command.env("FDI_OPCUA_LISTEN", "unix:variable.sock").env("FDI_OPCUA_LIMITS_SESSIONS", "7");
    let service = Process::start(command.env("FDI_OPCUA_NO_SUCH_SETTING", "1"));
    let limits = initialize(&service.client().await).await.limits;
    assert_eq!((limits["sessions"], limits["relations"]), (7, 6));
    assert!(!home.path("file.sock").exists() && !home.path("variable.sock").exists());
    assert!(service.output().contains("FDI_OPCUA_NO_SUCH_SETTING"));
}

#[tokio::test]
async fn the_tables_of_credentials_devices_and_callers_mean_the_same() {
    let (home, by_default, by_password) = (Home::new(), valve(), valve());
    let _certificates = [by_default.secure(), by_password.secure()];
    home.put("password", "right\n");
    home.put("user.der", self_signed(&application("User", "urn:user")));
    home.put("user.pem", &*RSA_KEY);
    home.put("token", "the-token-of-the-reader");
    let settings = format!(
        "trust = 'first_use'
        [credentials]
        filed = {{ user = 'ada', password_file = 'password', servers = ['127.0.0.0/8'] }}
        passed = {{ user = 'bob', password_env = 'PASSWORD', servers = '127.0.0.1' }}
        signed = {{ certificate = 'user.der', key = 'user.pem', servers = '127.0.0.1' }}
        [devices]
        '{}'.credential = 'filed'
        '{}'.user = 'eve'
        'old-plc.invalid'.exceptions = ['deprecated-policies', 'plain-password',
            'expired-certificate', 'weak-certificate', 'wrong-uri', 'no-crl']
        [callers]
        reader = {{ role = 'read', token_file = 'token', devices = ['{0}'], credentials = ['filed'] }}
        writer = {{ role = 'write', token_env = 'WRITER' }}
        keeper = {{ role = 'admin', token_env = 'KEEPER' }}",
        by_default.address,
        by_password.url()
    );
    home.put("settings.toml", settings);
    let mut command =
        home.command(&["serve", "--listen", "127.0.0.1:0", "--config", "settings.toml"]);
    command.env("WRITER", "the-token-of-the-writer").env("KEEPER", "the-token-of-the-keeper");
    let service = Process::start(command.env("PASSWORD", "right"));
    let client = service.client().await;
    let [reader, writer, keeper] = ["reader", "writer", "keeper"]
        .map(|name| Client { token: Some(format!("the-token-of-the-{name}")), ..client.clone() });
    let login = |device: &Device, user: &str| format!("{};;;{user}", device.url());

    reader.transfer(&login(&by_default, "UserName"), read("Valve")).await.good();
    for user in ["UserName;@passed", "Certificate;@signed"] {
        writer.transfer(&login(&by_default, user), write("Valve", int(1))).await.good();
    }
    writer.transfer(&login(&by_password, "UserName;right"), read("Valve")).await.good();
    assert_eq!(by_default.state().logins[..2], ["ada:right", "bob:right"]);
    assert_eq!(by_password.state().logins, ["eve:right"]);

    for refusal in [
        reader.refusal(&by_default, write("Valve", int(1))).await,
        reader.refusal(&by_password, read("Valve")).await,
        reader.refusal(&login(&by_default, "UserName;@passed"), read("Valve")).await,
    ] {
        assert_eq!(refusal.code(), Code::PermissionDenied);
    }
    for (caller, is_admin) in [(writer, false), (keeper, true)] {
        let request = caller.request(api::ListCertificatesRequest {});
        assert_eq!(caller.trust_rpc().list_certificates(request).await.is_ok(), is_admin);
    }
}

#[test]
fn the_other_words_of_a_setting_are_still_known() {
    let levels =
        ["off", "error", "warn", "info", "trace"].map(|level| format!("log_level = '{level}'"));
    let others = ["trust = 'strict'", "log_format = 'text'", "listen = 'localhost:1'"];
    for line in levels.iter().map(String::as_str).chain(others) {
        assert_eq!(fdi_opcua::Config::from_toml(line).err(), None, "{line}");
    }
}

#[tokio::test]
async fn the_defaults_are_the_same_and_no_fixed_limit_is_lower() {
    let (home, device) = (Home::empty(), valve());
    let service = home.serve(&["--admin-listen", "127.0.0.1:0"]);
    let client = service.client().await;
    let about = initialize(&client).await;
    assert_eq!(about.protocol_identifier, "urn:fdipsd:OPCUA");
    assert!(regex::regex!("^urn:[^:]+:fdi-opcua$").is_match(&about.application_uri));
    let defaults = [
        ("sessions", 2000),
        ("relations", 10_000),
        ("calls_per_session", 4096),
        ("requests_in_flight", 2),
        ("batch_commands", 10_000),
    ];
    for (name, default) in defaults {
        assert_eq!(about.limits[name], default, "{name}");
    }
    for (name, least) in [
        ("header_bytes", 8 << 10),
        ("path_steps", 64),
        ("message_bytes", 16 << 20),
        ("array_elements", 1_000_000),
        ("value_nesting", 32),
        ("request_values", 2_100_000),
        ("request_memory", 1 << 30),
        ("browse_results", 100_000),
        ("scans", 4),
        ("subscribed_commands", 1_000_000),
    ] {
        assert!(about.limits[name] >= least, "{name}");
    }

    // Writes are allowed and audited on standard output, text is hidden, and trust is strict.
    device.add("Tag", "");
    client.transfer(&device, write("Tag", text("LT 7"))).await.good();
    service.find(r#"("value":\{"text_length":4\})"#).await;
    let secure = valve();
    secure.secure();
    assert_eq!(reason(&client.refusal(&secure, read("Valve")).await), "CERTIFICATE_UNTRUSTED");
    assert!(Admin::of(&service).await.get("/readyz").await.starts_with("HTTP/1.1 200"));

    // These show nowhere else, short of waiting for them or taking the default port.
    let shown = format!("{:?}", fdi_opcua::Config::default());
    for default in [
        "127.0.0.1:50051",
        "threads: 1,",
        "call: 10s",
        "connect: 8s",
        "session_idle: 60s",
        "relation_idle: 3600s",
        "shutdown: 20s",
    ] {
        assert!(shown.contains(default), "no {default} in {shown}");
    }
}
