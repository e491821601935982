use std::collections::{HashMap, HashSet};

use super::client::Client;
use super::device::{Device, DeviceFlags};
use super::node::{PartFlags, is_path};
use super::origin;
use super::output::Format;
use super::process::{Exit, warn};
use super::service::ServiceFlags;
use super::table::{Cell, Table, Tone};
use crate::api;
use crate::profile::{Header, NodePath, Service};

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
    let mut start = match &node {
        Some(node) => PartFlags::default().header(node, Service::Read)?,
        None => Header::new(Service::Read),
    };
    let device = login.device(&device)?;
    let work = async |client: &Client| {
        if node.as_deref().is_some_and(is_path) {
            origin::settle_browse(client, &device, &mut start).await?;
        }
        let request = api::BrowseRequest {
            node_id: start.node.iter().map(ToString::to_string).collect(),
            node_path: start.path.iter().map(ToString::to_string).collect(),
            depth,
            namespace_uris,
            whole_paths: !format.json,
            ..Default::default()
        };
        let mut nodes = Vec::new();
        let ended = client.browse(&device, request, |node| {
            format.show(&node, || Ok(()))?;
            nodes.push(node);
            Ok(())
        });
        let ended = ended.await;
        match nodes.is_empty() {
            true if ended.is_ok() => warn("The node has nothing below it."),
            false if !format.json => {
                tree(&nodes, shadowed(client, &device, &start, &nodes).await).print()?
            }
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

/// The path to where the browse started. Its children come first.
fn root(nodes: &[api::BrowseResponse]) -> &str {
    nodes.iter().find(|node| !node.node_path.is_empty()).map_or("", |node| split(node).0)
}

/// The paths at the top of the tree that would lead elsewhere in `read` and `write`.
async fn shadowed<'a>(
    client: &Client,
    device: &Device,
    start: &Header,
    nodes: &'a [api::BrowseResponse],
) -> HashSet<&'a str> {
    let tops = match (root(nodes), &start.node) {
        ("", Some(node)) if *node != origin::objects() || start.path.is_some() => {
            warn("These paths begin at that node. To use them, give it as --start-node.");
            return HashSet::new();
        }
        _ if !device.start_node.is_empty() => return HashSet::new(),
        ("", _) => {
            let tops = nodes.iter().filter(|node| split(node).0.is_empty());
            tops.map(|node| node.node_path.as_str()).filter(|path| !path.is_empty()).collect()
        }
        (root, _) => vec![root],
    };
    // The longer form is right in any case, so it is the one for a doubt.
    let answers = origin::are_shadowed(client, device, &tops).await.unwrap_or_default();
    let is_shadowed = answers.into_iter().chain(std::iter::repeat(true));
    tops.into_iter().zip(is_shadowed).filter(|(_, is)| *is).map(|(path, _)| path).collect()
}

fn tree(nodes: &[api::BrowseResponse], shadowed: HashSet<&str>) -> Table {
    let mut tree = Tree { table: Table::default(), children: HashMap::new(), shadowed };
    nodes.iter().for_each(|node| tree.children.entry(split(node).0).or_default().push(node));
    tree.table.heading(["NAME", "TYPE", "NODEID"]);
    let root = root(nodes);
    if !root.is_empty() {
        tree.table.line(format!("{}{root}", tree.folder(root)).into());
        tree.add_rows(root, Some(""));
    }
    tree.add_rows("", None);
    tree.table
}

struct Tree<'a> {
    table: Table,
    children: HashMap<&'a str, Vec<&'a api::BrowseResponse>>,
    shadowed: HashSet<&'a str>,
}

impl Tree<'_> {
    fn folder(&self, path: &str) -> &'static str {
        if self.shadowed.contains(path) { origin::OBJECTS_STEP } else { "" }
    }

    /// It goes no deeper than a path has steps.
    fn add_rows(&mut self, parent: &str, indent: Option<&str>) {
        let mut nodes = self.children.remove(parent).unwrap_or_default();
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
            let folder = self.folder(&node.node_path);
            self.table.row([
                format!("{indent}{branch}{folder}{}", split(node).1).into(),
                kind,
                Cell::expendable(&node.node_id),
            ]);
            self.add_rows(&node.node_path, Some(&format!("{indent}{stem}")));
        }
    }
}
