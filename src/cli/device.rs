//! How a command names its device and its user.

use std::io::IsTerminal;
use std::path::PathBuf;

use super::process::Exit;
use crate::api;
use crate::config::read_optional_secret;
use crate::profile::{Address, NodeRef, Secret, UserToken};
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
#[derive(Clone)]
pub(super) struct Device {
    pub address: Address,
    pub start_node: String,
}

impl Device {
    pub fn wire(&self) -> Option<api::Device> {
        let address = self.address.with_identity_data().expose().to_owned();
        Some(api::Device {
            target: Some(match self.address.names_user {
                true => api::device::Target::AddressWithUser(address),
                false => api::device::Target::Address(address),
            }),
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
            (Some(_), UserToken::Certificate) => {
                return Err(Exit::usage("an address with Certificate takes --user @NAME"));
            }
            (Some(_), _) => {
                return Err(Exit::usage(
                    "--user takes a name without a colon; give the password by --password-file",
                ));
            }
            // The service's settings may name the user for this device.
            (None, UserToken::UserName) if address.identity_data.is_none() => self.password()?,
            (None, _) if wants_login => return Err(Exit::usage("--password-file needs --user")),
            (None, _) => None,
        };
        if data.is_some() {
            address.identity_data = data;
            address.names_user = self.user.is_some();
            address.token = if address.token == UserToken::Anonymous {
                UserToken::UserName
            } else {
                address.token
            };
        }
        Ok(Device { address, start_node })
    }

    fn password(&self) -> Result<Option<Secret>, Exit> {
        read_optional_secret(self.password_file.as_ref(), PASSWORD_VARIABLE).map_err(Exit::usage)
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
    read_hidden()?
        .filter(|typed| !typed.is_empty())
        .map(|typed| Secret::new(&typed))
        .ok_or_else(unable)
}

/// A line that is not echoed. Key by key, so that Ctrl-C leaves the terminal echoing again.
pub(super) fn read_hidden() -> Result<Option<String>, Exit> {
    let (terminal, mut typed) = (console::Term::stderr(), String::new());
    let ended = loop {
        match terminal.read_key_raw() {
            Ok(console::Key::Char('\u{4}')) | Ok(console::Key::CtrlC) => {
                break Err(Exit::interrupted());
            }
            Ok(console::Key::Char(c)) => typed.push(c),
            Ok(console::Key::Backspace) => drop(typed.pop()),
            Ok(console::Key::Enter) => break Ok(Some(typed)),
            _ => break Ok(None),
        }
    };
    let _ = terminal.write_line("");
    ended
}
