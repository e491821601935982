//! Reading on after a brace without its partner.

use fdi_opcua_eddl::*;

use crate::support::*;

#[test]
fn an_unpaired_brace_costs_one_item() {
    for (broken, problem) in [
        ("VARIABLE v { TYPE FLOAT { MAX_VALUE 5; }", "Error `{`: this { is never closed"),
        ("VARIABLE v { TYPE FLOAT; } MAX_VALUE 5; }", "Error `}`: this } closes nothing"),
        ("VARIABLE v TYPE FLOAT; }", "Error `}`: this } closes nothing"),
        ("v LIKE VARIABLE a { TYPE FLOAT { REDEFINE MAX_VALUE 5; }", "Error `{`"),
    ] {
        let text = format!(
            "VARIABLE a {{ TYPE FLOAT {{ MAX_VALUE 9; }} }}\n{broken}\nw LIKE v;\nb LIKE a;
            COMMAND c {{ RESPONSE_CODES codes\nTRANSACTION {{ }} }} RESPONSE_CODES codes {{ }}
            MENU m {{ ITEMS {{ v, nothing }} }}"
        );
        assert_starts(&problems_with(&text, &Options::default()), &[problem, "Error `nothing`"]);
        let found = ["a", "b", "v", "w"].map(|name| limits(&text, name, &()).is_ok());
        assert_eq!(found, [true, true, false, false], "{broken}");
    }
}

#[test]
fn an_unpaired_brace_is_fatal_where_a_patch_could_be_lost() {
    let text = "IMPORT STANDARD _T { EVERYTHING; REDEFINITIONS { } } VARIABLE v { } } }";
    assert!(read_text("t".as_ref(), text, &Options::default()).unwrap().fatal.is_some());
}
