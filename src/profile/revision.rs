use regex::regex;

/// The first run of up to three dotted numbers in `text`, without their leading zeros.
fn dotted_numbers(text: &str) -> Option<impl Iterator<Item = &str>> {
    let run = regex!(r"[0-9]+(?:\.[0-9]+){0,2}").find(text)?.as_str();
    Some(run.split('.').map(|number| match number.trim_start_matches('0') {
        "" => "0",
        significant => significant,
    }))
}

/// The ExtendedDeviceRevision (5.13) for a device's revision text: `V4.2 build 17` is `4.2.0`.
pub(crate) fn device_revision(text: &str) -> Option<String> {
    Some(dotted_numbers(text)?.chain(["0", "0"]).take(3).collect::<Vec<_>>().join("."))
}

/// The Version (5.11) for the base namespace's NamespaceVersion: `1.05.07` is `1.0.5`.
pub(crate) fn protocol_version(namespace_version: &str) -> Option<String> {
    let mut numbers = dotted_numbers(namespace_version)?;
    let (major, minor) = (numbers.next()?, numbers.next()?.parse::<u32>().ok()?);
    Some(format!("{major}.{}.{}", minor / 10, minor % 10))
}
