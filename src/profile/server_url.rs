use std::fmt;
use std::net::Ipv6Addr;
use std::str::FromStr;

use opcua::types::StatusCode;

use super::{ParseError, digits, strip_prefix_ignoring_case};

const DEFAULT_PORT: u16 = 4840;

/// The longest URL that a Hello message may carry (OPC UA Part 6, 7.1.2.3).
const MAX_URL_BYTES: usize = 4096;

const OTHER_SCHEMES: [&str; 8] =
    ["opc.https", "opc.http", "opc.wss", "opc.udp", "https", "http", "wss", "tcp"];

/// An `opc.tcp` URL, with its host in lower case and its port filled in.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct ServerUrl {
    host: String,
    port: u16,
    path: String,
}

impl ServerUrl {
    /// A name or an IP address; an IPv6 address has no brackets.
    pub fn host(&self) -> &str {
        &self.host
    }

    /// The port, 4840 unless the URL gives another.
    pub fn port(&self) -> u16 {
        self.port
    }

    /// `host:port`.
    pub fn authority(&self) -> String {
        match self.host.contains(':') {
            true => format!("[{}]:{}", self.host, self.port),
            false => format!("{}:{}", self.host, self.port),
        }
    }
}

// No message repeats the text: in a malformed address, a password can be anywhere.
fn invalid(cause: impl fmt::Display) -> ParseError {
    let message = format!("the URL {cause}; write it like opc.tcp://lt101:4840");
    ParseError::new(StatusCode::BadTcpEndpointUrlInvalid, message)
}

fn after_scheme(text: &str) -> Result<&str, ParseError> {
    strip_prefix_ignoring_case(text, "opc.tcp://").ok_or_else(|| {
        let written = text.split_once("://").unwrap_or_default().0;
        match OTHER_SCHEMES.into_iter().find(|scheme| scheme.eq_ignore_ascii_case(written)) {
            Some(scheme) => invalid(format!("uses {scheme}, and only opc.tcp is supported")),
            None if text.is_empty() => invalid("is missing"),
            None => invalid("does not start with opc.tcp://"),
        }
    })
}

/// The host, and what follows it.
fn host(authority: &str) -> Option<(String, &str)> {
    if let Some(bracketed) = authority.strip_prefix('[') {
        let (address, rest) = bracketed.split_once(']')?;
        return Some((address.parse::<Ipv6Addr>().ok()?.to_string(), rest));
    }
    let (name, rest) = authority.split_at(authority.find(':').unwrap_or(authority.len()));
    let is_name = name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"._-".contains(&byte));
    (is_name && (1..=253).contains(&name.len())).then(|| (name.to_ascii_lowercase(), rest))
}

impl FromStr for ServerUrl {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        let rest = after_scheme(text.trim_matches(|c: char| c.is_whitespace() || c == '\u{FEFF}'))?;
        let (authority, path) = rest.split_at(rest.find('/').unwrap_or(rest.len()));
        // URLs are logged, so what looks like identity data in the wrong place must not pass.
        if rest.contains('@') || path.to_ascii_lowercase().contains("username") {
            return Err(invalid(
                "seems to hold a user, who belongs after it, as in ;3;Basic256sha256;UserName;\
                 user:password",
            ));
        }
        let (host, port) = host(authority)
            .ok_or_else(|| invalid("has no valid host name or IP address (IPv6 goes in [ ])"))?;
        let port = match port {
            "" => Some(DEFAULT_PORT),
            _ => port.strip_prefix(':').and_then(digits).filter(|port| *port != 0),
        }
        .ok_or_else(|| invalid("has a port that is no number from 1 to 65535"))?;
        if path.contains(|c: char| c.is_control() || c == ';') {
            return Err(invalid("has a control character or a ';' in its path"));
        }
        let url = Self { host, port, path: if path == "/" { "" } else { path }.to_owned() };
        match "opc.tcp://[]:65535".len() + url.host.len() + url.path.len() < MAX_URL_BYTES {
            true => Ok(url),
            false => Err(invalid(format!("is longer than the {MAX_URL_BYTES} bytes of OPC UA"))),
        }
    }
}

impl fmt::Display for ServerUrl {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "opc.tcp://{}{}", self.authority(), self.path)
    }
}
