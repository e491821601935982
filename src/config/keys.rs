//! The settings that a flag or a variable can give, and how their text is read.

use toml::Value;

pub(super) const PREFIX: &str = "FDI_OPCUA_";

#[derive(Clone, Copy)]
pub(super) enum Form {
    Text,
    Number,
    Flag,
    /// Separated by commas.
    List,
}

pub(super) const KEYS: &[(&str, Form)] = &[
    ("listen", Form::List),
    ("admin_listen", Form::Text),
    ("state_dir", Form::Text),
    ("application_uri", Form::Text),
    ("trust", Form::Text),
    ("read_only", Form::Flag),
    ("insecure", Form::Flag),
    ("allow", Form::List),
    ("log_level", Form::Text),
    ("log_format", Form::Text),
    ("threads", Form::Number),
    ("locales", Form::List),
    ("year_base", Form::Number),
    ("limits.sessions", Form::Number),
    ("limits.relations", Form::Number),
    ("limits.calls_per_session", Form::Number),
    ("limits.requests_in_flight", Form::Number),
    ("limits.batch_commands", Form::Number),
    ("timeouts.call", Form::Text),
    ("timeouts.connect", Form::Text),
    ("timeouts.session_idle", Form::Text),
    ("timeouts.relation_idle", Form::Text),
    ("timeouts.shutdown", Form::Text),
    ("scan.gds", Form::List),
    ("scan.urls", Form::List),
    ("scan.mdns", Form::Flag),
    ("opcua.listen", Form::Text),
    ("opcua.modes", Form::List),
    ("opcua.register", Form::List),
    ("opcua.url", Form::Text),
    ("opcua.connections", Form::Number),
    ("opcua.sessions", Form::Number),
    ("opcua.monitored_items", Form::Number),
    ("edd.path", Form::List),
    ("edd.defines", Form::List),
    ("identity.certificate", Form::Text),
    ("identity.key", Form::Text),
    ("tls.certificate", Form::Text),
    ("tls.key", Form::Text),
    ("tls.client_ca", Form::Text),
    ("audit.file", Form::Text),
    ("audit.record_text", Form::Flag),
];

/// `limits.sessions` is `FDI_OPCUA_LIMITS_SESSIONS`.
pub(super) fn variable(key: &str) -> String {
    format!("{PREFIX}{}", key.replace('.', "_").to_uppercase())
}

pub(super) fn of_variable(name: &str) -> Option<&'static str> {
    KEYS.iter().map(|(key, _)| *key).find(|key| variable(key) == name)
}

pub(super) fn is_for_command_line(name: &str) -> bool {
    matches!(name.strip_prefix(PREFIX), Some("CONFIG" | "SERVER" | "TOKEN" | "PASSWORD"))
}

/// Text that does not have the key's form stays text, for the settings to refuse.
pub(super) fn value(key: &str, text: &str) -> Value {
    match KEYS.iter().find(|(known, _)| *known == key).map(|(_, form)| form) {
        Some(Form::Number) if let Ok(number) = text.parse::<i64>() => number.into(),
        Some(Form::Flag) if ["true", "yes", "on", "1"].contains(&&*text.to_lowercase()) => {
            true.into()
        }
        Some(Form::Flag) if ["false", "no", "off", "0"].contains(&&*text.to_lowercase()) => {
            false.into()
        }
        Some(Form::List) => text
            .split(',')
            .map(str::trim)
            .filter(|entry| !entry.is_empty())
            .collect::<Vec<_>>()
            .into(),
        _ => text.into(),
    }
}
