use std::collections::HashMap;
use std::path::Path;

use proptest::prelude::*;

use super::model::{DataItem, Variable};
use super::*;
use crate::profile::{Header, Identifier, Namespace, NodeRef, Service};
use crate::testing::seeded;
use crate::value::{Builtin, Description, Form, Kind, Shape, Value};

fn read(text: &str) -> Reading {
    fdi_opcua_eddl::read_text(Path::new("t"), text, &Options::default()).unwrap().into()
}

fn model(text: &str) -> Model {
    read(text).model.unwrap()
}

/// The variable `v`, as a command has it.
fn variable(text: &str) -> std::sync::Arc<Variable> {
    let model = model(&format!("{text} {}", command(1, "REPLY { v }").replace("D c", "D own")));
    let Ok(DataItem::Variable(variable, _)) =
        &model.command("own").unwrap().transactions[0].reply[0]
    else {
        panic!()
    };
    variable.clone()
}

/// Each as "error at `marked`: message".
fn problems(text: &str) -> Vec<String> {
    let reading = read(text);
    let (mut problems, _) = reading.model.as_ref().map(check).unwrap_or_default();
    problems.extend(reading.model.as_ref().err().cloned());
    let line = |p: &Problem| {
        format!("{:?} at `{}`: {}", p.severity, reading.edd.sources.place(p.span).marked, p.message)
    };
    problems.listed().iter().map(line).collect()
}

fn command(code: u8, transaction: &str) -> String {
    let operation = ["READ", "WRITE", "COMMAND"][usize::from(code) - 1];
    format!(
        r#"COMMAND c {{ OPERATION {operation}; HEADER "SERVICE_CODE={code} NODEID=i=1"; TRANSACTION {{ {transaction} }} }}"#
    )
}

/// The REQUEST of a Write of `v`.
fn packed(attributes: &str, text: &str) -> Result<Vec<u8>, String> {
    let model = model(&format!("VARIABLE v {{ {attributes} }} {}", command(2, "REQUEST { v }")));
    let given = HashMap::from([("v".to_owned(), text.to_owned())]);
    let plan = &check(&model).1[0];
    plan.given(&given, "en")
        .and_then(|values| plan.pack(&values))
        .map_err(|failure| failure.message)
}

#[test]
fn a_fault_after_which_nothing_can_be_trusted_is_named() {
    let doubling = (1..40).map(|n| format!("#define M{n} M{0} M{0}\n", n - 1)).collect::<String>();
    let pasting =
        format!("#define C(a) a##a\n#define D(a) C(a)\n{}x{}", "D(".repeat(40), ")".repeat(40));
    for (text, words) in [
        (format!("{doubling}M39"), "`M39`: the macro M39 expands past"),
        (format!("#define M0\n{doubling}M39"), "`M39`: the macro M39 expands past"),
        (pasting, "expands past"),
        (format!("#define F(x) x\n{}1{}", "F(".repeat(100), ")".repeat(100)), "nest more than 64"),
        (format!("#if {}1\n#endif", "(".repeat(100_000)), "no constant expression"),
        ("#if 1/0\n#endif".into(), "no constant expression"),
        ("#ifdef A".into(), "add #endif"),
        ("#if 1\n#else\n#else\n#endif".into(), "no open #if"),
        ("#define F(a) a\nF(1, 2)".into(), "takes 1 arguments, not 2"),
        ("#error wrong \x1b[2J revision".into(), r"#error wrong \u{1b}[2J revision"),
        ("#inclde \"a\"".into(), "#inclde is no"),
        ("/* open".into(), "comment is never closed"),
        (
            "COMMAND c\n{\nHEADER \"a\nTRANSACTION\n{\n}\nLABEL \"b\"\n}".into(),
            "`\"a`: this string is never closed",
        ),
        ("MENU m { { }".into(), "never closed; add }"),
        ("}".into(), "closes nothing"),
    ] {
        let found = problems(&text);
        assert!(
            found.len() == 1 && found[0].starts_with("Error") && found[0].contains(words),
            "{words}: {found:?}"
        );
    }
}

#[test]
fn strings_are_joined_and_split_into_languages() {
    let variable = variable(
        "VARIABLE v { TYPE FLOAT; LABEL \"|en|Le\" \"vel \\| \\\"A\\\"|de|F\\374ll\\\nstand\" + \"|fr|Niveau\"; HELP \"two \n   lines “so”\"; CONSTANT_UNIT [metre]; }",
    );
    let Variable { label, help, unit, .. } = &*variable;
    let label = label.as_ref().unwrap();
    assert_eq!(
        ["en", "DE", "fr-CA", "it"].map(|code| label.in_language(code)),
        ["Level | \"A\"", "Füllstand", "Niveau", "Level | \"A\""]
    );
    assert_eq!(
        (help.as_ref().unwrap().in_language("de"), unit.as_ref().unwrap().in_language("en")),
        ("two lines “so”", "[metre]")
    );
}

#[test]
fn a_header_pasted_from_a_pdf_is_the_clean_one() {
    let header = |written: &str| {
        model(&format!("COMMAND c {{ HEADER {written}\nTRANSACTION {{ }} }}")).commands[0]
            .header
            .clone()
    };
    let clean: Header = "SERVICE_CODE=02 NODEID='ns=2;s=Tank 1' NODEPATH=/2:A/2:B".parse().unwrap();
    for pasted in [
        "“SERVICE_CODE=\\”02\\” NODEID=\\”ns=2;s=Tank 1\\” \nNODEPATH=\\”/2:A/2:B \n\\””",
        "\"SERVICE_CODE=\\“02\\”\n  NODEID=\\”ns=2;\n s=Tank 1\\” NODEPATH=\\”/2:A\n/2:\nB\\””",
        "\"SERVICE_CODE=02\nNODEID=“ns=2;s=Tank 1”\u{A0}\" \"NODEPATH=/2:A/2:B\";",
    ] {
        assert_eq!(header(pasted).unwrap().parsed, clean, "{pasted}");
    }
    let split = header("\"SERVICE_CODE=02 NODEID='ns=2;s=Tank\n1'\"").unwrap_err();
    assert!(split.message.contains("a line break splits a name"));
}

#[test]
fn semantic_maps_and_units_are_read() {
    let model = model(
        r#"
        SEMANTIC_MAP { "OPC-UA//a", "0112/2" : first, block.VALUE
                       "OPC-UA//b": unit { { 0, "UNIT//UNECE/1" }, { 1, "UNIT//UNECE/2" } } }
        UNIT relation { unit: first, block.VALUE } RECORD block { MEMBERS { VALUE, first; } }
        VARIABLE first { TYPE FLOAT; } VARIABLE unit { TYPE INTEGER; }"#,
    );
    assert_eq!(model.semantic_ids("block.VALUE", &Kind::Uint(1).into()), ["OPC-UA//a", "0112/2"]);
    assert_eq!(model.semantic_ids("unit", &Kind::Uint(1).into()), ["OPC-UA//b", "UNIT//UNECE/2"]);
    assert_eq!(
        model.unit_variables,
        ["first", "block.VALUE"].map(|own| (own.into(), "unit".into())).into()
    );
}

#[test]
fn each_problem_is_named_where_it_stands() {
    let with = |rest: &str| format!("VARIABLE f {{ TYPE FLOAT; }} {rest}");
    let mut wrong = Vec::new();
    let read = |items: &str| command(1, &format!("REPLY {{ {items} }}"));
    let of_type =
        |attributes: &str| format!("VARIABLE v {{ {attributes} }} {}", command(2, "REQUEST { v }"));
    for (text, expected) in [
        (
            read("f").replace("NODEID", "NODE_ID"),
            "Error at `N`: COMMAND c: unknown key \"NODE_ID\"",
        ),
        (
            read("f").replace("READ", "WRITE"),
            "Error at `OPERATION`: COMMAND c: OPERATION WRITE contradicts SERVICE_CODE 01",
        ),
        (read("f, levl"), "Error at `levl`: COMMAND c: levl is not defined"),
        (read("f f"), "Error at `f`: COMMAND c: expected one variable"),
        (read("c"), "Error at `c`: COMMAND c: c is no variable"),
        (
            command(3, "REQEST { f }"),
            "Error at `REQEST`: COMMAND c: REQEST is no attribute that we know; did you mean REQUEST?",
        ),
        (command(1, "REQUEST { f }"), "Error at `TRANSACTION`: COMMAND c: a Read sends no data"),
        (command(2, "REQUEST { }"), "Error at `TRANSACTION`: COMMAND c: a Write needs a value"),
        (
            of_type("TYPE EUC (8);"),
            "Error at `EUC`: COMMAND c: VARIABLE v: IEC 62769-151-1 maps no OPC UA type to EUC",
        ),
        (
            of_type("TYPE INDEX f;"),
            "Error at `INDEX`: COMMAND c: VARIABLE v: IEC 62769-151-1 maps no",
        ),
        (
            of_type("TYPE ASCII;"),
            "Error at `ASCII`: COMMAND c: VARIABLE v: ASCII has several sizes",
        ),
        ("VARIABLE v { LABEL \"v\"; }".into(), "Warning at `v`: VARIABLE v: it has no TYPE"),
        (
            of_type("TYPE FLOAT; MAX_VALUE 5;"),
            "Error at `MAX_VALUE`: VARIABLE v: MAX_VALUE belongs inside TYPE",
        ),
        ("VARIABLE f { TYPE DOUBLE; }".into(), "Error at `f`: f is defined a second time"),
        ("command c { }".into(), "Error at `command`: write this as COMMAND name"),
        ("SEMANTIC_MAP m { \"id\": g }".into(), "Error at `g`: SEMANTIC_MAP m: g is not defined"),
        (
            format!("a LIKE VARIABLE b {{ }} b LIKE VARIABLE a {{ }} {}", read("a")),
            "Error at `b`: VARIABLE b: it is LIKE itself",
        ),
        (
            of_type("TYPE FLOAT; { MAX_VALUE 5; }"),
            "Error at `{`: VARIABLE v: this { belongs to nothing",
        ),
        (of_type("LABEL (\"v\"; TYPE FLOAT;"), "Error at `;`: VARIABLE v: expected ), not ;"),
        (
            of_type("TYPE FLOAT { MAX_VALUE 5; MAX_VALUE 50; }"),
            "Error at `MAX_VALUE`: VARIABLE v: MAX_VALUE is given twice",
        ),
        (
            of_type("TYPE FLOAT { MAX_VALUE 10,5; }"),
            "Error at `,`: VARIABLE v: expected ; after one value",
        ),
        (
            of_type("TYPE FLOAT { MIN_VALUE f; MAX_VALUE TOP; }"),
            "Error at `TOP`: VARIABLE v: TOP is not defined",
        ),
        (
            of_type("TYPE ENUMERATED { { 2 \"b\" } }"),
            "Error at `\"b\"`: VARIABLE v: expected , or }",
        ),
        (
            of_type("TYPE ENUMERATED { { 256, \"b\" } }"),
            "Error at `{`: VARIABLE v: ENUMERATED (1) cannot hold 256",
        ),
        (
            of_type("TYPE ENUMERATED { { 1, \"Open\" }, { 1, \"Shut\" } }"),
            "Error at `{`: VARIABLE v: 1 is given twice",
        ),
        (
            of_type("TYPE FLOAT; HANDLING REED;"),
            "Error at `HANDLING`: VARIABLE v: write HANDLING as",
        ),
        (
            "VARIABLE u { TYPE FLAOT; } VARIABLE e { TYPE EUC (8); }".into(),
            "Warning at `FLAOT`: VARIABLE u: \"FLAOT\" is no type",
        ),
        (
            "VARIABLE u { TYPE FLOAT; HANDLNG READ; }".into(),
            "Warning at `HANDLNG`: VARIABLE u: HANDLNG is no attribute that we know; did you mean HANDLING?",
        ),
        (read("f INDEX"), "Error at `INDEX`: COMMAND c: expected one variable"),
        (read("f (INDEX"), "Error at `}`: COMMAND c: expected a qualifier or )"),
        (
            command(3, "REQUEST { \"€\" }"),
            "Error at `\"€\"`: COMMAND c: the constant: it holds ISO 8859-1",
        ),
        ("MANUFACTURER 1, DD_REVISION 2 COMAND c { }".into(), "Warning at `COMAND`"),
        ("COMAND c { }".into(), "Warning at `COMAND`: COMAND starts no construct"),
        (
            command(
                1,
                "RESPONSE_CODES { 0, Good, \"a\" 0x80340000, Bad, \"b\" 0x80350000, Bad, \"c\" }",
            ),
            "Warning at `0x80340000`: 0x80340000 is an unshifted StatusCode, which a host never gets as a response code (Table 5); write 0x40340000",
        ),
        (
            of_type("TYPE FLOAT; HANDLING READ;"),
            "Warning at `v`: COMMAND c: VARIABLE v: it has HANDLING READ",
        ),
    ] {
        let found = problems(&with(&text));
        if found.len() != 1 || !found[0].starts_with(expected) {
            wrong.push(format!("{expected}: {found:?}"));
        }
    }
    assert!(wrong.is_empty(), "{}", wrong.join("\n"));
}

#[test]
fn what_an_instrument_evaluates_is_no_problem_of_the_file() {
    for inside in [
        "TYPE FLOAT { MAX_VALUE f; }",
        "TYPE FLOAT; HANDLING IF (f) { READ; } ELSE { WRITE; }",
        "TYPE FLOAT; VALIDITY f > 1;",
        "TYPE FLOAT { IF (f) { SCALING_FACTOR 1; } ELSE { SCALING_FACTOR 10; } }",
        "TYPE FLOAT; PRE_WRITE_ACTIONS { m }",
    ] {
        let write = command(2, "REQUEST { v }");
        let text = format!(
            "VARIABLE f {{ TYPE FLOAT; }} METHOD m {{ DEFINITION {{ }} }} VARIABLE v {{ {inside} }} {write}"
        );
        assert_eq!((problems(&text), check(&model(&text)).1.len()), (Vec::new(), 1), "{inside}");
    }
}

#[test]
fn what_only_a_host_can_evaluate_blocks_that_command_alone() {
    let write = |items: &str| command(2, &format!("REQUEST {{ {items} }}"));
    let import = |what: &str| {
        format!(
            "IMPORT MANUFACTURER 1, DEVICE_TYPE 2, DEVICE_REVISION 3, DD_REVISION 4 {{ {what} }}"
        )
    };
    for (text, words) in [
        (write("f <0x0F>"), "the mask 0x0F"),
        (write("IF (f > 1) { f } ELSE { f, f }"), "its items without the value of f"),
        (write("256"), "the size of the constant 256"),
        (write("16777217.0"), "the size of the constant 16777217.0"),
        (write("1e300"), "the size of the constant 1e300"),
        (import("VARIABLE v;") + &write("v"), "v, which is imported"),
        (import("EVERYTHING;") + &write("v"), "v, which is imported or undefined"),
        (
            import("COMMANDS; REDEFINITIONS { COMMAND c { REDEFINE NUMBER 3; } }"),
            "c, which is imported",
        ),
        (
            write("f")
                .replace("HEADER", "HEADER IF (f) { \"a\"; } ELSE {")
                .replace("; TRANS", "; } TRANS"),
            "its HEADER without",
        ),
        (
            "COMMAND c { NUMBER 3; OPERATION READ; TRANSACTION { REPLY { f } } }".into(),
            "another protocol",
        ),
    ] {
        let text = format!(
            "VARIABLE f {{ TYPE FLOAT; }} {text} {}",
            write("f").replace("COMMAND c", "COMMAND good")
        );
        let mut found = problems(&text);
        found.retain(|own| !own.contains("at `IMPORT`"));
        assert!(
            found.len() == 1
                && found[0].starts_with("Warning")
                && found[0].contains("COMMAND c: ")
                && found[0].contains("cannot evaluate")
                && found[0].contains(words),
            "{words}: {found:?}"
        );
        assert_eq!(
            Vec::from_iter(check(&model(&text)).1.iter().map(|plan| &plan.command.name)),
            ["good"]
        );
    }
}

#[test]
fn a_misspelt_attribute_keeps_a_variable_from_being_sent_but_not_from_being_read() {
    for (attributes, word) in [
        ("TYPE FLOAT { MAX_VALU 5; }", "MAX_VALU"),
        ("TYPE FLOAT { SCALE_FACTOR 10; }", "SCALE_FACTOR"),
        ("TYPE ENUMERATED { DEFALT_VALUE 1; { 1, \"a\" } }", "DEFALT_VALUE"),
        ("TYPE FLOAT; PRE_WRITE_ACTION { m }", "PRE_WRITE_ACTION"),
    ] {
        let with = |command: String| format!("VARIABLE v {{ {attributes} }} {command}");
        let write = with(command(2, "REQUEST { v }"));
        assert!(problems(&write)[0].contains(&format!("{word} is no attribute that we know")));
        assert!(check(&model(&write)).1.is_empty(), "{attributes}");
        assert_eq!(check(&model(&with(command(1, "REPLY { v }")))).1.len(), 1, "{attributes}");
    }
}

#[test]
fn typed_values_become_the_bytes_that_a_host_would_send() {
    let modes =
        r#"TYPE ENUMERATED (2) { { 1, "mW" }, { 2, "MW" } { 3, "Slow|de|Langsam" }, { 9, "1" } }"#;
    let bits = r#"TYPE BIT_ENUMERATED { { 0x01, "Low" }, { 0x80, "High", "Help" } }"#;
    let ranges = "TYPE FLOAT { MIN_VALUE1 -1; MAX_VALUE1 0.1; MIN_VALUE2 5; }";
    for (attributes, text, expected) in [
        ("TYPE INTEGER (3);", "−2", Ok(&[0xFF, 0xFF, 0xFE][..])),
        ("TYPE UNSIGNED_INTEGER;", "256", Err("v: it holds 0 to 255")),
        ("TYPE FLOAT;", "2,5", Err("'.' before decimals")),
        ("TYPE PACKED_ASCII (4);", "AB", Ok(&[0x04, 0x28, 0x20])),
        ("TYPE OCTET (2);", "0x01ff", Ok(&[1, 0xFF])),
        ("TYPE DATE;", "2024-02-29", Ok(&[29, 2, 124])),
        ("TYPE TIME;", "1984-01-02T00:00:00.0005Z", Err("whole milliseconds")),
        ("TYPE DURATION;", "1day 2ms", Ok(&[0, 0, 0, 2, 0, 1])),
        ("TYPE DURATION;", "5", Err("with its unit")),
        (modes, "MW", Ok(&[0, 2])),
        (modes, " slow ", Ok(&[0, 3])),
        (modes, "0x1", Ok(&[0, 1])),
        (modes, "mw", Err("could mean several")),
        (modes, "1", Err("could mean several")),
        (modes, "4", Err("the EDD allows 1 (mW), 2 (MW), 3 (Slow), 9 (1), not 4")),
        (bits, "Low | 128", Ok(&[0x81])),
        (bits, "2", Err("the EDD allows")),
        (ranges, "0.1", Ok(&[0x3D, 0xCC, 0xCC, 0xCD])),
        (ranges, "2", Err("the EDD allows -1 to 0.1, at least 5, not 2")),
        ("TYPE FLOAT { MAX_VALUE IF (0) { 50; } ELSE { 10; } }", "11", Err("at most 10")),
        (ranges, "NaN", Err("the EDD allows")),
    ] {
        match (packed(attributes, text), expected) {
            (Ok(bytes), Ok(expected)) if bytes == expected => {}
            (Err(message), Err(words)) if message.contains(words) => {}
            other => panic!("{attributes} {text}: {other:?}"),
        }
    }
    let model = model(&command(3, "REQUEST { 7, 1.5, \"a\\f\", }"));
    assert_eq!(
        check(&model)
            .1
            .iter()
            .map(|plan| plan.pack(&plan.given(&HashMap::new(), "en").unwrap()).unwrap())
            .next()
            .unwrap(),
        [7, 0x3F, 0xC0, 0, 0, b'a', 0x0C]
    );
}

proptest! {
    #![proptest_config(seeded(300))]

    #[test]
    fn a_device_s_text_stays_text_in_a_generated_edd(text in r#"([\x00-\x03\n\r"\\|?#*/{}“”\u{202E}a ü]|\|de\||\*/|\\”){1,12}"#) {
        let node = NodeRef { namespace: Namespace::Index(1), identifier: Identifier::String(text.clone()) };
        let header = Header { node: Some(node), ..Header::new(Service::Read) };
        let value = Some(Shape { name: String::new(), rank: -1, form: Form::Builtin(Builtin::Float) });
        let node = Description { description: text.clone(), is_readable: true, value, ..Default::default() };
        let mut draft = Draft::new(&text);
        draft.leave_out(&text, &text);
        draft.add(&Entry { header: header.clone(), label: text.clone(), node, present: Some(Value::from(Kind::Float(1.0))) });
        let source = fdi_opcua_eddl::decode(Path::new("t"), draft.finish().as_bytes()).unwrap();
        let model = model(&source);
        let Ok(DataItem::Variable(variable, _)) = &model.commands[0].transactions[0].reply[0] else { panic!() };
        let help = &variable.help;
        prop_assert_eq!(problems(&source), [""; 0]);
        prop_assert_eq!(&model.commands[0].header.as_ref().unwrap().parsed, &header);
        prop_assert_eq!(help.as_ref().unwrap().in_language("de"), text);
    }

    #[test]
    fn no_run_of_tokens_makes_the_reader_panic(words in prop::collection::vec(prop::sample::select(Vec::from_iter(
        "VARIABLE COMMAND LIKE IMPORT UNIT SEMANTIC_MAP TYPE ENUMERATED HEADER TRANSACTION REQUEST RESPONSE_CODES IF a 1 \"s\" {} { } ( ) [ , ; : < \n#define \n ## #".split(' '))), 0..30)) {
        for problem in problems(&words.join(" ")) {
            prop_assert!(problem.contains(": "));
        }
    }
}
