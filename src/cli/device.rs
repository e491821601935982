//! How a command names its device, its user and its nodes.

use std::io::IsTerminal;
use std::path::PathBuf;

use super::process::Exit;
use crate::api;
use crate::config::read_secret;
use crate::profile::{Address, Attribute, Header, IndexRange, NodeRef, Secret, Service, UserToken};
use crate::text::printable;

const PASSWORD_VARIABLE: &str = "FDI_OPCUA_PASSWORD";

#[derive(clap::Args)]
#[command(next_help_heading = "Device")]
pub(super) struct DeviceFlags {
    /// The device's node in a server that has several, as `scan` shows it
    #[arg(long, value_name = "NODEID")]
    start_node: Option<String>,
    /// Log in as this user, or with the service's credential @NAME. The password comes from
    /// --password-file, from FDI_OPCUA_PASSWORD, or from a prompt
    #[arg(long, value_name = "NAME")]
    user: Option<String>,
    /// A file with the password
    #[arg(long, value_name = "FILE")]
    password_file: Option<PathBuf>,
}

/// A device as requests name it.
pub(super) struct Device {
    pub address: Address,
    pub start_node: String,
}

impl Device {
    pub fn wire(&self) -> Option<api::Device> {
        let address = self.address.with_identity_data().expose().to_owned();
        Some(api::Device {
            target: Some(api::device::Target::Address(address)),
            start_node: self.start_node.clone(),
        })
    }
}

impl DeviceFlags {
    pub fn any_given(&self) -> bool {
        self.start_node.is_some() || self.user.is_some() || self.password_file.is_some()
    }

    pub fn device(&self, text: &str) -> Result<Device, Exit> {
        let mut address: Address = text.parse().map_err(Exit::usage)?;
        let start_node = self.start_node.clone().unwrap_or_default();
        if !start_node.is_empty() {
            NodeRef::parse_start_node(&start_node)
                .map_err(|error| Exit::usage(format!("--start-node: {error}")))?;
        }
        let wants_login = self.user.is_some() || self.password_file.is_some();
        if wants_login && address.identity_data.is_some() {
            return Err(Exit::usage(
                "the address has a login already; leave that out, or --user and --password-file",
            ));
        }
        let data = match (self.user.as_deref(), address.token) {
            (Some(credential), _) if credential.starts_with('@') => Some(Secret::new(credential)),
            (Some(user), UserToken::Anonymous | UserToken::UserName)
                if !user.is_empty() && !user.contains(':') =>
            {
                let password = self.password()?.map_or_else(|| prompt(user), Ok)?;
                Some(Secret::new(&format!("{user}:{}", password.expose())))
            }
            (Some(_), _) => {
                return Err(Exit::usage(
                    "--user takes a name without a colon, and no address with Certificate",
                ));
            }
            // The service's settings may name the user for this device.
            (None, UserToken::UserName) if address.identity_data.is_none() => self.password()?,
            (None, _) if wants_login => return Err(Exit::usage("--password-file needs --user")),
            (None, _) => None,
        };
        if data.is_some() {
            address.identity_data = data;
            address.token = if address.token == UserToken::Anonymous {
                UserToken::UserName
            } else {
                address.token
            };
        }
        Ok(Device { address, start_node })
    }

    fn password(&self) -> Result<Option<Secret>, Exit> {
        let variable = Some(PASSWORD_VARIABLE)
            .filter(|name| self.password_file.is_none() && std::env::var_os(name).is_some());
        read_secret(self.password_file.as_ref(), variable).map_err(Exit::usage)
    }
}

fn prompt(user: &str) -> Result<Secret, Exit> {
    let unable = || {
        Exit::usage(format!(
            "--user needs a password; give --password-file or set {PASSWORD_VARIABLE}"
        ))
    };
    if !std::io::stdin().is_terminal() {
        return Err(unable());
    }
    let terminal = console::Term::stderr();
    terminal.write_str(&format!("Password for {}: ", printable(user))).map_err(|_| unable())?;
    // Key by key, so that Ctrl-C leaves the terminal echoing again.
    let mut typed = String::new();
    let ended = loop {
        match terminal.read_key_raw() {
            Ok(console::Key::Char('\u{4}')) | Ok(console::Key::CtrlC) => {
                break Err(Exit::interrupted());
            }
            Ok(console::Key::Char(c)) => typed.push(c),
            Ok(console::Key::Backspace) => drop(typed.pop()),
            Ok(console::Key::Enter) if !typed.is_empty() => break Ok(Secret::new(&typed)),
            _ => break Err(unable()),
        }
    };
    let _ = terminal.write_line("");
    ended
}

#[derive(clap::Args, Default)]
pub(super) struct PartFlags {
    /// Another attribute than the Value, by name or number
    #[arg(long, value_name = "NAME")]
    attribute: Option<Attribute>,
    /// Some elements of an array, such as 2 or 2:5
    #[arg(long, value_name = "RANGE")]
    range: Option<IndexRange>,
}

impl PartFlags {
    /// `node` is a NodeId, a path or a HEADER, whose SERVICE_CODE may be left out.
    pub fn header(&self, node: &str, service: Service) -> Result<Header, Exit> {
        let mut header = Header::new(service);
        let keys =
            regex::regex!(r"(?i)^\W*(SERVICE_CODE|NODEID|NODEPATH|ATTRIBUTE|INDEXRANGE)\s*=");
        if keys.is_match(node) {
            header = match node.parse() {
                Err(_) if !node.to_ascii_uppercase().contains("SERVICE_CODE") => {
                    format!("{node} {header}").parse()
                }
                parsed => parsed,
            }
            .map_err(|error| Exit::usage(format!("HEADER: {error}")))?;
        } else if node.trim_start().starts_with(['/', '.', '<']) {
            header.path =
                Some(node.parse().map_err(|error| Exit::usage(format!("the path: {error}")))?);
        } else {
            header.node = Some(node.parse().map_err(|error| {
                Exit::usage(format!("{error}, or give a path that starts with /"))
            })?);
        }
        if header.service != service {
            let (given, needed) = (header.service.name(), service as u8);
            return Err(Exit::usage(format!(
                "the HEADER is a {given}; write SERVICE_CODE={needed:02}, or leave that key out"
            )));
        }
        if (self.attribute.is_some() && header.attribute != Attribute::VALUE)
            || (self.range.is_some() && header.index_range.is_some())
        {
            return Err(Exit::usage(
                "the HEADER and a flag both choose a part of the node; keep one",
            ));
        }
        header.attribute = self.attribute.unwrap_or(header.attribute);
        header.index_range = self.range.clone().or(header.index_range);
        Ok(header)
    }

    pub fn reads(&self, nodes: &[String]) -> Result<Vec<api::Command>, Exit> {
        nodes.iter().map(|node| Ok(command(&self.header(node, Service::Read)?))).collect()
    }
}

pub(super) fn command(header: &Header) -> api::Command {
    api::Command { header: header.to_string(), ..Default::default() }
}
