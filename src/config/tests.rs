use std::time::Duration;

use super::*;

#[test]
fn an_error_names_the_line_and_never_quotes_it() {
    let cases = [
        ("\nlisten = 'x'", "line 2: \"x\" is no address"),
        ("[limits]\nsesions = 5", "line 2: unknown field `sesions`"),
        ("[limits]\nsessions = 0", "from 1 to"),
        ("[timeouts]\ncall = 10", "with its unit"),
        ("password = 'MARKER'", "unknown field `password`"),
        ("password = MARKER", "line 1"),
    ];
    for (text, words) in cases {
        let error = Config::from_toml(text).unwrap_err().to_string();
        assert!(
            error.contains(words) && !error.contains("MARKER") && !error.contains('\n'),
            "{error}"
        );
    }
}

#[test]
fn variables_are_read_as_typed_and_name_themselves_in_errors() {
    let with = |name: &str, text: &str| {
        let mut layers = Layers::default();
        layers.add_environment([(format!("FDI_OPCUA_{name}"), text.to_owned())].into_iter())?;
        layers.finish().map(|config| config.settings)
    };
    assert_eq!(with("TIMEOUTS_CALL", " 2s\r\n").unwrap().timeouts.call, Duration::from_secs(2));
    assert_eq!(with("LISTEN", "localhost:1, unix:/a").unwrap().listen.len(), 2);
    assert_eq!(
        with("STATE_DIR", "~/st").unwrap().state_dir,
        std::env::home_dir().map(|home| home.join("st"))
    );
    assert_eq!(with("LIMITS_SESSIONS", "").unwrap().limits.sessions, 2000);
    assert!(
        with("LIMITS_SESSIONS", "many").unwrap_err().0.starts_with("FDI_OPCUA_LIMITS_SESSIONS: ")
    );
}

#[test]
fn the_manual_lists_exactly_the_settings_that_a_variable_can_give() {
    let page = include_str!("../../docs/configuration.md").split("\n## ").next().unwrap();
    let listed: Vec<&str> =
        page.lines().filter_map(|line| line.strip_prefix("| `")?.split('`').next()).collect();
    assert_eq!(listed, keys::KEYS.iter().map(|(key, _)| *key).collect::<Vec<_>>());
}

#[test]
fn any_line_ends_are_read_and_pasted_characters_are_named() {
    for end in ["\n", "\r\n", "\r"] {
        let config = Config::from_toml(&format!("[limits]{end}sessions = 7{end}")).unwrap();
        assert_eq!(config.settings.limits.sessions, 7);
        for line in ["trust\u{A0}= 'strict'", "trust = “strict”"] {
            let error = Config::from_toml(&format!("# first{end}{line}")).unwrap_err().0;
            assert!(error.contains("line 2") && error.ends_with("type it anew"), "{error}");
        }
    }
}

#[test]
fn a_secret_file_may_have_blank_lines_but_no_doubtful_space() {
    let read = |text: &str| {
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, text).unwrap();
        read_secret(Some(&file.path().to_owned()), None)
    };
    for text in ["a b", "\u{FEFF}a b\r\n", "\n  \na b\r \n"] {
        assert_eq!(read(text), Ok(Some(crate::profile::Secret::new("a b"))));
    }
    for (text, words) in
        [("a \n", "a space"), ("\ta", "a space"), ("a\rb", "several"), (" ", "empty")]
    {
        assert!(read(text).unwrap_err().contains(words), "{text:?}");
    }
}
