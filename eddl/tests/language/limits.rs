//! A limit is what its source says, or there is no answer.

use std::collections::BTreeMap;

use fdi_opcua_eddl::*;

use crate::support::*;

fn with(inside: &str, c: f64) -> Result<String, String> {
    let text = format!(
        "#define LOW -5\nVARIABLE c {{ TYPE FLOAT; }} VARIABLE w {{ TYPE FLOAT {{ {inside} }} }}
        VARIABLE n {{ TYPE FLOAT {{ MAX_VALUE2 20; MIN_VALUE2 10; MIN_VALUE1 0; MAX_VALUE1 5; }} }}"
    );
    limits(&text, "w", &BTreeMap::from([(Path::from("c"), Value::Number(Number::Real(c)))]))
}

#[test]
fn labels_in_a_row_share_their_limit() {
    for (inside, c) in [
        ("MAX_VALUE SELECT (c) { CASE 2: 9; CASE 1: DEFAULT: 5; }", 1.0),
        ("MAX_VALUE SELECT (c) { DEFAULT: CASE 1: 5; CASE 2: 9; }", 3.0),
        ("SELECT (c) { CASE 1: CASE 2: MAX_VALUE 5; }", 1.0),
    ] {
        assert_eq!(with(inside, c).as_deref(), Ok("at most 5"), "{inside}");
    }
    let edd = edd("VARIABLE e { TYPE ENUMERATED { SELECT (1) { CASE 1: CASE 2: { 1, \"a\" } } } }");
    assert_eq!(Scope::new(&edd, &(), "en").enumerators(edd.item("e").unwrap()), Ok(Some(vec![])));
}

#[test]
fn a_label_that_is_given_twice_chooses_nothing() {
    for cases in ["CASE 1: 9; CASE 1.0: 5;", "DEFAULT: 5; DEFAULT: 9;"] {
        let found = with(&format!("MAX_VALUE SELECT (c) {{ {cases} }}"), 1.0);
        assert!(found.unwrap_err().contains("twice"), "{cases}");
    }
}

#[test]
fn a_limit_that_is_no_number_is_no_answer() {
    assert!(with("MAX_VALUE 10 / c;", 0.0).unwrap_err().contains("division by zero"));
    assert!(with("MAX_VALUE c;", f64::NAN).unwrap_err().contains("NaN"));
}

#[test]
fn a_reference_without_a_number_takes_no_numbered_limit() {
    assert!(with("MAX_VALUE n.MAX_VALUE;", 0.0).unwrap_err().contains("has numbered limits"));
}

#[test]
fn a_sign_from_a_macro_joins_no_other() {
    assert_eq!(with("MIN_VALUE -LOW; MAX_VALUE c-LOW;", 1.0).unwrap(), "5 to 6.0");
}

#[test]
fn an_axis_with_a_misspelt_limit_has_no_answer() {
    assert!(limits("AXIS x { MAX_VALU 5; }", "x", &()).unwrap_err().contains("MAX_VALUE?"));
}

#[test]
fn chains_in_brackets_count_towards_the_depth() {
    for link in ["+1", ".A"] {
        let chain = format!("{})", link.repeat(60));
        let deep = format!("{}w{}", "(".repeat(60), chain.repeat(60));
        assert!(with(&format!("MAX_VALUE {deep};"), 0.0).unwrap_err().contains("nests more"));
    }
}

#[test]
fn a_reference_takes_the_limit_with_its_number() {
    let text = "VARIABLE n { TYPE FLOAT { MAX_VALUE1 5; MIN_VALUE2 7; MAX_VALUE2 9; } }
        VARIABLE v { TYPE FLOAT { MAX_VALUE n.MAX_VALUE2; } }";
    assert_eq!(
        limits(text, "v", &()),
        limits("VARIABLE v { TYPE FLOAT { MAX_VALUE 9; } }", "v", &())
    );
}

#[test]
fn a_long_text_that_is_used_again_and_again_counts_towards_the_steps() {
    let link = |n: usize| {
        format!(
            "VARIABLE a{n} {{ TYPE FLOAT {{ MAX_VALUE a{0}.MAX_VALUE + a{0}.MAX_VALUE; }} }}\n",
            n + 1
        )
    };
    let last = format!(
        "VARIABLE a22 {{ TYPE FLOAT {{ MAX_VALUE \"|de|{}|en|\"; }} }}",
        "x".repeat(20_000)
    );
    let found = problems_with(&(String::from_iter((0..22).map(link)) + &last), &Options::default());
    assert!(found.iter().any(|own| own.contains("too much else")), "{found:?}");
}
