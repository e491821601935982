//! The client commands, as a person or a script runs them.

use std::process::Stdio;

use crate::prelude::*;

fn stdout_of((code, out, err): (i32, String, String)) -> String {
    assert_eq!(code, 0, "{out}{err}");
    out
}

#[tokio::test]
async fn a_node_is_a_node_id_a_path_or_a_header() {
    let device = valve();
    device.add("Row", vec![1, 2, 3]);
    let nodes = [
        "ns=1;s=Valve",
        "/1:Level",
        "SERVICE_CODE=01 NODEPATH=/2:Manufacturer",
        "NODEID=ns=1;s=Row INDEXRANGE=1:2",
    ];
    let out = stdout_of(run(binary(&["read", &device.url()]).args(nodes)).await);
    let expected = "\
NODE                                      STATUS  TYPE    VALUE
ns=1;s=Valve                              Good    Int32   0
/1:Level                                  Good    Float   3.25
SERVICE_CODE=01 NODEPATH=/2:Manufacturer  Good    String  Müller
NODEID=ns=1;s=Row INDEXRANGE=1:2          Good    Int32   [2, 3]
";
    assert_eq!(out, expected);
    assert_eq!(device.sessions(), 0);

    let (code, out, err) = cli(&["read", &device.url(), "ns=1;s=Gone", "/1:Level", "--bare"]).await;
    assert_eq!((code, out.as_str()), (1, "\n3.25\n"));
    assert!(err.starts_with("error: ns=1;s=Gone: the device answered BadNodeIdUnknown"), "{err}");
}

#[tokio::test]
async fn words_are_written_as_the_type_of_the_node() {
    let device = valve();
    let range = |low, high| Variant::from(ua::ExtensionObject::new(ua::Range { low, high }));
    device.add("Row", vec![0_i16]);
    device.add("Tag", "");
    device.state().space.set(own("Range"), range(0.0, 1.0)).data_type = DataTypeId::Range.into();
    for (name, word, expected) in [
        ("Valve", "-5", Variant::from(-5)),
        ("Row", "[1, -2]", vec![1_i16, -2].into()),
        ("Tag", "[1, -2]", "[1, -2]".into()),
        ("Range", "{Low: -1.5, High: 8}", range(-1.5, 8.0)),
    ] {
        stdout_of(cli(&["write", &device.url(), &format!("ns=1;s={name}"), word]).await);
        assert_eq!(device.value(name), expected);
    }
    assert_eq!(device.ledger().len(), 4);
}

#[tokio::test]
async fn a_command_that_is_in_doubt_sends_nothing() {
    let device = valve();
    for (words, expected, cause) in [
        (&["write", "ns=1;s=Valve", "1,5"][..], 1, "needs a whole number"),
        (&["write", "SERVICE_CODE=01 NODEID=ns=1;s=Valve", "1"], 2, "the HEADER is a Read"),
        (&["read", "SERVICE_CODE=03 NODEPATH=/1:Zero"], 2, "the HEADER is a MethodCall"),
        (&["write", "Valve", "1"], 2, "is not a NodeId"),
        (&["write", "ns=1;s=Valve", "1", "2"], 2, "unexpected argument"),
        (&["write", "ns=1;s=Valve", "1", "--user", "ann"], 2, "needs a password"),
        (&["call", "/1:Zero", "1"], 1, "send fewer"),
    ] {
        let (code, _, err) = run(binary(&[words[0], &device.url()]).args(&words[1..])).await;
        assert!(code == expected && err.contains(cause), "{words:?}: {code} {err}");
    }
    assert_eq!(device.ledger(), []);
}

#[tokio::test]
async fn a_call_shows_its_outputs_by_name() {
    let device = valve();
    let types = [&[DataTypeId::Int32][..], &[DataTypeId::Double]];
    device.state().space.method(&objects(), own("Half"), types, |inputs| {
        Ok(vec![(inputs[0].as_f64().unwrap() / 2.0).into()])
    });
    let out = stdout_of(cli(&["call", &device.url(), "ns=1;s=Half", "-5"]).await);
    assert_eq!(out, "ns=1;s=Half  Good\n  Double     -2.5\n");
}

#[tokio::test]
async fn browse_draws_a_tree() {
    let out = stdout_of(cli(&["browse", &valve().url(), "--depth", "3"]).await);
    let lines = Vec::from_iter(out.lines());
    assert_eq!(
        lines[1..4],
        [
            "/1:Valve               Int32 rw   ns=1;s=Valve",
            "/2:DeviceSet           Object     ns=2;i=5001",
            "└ /1:LT-101            Object     ns=1;s=LT-101"
        ]
    );
    assert_eq!(
        lines[4..6],
        [
            "  ├ /1:Level           Float rw   ns=1;s=LT-101/Level",
            "  ├ /1:Zero            Method     ns=1;s=LT-101/Zero"
        ]
    );
    assert!(lines[9].starts_with("  └ /2:"), "{out}");
}

#[tokio::test]
async fn a_device_s_text_cannot_drive_the_terminal() {
    let (device, hostile) = (Device::start(), "a\x1b[2J\u{9b}\n\u{202E}b");
    device.state().space.transmitter(hostile);
    device.add("Text", hostile);
    device.state().space.variable(&own(hostile), own(&format!("own/{hostile}")), 1);
    let url = device.url();
    let commands = [
        &["scan", &url][..],
        &["browse", &url, "--depth", "3"],
        &["read", &url, "ns=1;s=Text"],
        &["watch", &url, "ns=1;s=Text", "--count", "1"],
        &["edd", "generate", "--address", &url],
    ];
    for (words, flags) in
        commands.into_iter().flat_map(|words| [(words, &[][..]), (words, &["--json"])])
    {
        let (code, out, err) = run(binary(words).args(flags)).await;
        assert!(code == 0 && out.contains("[2J"), "{words:?}: {out}{err}");
        assert!(!(out + &err).contains(['\x1b', '\u{9b}', '\u{202E}']), "{words:?}");
    }
}

#[tokio::test]
async fn ctrl_c_and_a_closed_pipe_end_a_watch_quietly_with_its_session_closed() {
    let device = valve();
    let watch = Process::start(&mut binary(&[
        "watch",
        &device.url(),
        "ns=1;s=Valve",
        "--interval",
        "10ms",
    ]));
    watch.find("(Good  0)").await;
    device.add("Valve", 7);
    watch.find("(Good  7)").await;
    watch.signal("INT");
    let (code, output) = watch.finish().await;
    assert_eq!((code, output.lines().count(), device.sessions()), (Some(130), 2, 0), "{output}");

    let mut child = binary(&["watch", &device.url(), "ns=1;s=Valve"])
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()
        .unwrap();
    tokio::io::AsyncReadExt::read_u8(&mut child.stdout.take().unwrap()).await.unwrap();
    let ended = tokio::time::timeout(Duration::from_secs(60), child.wait_with_output())
        .await
        .unwrap()
        .unwrap();
    assert_eq!((ended.status.code(), &ended.stderr[..], device.sessions()), (Some(0), &b""[..], 0));
}

#[tokio::test]
async fn ctrl_c_during_a_write_says_that_it_may_have_taken_effect() {
    let device = valve();
    device.once("Write", Act::Late(Duration::from_secs(3)));
    let write = Process::start(&mut binary(&["write", &device.url(), "ns=1;s=Valve", "1"]));
    eventually("it ran", async || device.ledger().len() == 1).await;
    write.signal("INT");
    let (code, output) = write.finish().await;
    assert!(code == Some(130) && output.contains("may have taken effect"), "{output}");
    assert_eq!((device.ledger().len(), device.sessions()), (1, 0));
}

#[tokio::test]
async fn a_password_comes_from_a_file_or_the_environment() {
    let (device, directory) = (valve(), tempfile::tempdir().unwrap());
    device.state().endpoints[0].user_identity_tokens =
        Some(vec![device::token("user", ua::UserTokenType::UserName, "")]);
    let service =
        Service::with(&format!("devices.'{}'.exceptions = ['plain-password']", device.address))
            .await;
    let (server, file) = (service.address.to_string(), directory.path().join("password"));
    put(&file, Vec::from_iter("\u{FEFF}pä:ss\r\n".encode_utf16().flat_map(u16::to_le_bytes)));
    let read =
        || binary(&["read", &device.url(), "ns=1;s=Valve", "--server", &server, "--user", "ann"]);
    for command in
        [read().arg("--password-file").arg(&file), read().env("FDI_OPCUA_PASSWORD", "other")]
    {
        let (_, out, err) = run(command).await;
        assert!(!(out + &err).contains("pä:ss"));
    }
    assert_eq!(device.state().logins, ["ann:pä:ss", "ann:other"]);
}

#[tokio::test]
async fn health_says_whether_the_service_answers() {
    let service = Service::start().await;
    let server = service.address.to_string();
    assert_eq!(stdout_of(cli(&["health", "--server", &server]).await), "SERVING\n");
    let everywhere = format!("0.0.0.0:{}", service.address.port());
    assert_eq!(
        stdout_of(run(binary(&["health", "--json"]).env("FDI_OPCUA_LISTEN", everywhere)).await),
        "{\"status\":\"SERVING\"}\n"
    );
    let off = Device::start();
    off.switch_off().await;
    let (code, _, err) = cli(&["health", "--server", &off.address.to_string()]).await;
    assert!(code == 1 && err.contains("cannot reach the service"), "{err}");
}

#[tokio::test]
async fn every_help_has_an_example_and_every_command_completes() {
    let (mut waiting, mut seen) = (vec![Vec::<String>::new()], 0);
    let script = stdout_of(cli(&["completions", "bash"]).await);
    while let Some(words) = waiting.pop() {
        let help =
            stdout_of(run(binary(&[]).args(&words).arg("--help").env("COLUMNS", "80")).await);
        assert!(
            help.split("Example").nth(1).is_some_and(|example| example.contains("fdi-opcua")),
            "{help}"
        );
        assert!(help.lines().all(|line| line.chars().count() <= 80), "{help}");
        let listed =
            help.split("Commands:\n").nth(1).unwrap_or_default().split("\n\n").next().unwrap();
        for name in listed
            .lines()
            .filter_map(|line| line.strip_prefix("  ")?.split(' ').next())
            .filter(|name| !["", "help"].contains(name))
        {
            assert!(script.contains(name));
            waiting.push([&words[..], &[name.to_owned()]].concat());
        }
        seen += 1;
    }
    assert!(seen >= 19, "{seen}");
}

#[tokio::test]
async fn a_value_that_looks_like_a_flag_is_refused_until_it_follows_two_hyphens() {
    let device = valve();
    device.add("Tag", "");
    for word in ["-high", "-1e-3", "-.5"] {
        let (code, out, err) = cli(&["write", &device.url(), "ns=1;s=Tag", word]).await;
        assert!(
            code == 2 && out.is_empty() && err.contains("-- before the values"),
            "{word}: {err}"
        );
        stdout_of(cli(&["write", &device.url(), "ns=1;s=Tag", "--", word]).await);
        let read = stdout_of(cli(&["read", &device.url(), "ns=1;s=Tag", "--bare"]).await);
        assert_eq!(read.trim(), word);
    }
}

#[tokio::test]
async fn an_address_in_the_wrong_place_is_not_repeated() {
    let address = "opc.tcp://127.0.0.1:1;3;Basic256Sha256;UserName;anna:hunter2";
    for words in [
        &["read", "opc.tcp://127.0.0.1:1", address][..],
        &["write", "opc.tcp://127.0.0.1:1", "i=1", "2", address],
        &["read", "opc.tcp://127.0.0.1:1", "i=1", "--timeout", address],
        &[address],
    ] {
        let (code, _, err) = cli(words).await;
        assert!(code == 2 && !err.contains("hunter2"), "{err}");
    }
}

#[tokio::test]
async fn a_wrong_way_to_the_service_is_named_and_nothing_is_written() {
    let device = valve();
    let stranger = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let (url, port) = (device.url(), stranger.local_addr().unwrap().to_string());
    std::thread::spawn(move || {
        let mut socket = stranger.accept().unwrap().0;
        std::io::Write::write_all(&mut socket, b"\x15\x03\x03\x00\x02\x02\x32").unwrap();
        std::io::Read::read_exact(&mut socket, &mut [0; 100])
    });
    for (flags, expected, words) in [
        (["--token-file", "token"], 2, "add --server"),
        (["--server", &port], 1, "check that it runs at --server"),
    ] {
        let (code, _, err) = run(binary(&["write", &url, "ns=1;s=Valve", "1"]).args(flags)).await;
        assert!(code == expected && err.contains(words), "{err}");
    }
    device.assert_untouched();
}
