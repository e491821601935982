use crate::api;
use crate::cli::client::Client;
use crate::cli::device::{Device, DeviceFlags};
use crate::cli::node::command;
use crate::cli::output::{Format, counted};
use crate::cli::process::{Exit, print, warn};
use crate::cli::results::is_bad;
use crate::cli::service::ServiceFlags;
use crate::edd::{Draft, Entry};
use crate::profile::{Attribute, Header, MAX_PATH_STEPS, NodeRef, Service};
use crate::text::json_line;
use crate::value::{Builtin, Description, Form, Value};

const OBJECTS: &str = "i=85";
const SERVER: &str = "i=2253";
const DEVICE_SET: &str = "nsu=http://opcfoundation.org/UA/DI/;i=5001";

/// Browse a device, and print an EDD to start from. Never writes or calls
#[derive(clap::Args)]
#[command(after_help = "Example:\n  fdi-opcua edd generate --address opc.tcp://lt101 > lt101.edd")]
pub(super) struct Arguments {
    /// The device: a URL, or a whole address
    #[arg(long)]
    address: String,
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
    let Arguments { address, namespace_uris, format, login, service } = arguments;
    let device = login.device(&address)?;
    let work = async |client: &Client| {
        let draft = Drafter { client, device: &device, namespace_uris }.draft().await?;
        let Draft { variables, commands, left_out, .. } = draft;
        let source = draft.finish();
        match format.json {
            true => print(json_line(
                &serde_json::json!({ "source": source, "variables": variables, "commands": commands, "leftOut": left_out }),
            ))?,
            false => print(source.trim_end())?,
        }
        warn(format!(
            "{} and {}; {left_out} left out",
            counted(variables, "variable"),
            counted(commands, "command")
        ));
        Ok(())
    };
    service.with_client(work).await
}

struct Drafter<'a> {
    client: &'a Client,
    device: &'a Device,
    namespace_uris: bool,
}

impl Drafter<'_> {
    async fn below(&self, node: &str, depth: usize) -> Result<Vec<api::BrowseResponse>, Exit> {
        let request = api::BrowseRequest {
            node_id: node.to_owned(),
            depth: depth as u32,
            namespace_uris: self.namespace_uris,
            ..Default::default()
        };
        let mut nodes = Vec::new();
        self.client
            .browse(self.device, request, |node| {
                nodes.push(node);
                Ok(())
            })
            .await?;
        Ok(nodes)
    }

    /// The device's nodes, and the NODEID that headers need where the server lists no device.
    async fn nodes(&self) -> Result<(Vec<api::BrowseResponse>, Option<NodeRef>), Exit> {
        let own_node = Header {
            attribute: Attribute::from_id(1).unwrap_or(Attribute::VALUE),
            ..Header::new(Service::Read)
        };
        let start = self
            .client
            .describe(self.device, &[command(&own_node)])
            .await?
            .pop()
            .unwrap_or_default();
        if !is_bad(start.status.as_ref()) {
            return Ok((self.below(&start.node_id, MAX_PATH_STEPS).await?, None));
        }
        let listed = self.below(DEVICE_SET, 1).await.unwrap_or_default();
        let devices = listed.iter().filter(|node| {
            node.node_class == "Object" && !node.node_path.ends_with("DeviceFeatures")
        });
        if devices.count() > 1 || !self.device.start_node.is_empty() {
            return Err(Exit::failed(
                start
                    .status
                    .unwrap_or_default()
                    .message
                    .replace("NODEID or start_node", "--start-node"),
            ));
        }
        let mut nodes = Vec::new();
        for top in self
            .below(OBJECTS, 1)
            .await?
            .into_iter()
            .filter(|top| top.node_id != SERVER && !top.node_path.is_empty())
        {
            let below = self.below(&top.node_id, MAX_PATH_STEPS - 1).await?;
            let whole =
                |own: String| if own.is_empty() { own } else { top.node_path.clone() + &own };
            nodes.extend(
                below
                    .into_iter()
                    .map(|node| api::BrowseResponse { node_path: whole(node.node_path), ..node }),
            );
            nodes.push(top);
        }
        Ok((nodes, OBJECTS.parse().ok()))
    }

    async fn draft(&self) -> Result<Draft, Exit> {
        let (mut nodes, origin) = self.nodes().await?;
        nodes.sort_by(|a, b| a.node_path.cmp(&b.node_path));
        let (mut draft, mut wanted) =
            (Draft::new(&self.device.address.url.to_string()), Vec::new());
        for node in nodes {
            let service = match node.node_class.as_str() {
                // What describes a method is in its COMMAND.
                "Variable" if node.data_type != "Argument" => Service::Read,
                "Method" => Service::MethodCall,
                _ => continue,
            };
            let header = node.node_path.parse().ok().map(|path| Header {
                node: origin.clone(),
                path: Some(path),
                ..Header::new(service)
            });
            match header.filter(|header| header.to_string().parse::<Header>().is_ok()) {
                Some(header) => wanted.push((header, node)),
                None => draft.leave_out(&node.node_id, "no NODEPATH can name it"),
            }
        }
        let commands = Vec::from_iter(wanted.iter().map(|(header, _)| command(header)));
        let described = self.client.describe(self.device, &commands).await?;
        // Arrays are left out, and may be large.
        let is_read = |node: &api::NodeDescription| {
            node.readable && node.value.as_ref().is_some_and(|value| value.value_rank < 0)
        };
        let reads = Vec::from_iter(
            commands
                .into_iter()
                .zip(&described)
                .filter(|(_, node)| is_read(node))
                .map(|(read, _)| read),
        );
        let mut results = self.client.read_all(self.device, &reads).await?.into_iter();
        for ((header, listed), node) in wanted.into_iter().zip(described) {
            let read = is_read(&node).then(|| results.next()).flatten();
            if is_bad(node.status.as_ref()) {
                draft.leave_out(&listed.node_path, &node.status.unwrap_or_default().message);
                continue;
            }
            let present: Option<Value> = read.and_then(|read| read.value?.try_into().ok());
            let mut node = Description::from(node);
            if present.as_ref().is_none_or(|present| present.data_type.is_none())
                && let Some((shape, widest)) = node.value.as_mut().zip(widest(&listed.data_type))
                && shape.form == Form::Builtin(Builtin::Variant)
            {
                shape.form = Form::Builtin(widest);
            }
            draft.add(&Entry { header, label: listed.display_name, node, present });
        }
        Ok(draft)
    }
}

/// The type for an abstract number that has no value to go by.
fn widest(declared: &str) -> Option<Builtin> {
    match declared {
        "Number" => Some(Builtin::Double),
        "Integer" => Some(Builtin::Int64),
        "UInteger" => Some(Builtin::UInt64),
        _ => None,
    }
}
