use std::path::Path;

use super::Options;
use crate::{Problems, Sources, preprocess};

fn expanded(text: &str) -> Result<String, String> {
    let mut sources = Sources::default();
    let tokens = preprocess::run(
        &mut sources,
        Path::new("t"),
        text,
        &Options::default(),
        &mut Problems::default(),
    );
    let tokens = tokens.map_err(|problem| problem.message)?;
    Ok(Vec::from_iter(tokens.iter().map(|token| sources.text(token.text))).join(" "))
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
        ("#define R(n) T_#n#_A #n\nR(1)", "T_1_A \"1\""),
        ("#define P(n) page_#n_x\n#define F(a, b) a b\nF(1)", "1"),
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
