//! Seeded random programs, against the same programs compiled by the C compiler.

use std::process::Command;
use std::sync::Arc;

use fdi_opcua_eddl::Ending;
use rand::prelude::*;

use crate::support::*;

const PROGRAMS: usize = 400;
/// Without `long`, whose width in C depends on the platform.
const INTEGERS: [&str; 8] = [
    "signed char",
    "unsigned char",
    "short",
    "unsigned short",
    "int",
    "unsigned int",
    "long long",
    "unsigned long long",
];

fn pick(random: &mut StdRng, words: &'static str) -> &'static str {
    words.split(' ').choose(random).unwrap()
}

/// Divisors and shifts are kept where C defines them, and `-fwrapv` defines overflow.
fn integer(random: &mut StdRng, depth: u32) -> String {
    if depth == 0 {
        return pick(random, "v0 v1 v2 v3 v4 v5 v0 v1 v2 1 7 017 255 3u 2147483647 0x80000000 4000000000 5LL 9ULL 'a'").into();
    }
    let [a, b] = [(); 2].map(|()| integer(random, depth - 1));
    match random.gen_range(0..10) {
        0 => format!("({}({a}))", pick(random, "- ~ ! +")),
        1 => format!("({a} {} (({b} & 63) + 1))", pick(random, "/ %")),
        2 => format!("({a} {} ({b} & 31))", pick(random, "<< >>")),
        3 => format!("(({}) {a})", INTEGERS.choose(random).unwrap()),
        4 => format!("({} ? {a} : {b})", integer(random, 0)),
        5 => format!(
            "((int) ((({}) ({a} & 4095) {} {}) * 16))",
            pick(random, "float double"),
            pick(random, "+ - * /"),
            pick(random, "0.1f 0.3 7 f")
        ),
        6 => format!(
            "({a} {} {b} {} {})",
            pick(random, "+ * & == < |"),
            pick(random, "- * ^ != >= &&"),
            integer(random, 0)
        ),
        _ => format!("({a} {} {b})", pick(random, "+ - * & | ^ < <= > >= == != && ||")),
    }
}

fn program(random: &mut StdRng) -> String {
    let mut text = String::from("unsigned long long h = 0; int i; float f = 1.1;");
    for n in 0..6 {
        text += &format!(
            "{} v{n} = {};",
            INTEGERS.choose(random).unwrap(),
            random.r#gen::<i64>() >> random.gen_range(1..60)
        );
    }
    text += "for (i = 0; i < 3; i++) {";
    for _ in 0..5 {
        let (n, sign, other) =
            (random.gen_range(0..6), pick(random, "= += -= *= ^= |="), integer(random, 2));
        text += &format!(
            "v{n} {sign} {}; h = h * 31 + v{n}{}; h ^= {other};",
            integer(random, 3),
            pick(random, "++ --")
        );
    }
    text + "} return h;"
}

#[test]
fn random_programs_give_what_the_c_compiler_gives() {
    let (mut random, folder) = (StdRng::seed_from_u64(61804), tempfile::tempdir().unwrap());
    let programs = Vec::from_iter((0..PROGRAMS).map(|_| program(&mut random)));
    let each = |line: fn(usize, &str) -> String| {
        String::from_iter(programs.iter().enumerate().map(|(n, own)| line(n, own)))
    };
    let functions = each(|n, own| format!("unsigned long long m{n}(void) {{ {own} }}\n"));
    let calls = each(|n, _| format!("printf(\"%llu\\n\", m{n}());"));
    std::fs::write(
        folder.path().join("a.c"),
        format!("#include <stdio.h>\n{functions}int main(void) {{ {calls} }}"),
    )
    .unwrap();
    assert!(
        Command::new("cc")
            .args(["-w", "-fwrapv", "-ffp-contract=off", "a.c"])
            .current_dir(&folder)
            .status()
            .unwrap()
            .success()
    );
    let printed =
        String::from_utf8(Command::new(folder.path().join("a.out")).output().unwrap().stdout)
            .unwrap();
    let edd = Arc::new(edd(&each(|n, own| format!("METHOD m{n} {{ DEFINITION {{ {own} }} }}\n"))));
    assert_eq!(printed.lines().count(), PROGRAMS);
    for (n, line) in printed.lines().enumerate() {
        let expected = Ending::Returned(Some(whole(line.parse().unwrap())));
        assert_eq!(run(&edd, &format!("m{n}"), ALL, vec![]).0.ending, expected, "{}", programs[n]);
    }
}
