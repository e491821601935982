//! Subcommands, their flags, the defaults, and the command line's own variables.

use serde_json::json;

use super::{Home, STATE, assert_holds};
use crate::prelude::*;

const SETTINGS: &str = "--config=f --state-dir=d --trust=first-use";
const SERVICE: &str = "--json --server=127.0.0.1:1 --token-file=f --tls-ca=f --tls-certificate=f \
    --tls-key=f --timeout=2s --config=f --state-dir=d --trust=first-use";
const DEVICE: &str = "--start-node=i=85 --user=u --password-file=f";
const PLACE: &str = "--attribute=DisplayName --range=2:5";
const SOURCE: &str = "-I=a -Ib --include=c -D=A -DB=1 --define=C=2 --address=opc.tcp://127.0.0.1:1";

/// Each subcommand with its arguments, and its flags. One that may be repeated is.
const COMMANDS: &[(&str, &[&str])] = &[
    ("serve", &[SETTINGS, "--listen=127.0.0.1:1 --listen=unix:s --admin-listen=127.0.0.1:2"]),
    ("serve", &["--read-only --insecure --log-level=debug --log-format=json"]),
    #[cfg(feature = "simulator")]
    ("demo", &["--once"]),
    #[cfg(feature = "simulator")]
    ("simulate", &["--listen=127.0.0.1:1 --gds-port=2 --devices=3"]),
    ("scan URL URL", &[SERVICE, "--gds=URL --mdns --skip-identification --device-timeout=1s"]),
    ("browse URL i=85", &[SERVICE, DEVICE, "--depth=2 --namespace-uris"]),
    ("read URL i=1 i=2", &[SERVICE, DEVICE, PLACE]),
    ("read URL i=1", &["--bare"]),
    ("write URL i=1 -2.5", &[SERVICE, DEVICE, PLACE, "--type=Float"]),
    ("call URL i=1 1 -2", &[SERVICE, DEVICE]),
    ("watch URL i=1 i=2", &[SERVICE, DEVICE, PLACE, "--interval=2s --count=3"]),
    ("edd check FILE", &[SERVICE, DEVICE, SOURCE]),
    ("edd run FILE NAME a=1 b=2", &[SERVICE, DEVICE, SOURCE, "--transaction=1 --language=de"]),
    ("edd generate", &[SERVICE, DEVICE, "--address=opc.tcp://127.0.0.1:1 --namespace-uris"]),
    ("trust", &[SERVICE]),
    ("trust list", &[SERVICE]),
    ("trust add FILE", &[SERVICE]),
    ("trust remove FINGERPRINT", &[SERVICE]),
    ("trust own", &[SERVICE, "--out=f"]),
    ("health", &[SERVICE]),
];

/// The parser refuses a word that it does not know before it reaches the help flag, so nothing runs.
#[tokio::test]
async fn every_subcommand_takes_its_flags() {
    let home = Home::empty();
    for (command, flags) in COMMANDS {
        let line = format!("{command} {}", flags.join(" "));
        let words: Vec<&str> = line.split_whitespace().collect();
        for help in ["-h", "--help"] {
            let (code, _, error) = run(home.command(&words).arg(help)).await;
            assert_eq!(code, 0, "{line}: {error}");
        }
        assert_eq!(run(home.command(&words).args(["--unknown", "-h"])).await.0, 2, "{line}");
    }
}

#[tokio::test]
async fn it_prints_its_version_its_help_and_completions() {
    let home = Home::empty();
    for flag in ["-V", "--version"] {
        let (code, output, _) = run(&mut home.command(&[flag])).await;
        assert!(code == 0 && regex::regex!(r"^fdi-opcua \d+\.\d+\.\d+").is_match(&output));
    }
    let shells = ["bash", "elvish", "fish", "powershell", "zsh"].map(|name| ["completions", name]);
    for words in shells.iter().chain([&["help", "read"]]) {
        let (code, output, _) = run(&mut home.command(words)).await;
        assert!(code == 0 && output.contains("start-node"), "{words:?}");
    }
}

/// By the help, since a test cannot take the default ports, and should not wait for a time-out.
#[tokio::test]
async fn the_help_states_the_same_defaults() {
    for (command, flag, default) in [
        ("serve", "listen", "127.0.0.1:50051"),
        ("serve", "admin-listen", "off"),
        ("serve", "trust", "strict"),
        ("serve", "log-level", "info"),
        ("serve", "log-format", "text"),
        #[cfg(feature = "simulator")]
        ("simulate", "listen", "127.0.0.1:4840"),
        #[cfg(feature = "simulator")]
        ("simulate", "devices", "2"),
        ("scan", "device-timeout", "5s"),
        ("browse", "depth", "1"),
        ("read", "timeout", "10s"),
        ("watch", "interval", "1s"),
        ("edd run", "language", "en"),
    ] {
        let words: Vec<&str> = command.split(' ').chain(["--help"]).collect();
        let help = run(&mut Home::empty().command(&words)).await.1;
        let help = help.split_whitespace().collect::<Vec<_>>().join(" ");
        let after_flag = help.split_once(&format!("--{flag} <")).unwrap().1;
        let stated = after_flag.split_once("[default: ").unwrap().1.split_once(']').unwrap().0;
        assert_eq!(stated, default, "{command} --{flag}");
    }
}

#[tokio::test]
async fn the_flags_of_a_node_and_a_value_mean_the_same() {
    let (home, device) = (Home::new(), valve());
    device.add("Curve", vec![1, 2, 3, 4]);
    let url = device.url();
    let bare = async |words: &[&str]| {
        run(home.command(&["read", &url, "--bare"]).args(words)).await.1.trim_end().to_owned()
    };
    assert_eq!(bare(&["--start-node", "ns=1;s=LT-101", "/2:Model"]).await, "Radar");
    assert_eq!(bare(&["ns=1;s=Curve", "--range", "1:2"]).await, "[2, 3]");
    assert_eq!(bare(&["ns=1;s=Valve", "--attribute", "DataType"]).await, "i=6");
    assert_eq!(bare(&["NODEID=ns=1;s=Curve INDEXRANGE=3", "ns=1;s=Valve"]).await, "[4]\n0");

    assert_eq!(home.code(&["write", &url, "ns=1;s=Valve", "-5"]).await, 0);
    assert_eq!(home.code(&["write", &url, "ns=1;s=Curve", "9", "--range", "0"]).await, 0);
    assert_eq!(
        (device.value("Valve"), device.value("Curve")),
        ((-5).into(), vec![9, 2, 3, 4].into())
    );
    device.state().space.nodes.get_mut(&own("Valve")).unwrap().data_type =
        DataTypeId::Number.into();
    assert_eq!(home.code(&["write", &url, "ns=1;s=Valve", "2", "--type", "Float"]).await, 0);
    assert_eq!(device.value("Valve"), 2_f32.into());
}

#[tokio::test]
async fn variables_name_the_server_the_token_and_the_password() {
    const TOKEN: &str = "a-token-of-some-length";
    let (home, device) = (Home::new(), valve());
    device.secure();
    home.put("token", TOKEN);
    home.put("password", "right");
    home.put(
        "settings.toml",
        "trust = 'first-use'\ncallers.a = { role = 'read', token_file = 'token' }",
    );
    let service = Process::start(
        home.command(&["serve", "--listen", "unix:api.sock"])
            .env("FDI_OPCUA_CONFIG", "settings.toml"),
    );
    service.find("(listening)").await;
    let server = format!("unix:{}", home.path("api.sock").display());
    let read = ["read", &device.url(), "ns=1;s=Valve", "--user"];
    let mut by_variables = home.command(&read);
    by_variables.arg("ada");
    by_variables.env("FDI_OPCUA_SERVER", &server).env("FDI_OPCUA_PASSWORD", "right");
    assert_eq!(run(&mut by_variables).await.0, 1, "it has no token");
    assert_eq!(run(by_variables.env("FDI_OPCUA_TOKEN", TOKEN)).await.0, 0);
    let flags =
        ["bob", "--server", &server, "--token-file", "token", "--password-file", "password"];
    assert_eq!(run(home.command(&read).args(flags)).await.0, 0);
    assert_eq!(device.state().logins, ["ada:right", "bob:right"]);
}

#[tokio::test]
async fn the_state_directory_is_looked_for_in_the_same_places() {
    let home = Home::empty();
    let certificate = pki::Authority::root("Plant").der;
    let listed = json!([{"certificates": [{"fingerprint": pki::fingerprint(&certificate)}]}]);
    // Each takes precedence over those before it.
    let mut command = home.command(&["trust", "list", "--json"]);
    for (variable, value, directory) in [
        ("HOME", "", STATE),
        ("LOCALAPPDATA", "local", "local/fdi-opcua"),
        ("XDG_STATE_HOME", "xdg", "xdg/fdi-opcua"),
        ("STATE_DIRECTORY", "systemd", "systemd"),
        ("FDI_OPCUA_STATE_DIR", "own", "own"),
    ] {
        let file = format!("{directory}/trusted/certs/plant.der");
        home.put(&file, &certificate);
        let output = run(command.env(variable, home.path(value))).await.1;
        assert_holds(&super::objects_in(&output).into(), listed.clone());
        std::fs::remove_file(home.path(&file)).unwrap();
    }
}
