use std::collections::HashMap;

use super::client::Client;
use super::device::DeviceFlags;
use super::node::PartFlags;
use super::output::Format;
use super::process::{Exit, warn};
use super::service::ServiceFlags;
use super::table::{Cell, Table, Tone};
use crate::api;
use crate::profile::{NodePath, Service};

/// Show the nodes of a device as a tree
#[derive(clap::Args)]
#[command(after_help = "A node's path is its name in the tree, after those of its parents.\n\n\
    Example:\n  fdi-opcua browse opc.tcp://lt101 /2:DeviceSet --depth 3")]
pub(super) struct Arguments {
    /// A URL, or a whole address
    device: String,
    /// Where to start: a NodeId, a path or a HEADER [default: --start-node, or the Objects folder]
    node: Option<String>,
    /// How many levels to go down
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = clap::value_parser!(u32).range(1..))]
    depth: u32,
    /// Name namespaces by URI, which outlives a renumbering
    #[arg(long)]
    namespace_uris: bool,
    #[command(flatten)]
    format: Format,
    #[command(flatten)]
    login: DeviceFlags,
    #[command(flatten)]
    service: ServiceFlags,
}

pub(super) async fn run(arguments: Arguments) -> Result<(), Exit> {
    let Arguments { device, node, depth, namespace_uris, format, login, service } = arguments;
    let start = node.map(|node| PartFlags::default().header(&node, Service::Read)).transpose()?;
    let device = login.device(&device)?;
    let request = api::BrowseRequest {
        node_id: start.iter().flat_map(|start| &start.node).map(ToString::to_string).collect(),
        node_path: start.iter().flat_map(|start| &start.path).map(ToString::to_string).collect(),
        depth,
        namespace_uris,
        ..Default::default()
    };
    let work = async |client: &Client| {
        let mut nodes = Vec::new();
        let ended = client.browse(&device, request, |node| {
            format.show(&node, || Ok(()))?;
            nodes.push(node);
            Ok(())
        });
        let ended = ended.await;
        match nodes.is_empty() {
            true if ended.is_ok() => warn("The node has nothing below it."),
            false if !format.json => tree(&nodes).print()?,
            _ => {}
        }
        ended
    };
    service.with_client(work).await
}

/// The path of its parent, and its own step.
fn split(node: &api::BrowseResponse) -> (&str, &str) {
    let last = node
        .node_path
        .parse::<NodePath>()
        .ok()
        .and_then(|path| Some(path.steps().last()?.to_string()));
    match last.and_then(|step| node.node_path.strip_suffix(&step)) {
        Some(parent) => node.node_path.split_at(parent.len()),
        None => ("", &node.display_name),
    }
}

fn tree(nodes: &[api::BrowseResponse]) -> Table {
    let mut children: HashMap<&str, Vec<&api::BrowseResponse>> = HashMap::new();
    nodes.iter().for_each(|node| children.entry(split(node).0).or_default().push(node));
    let mut table = Table::default();
    table.heading(["NAME", "TYPE", "NODEID"]);
    add_rows(&mut table, &mut children, "", None);
    table
}

/// It goes no deeper than a path has steps.
fn add_rows(
    table: &mut Table,
    children: &mut HashMap<&str, Vec<&api::BrowseResponse>>,
    parent: &str,
    indent: Option<&str>,
) {
    let mut nodes = children.remove(parent).unwrap_or_default();
    // Many servers answer in the order of a hash table. Tag2 goes before Tag10.
    nodes.sort_by_cached_key(|node| {
        let name = split(node).1;
        (name.trim_end_matches(|c: char| c.is_ascii_digit()), name.len(), name)
    });
    for (at, node) in nodes.iter().enumerate() {
        let (branch, stem) = match indent {
            None => ("", ""),
            Some(_) if at + 1 == nodes.len() => ("└ ", "  "),
            Some(_) => ("├ ", "│ "),
        };
        let kind = match (node.data_type.as_str(), node.writable) {
            ("", _) => Cell::new(&node.node_class, Tone::Quiet),
            (data_type, true) => format!("{data_type} rw").into(),
            (data_type, false) => data_type.into(),
        };
        let indent = indent.unwrap_or_default();
        table.row([
            format!("{indent}{branch}{}", split(node).1).into(),
            kind,
            Cell::expendable(&node.node_id),
        ]);
        add_rows(table, children, &node.node_path, Some(&format!("{indent}{stem}")));
    }
}
