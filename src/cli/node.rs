//! How a command names a node, or a part of one.

use super::process::Exit;
use crate::api;
use crate::profile::{Attribute, Header, IndexRange, Service, starts_with_known_key};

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
        // It is not repeated, since it may hold a password.
        if node.trim_start().to_ascii_lowercase().starts_with("opc.tcp://") {
            return Err(Exit::usage(
                "a device stands where a node belongs; give one device, and then the node",
            ));
        }
        if is_header(node) {
            header = match node.parse() {
                Err(_) if !node.to_ascii_uppercase().contains("SERVICE_CODE") => {
                    format!("{node} {header}").parse()
                }
                parsed => parsed,
            }
            .map_err(|error| Exit::usage(format!("HEADER: {error}")))?;
        } else if is_path(node) {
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

    pub fn reads(&self, nodes: &[String]) -> Result<Vec<Header>, Exit> {
        nodes.iter().map(|node| self.header(node, Service::Read)).collect()
    }
}

fn is_header(node: &str) -> bool {
    starts_with_known_key(node.trim_start_matches(|c: char| !c.is_alphanumeric()))
}

pub(super) fn is_path(node: &str) -> bool {
    node.trim_start().starts_with(['/', '.', '<']) && !is_header(node)
}

pub(super) fn command(header: &Header) -> api::Command {
    api::Command { header: header.to_string(), ..Default::default() }
}
