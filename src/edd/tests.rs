use std::collections::HashMap;
use std::path::Path;

use proptest::prelude::*;

use super::expression::Number;
use super::model::{Definition, Variable};
use super::*;
use crate::profile::{Header, Identifier, Namespace, NodeRef, Service};
use crate::testing::seeded;
use crate::value::{Builtin, Description, Form, Kind, Shape, Value};

fn expanded(text: &str) -> Result<String, String> {
    let mut sources = Sources::default();
    let tokens = preprocess::run(&mut sources, Path::new("t"), text, &Options::default());
    let tokens = tokens.map_err(|problem| problem.message)?;
    Ok(Vec::from_iter(tokens.iter().map(|token| sources.text(token.text))).join(" "))
}

fn model(text: &str) -> Model {
    read_text(Path::new("t"), text, &Options::default()).model.unwrap()
}

/// Each as "error at `marked`: message".
fn problems(text: &str) -> Vec<String> {
    let reading = read_text(Path::new("t"), text, &Options::default());
    let (mut problems, _) = reading.model.as_ref().map(check).unwrap_or_default();
    problems.extend(reading.model.as_ref().err().cloned());
    let line = |p: &Problem| {
        format!("{:?} at `{}`: {}", p.severity, reading.sources.place(p.span).marked, p.message)
    };
    problems.listed().iter().map(line).collect()
}

fn variable<'a>(model: &'a Model, name: &str) -> &'a Variable {
    let Definition::Variable(at) = model.names[name] else { panic!("{name}") };
    &model.variables[at]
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
    check(&model).1[0].pack(&given, "en").map_err(|failure| failure.message)
}

#[test]
fn macros_expand_as_in_c() {
    for (text, expected) in [
        ("#define A B + 1\n#define B A * 2\nA B", "A * 2 + 1 B + 1 * 2"),
        ("#define F(x, y) y x\nF((1, 2), [3]) F", "[ 3 ] ( 1 , 2 ) F"),
        ("#define N (x)\nN(1)", "( x ) ( 1 )"),
        (
            "#define S(x) #x\n#define T(x) S(x)\n#define V 4\nS(V) T(V) S( a  \"b\\n\"+c)",
            r#""V" "4" "a \"b\\n\"+c""#,
        ),
        (
            "#define P(a, b, c) a##b##c\n#define xy 9\nP(x, y, ) P(, , ) P(1, , 2) P(, a, b) z",
            "9 12 ab z",
        ),
        ("#define G F\n#define F(x) <x>\nG\n(1) F(F(2))", "< 1 > < < 2 > >"),
        ("#define L(first, ...) first: __VA_ARGS__\nL(1, 2, 3) L(4)", "1 : 2 , 3 4 :"),
        ("#define M a \\  \n b /* c\n */ d // e\nM \"M // /*\" 'M'", "a b d \"M // /*\" 'M'"),
        ("#define X 1\nX\n#undef X\nX", "1 X"),
        ("#define F(x) x\nF(\n#if 1\na\n#else\nb\n#endif\n)", "a"),
    ] {
        assert_eq!(expanded(text).as_deref(), Ok(expected), "{text}");
    }
}

#[test]
fn conditions_follow_the_arithmetic_of_c() {
    for truth in [
        "1 + 2 * 3 == 7 && (1 << 4) == 0x10 && 010 == 8 && 0b11 == 3u",
        "defined(A) && defined B == 0 && !UNKNOWN && A == 5",
        "-7 / 2 == -3 && -7 % 2 == -1 && ~0 == -1 && 10 - 3 - 2 == 5",
        "0 && 1 / 0 ? 0 : 'A' == 65",
        "(1 | 2 ^ 3 & 1) == 3",
    ] {
        let text = format!("#define A 5\n#if {truth}\nyes\n#endif\n#if !({truth})\nno\n#endif");
        assert_eq!(expanded(&text).as_deref(), Ok("yes"), "{truth}");
    }
    let nested = "#if 0\ndon't \"say\n#if 1/0\n#bogus\n#else\na\n#endif\n#elif 0\nb\n#elif 1\nc\n#elif 1\nd\n#else\ne\n#endif";
    assert_eq!(expanded(nested).as_deref(), Ok("c"));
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
fn other_constructs_are_skipped_whatever_they_hold() {
    let text = r#"
        MANUFACTURER ACME, DEVICE_TYPE 0x12, DEVICE_REVISION 1, DD_REVISION 2
        METHOD m(float a, int &b) { DEFINITION { char c = '}'; /* } */ say("} VARIABLE x {", '"'); // }
            if (c) { COMMAND(1); } } }
        COLLECTION OF VARIABLE group { MEMBERS { A, first; } }
        ARRAY OF COLLECTION rows { ELEMENTS { 0, group, "VARIABLE y"; } }
        second LIKE VARIABLE first { REDEFINE LABEL "Two"; DELETE HELP; }
        other LIKE MENU menu { REDEFINE LABEL [blank]; }
        VARIABLE first { LABEL "One" HELP "Help"; CLASS LOCAL & DYNAMIC; TYPE INTEGER (2 * 2) { MIN_VALUE -5; } HANDLING READ; }
    "#;
    let model = model(text);
    assert_eq!(problems(text), [""; 0]);
    let summary = |v: &Variable| {
        (
            v.name.clone(),
            v.label.as_ref().unwrap().in_language("en").to_owned(),
            v.help.is_some(),
            v.item.clone().unwrap().to_string(),
        )
    };
    let all = Vec::from_iter(model.variables.iter().map(summary));
    assert_eq!(
        all,
        [
            ("second".into(), "Two".into(), false, "INTEGER (4)".into()),
            ("first".into(), "One".into(), true, "INTEGER (4)".to_owned())
        ]
    );
    assert_eq!(variable(&model, "second").is_writable, Ok(false));
    assert_eq!(variable(&model, "second").ranges[0].min, Some(Number::Whole(-5)));
}

#[test]
fn strings_are_joined_and_split_into_languages() {
    let model = model(
        "VARIABLE v { LABEL \"|en|Le\" \"vel \\| \\\"A\\\"|de|F\\374ll\\\nstand\" + \"|fr|Niveau\"; HELP \"two \n   lines “so”\"; CONSTANT_UNIT [metre]; }",
    );
    let Variable { label, help, unit, .. } = variable(&model, "v").clone();
    let label = label.unwrap();
    assert_eq!(
        ["en", "DE", "fr-CA", "it"].map(|code| label.in_language(code)),
        ["Level | \"A\"", "Füllstand", "Niveau", "Level | \"A\""]
    );
    assert_eq!(
        (help.unwrap().in_language("de"), unit.unwrap().in_language("en")),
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
        UNIT relation { unit: first, block.VALUE }"#,
    );
    let [both, unit] = &model.semantic_maps[0].entries[..] else { panic!() };
    assert_eq!(both.ids, ["OPC-UA//a", "0112/2"]);
    assert_eq!((&*both.targets[1].item, &*both.targets[1].member), ("block", ".VALUE"));
    assert_eq!(unit.targets[0].values[1], (1, "UNIT//UNECE/2".to_owned()));
    assert_eq!(model.semantic_ids("unit", &Kind::Uint(1).into()), ["OPC-UA//b", "UNIT//UNECE/2"]);
    assert_eq!(model.unit_variables, [("first".to_owned(), "unit".into())].into());
}

#[test]
fn each_problem_is_named_where_it_stands() {
    let with = |rest: &str| format!("VARIABLE f {{ TYPE FLOAT; }} {rest}");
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
            "Error at `WRITE`: COMMAND c: OPERATION WRITE contradicts SERVICE_CODE 01",
        ),
        (read("f, levl"), "Error at `levl`: COMMAND c: levl is not defined"),
        (read("f f"), "Error at `f`: COMMAND c: expected one variable"),
        (read("c"), "Error at `c`: COMMAND c: c is no variable"),
        (
            command(3, "REQEST { f }"),
            "Error at `REQEST`: COMMAND c: REQEST is repeated, or no part",
        ),
        (command(1, "REQUEST { f }"), "Error at `TRANSACTION`: COMMAND c: a Read sends no data"),
        (command(2, "REQUEST { }"), "Error at `TRANSACTION`: COMMAND c: a Write needs a value"),
        (
            of_type("TYPE EUC (8);"),
            "Error at `EUC`: COMMAND c: VARIABLE v: IEC 62769-151-1 maps no OPC UA type to EUC",
        ),
        (
            of_type("TYPE INDEX rows;"),
            "Error at `INDEX`: COMMAND c: VARIABLE v: IEC 62769-151-1 maps no",
        ),
        (
            of_type("TYPE ASCII;"),
            "Error at `ASCII`: COMMAND c: VARIABLE v: ASCII has several sizes",
        ),
        (of_type("LABEL \"v\";"), "Error at `v`: COMMAND c: VARIABLE v: it has no TYPE"),
        (
            of_type("TYPE FLOAT; MAX_VALUE 5;"),
            "Error at `MAX_VALUE`: COMMAND c: VARIABLE v: MAX_VALUE belongs inside TYPE",
        ),
        ("VARIABLE f { TYPE DOUBLE; }".into(), "Error at `f`: f is defined a second time"),
        ("command c { }".into(), "Error at `command`: write this as COMMAND name"),
        ("SEMANTIC_MAP m { \"id\": g }".into(), "Error at `g`: SEMANTIC_MAP m: g is not defined"),
        (
            format!("a LIKE VARIABLE b {{ }} b LIKE VARIABLE a {{ }} {}", read("a")),
            "Error at `a`: COMMAND c: VARIABLE a: it is LIKE itself",
        ),
        (
            of_type("TYPE FLOAT; { MAX_VALUE 5; }"),
            "Error at `{`: COMMAND c: VARIABLE v: this { belongs to nothing",
        ),
        (
            of_type("LABEL (\"v\"; TYPE FLOAT;"),
            "Error at `(`: COMMAND c: VARIABLE v: this bracket is never closed",
        ),
        (
            of_type("TYPE FLOAT { MAX_VALUE 5; MAX_VALUE 50; }"),
            "Error at `MAX_VALUE`: COMMAND c: VARIABLE v: this limit is given twice",
        ),
        (
            of_type("TYPE FLOAT { MAX_VALUE 10,5; }"),
            "Error at `10`: COMMAND c: VARIABLE v: expected a number",
        ),
        (
            of_type("TYPE FLOAT { MIN_VALUE f; MAX_VALUE TOP; }"),
            "Error at `TOP`: COMMAND c: VARIABLE v: TOP is not defined",
        ),
        (
            of_type("TYPE FLOAT { MAX_VALUE f; }"),
            "Warning at `v`: COMMAND c: some limits of v are not constant",
        ),
        (
            of_type("TYPE ENUMERATED { { 2 \"b\" } }"),
            "Error at `2`: COMMAND c: VARIABLE v: expected a number",
        ),
        (
            of_type("TYPE ENUMERATED { { 256, \"b\" } }"),
            "Error at `{`: COMMAND c: VARIABLE v: ENUMERATED (1) cannot hold 256",
        ),
        (
            of_type("TYPE ENUMERATED { { 1, \"Open\" }, { 1, \"Shut\" } }"),
            "Error at `{`: COMMAND c: VARIABLE v: two enumerators are 1",
        ),
        (
            of_type("TYPE FLOAT; HANDLING REED;"),
            "Error at `HANDLING`: COMMAND c: VARIABLE v: write HANDLING as",
        ),
        (
            "VARIABLE u { TYPE FLAOT; } VARIABLE e { TYPE EUC (8); }".into(),
            "Warning at `FLAOT`: VARIABLE u: \"FLAOT\" is no type",
        ),
        (
            "VARIABLE u { TYPE FLOAT; HANDLNG READ; }".into(),
            "Warning at `HANDLNG`: VARIABLE u: cannot evaluate HANDLNG",
        ),
        (read("f INDEX"), "Error at `f`: COMMAND c: expected one variable"),
        (read("f (INDEX"), "Error at `(`: COMMAND c: this bracket is never closed"),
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
        (of_type("TYPE FLOAT; HANDLING READ;"), "Warning at `v`: COMMAND c: v has HANDLING READ"),
    ] {
        let found = problems(&with(&text));
        assert!(found.len() == 1 && found[0].starts_with(expected), "{expected}: {found:?}");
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
        (write("f <0x0F>"), "the mask in f<0x0F>"),
        (write("IF (f > 1) { f } ELSE { f, f }"), "a conditional item"),
        (write("rows[2].value"), "the reference rows[2].value"),
        (write("256"), "the size of the constant 256"),
        (write("16777217.0"), "the size of the constant 16777217.0"),
        (write("1e300"), "the size of the constant 1e300"),
        (
            format!(
                "VARIABLE v {{ TYPE FLOAT {{ IF (f) {{ SCALING_FACTOR 1; }} ELSE {{ SCALING_FACTOR 10; }} }} }} {}",
                write("v")
            ),
            "the SCALING_FACTOR",
        ),
        (import("VARIABLE v;") + &write("v"), "v (imported)"),
        (import("EVERYTHING;") + &write("v"), "v, which is imported or undefined"),
        (
            import("COMMANDS; REDEFINITIONS { COMMAND c { REDEFINE NUMBER 3; } }"),
            "an imported command",
        ),
        (
            format!("VARIABLE v {{ TYPE FLOAT {{ SCALING_FACTOR 0.1; }} }} {}", write("v")),
            "the SCALING_FACTOR or PRE_WRITE_ACTIONS of v",
        ),
        (
            format!("v LIKE VARIABLE f {{ REDEFINE PRE_WRITE_ACTIONS {{ m }} }} {}", write("v")),
            "PRE_WRITE_ACTIONS of v",
        ),
        (
            write("f")
                .replace("HEADER", "HEADER IF (f) { \"a\"; } ELSE {")
                .replace("; TRANS", "; } TRANS"),
            "a conditional HEADER",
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
        let found = problems(&text);
        assert!(
            found.len() == 1
                && found[0].starts_with("Warning")
                && found[0].contains("COMMAND c: cannot evaluate")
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
        assert!(
            problems(&write)[0].contains(&format!("cannot evaluate {word}; check its spelling"))
        );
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
        (
            "TYPE FLOAT { MIN_VALUE 0; MAX_VALUE v; }",
            "-1",
            Err("the EDD allows at least 0, not -1"),
        ),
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
        check(&model).1[0].pack(&HashMap::new(), "en").unwrap(),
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
        let source = files::decode(Path::new("t"), draft.text().as_bytes()).unwrap();
        let model = model(&source);
        prop_assert_eq!(problems(&source), [""; 0]);
        prop_assert_eq!(&model.commands[0].header.as_ref().unwrap().parsed, &header);
        prop_assert_eq!(model.variables[0].help.as_ref().unwrap().in_language("de"), text);
    }

    #[test]
    fn no_run_of_tokens_makes_the_reader_panic(words in prop::collection::vec(prop::sample::select(Vec::from_iter(
        "VARIABLE COMMAND LIKE IMPORT UNIT SEMANTIC_MAP TYPE ENUMERATED HEADER TRANSACTION REQUEST RESPONSE_CODES IF a 1 \"s\" {} { } ( ) [ , ; : < \n#define \n ## #".split(' '))), 0..30)) {
        for problem in problems(&words.join(" ")) {
            prop_assert!(problem.contains(": "));
        }
    }
}
