//! Types, prompts and status bytes in methods.

use std::sync::Arc;

use fdi_opcua_eddl::*;

use crate::support::*;

const BASE: &str = r#"
    VARIABLE v { TYPE INTEGER (2); } VARIABLE f { TYPE FLOAT; } VARIABLE log { TYPE FLOAT; }
    VARIABLE either { TYPE IF (v) { INTEGER; } ELSE { FLOAT; } }
    VARIABLE e { TYPE ENUMERATED { { 1, "bar|de|Bar" } } } VARIABLE raw { TYPE OCTET (2); }
    VARIABLE b { TYPE BIT_ENUMERATED { { 0, "None" } { 1, "Hot" } { 4, "Wet" } } }
    VARIABLE pin { LABEL "PIN"; TYPE PASSWORD (8); DEFAULT_VALUE "4711"; }
    VARIABLE fixed { TYPE FLOAT; CONSTANT_UNIT "s"; }
    RECORD r { MEMBERS { HI, f; LO, f; KEY, pin; } } ARRAY all { TYPE r; NUMBER_OF_ELEMENTS 2; }
    UNIT u { e : f, r.HI, all }
    COMMAND more { NUMBER 48; OPERATION READ; TRANSACTION { REPLY { v, raw, b } } }
    COMMAND moving { NUMBER IF (v) { 7; } ELSE { 8; } OPERATION WRITE; TRANSACTION { } }
    METHOD half { TYPE FLOAT; DEFINITION { return 0.5; } }
    METHOD again { DEFINITION { add_abort_method(again); PUT_MESSAGE("again"); } }
"#;

fn ran(body: &str, answers: Vec<Answer>) -> (Result<String, String>, Vec<Request>) {
    let edd = Arc::new(edd(&format!("{BASE} METHOD m {{ DEFINITION {{ {body} }} }}")));
    let (outcome, requests) = run(&edd, "m", ALL, answers);
    let result = match outcome.ending {
        Ending::Returned(Some(Value::Text(text))) => Ok(text),
        Ending::Returned(Some(Value::Number(number))) => Ok(number.to_string()),
        Ending::Returned(None) => Ok(String::new()),
        Ending::Aborted(problem) => Err(problem.message.into()),
    };
    (result, requests)
}

#[track_caller]
fn assert_gives(cases: &[(&str, &str)]) {
    let found = Vec::from_iter(cases.iter().map(|(body, _)| ran(body, vec![]).0));
    assert_eq!(found, Vec::from_iter(cases.iter().map(|(_, own)| Ok((*own).to_owned()))));
}

#[test]
fn a_result_has_the_type_that_its_method_names() {
    assert_gives(&[("return half();", "0.5")]);
    let found = problems_with("METHOD m { TYPE flaot; DEFINITION { } }", &Options::default());
    assert_starts(&found, &["Error `flaot`: METHOD m: \"flaot\" is no type"]);
}

#[test]
fn the_arms_of_a_conditional_meet_in_one_type() {
    assert_gives(&[
        ("return (1 ? 1 : sqrt(4)) / 2;", "0.5"),
        ("return (1 ? 1 : half()) / 2;", "0.5"),
        ("return (1 ? 1 : fvar_value(f)) / 2;", "0.5"),
        ("return (1 ? 1 : all[0].HI) / 2;", "0.5"),
        ("return (1 ? strlen(\"a\") : 2.0) / 2;", "0.5"),
        ("return (1 ? BI_ERROR : 2.0) / 2;", "-0.5"),
        ("char x[2] = \"x\", y[2]; return 1 ? x : y;", "x"),
    ]);
}

#[test]
fn an_assignment_converts_as_c_does() {
    assert_gives(&[
        ("f = v = 2.75; return f;", "2.0"),
        ("iassign(f, 2.75); return f;", "2.0"),
        ("v = 0; either = 2.75; return either;", "2.75"),
        ("unsigned char c[4] = \"é\"; return c[0];", "195"),
    ]);
}

#[test]
fn valid_c_gets_no_false_error() {
    assert_gives(&[("char s[] = \"größe\"; return s;", "größe"), ("return log(1) * 2;", "0.0")]);
}

#[test]
fn a_switch_takes_each_label_once() {
    for labels in ["case 1: case 1: ;", "default: default: ;"] {
        let text = format!("METHOD m {{ DEFINITION {{ switch (1) {{ {labels} }} }} }}");
        let found = problems_with(&text, &Options::default());
        assert!(found.iter().any(|own| own.contains("twice")), "{found:?}");
    }
}

#[test]
fn an_answer_that_its_local_cannot_hold_is_not_cut() {
    let real = |real| Value::Number(Number::Real(real));
    let asked = |ctype, value| {
        let body = format!("{ctype} n; GET_LOCAL_VAR_VALUE(\"n\", n); return n;");
        ran(&body, vec![Answer::Value(value)]).0
    };
    for (ctype, value) in
        [("char", whole(300)), ("unsigned", whole(-1)), ("int", real(2.5)), ("float", real(1e300))]
    {
        assert!(asked(ctype, value).unwrap_err().contains("does not fit"), "{ctype}");
    }
    assert_eq!(
        [asked("int", real(2.0)), asked("float", whole(3))],
        [Ok("2".into()), Ok("3.0".into())]
    );
}

#[test]
fn an_abort_method_cannot_add_itself_again() {
    let requests = ran("add_abort_method(again); abort();", vec![Answer::Done]).1;
    assert_eq!(requests, [Request::Message("again".into())]);
}

#[test]
fn a_conditional_number_sends_nothing() {
    let (result, requests) = ran("v = 0; send_command(7);", vec![Answer::Reply(0, vec![])]);
    assert_eq!(requests, []);
    assert!(result.unwrap_err().contains("NUMBER 7"));
}

#[test]
fn status_bytes_have_the_type_of_their_array() {
    let body = "unsigned char s[3], t[3] = { 9 }, u[3] = { 9 }; IGNORE_ALL_RESPONSE_CODES();
        ext_send_command(48, s, t, u); return s[0] + t[0] + u[0];";
    assert_eq!(ran(body, vec![Answer::Reply(200, vec![])]).0.unwrap(), "200");
}

#[test]
fn more_status_is_the_reply_of_command_48() {
    let body = |size| {
        format!(
            "char s[3]; unsigned char d[{size}]; DD_STRING t; int i; get_more_status(s, d);
            for (i = 0; i < 6; i++) t = t + d[i] + \" \"; return t;"
        )
    };
    let mut reply = Vec::from_iter(values(&[("b", 5), ("v", -2)]));
    reply.push(("raw".into(), Value::Text("Aé".into())));
    let given = |size| ran(&body(size), vec![Answer::Reply(0, reply.clone())]).0;
    assert_eq!(given(6).unwrap(), "255 254 65 233 5 0 ");
    assert!(given(4).unwrap_err().contains("5 bytes"));
}

#[test]
fn a_format_is_that_of_printf() {
    assert_gives(&[(
        r#"double x = -1234.5, y = 0.00001; int n = -2, c = 65; DD_STRING s = "abc";
        return BUILD_MESSAGE("%[.2e]{x} %[.1E]{y} %[09.1f]{x} %[.3g]{x} %g{x} %g{y} %x{n} %u{n} "
            "%[+d]{c} %[.4d]{n} %o{c} %c{c} %[.2s]{s} %[-4d]{c}.");"#,
        "-1.23e+03 1.0E-05 -001234.5 -1.23e+03 -1234.5 1e-05 fffffffe 4294967294 +65 -0002 101 A ab 65  .",
    )]);
}

#[test]
fn a_prompt_shows_units_and_enumerators() {
    let shown = |before: &str, prompt: &str| {
        ran(&format!("e = 1; DD_ITEM d; {before} return BUILD_MESSAGE(\"{prompt}\");"), vec![]).0
    };
    for (before, prompt, expected) in [
        ("", "%[U]{f} %[U]{fixed} %[U]{v}.", "Bar s ."),
        ("d = r.HI;", "%[U]{d}", "Bar"),
        ("d = r.LO;", "%[U]{d}", ""),
        ("d = all[1].LO;", "%[U]{d}", "Bar"),
        ("", "%{e} %d{e}", "Bar 1"),
        ("e = 9;", "%{e}", "9"),
        ("b = 13;", "%{b}", "Hot, Wet, 0x8"),
        ("b = 0;", "%{b}", "None"),
    ] {
        assert_eq!(shown(before, prompt).as_deref(), Ok(expected), "{before} {prompt}");
    }
}

#[test]
fn no_placeholder_shows_a_password() {
    let body = r#"int ids[1]; DD_ITEM d, items[1]; DD_STRING s; char c[9];
        pin = "4711"; r.KEY = "0815"; ids[0] = VARID(r.KEY); items[0] = pin; d = pin.DEFAULT_VALUE;
        s = "is " + pin; c = r.KEY;
        put_message("%[L]{pin} %{pin} %[.2s]{pin} %{0} %{d} %{s} %[.2s]{c}", ids);
        put_message("%{0}", items); GET_DEV_VAR_VALUE("New", pin); GET_LOCAL_VAR_VALUE("New", s);"#;
    let new = Answer::Value(Value::Text("1".into()));
    assert_eq!(
        ran(body, vec![Answer::Done, Answer::Done, new.clone(), new]).1,
        [
            Request::Message(format!("PIN{}", " ****".repeat(6))),
            Request::Message("****".into()),
            Request::Input("New".into(), Some("pin".into()), None),
            Request::Input("New".into(), None, Some(Value::Text(String::new()))),
        ]
    );
}

#[test]
fn what_is_made_of_a_password_is_not_shown() {
    let items = r#"VARIABLE note { TYPE ASCII (8); }
        METHOD same (DD_STRING a, DD_STRING &b) { TYPE DD_STRING; DEFINITION { b = a; return a; } }"#;
    for (body, shown) in [
        ("s = strupr(strmid(pin, 1, 2));", "****"),
        ("i = atoi(pin) + 1; s = itoa(i * 2);", "****"),
        ("c[0] = pin[0]; c[1] = 0; s = c;", "****"),
        ("s = same(pin, t);", "****"),
        ("same(pin, s);", "****"),
        ("note = pin; s = note;", "****"),
        ("s = \"1\"; pin = s;", "****"),
        ("s = BUILD_MESSAGE(\"%{pin}\"); if (s != \"4711\") abort();", "****"),
        ("s = pin; s = \"plain\";", "plain"),
        ("same(pin, t); s = same(\"plain\", t);", "plain"),
        ("s = itoa(strlen(pin) + (pin == \"4711\"));", "5"),
    ] {
        let edd = Arc::new(edd(&format!(
            r#"{BASE} {items} METHOD m {{ DEFINITION {{ int i; char c[2]; DD_STRING s, t;
            pin = "4711"; {body} PUT_MESSAGE(s); SELECT_FROM_LIST("%{{s}}", s); }} }}"#
        )));
        assert_eq!(
            run(&edd, "m", ALL, vec![Answer::Done, Answer::Value(whole(0))]).1,
            [Request::Message(shown.into()), Request::Select(shown.into(), vec![shown.into()])],
            "{body}"
        );
    }
}

#[test]
fn a_local_may_have_the_type_of_a_variable() {
    assert_gives(&[(
        "UNSIGNED_INTEGER(2) code = 0x800A0000; BOOLEAN late = TRUE; if (late == true) return code;",
        "2148139008",
    )]);
}

#[test]
fn a_wrong_status_argument_sends_nothing() {
    let (result, requests) = ran("int status; send(48, status);", vec![]);
    assert!(result.unwrap_err().contains("array of char"));
    assert_eq!(requests, []);
}

#[test]
fn copies_of_a_large_array_count_towards_the_steps() {
    for work in ["take(a);", "b = a;", "give();"] {
        let edd = Arc::new(edd(&format!(
            "METHOD take (DD_STRING s) {{ DEFINITION {{ }} }}
            METHOD give {{ DEFINITION {{ char a[100000]; return a; }} }}
            METHOD m {{ DEFINITION {{ char a[100000], b[2]; int i; for (i = 0; i < 200; i++) {work} }} }}"
        )));
        let Ending::Aborted(problem) = run(&edd, "m", ALL, vec![]).0.ending else {
            panic!("{work}")
        };
        assert!(problem.message.contains("steps"), "{problem:?}");
    }
}

#[test]
fn no_reason_for_an_abort_quotes_a_password() {
    for body in ["int a[2]; a[atoi(pin)] = 1;", "e(atoi(pin));", "f = all[atoi(pin)].HI;"] {
        let why = ran(&format!("pin = \"4711\"; {body}"), vec![]).0.unwrap_err();
        assert!(why.contains("****") && !why.contains("4711"), "{why}");
    }
}

#[test]
fn the_value_in_transit_is_secret_in_the_action_of_a_password() {
    struct Shown(Vec<Request>);
    impl Values for Shown {
        fn value(&self, _: &Path) -> Option<Value> {
            None
        }
    }
    impl Host for Shown {
        fn request(&mut self, request: Request) -> Option<Answer> {
            self.0.push(request);
            Some(Answer::Done)
        }
    }
    for (own, shown) in [("PASSWORD", "****"), ("ASCII", "4711")] {
        let edd = Arc::new(edd(&format!(
            "VARIABLE v {{ TYPE {own} (8); PRE_WRITE_ACTIONS {{ m }} }}
            METHOD m {{ DEFINITION {{ PUT_MESSAGE(sgetval()); }} }}"
        )));
        let (mut machine, mut host) =
            (Machine::new(edd, "m", vec![], ALL, "en").unwrap(), Shown(vec![]));
        machine.set_action_value(Value::Text("4711".into()));
        machine.resume(&mut host);
        assert_eq!(host.0, [Request::Message(shown.into())]);
    }
}
