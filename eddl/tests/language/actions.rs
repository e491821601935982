//! What a method may not do, given what starts it.

use fdi_opcua_eddl::*;

use crate::support::*;

const BASE: &str = r#"
    COMMAND get { NUMBER 1; OPERATION READ; TRANSACTION { } }
    COMMAND put { NUMBER 2; OPERATION WRITE; TRANSACTION { } }
    METHOD asks { DEFINITION { ACKNOWLEDGE("a"); } } METHOD writes { DEFINITION { WriteCommand(put); } }
    copy LIKE METHOD writes; METHOD far { DEFINITION { far(); if (1) copy(); add_abort_method(asks); } }
    METHOD quiet { DEFINITION { ReadCommand(get); WriteCommand(get); send_command(1); PUT_MESSAGE("a"); DELAY(1, "a"); } }
"#;

#[test]
fn the_check_warns_of_what_an_action_may_not_do() {
    let action = |list| format!("VARIABLE v {{ TYPE FLOAT; {list} }}");
    let health = "METHOD GetHealthStatus { DEFINITION { int n; send_command(2); GET_LOCAL_VAR_VALUE(\"a\", n); } }";
    let (asks, writes) =
        ("Warning `ACKNOWLEDGE`: METHOD asks: this prompts", "Warning `WriteCommand`");
    let cases: &[(String, &[&str])] = &[
        (action("PRE_READ_ACTIONS { quiet } PRE_WRITE_ACTIONS { writes }"), &[]),
        (action("PRE_READ_ACTIONS { asks } POST_EDIT_ACTIONS { asks }"), &[asks]),
        (action("POST_READ_ACTIONS { quiet, IF (v) { far } }"), &[asks, writes]),
        (
            action("REFRESH_ACTIONS { writes }"),
            &[
                "Warning `WriteCommand`: METHOD writes: this sends a command that is no READ, and so aborts when it runs for the REFRESH_ACTIONS of v",
            ],
        ),
        (action("PRE_WRITE_ACTIONS { far }"), &[asks]),
        (action("POST_WRITE_ACTIONS { far }"), &[asks]),
        (action("PRE_EDIT_ACTIONS { far }"), &[asks]),
        (action("POST_EDIT_ACTIONS { far }"), &[asks]),
        (
            "SEMANTIC_MAP s { \"a\": c, writes } COLLECTION c { MEMBERS { IN, d; } }
            COLLECTION d { MEMBERS { BACK, c; RUN, far; } }"
                .into(),
            &[
                "Warning `ACKNOWLEDGE`: METHOD asks: this prompts, and so aborts when it runs for a SEMANTIC_MAP",
            ],
        ),
        (health.into(), &["Warning `send_command`", "Warning `GET_LOCAL_VAR_VALUE`"]),
    ];
    for (text, expected) in cases {
        assert_starts(&problems_with(&format!("{BASE}{text}"), &Options::default()), expected);
    }
}
