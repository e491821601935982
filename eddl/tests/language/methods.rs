use std::sync::Arc;
use std::time::Duration;

use fdi_opcua_eddl::*;

use crate::support::*;

fn with(body: &str) -> Arc<Edd> {
    let text = format!(
        r#"VARIABLE v {{ LABEL "Level|de|Stand"; TYPE INTEGER (2); }} VARIABLE e {{ TYPE ENUMERATED {{ {{ 1, "On" }} }} }}
        COMMAND get {{ NUMBER 1; OPERATION READ; TRANSACTION {{ REPLY {{ v }} }} }} COMMAND put {{ OPERATION WRITE; TRANSACTION {{ REQUEST {{ v }} }} }}
        METHOD tidy {{ DEFINITION {{ PUT_MESSAGE("tidy"); }} }}
        METHOD fill (int all[], float &sum, char n) {{ TYPE short; DEFINITION {{ if (n == 0) return 65537; all[n] = n; sum += n / 2.0; return fill(all, sum, n - 1); }} }}
        METHOD m {{ DEFINITION {{
        {body} }} }}"#
    );
    Arc::new(read_text("t".as_ref(), &text, &Options::default()).unwrap().edd)
}

#[test]
fn a_method_computes_as_c_does() {
    for (body, expected) in [
        ("int a[4]; float s; int r = fill(a, s, 259); return \"\" + r + a[3] + s;", "133"),
        (
            "int i, n; for (i = 0; i < 9; i++) { switch (i) { case 1: continue; default: n += 10; case 2: n++; break; } if (i > 2) break; } do n--; while (0); return itoa(n);",
            "22",
        ),
        (
            "char b[8]; DD_STRING s = strupr(strmid(\" größe\", 1, 3)); b = s; return b + itoa(strlen(s)) + e(1) + atoi(\" 12x\");",
            "GRÖ3On12",
        ),
        (
            "double x = sqrt(pow(3, 2) + 16); v = 7.9; return BUILD_MESSAGE(\"%[6.2f]{x} %[L]{v} %{v}\") + Date_to_Year(86400 * 366);",
            "  5.00 Stand 71971",
        ),
    ] {
        assert_eq!(
            run(&with(body), "m", ALL, vec![]).0.ending,
            Ending::Returned(Some(Value::Text(expected.into()))),
            "{body}"
        );
    }
}

#[test]
fn a_method_waits_for_values_a_user_a_device_and_a_delay() {
    let edd = with(
        r#"if (SELECT_FROM_LIST("At %{v}", "No;Yes") == 1) { GET_DEV_VAR_VALUE("New", v); v += 1; WriteCommand(put); DELAY_TIME(2); char s[3]; send(1, s); } return v;"#,
    );
    let read = |value| vec![("v".into(), whole(value))];
    let answers = vec![
        Answer::Values(read(3)),
        Answer::Value(whole(1)),
        Answer::Value(whole(8)),
        Answer::Reply(0, vec![]),
        Answer::Done,
        Answer::Reply(0, read(10)),
    ];
    let (outcome, requests) = run(&edd, "m", ALL, answers);
    let command = |name: &str| Request::Command {
        name: name.into(),
        transaction: None,
        changes: values(&[("v", 9)]),
    };
    assert_eq!(
        requests,
        [
            Request::Values(vec!["v".into()]),
            Request::Select("At 3".into(), vec!["No".into(), "Yes".into()]),
            Request::Input("New".into(), Some("v".into()), Some(whole(3))),
            command("put"),
            Request::Delay(Duration::from_secs(2), None),
            command("get"),
        ]
    );
    assert_eq!(outcome.ending, Ending::Returned(Some(whole(10))));
}

#[test]
fn a_fault_aborts_with_its_line_and_runs_the_abort_methods() {
    let (refused, none) = (|count| vec![Answer::Reply(7, vec![]); count], Rights::default());
    for (body, rights, answers, words) in [
        ("while (1) ;", ALL, vec![], "endless loop"),
        ("m2();", ALL, vec![], "m2 is no builtin"),
        ("DD_STRING s = \"a\"; for (;;) s = s + s;", ALL, vec![], "16 MiB"),
        ("int a[2]; a[2] = 1;", ALL, vec![], "index 2"),
        ("int i; i = 1 / i;", ALL, vec![], "division by zero"),
        ("int i = 1e10;", ALL, vec![], "does not fit"),
        ("send_value(1, 2);", ALL, vec![], "Foundation Fieldbus"),
        ("WriteCommand(put);", none, vec![], "may only read"),
        ("ReadCommand(put);", ALL, vec![], "is no READ"),
        ("ACKNOWLEDGE(\"a\");", none, vec![], "no user"),
        ("ACKNOWLEDGE(\"a\");", ALL, vec![Answer::Cancelled], "cancelled"),
        ("RETRY_ON_ALL_RESPONSE_CODES(); WriteCommand(put);", ALL, refused(1), "refused"),
        ("RETRY_ON_RESPONSE_CODE(7); ReadCommand(get);", ALL, refused(4), "refused"),
        (
            "IGNORE_RESPONSE_CODE(7); if (WriteCommand(put) == BI_ERROR) abort();",
            ALL,
            refused(1),
            "aborted itself",
        ),
    ] {
        let (edd, count) = (with(&format!("add_abort_method(tidy); {body}")), answers.len());
        let (outcome, requests) = run(&edd, "m", rights, [answers, vec![Answer::Done]].concat());
        let Ending::Aborted(problem) = outcome.ending else { panic!("{body}") };
        assert!(
            problem.message.contains(words) && edd.sources.place(problem.span).line == 6,
            "{body}: {problem:?}"
        );
        assert_eq!(requests[count..], [Request::Message("tidy".into())], "{body}");
    }
    let Ending::Aborted(problem) = run(&with("m();"), "m", ALL, vec![]).0.ending else { panic!() };
    assert!(problem.message.contains("more than 64 deep"));
}

#[test]
fn an_action_changes_the_value_in_transit_and_a_busy_method_yields() {
    struct Idle;
    impl Values for Idle {
        fn value(&self, _: &Path) -> Option<Value> {
            None
        }
    }
    impl Host for Idle {
        fn request(&mut self, request: Request) -> Option<Answer> {
            panic!("{request:?}")
        }
    }
    let edd = with("int i; for (i = 0; i < 30000; i++) ; isetval(fgetval() / 2 * 10);");
    let mut machine = Machine::new(edd, "m", vec![], Rights::default(), "en").unwrap();
    machine.set_action_value(whole(5));
    assert_eq!(machine.resume(&mut Idle), Progress::Busy);
    let Progress::Ended(outcome) = machine.resume(&mut Idle) else { panic!() };
    assert_eq!(outcome.action_value, Some(whole(25)));
}

#[test]
fn no_mutation_of_a_method_makes_the_machine_panic() {
    use rand::prelude::*;
    struct Willing;
    impl Values for Willing {
        fn value(&self, _: &Path) -> Option<Value> {
            Some(whole(1))
        }
    }
    impl Host for Willing {
        fn request(&mut self, request: Request) -> Option<Answer> {
            Some(if let Request::Command { .. } = request {
                Answer::Reply(0, vec![])
            } else {
                Answer::Value(whole(0))
            })
        }
    }
    let body = r#"int i , a [ 4 ] ; float f ; char c [ 3 ] ; DD_STRING s ; DD_ITEM d ; d = v ; i = VARID ( e ) ;
        switch ( i ) { case 1 : f = fill ( a , f , 2 ) ; default : s = s + i ; } c = "a" ; send ( 1 , c ) ;
        GET_LOCAL_VAR_VALUE ( "%{s}" , f ) ; acknowledge ( "" , a ) ; a [ i ] = v ? s [ 0 ] : 2 << i ; s = strmid ( s , i , 1 ) ;
        add_abort_method ( tidy ) ; fassign ( d , f ) ; i = v . LABEL == s ; return e ( 1 ) ;"#;
    let (words, mut random, mut runs) =
        (Vec::from_iter(body.split_whitespace()), StdRng::seed_from_u64(1), 0);
    let values = [
        "i",
        "a",
        "f",
        "c",
        "s",
        "d",
        "v",
        "e",
        "put",
        "-1",
        "1e300",
        "18446744073709551615",
        "\"\"",
    ];
    for _ in 0..2000 {
        let mut mutated = words.clone();
        for word in mutated
            .iter_mut()
            .skip(24)
            .filter(|word| values.contains(word) || word.parse::<u8>().is_ok())
        {
            if random.gen_ratio(1, 15) {
                *word = values.choose(&mut random).unwrap();
            }
        }
        if let Ok(mut machine) = Machine::new(with(&mutated.join(" ")), "m", vec![], ALL, "en") {
            runs += usize::from(
                (0..4).any(|_| matches!(machine.resume(&mut Willing), Progress::Ended(_))),
            );
        }
    }
    assert!(runs > 200, "{runs}");
}
