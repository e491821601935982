use fdi_opcua_eddl::*;

use crate::support::*;

const BASE: &str = "VARIABLE level { TYPE FLOAT; } VARIABLE tag { TYPE ASCII (8); } RECORD r { MEMBERS { HIGH, level; } } ARRAY a { TYPE r; NUMBER_OF_ELEMENTS 2; } ";

#[test]
fn every_problem_is_named_where_it_stands() {
    let deep = format!("METHOD m {{ DEFINITION {{ level = {}1; }} }}", "(".repeat(100_000));
    let long = format!("METHOD m {{ DEFINITION {{ level = 1{}; }} }}", "+1".repeat(100_000));
    let cases: &[(&str, &[&str])] = &[
        (
            "MENU m { LABEL 1 +; ITEMS { levl r.HIHG (READ_ONLY) ROWBREAK \"a\" a[1].HIGH } VALIDITY tag; }",
            &[
                "Error `;`: MENU m: expected a value",
                "Error `levl`: MENU m: levl is not defined; did you mean level?",
                "Error `HIHG`: MENU m: r has no member HIHG; did you mean HIGH?",
                "Error `tag`: MENU m: this is a text",
            ],
        ),
        (
            "METHOD m { DEFINITION { int count; no C; cont = 1; count = tag; count[1] = 2; break; strlen(); ACKNOWLEDG(\"a\"); } }",
            &[
                "Error `no`",
                "Error `cont`: METHOD m: cont is not defined; did you mean count?",
                "Error `tag`",
                "Error `count`: METHOD m: this is no array",
                "Error `=`: METHOD m: this cannot be assigned",
                "Error `break`",
                "Error `strlen`: METHOD m: strlen takes 1",
                "Warning `ACKNOWLEDG`: METHOD m: ACKNOWLEDG is no method, and no builtin that we know; did you mean ACKNOWLEDGE?",
            ],
        ),
        (
            "VARIABLE v { TYPE FLOAT; PRE_WRITE_ACTIONS { level } }",
            &["Error `level`: VARIABLE v: level is no method"],
        ),
        (
            "VARIABLE v { TYPE FLOAT { MAX_VALUE PARAM.TOP; MIN_VALUE PARAM.LOW; } } BLOCK b { PARAMETERS { TOP, level; } }",
            &["Warning `LOW`"],
        ),
        (
            "VARIABLE v { TYPE FLOAT { MAX_VALUE v.MAX_VALUE + v.MAX_VALUE; } }",
            &["Error `v`: VARIABLE v: this depends on itself"],
        ),
        ("x LIKE VARIABLE y; y LIKE VARIABLE x;", &["Error `y`: VARIABLE y: it is LIKE itself"]),
        (
            "x LIKE RECORD r { MEMBERS { DELETE LOW; } }",
            &["Error `LOW`: RECORD x: the original has no such entry"],
        ),
        ("MENU m { LABEL [one]; HELP [two]; }", &["Warning `[`: no dictionary was supplied"]),
        (
            "IMPORT STANDARD _T, DEVICE_REVISION 1, DD_REVISION 1 { EVERYTHING; } MENU m { ITEMS { x, y } }",
            &["Warning `IMPORT`"],
        ),
        (
            "METHOD m { DEFINITION { int n; if (n < = 5) ; DELAY(1, \"%{n} %{0}|de|%[U]{levl}\"); ReadCommand(c); } }
            COMMAND c { OPERATION WRITE; TRANSACTION { } }",
            &[
                "Error `<`: METHOD m: < = is no operator",
                "Warning `\"%{n} %{0}|de|%[U]{levl}\"`: METHOD m: the prompt names levl, which is no local or item; did you mean level?",
                "Warning `c`: METHOD m: c is no READ",
            ],
        ),
        (&deep, &["Error `(`: METHOD m: this nests more than"]),
        (&long, &["Error `+`: METHOD m: this nests more than"]),
        (
            "AXIS x { MIN_VALUE 0; SCALING LINEAR; } SOURCE s { MEMBERS { L, level; } Y_AXIS x; } CHART c { TYPE STRIP; MEMBERS { S, s; } } \
          WAVEFORM w { TYPE YT { X_INITIAL 0; Y_VALUES { a } } } GRAPH g { MEMBERS { W, s; } } IMAGE i { PATH \"i.png\"; } GRID d { VECTORS { { \"Head\", tag } } }",
            &["Error `s`: GRAPH g: s is no waveform"],
        ),
    ];
    for (text, expected) in cases {
        assert_starts(&problems_with(&format!("{BASE}{text}"), &Options::default()), expected);
    }
}

#[test]
fn imports_are_found_by_identity_and_patched_and_dictionaries_give_texts() {
    let folder = tempfile::tempdir().unwrap();
    let identity = |n| format!("MANUFACTURER 0, DEVICE_TYPE {n}, DEVICE_REVISION 1, DD_REVISION 1");
    for (name, text) in [
        (
            "one.ddl",
            format!(
                "{} VARIABLE v {{ LABEL [flow]; TYPE INTEGER (2) {{ MAX_VALUE own; }} }} VARIABLE gone {{ TYPE FLOAT; }}",
                identity(1)
            ),
        ),
        ("two.ddl", format!("{} IMPORT {} {{ EVERYTHING; }}", identity(2), identity(3))),
        ("three.ddl", format!("{} IMPORT {} {{ EVERYTHING; }}", identity(3), identity(2))),
        ("texts.dct", "[1,2] flow \"Flow\" /* c */ \"|de|Fluss\"".into()),
    ] {
        std::fs::write(folder.path().join(name), text).unwrap();
    }
    let folders = vec![folder.path().to_owned()];
    let options =
        Options { import_folders: folders.clone(), dictionaries: folders, ..Options::default() };
    let text = format!(
        "IMPORT {} {{ VARIABLES; REDEFINITIONS {{ DELETE VARIABLE gone; VARIABLE v {{ TYPE INTEGER {{ ADD MIN_VALUE 3; }} }} }} }} VARIABLE own {{ HELP [flov]; TYPE FLOAT; }}",
        identity(1)
    );
    assert_starts(
        &problems_with(&text, &options),
        &["Error `[`: VARIABLE own: no dictionary has flov; did you mean flow?"],
    );
    let (edd, known) =
        (read_text("t".as_ref(), &text, &options).unwrap().edd, values(&[("own", 9)]));
    let (scope, v) = (Scope::new(&edd, &known, "en"), edd.item("v").unwrap());
    assert_eq!(scope.ranges(v).unwrap()[0].to_string(), "3 to 9");
    assert_eq!((scope.type_of(v).unwrap().size, edd.item("gone").is_none()), (Some(2), true));
    assert_eq!(scope.text(v, "LABEL").unwrap().unwrap().in_language("de-CH"), "Fluss");
    let circle = problems_with(&format!("IMPORT {} {{ EVERYTHING; }}", identity(2)), &options);
    assert_starts(&circle, &["Error `IMPORT`: the imports of 0, 2, 1, 1 form a cycle"]);
}
