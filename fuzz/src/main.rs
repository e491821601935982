//! Fuzzes the target that FUZZ_TARGET names. Start it with `fuzz/run`.

#![no_main]

use std::sync::LazyLock;

use fdi_opcua::fuzzing::TARGETS;

static TARGET: LazyLock<fn(&[u8])> = LazyLock::new(|| {
    let wanted = std::env::var("FUZZ_TARGET").unwrap_or_default();
    TARGETS.into_iter().find(|(name, _)| *name == wanted).map(|(_, target)| target).unwrap_or_else(
        || {
            eprintln!("FUZZ_TARGET must be one of {:?}", TARGETS.map(|(name, _)| name));
            std::process::exit(2)
        },
    )
});

libfuzzer_sys::fuzz_target!(|input: &[u8]| TARGET(input));
