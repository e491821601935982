use fdi_opcua_eddl::*;

use crate::support::*;

const TEXT: &str = r#"
    VARIABLE mode { TYPE ENUMERATED { { 1, "m" } { 2, "cm" } IF (bits[4]) { { 3, "mm" } } } }
    VARIABLE bits { TYPE BIT_ENUMERATED { { 4, "Fine" } } }
    VARIABLE v {
        LABEL "V";
        HANDLING IF (mode == 1) { READ; } ELSE IF (mode == 2) { READ & WRITE; }
        TYPE FLOAT { MIN_VALUE -bits; MAX_VALUE SELECT (mode) { CASE 1: 10; DEFAULT: 10 * 2.5; } }
    }
    low LIKE VARIABLE v { REDEFINE HANDLING READ; TYPE FLOAT { REDEFINE MAX_VALUE 5; } }
    unit LIKE mode { TYPE ENUMERATED { DELETE 2; DELETE 3; ADD { 2, "dm" } REDEFINE { 1, "M" }; } }
    RECORD r { MEMBERS { HI, v; LO, v; } }
    ARRAY a { TYPE r; NUMBER_OF_ELEMENTS 3; }
    COLLECTION c { MEMBERS { ONE, a; } }
    ARRAY OF VARIABLE t { ELEMENTS { 0, v; 5, low; } }
    MENU m { ITEMS { c.ONE[2].HI (READ_ONLY) IF (mode > 1) { t[5] "note" } } }
    UNIT u { mode : v, r.LO }
    COMMAND w { OPERATION WRITE; TRANSACTION 2 { REQUEST { mode <0xC0> (INDEX), t[mode - 1], 7 } } }
"#;

#[test]
fn what_depends_on_a_value_names_it_and_is_never_guessed() {
    let edd = edd(TEXT);
    let (scope, v) = (Scope::new(&edd, &(), "en"), edd.item("v").unwrap());
    assert_eq!(scope.ranges(v), Err(Unknown::Needs(vec!["bits".into(), "mode".into()])));
    assert_eq!(scope.handling(v), Err(Unknown::Needs(vec!["mode".into()])));
    assert_eq!(scope.text(v, "LABEL").unwrap().unwrap().in_language("en"), "V");
    for (mode, range, write) in
        [(1, "-4 to 10", false), (2, "-4 to 25.0", true), (3, "-4 to 25.0", false)]
    {
        let known = values(&[("mode", mode), ("bits", 4)]);
        let scope = Scope::new(&edd, &known, "en");
        assert_eq!(
            (&*scope.ranges(v).unwrap()[0].to_string(), scope.handling(v).unwrap().write),
            (range, write)
        );
    }
}

#[test]
fn a_guard_that_a_syntax_error_may_hide_has_no_answer() {
    let text = "VARIABLE v { TYPE FLOAT; LABEL \"a\" b HANDLING READ; }";
    let edd = read_text("t".as_ref(), text, &Options::default()).unwrap().edd;
    let handling = Scope::new(&edd, &(), "en").handling(edd.item("v").unwrap());
    assert!(matches!(handling, Err(Unknown::Fault(_))), "{handling:?}");
}

#[test]
fn a_patch_changes_what_it_names_and_keeps_the_rest() {
    let (edd, known) = (edd(TEXT), values(&[("bits", 4)]));
    let (scope, item) = (Scope::new(&edd, &known, "en"), |name| edd.item(name).unwrap());
    assert_eq!(scope.ranges(item("low")).unwrap()[0].to_string(), "-4 to 5");
    assert!(!scope.handling(item("low")).unwrap().write);
    let texts = |name| {
        Vec::from_iter(
            scope
                .enumerators(item(name))
                .unwrap()
                .unwrap()
                .into_iter()
                .map(|own| own.text.unwrap().in_language("en").to_owned()),
        )
    };
    assert_eq!([texts("unit"), texts("mode")], [&["M", "dm"][..], &["m", "cm", "mm"]]);
}

#[test]
fn menus_relations_and_commands_give_paths() {
    let (edd, known) = (edd(TEXT), values(&[("mode", 6)]));
    let (scope, item) = (Scope::new(&edd, &known, "en"), |name| edd.item(name).unwrap());
    let rows = scope.rows(item("m"), "ITEMS").unwrap();
    assert_eq!(
        Vec::from_iter(rows.iter().flat_map(|row| &row.path).map(Path::to_string)),
        ["a[2].HI", "low"]
    );
    assert_eq!((&*rows[0].qualifiers[0], rows[2].text.is_some()), ("READ_ONLY", true));
    assert_eq!(&*scope.item_at(rows[0].path.as_ref().unwrap()).unwrap().name, "v");
    assert_eq!(scope.relation(item("u")).unwrap().dependent[1].to_string(), "r.LO");
    let transaction = scope.transactions(item("w")).unwrap().remove(0);
    let data = transaction
        .request
        .unwrap()
        .into_iter()
        .map(Result::unwrap)
        .map(|own| (own.content, own.mask, own.is_index));
    assert_eq!(
        Vec::from_iter(data),
        [
            (Ok("mode".into()), Some(0xC0), true),
            (Ok("low".into()), None, false),
            (Err(whole(7)), None, false)
        ]
    );
}
