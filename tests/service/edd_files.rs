//! `edd check`, `edd run` and `edd generate`, and the Describe that they rest on.

use std::path::{Path, PathBuf};

use crate::prelude::*;

const EXAMPLE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/examples/level.edd");

fn saved(directory: &tempfile::TempDir, name: &str, content: impl AsRef<[u8]>) -> PathBuf {
    put(&directory.path().join(name), content);
    directory.path().join(name)
}

/// The exit code, and each problem as "severity line:column message".
async fn check(file: &Path, flags: &[&str]) -> (i32, Vec<String>) {
    let (code, out, err) = run(binary(&["edd", "check", "--json"]).arg(file).args(flags)).await;
    let line = |line: &str| {
        let problem: serde_json::Value = serde_json::from_str(line).unwrap();
        let text = |key: &str| problem[key].as_str().unwrap();
        format!(
            "{} {}:{} {}",
            text("severity"),
            problem["line"],
            problem["column"],
            text("message")
        )
    };
    (
        code,
        out.lines()
            .map(line)
            .chain(err.lines().filter(|line| line.starts_with("error")).map(str::to_owned))
            .collect(),
    )
}

fn edd_command(name: &str, code: usize, node: &str, transaction: &str) -> String {
    let operation = ["READ", "WRITE", "COMMAND"][code - 1];
    format!(
        "COMMAND {name} {{ OPERATION {operation}; HEADER \"SERVICE_CODE={code} NODEID=ns=1;s={node}\"; TRANSACTION {{ {transaction} }} }}\n"
    )
}

#[tokio::test]
async fn a_problem_shows_its_file_line_column_and_source() {
    let directory = tempfile::tempdir().unwrap();
    saved(
        &directory,
        "a.edd",
        "COMMAND c\n{\n\tOPERATION READ; /* ü\x1b[2J */ HEADER \"SERVICE_CODE=\\\"04\\\"\";\n TRANSACTION { }\n}\n",
    );
    let (code, out, err) = run(binary(&["edd", "check", "a.edd"]).current_dir(&directory)).await;
    assert_eq!((code, err.as_str()), (1, "1 command: 1 error, 0 warnings\n"));
    assert!(
        out.starts_with("error: COMMAND c: SERVICE_CODE \"04\" is no service")
            && out.contains("a.edd:3:53"),
        "{out}"
    );
    let [source, mark] =
        ["OPERATION", "^"].map(|sign| out.lines().find(|line| line.contains(sign)).unwrap());
    assert_eq!(source.chars().nth(mark.find('^').unwrap()), Some('0'), "{out}");
    assert!(!out.contains('\x1b'));
}

#[tokio::test]
async fn files_as_people_save_them_give_the_same_result() {
    let directory = tempfile::tempdir().unwrap();
    let clean = format!(
        "#include \"parts/types.h\"\n// Größe\n{}",
        edd_command("c", 1, "Größe", "REPLY { SIZE, nil }")
    );
    let header = "#pragma once\n#include <more.h>\n#ifdef WIDE\nVARIABLE size { LABEL \"Größe\"; TYPE FLOAT; }\n#endif";
    let little = |text: &str| Vec::from_iter(text.encode_utf16().flat_map(u16::to_le_bytes));
    saved(&directory, "parts/types.h", little(header));
    let more = saved(&directory, "library/More.H", "#define SIZE \\\r\n size\r\n\x1a");
    let flags = ["-I", more.parent().unwrap().to_str().unwrap(), "-DWIDE"];
    let expected = (
        1,
        vec![
            "error 3:102 COMMAND c: nil is not defined; check its spelling, or define it"
                .to_owned(),
        ],
    );
    for content in [
        clean.clone().into_bytes(),
        format!("\u{FEFF}{}", clean.replace('\n', "\r\n")).into_bytes(),
        clean.replace('\n', "\r").into_bytes(),
        little(&format!("\u{FEFF}{clean}")),
        clean.encode_utf16().flat_map(u16::to_be_bytes).collect(),
        clean.chars().map(|c| c as u8).collect(),
        clean.replace("parts/types.h", r"Parts\TYPES.H").into_bytes(),
        clean.replace(" \"", " “").replace('"', "”").into_bytes(),
    ] {
        assert_eq!(
            check(&saved(&directory, "a.edd", &content), &flags).await,
            expected,
            "{}",
            String::from_utf8_lossy(&content)
        );
    }
}

#[tokio::test]
async fn what_is_no_source_or_never_ends_is_refused_by_name() {
    let directory = tempfile::tempdir().unwrap();
    saved(&directory, "b.h", "#include \"a.edd\"");
    (0..30).for_each(|n| {
        drop(saved(
            &directory,
            &format!("{n}.h"),
            format!("#include \"{0}.h\"\n#include \"{0}.h\"", n + 1),
        ))
    });
    for name in ["30.h", "x.H", "X.h"] {
        saved(&directory, name, "");
    }
    for (name, content, words) in [
        ("a.fdix", &b"PK\x03\x04\x14\0"[..], "an FDI package"),
        ("0101.fm8", b"\x7F\x3F\x5F\x77\x08\0\0\x01", "a tokenised binary EDD"),
        ("a.edd", b"#include \"b.h\"", "the includes of a.edd, b.h form a cycle"),
        ("a.edd", b"#include \"0.h\"", "limit of 10000 includes"),
        ("a.edd", b"#include \"absent.h\"", "give its folder with -I"),
        ("a.edd", b"#include \"/dev/zero\"", "no such file"),
        ("a.edd", b"#include \"x.h\"", "it could be X.h, x.H"),
    ] {
        let (code, found) = check(&saved(&directory, name, content), &[]).await;
        assert!(code == 1 && found.len() == 1 && found[0].contains(words), "{words}: {found:?}");
    }
}

#[tokio::test]
async fn a_check_on_the_device_finds_what_does_not_fit_and_changes_nothing() {
    let (device, directory) = (valve(), tempfile::tempdir().unwrap());
    device.add("Tag", "LT-101.PV");
    device.add("Row", vec![1, 2, 3]);
    device.state().space.set(own("Fixed"), 1).is_read_only = true;
    device.state().space.set(own("Broken"), 1).value.status = Some(StatusCode::BadSensorFailure);
    device.state().space.method(
        &objects(),
        own("Set"),
        [&[DataTypeId::Int32], &[DataTypeId::String]],
        |_| Ok(Vec::new()),
    );
    device.state().space.method(&objects(), own("Locked"), [&[], &[]], |_| Ok(Vec::new()));
    device.state().space.nodes.get_mut(&own("Locked")).unwrap().attributes.insert(22, false.into());
    // The bit for BrowseName in UserWriteMask.
    device.state().space.set(own("Valve"), 0).attributes.insert(7, 4_u32.into());
    let cases = [
        (1, "Valve", "REPLY { i }", ""),
        (2, "Valve", "REQUEST { i }", ""),
        (2, "Row INDEXRANGE=0:1", "REQUEST { i, i }", ""),
        (3, "Set", "REQUEST { i } REPLY { s }", ""),
        (1, "LT-101 NODEPATH=/1:Level ATTRIBUTE=BrowseName", "REPLY { long }", ""),
        (2, "Valve ATTRIBUTE=BrowseName", "REQUEST { long }", ""),
        (2, "Valve ATTRIBUTE=DisplayName", "REQUEST { long }", "error|may not be written"),
        (1, "Gone", "REPLY { i }", "error|BadNodeIdUnknown"),
        (2, "LT-101 NODEPATH=/1:Levl", "REQUEST { i }", "error|Levl"),
        (1, "LT-101", "REPLY { i }", "error|only a Variable has a Value"),
        (
            1,
            "Valve",
            "REPLY { s }",
            "error|s is ASCII (4), which does not fit the device's Int32; make it INTEGER (4)",
        ),
        (2, "Valve", "REQUEST { i, i }", "error|the device has no value for i"),
        (1, "Tag", "REPLY { s }", "error|it holds 4 characters and the text has 9"),
        (1, "Row", "REPLY { i, i }", "error|the device gave 3 values"),
        (2, "Fixed", "REQUEST { i }", "error|may not be written"),
        (3, "Valve", "", "error|not a method"),
        (3, "Locked", "", "error|may not be called"),
        (3, "Set", "", "error|the REQUEST has no item for the device's Int32"),
        (
            2,
            "Valve",
            "REQUEST { f }",
            "warning|f is FLOAT, which Table 3 does not map to the device's Int32",
        ),
        (1, "Broken", "REPLY { i }", "warning|gives no value now"),
    ];
    let mut text = String::from_iter(
        cases
            .iter()
            .zip(1..)
            .map(|((code, node, items, _), n)| edd_command(&format!("c{n}"), *code, node, items)),
    );
    text += "VARIABLE i { TYPE INTEGER (4); } VARIABLE f { TYPE FLOAT; } VARIABLE s { TYPE ASCII (4); } VARIABLE long { TYPE ASCII (40); }";
    let (code, found) =
        check(&saved(&directory, "a.edd", text), &["--address", &device.url()]).await;
    let expected = Vec::from_iter(
        cases.iter().zip(1..).filter_map(|(case, line)| Some((line, case.3.split_once('|')?))),
    );
    assert_eq!((code, found.len()), (1, expected.len()), "{found:#?}");
    for (found, (line, (severity, words))) in found.iter().zip(expected) {
        assert!(
            found.starts_with(&format!("{severity} {line}:")) && found.contains(words),
            "{words}: {found}"
        );
    }
    assert_eq!((device.count("Write"), device.count("Call"), device.sessions()), (0, 0, 0));
}

#[tokio::test]
async fn a_reader_may_describe_a_write_and_a_malformed_header_fails_alone() {
    let (service, device) = (Service::with("read_only = true").await, valve());
    let commands = vec![
        command("SERVICE_CODE=9"),
        write("Valve", int(1)),
        call("LT-101/Zero", []),
        read("Gone"),
    ];
    let request = api::DescribeRequest { device: Some(device.device()), commands };
    let nodes = service.rpc().describe(request).await.unwrap().into_inner().nodes;
    let summary = nodes
        .iter()
        .map(|node| (node.status.as_ref().unwrap().name.as_str(), node.writable, node.executable));
    assert_eq!(
        Vec::from_iter(summary),
        [
            ("BadServiceUnsupported", false, false),
            ("Good", true, false),
            ("Good", false, true),
            ("BadNodeIdUnknown", false, false)
        ]
    );
    assert_eq!(
        nodes[1].value.as_ref().map(|value| (value.data_type.as_str(), value.value_rank)),
        Some(("Int32", -1))
    );
    assert_eq!(device.ledger(), []);
}

#[tokio::test]
async fn a_write_is_guarded_by_values_that_are_read_for_it() {
    let (device, directory) = (valve(), tempfile::tempdir().unwrap());
    device.add("Unit", 1);
    device.add("Lock", 0);
    device.add("Both", vec![0, 0]);
    let text = [
        "VARIABLE unit { TYPE INTEGER (4); } \
         VARIABLE lock { TYPE INTEGER (4); HANDLING IF (lock) { READ; } ELSE { READ & WRITE; } } \
         VARIABLE most { CLASS LOCAL; TYPE INTEGER (2) { DEFAULT_VALUE 100; } } \
         VARIABLE v { TYPE INTEGER (4) { MAX_VALUE IF (unit == 1) { 10; } ELSE { most; } } \
           VALIDITY IF (lock) { FALSE; } ELSE { TRUE; } POST_WRITE_ACTIONS { after } } \
         METHOD after { DEFINITION { } }\n"
            .to_owned(),
        edd_command("read_unit", 1, "Unit", "REPLY { unit }"),
        edd_command("read_lock", 1, "Lock", "REPLY { lock }"),
        edd_command("set_lock", 2, "Lock", "REQUEST { lock }"),
        edd_command("set_unit", 2, "Unit", "REQUEST { unit }"),
        edd_command("open", 2, "Valve", "REQUEST { v }"),
        edd_command("both", 2, "Both", "REQUEST { unit, v }"),
    ];
    let file = saved(&directory, "a.edd", text.concat());
    let expect = async |words: &[&str], expected: i32, cause: &str| {
        let before = device.ledger().len();
        let (code, _, err) =
            run(binary(&["edd", "run", "--address", &device.url()]).arg(&file).args(words)).await;
        assert!(code == expected && err.contains(cause), "{words:?}: {code} {err}");
        assert_eq!(device.ledger().len() - before, usize::from(code == 0), "{words:?}");
    };
    expect(&["open", "v=11"], 2, "at most 10,").await;
    expect(&["open", "v=10"], 0, "").await;
    expect(&["both", "unit=2", "v=101"], 2, "at most 100,").await;
    expect(&["both", "unit=2", "v=50"], 0, "").await;
    expect(&["set_unit", "unit=2"], 0, "").await;
    expect(&["open", "v=50"], 0, "").await;
    expect(&["both", "unit=1", "v=50"], 2, "at most 10,").await;
    expect(&["set_lock", "lock=1"], 0, "").await;
    expect(&["open", "v=1"], 1, "VALIDITY FALSE").await;
    expect(&["set_lock", "lock=0"], 1, "HANDLING READ").await;

    std::fs::write(&file, text.concat().replace("s=Lock", "s=Gone")).unwrap();
    expect(&["open", "v=1"], 1, "lock: the device answered BadNodeIdUnknown").await;
}

#[tokio::test]
async fn a_command_runs_once_or_not_at_all() {
    let (device, directory) = (valve(), tempfile::tempdir().unwrap());
    device.add("Pin", "s3cret");
    let text = [
        "VARIABLE v { TYPE INTEGER (2) { MAX_VALUE 100; } } VARIABLE pin { TYPE PASSWORD (8); }\n"
            .to_owned(),
        edd_command(
            "open",
            2,
            "Valve",
            "REQUEST { v } RESPONSE_CODES { 0, SUCCESS, \"Opened\"; 0x803C0000, MISC_ERROR, \"Stuck\"; }",
        ),
        edd_command("masked", 2, "Valve", "REQUEST { v <0x0F> }"),
        edd_command("either", 2, "Valve", "REQUEST { 1 } } TRANSACTION 1 { REQUEST { 2 }"),
        "w LIKE VARIABLE v { TYPE INTEGER { REDEFINE MAX_VALUE 10; } } \
         r LIKE VARIABLE v { HANDLING IF (1) { READ; } ELSE { READ & WRITE; } } \
         g LIKE VARIABLE v { TYPE INTEGER { REDEFINE MAX_VALUE w; } }\n"
            .to_owned(),
        edd_command("patched", 2, "Valve", "REQUEST { w }"),
        edd_command("fixed", 2, "Valve", "REQUEST { r }"),
        edd_command("guarded", 2, "Valve", "REQUEST { g }"),
        edd_command("secret", 1, "Pin", "REPLY { pin }"),
    ];
    let file = saved(&directory, "a.edd", text.concat());
    let edd_run = async |words: &[&str]| {
        run(binary(&["edd", "run", "--address", &device.url()]).arg(&file).args(words)).await
    };
    for (words, expected, cause) in [
        (&["open"][..], 2, "add v=VALUE"),
        (&["open", "v=101"], 2, "at most 100"),
        (&["open", "v=1", "v=2"], 2, "given twice"),
        (&["open", "v=1", "w=2"], 2, "w is not in the REQUEST"),
        (&["opn", "v=1"], 2, "it has open, masked"),
        (&["masked", "v=1"], 1, "COMMAND masked: cannot evaluate the mask"),
        (&["patched", "w=50"], 2, "at most 10,"),
        (&["fixed", "r=1"], 1, "it has HANDLING READ"),
        (&["guarded", "g=1"], 1, "its limits without the value of w"),
        (&["either"], 2, "--transaction as one of 0, 1"),
    ] {
        let (code, out, err) = edd_run(words).await;
        assert!(
            code == expected && out.is_empty() && err.contains(cause),
            "{words:?}: {code} {err}"
        );
    }
    assert_eq!(device.state().accepted, 0);

    assert_eq!(
        edd_run(&["open", "v=-7"]).await,
        (0, "Good  0x00000000  Opened\n".to_owned(), String::new())
    );
    assert_eq!(edd_run(&["either", "--transaction", "1"]).await.0, 0);
    assert_eq!(
        Vec::from_iter(device.ledger().into_iter().flat_map(|entry| entry.values)),
        [Variant::from(-7), 2.into()]
    );
    device.once("Write", Act::Refuse(StatusCode::BadOutOfRange));
    let (code, out, err) = edd_run(&["open", "v=1"]).await;
    assert!(
        code == 1 && out == "BadOutOfRange  0x403C0000  Stuck\n" && err.contains("unshifted"),
        "{out}{err}"
    );
    for words in [&["secret"][..], &["secret", "--json"]] {
        let out = edd_run(words).await.1;
        assert!(
            out.contains("********") && !out.contains("s3cret") && !out.contains("czNjcmV0"),
            "{out}"
        );
    }
}

#[cfg(feature = "simulator")]
#[tokio::test]
async fn the_example_runs_on_the_simulator_and_a_generated_edd_serves_its_whole_model() {
    let ((_process, plant), directory) =
        (crate::simulator::simulate(&["--devices", "3"]).await, tempfile::tempdir().unwrap());
    let on = |tag| ["--address", &plant, "--start-node", tag];
    let edd = async |words: &[&str], tag| run(binary(&["edd"]).args(words).args(on(tag))).await;
    assert_eq!(check(EXAMPLE.as_ref(), &on("ns=4;s=LT-101")).await, (0, Vec::new()));
    for (words, expected) in [
        (&["write_damping", "damping=2.5"][..], "Good  0x00000000  Done\n"),
        (
            &["read_damping", "--language", "de"],
            "damping  Dämpfung  2.5 s\nGood  0x00000000  Erledigt\n",
        ),
        (
            &["read_level", "--json"],
            r#"{"command":"read_level","responseText":"Done","reply":[{"name":"level","label":"Level","value":""#,
        ),
        (&["write_unit", "level_unit=mm"], "Good"),
        (&["read_unit"], "level_unit  Unit  5066068 (mm)\n"),
        (
            &["read_range"],
            "range_low   Lower range value  0.0\nrange_high  Upper range value  10000.0\n",
        ),
        (&["reset", "reset_mode=Factory"], "Good"),
        (&["read_damping"], "damping  Damping  1.0 s\n"),
    ] {
        let (code, out, err) = edd(&[&["run", EXAMPLE], words].concat(), "ns=4;s=LT-101").await;
        assert!(code == 0 && out.starts_with(expected), "{words:?}: {out}{err}");
    }
    let (code, out, _) = edd(&["run", EXAMPLE, "read_level"], "ns=4;s=FT-201").await;
    assert_eq!((code, out.as_str()), (1, "BadNoMatch  0x406F0000  This is no level transmitter\n"));

    for flags in [&["generate"][..], &["generate", "--namespace-uris"]] {
        let (_, source, err) = edd(flags, "ns=4;s=LT-101").await;
        assert_eq!(err, "19 variables and 24 commands; 0 left out\n", "{source}");
        assert_eq!(
            source.contains("/nsu=http://opcfoundation.org/UA/PADIM/;SignalSet"),
            flags.len() == 2
        );
        let file = saved(&directory, "generated.edd", source);
        assert_eq!(check(&file, &on("ns=4;s=LT-102")).await, (0, Vec::new()));
        let (_, out, _) =
            edd(&["run", file.to_str().unwrap(), "read_DeviceHealth"], "ns=4;s=LT-102").await;
        assert!(out.contains("0 (NORMAL)"), "{out}");
    }
    let (code, _, err) = cli(&["edd", "generate", "--address", &plant]).await;
    assert!(code == 1 && err.contains("--start-node as one of ns=4;s="), "{err}");
}

#[tokio::test]
async fn edd_run_counts_years_as_its_service_does() {
    let (device, directory) = (valve(), tempfile::tempdir().unwrap());
    let text = "VARIABLE t { TYPE DATE_AND_TIME; }\n".to_owned()
        + &edd_command("set", 2, "When", "REQUEST { t }")
        + &edd_command("get", 1, "When", "REPLY { t }");
    let (file, profibus) =
        (saved(&directory, "a.edd", text), Service::with("year_base = 2000").await);
    let server = profibus.address.to_string();
    // The last byte is 24 or 124.
    for (own_base, server, bytes) in
        [("", "", "AAAAAJ0CfA=="), ("2000", "", "AAAAAJ0CGA=="), ("1900", &server, "AAAAAJ0CGA==")]
    {
        device.add("When", ua::DateTime::ymd(2001, 1, 1));
        let edd_run = async |words: &[&str]| {
            let variables = [("FDI_OPCUA_YEAR_BASE", own_base), ("FDI_OPCUA_SERVER", server)];
            let mut command = binary(&["edd", "run", "--address", &device.url()]);
            run(command.arg(&file).args(words).envs(variables)).await
        };
        assert_eq!(edd_run(&["set", "t=2024-02-29T00:00:00Z"]).await.0, 0);
        assert_eq!(device.value("When"), ua::DateTime::ymd(2024, 2, 29).into());
        let out = edd_run(&["get", "--json"]).await.1;
        assert!(out.contains(r#""value":"2024-02-29T00:00:00Z""#) && out.contains(bytes), "{out}");
    }
    let (code, _, err) =
        run(binary(&["read", &device.url(), "i=1"]).env("FDI_OPCUA_YEAR_BASE", "1970")).await;
    assert!(
        code == 2 && err.contains("FDI_OPCUA_YEAR_BASE: year_base is the number 1900, or 2000"),
        "{err}"
    );
}

#[tokio::test]
async fn a_variable_that_is_unset_or_bad_is_generated_by_its_declared_type() {
    let (device, directory) = (valve(), tempfile::tempdir().unwrap());
    let cases = [
        (DataTypeId::Float, Variant::Empty, StatusCode::Good, "FLOAT"),
        (DataTypeId::Int16, Variant::Empty, StatusCode::BadSensorFailure, "INTEGER (2)"),
        (DataTypeId::Number, Variant::Empty, StatusCode::BadWaitingForInitialData, "DOUBLE"),
        (DataTypeId::DateTime, ua::DateTime::epoch().into(), StatusCode::Good, "DATE_AND_TIME"),
        (DataTypeId::ByteString, ua::ByteString::null().into(), StatusCode::Good, "OCTET (32)"),
        (DataTypeId::Range, ua::ExtensionObject::null().into(), StatusCode::Good, "DOUBLE"),
    ];
    for (data_type, value, status, _) in cases.clone() {
        let mut state = device.state();
        let node = state.space.variable(&own("LT-101"), own(&format!("My{data_type:?}")), value);
        (node.data_type, node.value.status) = (data_type.into(), Some(status));
    }
    let flags = ["--address", &device.url(), "--start-node", "ns=1;s=LT-101"];
    let (_, source, err) = run(binary(&["edd", "generate"]).args(flags)).await;
    assert!(err.ends_with("; 0 left out\n"), "{source}{err}");
    for (data_type, .., item) in cases {
        let variable = source.split(&format!("VARIABLE My{data_type:?}")).nth(1).unwrap();
        assert!(variable.split("TYPE ").nth(1).unwrap().starts_with(item), "{variable}");
    }
    let (code, problems) = check(&saved(&directory, "a.edd", source), &flags).await;
    assert!(code == 0 && problems.iter().all(|own| own.contains("no value now")), "{problems:#?}");
}
