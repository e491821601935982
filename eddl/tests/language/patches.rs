//! LIKE and IMPORT lose no guard.

use fdi_opcua_eddl::*;

use crate::support::*;

const BASE: &str = r#"VARIABLE c { TYPE INTEGER; } VARIABLE e { TYPE ENUMERATED { { 1, "a" } } }
    VARIABLE v { DEFAULT_VALUE 1; TYPE INTEGER (2) { MIN_VALUE 0; MAX_VALUE 100; INITIAL_VALUE 2; } } "#;

fn limits_of_w(text: &str, c: i128) -> Result<String, String> {
    limits(&format!("{BASE}{text}"), "w", &values(&[("c", c)]))
}

#[test]
fn a_patch_of_a_type_keeps_the_limits_that_it_does_not_name() {
    for (patch, expected) in [
        ("TYPE INTEGER { MAX_VALUE 5; }", "0 to 5"),
        ("TYPE INTEGER { DISPLAY_FORMAT \"d\"; }", "0 to 100"),
        ("TYPE INTEGER (4);", "0 to 100"),
        ("REDEFINE TYPE INTEGER { REDEFINE MAX_VALUE 5; }", "0 to 5"),
        ("REDEFINE TYPE INTEGER { MAX_VALUE 5; }", "at most 5"),
        ("REDEFINE TYPE FLOAT { REDEFINE MAX_VALUE 5; }", "at most 5"),
    ] {
        let found = limits_of_w(&format!("w LIKE VARIABLE v {{ {patch} }}"), 0);
        assert_eq!(found.as_deref(), Ok(expected), "{patch}");
    }
}

#[test]
fn a_patch_under_a_condition_does_not_drop_the_original_elsewhere() {
    let with = |patch| limits_of_w(&format!("w LIKE v {{ TYPE INTEGER {{ {patch} }} }}"), 0);
    for patch in [
        "IF (c) { REDEFINE MAX_VALUE 5; }",
        "IF (c) { REDEFINE MAX_VALUE 5; } ELSE { REDEFINE MIN_VALUE 1; }",
        "SELECT (c) { CASE 1: REDEFINE MAX_VALUE 5; }",
    ] {
        assert!(with(patch).unwrap_err().contains("cannot depend on a condition"), "{patch}");
    }
    let both = "IF (c) { REDEFINE MAX_VALUE 5; } ELSE { REDEFINE MAX_VALUE 6; }";
    assert_eq!(with(both).unwrap(), "0 to 6");
    assert_eq!(with("REDEFINE MAX_VALUE IF (c) { 5; }").unwrap(), "at least 0");
}

#[test]
fn a_limit_without_a_number_does_not_widen_numbered_ones() {
    let text = "VARIABLE n { TYPE FLOAT { MIN_VALUE1 0; MAX_VALUE1 100; } }
        w LIKE n { TYPE FLOAT { REDEFINE MAX_VALUE 10; } }";
    assert!(limits_of_w(text, 0).unwrap_err().contains("number all"));
    let text = "VARIABLE w { TYPE FLOAT { MAX_VALUE 1; MIN_VALUE2 5; } }";
    assert_eq!(limits_of_w(text, 0).unwrap(), "at most 1, at least 5");
}

#[test]
fn deleting_every_enumerator_allows_no_value() {
    let edd = edd(&format!("{BASE} w LIKE e {{ TYPE ENUMERATED {{ DELETE 1; }} }}"));
    assert_eq!(Scope::new(&edd, &(), "en").enumerators(edd.item("w").unwrap()), Ok(Some(vec![])));
}

#[test]
fn a_patch_finds_an_attribute_beside_or_inside_the_type() {
    let patch = "DELETE INITIAL_VALUE; TYPE INTEGER { REDEFINE DEFAULT_VALUE 7; }";
    let edd = edd(&format!("{BASE} w LIKE v {{ {patch} }}"));
    let value = |key| Scope::new(&edd, &(), "en").value(edd.item("w").unwrap(), key).unwrap();
    assert_eq!([value("DEFAULT_VALUE"), value("INITIAL_VALUE")], [Some(whole(7)), None]);
}

#[test]
fn a_patch_deletes_a_row_by_its_path() {
    let edd = edd(&format!(
        "{BASE} RECORD r {{ MEMBERS {{ A, v; B, v; }} }} MENU m {{ ITEMS {{ r.A, r.B }} }}
        n LIKE MENU m {{ ITEMS {{ DELETE r.A }} }}"
    ));
    let rows = Scope::new(&edd, &(), "en").rows(edd.item("n").unwrap(), "ITEMS").unwrap();
    assert_eq!(Vec::from_iter(rows.iter().flat_map(|own| &own.path).map(Path::to_string)), ["r.B"]);
}

#[test]
fn a_guard_outside_its_item_is_an_error() {
    for text in [
        "w LIKE VARIABLE v; { TYPE INTEGER { REDEFINE MAX_VALUE 5; } }",
        "VARIABLE w { TYPE FLOAT; } HANDLING READ;",
        "w LIKE v UNDEFINED_MACRO { REDEFINE HANDLING READ; }",
    ] {
        assert_starts(&problems_with(&format!("{BASE}{text}"), &Options::default()), &["Error"]);
        assert!(limits_of_w(text, 0).unwrap_err().contains("stands outside"), "{text}");
    }
    for text in ["REDEFINE VARIABLE v { TYPE FLOAT; }", "REDEFINITIONS { DELETE VARIABLE v; }"] {
        let reading = read_text("t".as_ref(), &format!("{BASE}{text}"), &Options::default());
        assert!(reading.unwrap().fatal.unwrap().message.contains("stands outside"), "{text}");
    }
}

#[test]
fn one_header_with_other_macros_in_two_imports_is_two_items() {
    let folder = tempfile::tempdir().unwrap();
    let identity = |n| format!("MANUFACTURER 0, DEVICE_TYPE {n}, DEVICE_REVISION 1, DD_REVISION 1");
    std::fs::write(folder.path().join("v.h"), "VARIABLE v { TYPE FLOAT { MAX_VALUE TOP; } }")
        .unwrap();
    for (n, top) in [(1, 100), (2, 10), (3, 100)] {
        let text = format!("{}\n#define TOP {top}\n#include \"v.h\"", identity(n));
        std::fs::write(folder.path().join(format!("{n}.ddl")), text).unwrap();
    }
    let options = Options { import_folders: vec![folder.path().into()], ..Options::default() };
    let import = |n| format!("IMPORT {} {{ EVERYTHING; }} ", identity(n));
    assert_starts(&problems_with(&(import(1) + &import(3)), &options), &[]);
    let found = problems_with(&(import(1) + &import(2)), &options);
    assert_starts(&found, &["Error `v`: v is defined a second time"]);
}

#[test]
fn a_redefinition_with_verbs_inside_keeps_the_rest() {
    let folder = tempfile::tempdir().unwrap();
    let identity = "MANUFACTURER 0, DEVICE_TYPE 1, DEVICE_REVISION 1, DD_REVISION 1";
    std::fs::write(folder.path().join("1.ddl"), format!("{identity} {BASE}")).unwrap();
    let options = Options { import_folders: vec![folder.path().into()], ..Options::default() };
    let text = |patch| format!("IMPORT {identity} {{ EVERYTHING; REDEFINITIONS {{ {patch} }} }}");
    let patch = "REDEFINE VARIABLE v { TYPE INTEGER { REDEFINE MAX_VALUE 5; } }";
    let edd = read_text("t".as_ref(), &text(patch), &options).unwrap().edd;
    let ranges = Scope::new(&edd, &(), "en").ranges(edd.item("v").unwrap()).unwrap();
    assert_eq!(ranges[0].to_string(), "0 to 5");
    let found = problems_with(&text("MENU v { REDEFINE LABEL \"a\"; }"), &options);
    assert_starts(&found, &["Error `v`: v is a VARIABLE"]);
}

#[test]
fn a_patch_of_what_was_not_supplied_is_no_whole_item() {
    let text = "IMPORT STANDARD _T { EVERYTHING;
        REDEFINITIONS { REDEFINE VARIABLE w { TYPE FLOAT { REDEFINE MAX_VALUE 5; } } } }";
    assert!(limits(text, "w", &()).unwrap_err().contains("--imports"));
}

#[test]
fn what_stands_under_a_condition_counts_as_copied() {
    let likes = String::from_iter((0..2000).map(|n| format!("w{n} LIKE v;")));
    let text = format!("VARIABLE v {{ IF (1) {{ {} }} }} {likes}", "IF (1) { }".repeat(6000));
    let reading = read_text("t".as_ref(), &text, &Options::default()).unwrap();
    assert!(reading.fatal.unwrap().message.contains("copy less"));
}
