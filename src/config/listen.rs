use std::fmt;
use std::net::{Ipv4Addr, SocketAddr};
use std::path::PathBuf;
use std::str::FromStr;

use crate::text::quoted;

/// Where the service listens: `127.0.0.1:50051` or `unix:PATH`.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) enum Listen {
    Tcp(SocketAddr),
    Unix(PathBuf),
}

impl FromStr for Listen {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let text = text.trim();
        if let Some(path) =
            text.strip_prefix("unix://").or(text.strip_prefix("unix:")).filter(|p| !p.is_empty())
        {
            return Ok(Self::Unix(path.into()));
        }
        let on_localhost = text.strip_prefix("localhost:").and_then(|port| port.parse().ok());
        let on_localhost = on_localhost.map(|port: u16| (Ipv4Addr::LOCALHOST, port).into());
        on_localhost.or(text.parse().ok()).map(Self::Tcp).ok_or_else(|| {
            format!("{} is no address to listen on; write it like 127.0.0.1:50051, [::1]:50051 or unix:PATH", quoted(text))
        })
    }
}

impl fmt::Display for Listen {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Tcp(address) => address.fmt(f),
            Self::Unix(path) => write!(f, "unix:{}", path.display()),
        }
    }
}
