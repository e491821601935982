//! Where a typed path starts: at the device's node, or at the Objects folder as `browse` shows it.
//!
//! Each command tries its own origin first, and the other only when the device has said that there
//! is no such path. With --start-node there is one origin, so that no path leads to another device.

use opcua::types::{NodeId, ObjectId, StatusCode};

use super::client::Client;
use super::device::Device;
use super::node::{command, is_path};
use super::process::{Exit, warn};
use super::results::is_bad;
use crate::api;
use crate::profile::{Attribute, Header, NodePath, NodeRef, Service, Step};
use crate::text::brief;

/// A path may begin with this to name the folder, where the device's node has the same names.
pub(super) const OBJECTS_STEP: &str = "/Objects";

pub(super) fn objects() -> NodeRef {
    NodeRef::from_ua(&NodeId::from(ObjectId::ObjectsFolder))
}

/// Whether the service found for certain that the path leads nowhere, or that the server has no
/// one device at which it could start.
pub(super) fn is_no_such_path(status: Option<&api::Status>) -> bool {
    status.is_some_and(|status| {
        status.code == StatusCode::BadNoMatch.bits()
            || status.code == StatusCode::BadNodeIdInvalid.bits()
                && status.message.starts_with("the server ")
    })
}

/// Resolves whatever the class of the node.
fn probe(node: Option<NodeRef>, path: Option<NodePath>) -> api::Command {
    let attribute = Attribute::from_id(1).unwrap_or(Attribute::VALUE);
    command(&Header { node, path, attribute, ..Header::new(Service::Read) })
}

fn path_of(steps: &[Step]) -> Option<NodePath> {
    steps.iter().map(Step::to_string).collect::<String>().parse().ok()
}

/// The steps from the Objects folder.
fn below_objects(path: &NodePath) -> &[Step] {
    match path.steps() {
        [first, rest @ ..] if first.to_string() == OBJECTS_STEP => rest,
        all => all,
    }
}

/// Makes each header that was typed as a path start where that path does.
pub(super) async fn settle(
    client: &Client,
    device: &Device,
    nodes: impl Iterator<Item = (&String, &mut Header)>,
) -> Result<(), Exit> {
    let paths = Vec::from_iter(nodes.filter(|(word, _)| is_path(word)));
    if paths.is_empty() || !device.start_node.is_empty() {
        return Ok(());
    }
    let probes = Vec::from_iter(paths.iter().map(|(_, header)| probe(None, header.path.clone())));
    let answers = paths.into_iter().zip(client.describe(device, &probes).await?);
    let lost = answers.filter(|(_, node)| is_no_such_path(node.status.as_ref()));
    move_to_objects(client, device, lost.map(|(path, _)| path).collect()).await
}

/// For paths that lead nowhere from the device's node. One whose first step is not in the Objects
/// folder either stays as it is, so that its error lists what the device has.
pub(super) async fn move_to_objects(
    client: &Client,
    device: &Device,
    lost: Vec<(&String, &mut Header)>,
) -> Result<(), Exit> {
    if lost.is_empty() {
        return Ok(());
    }
    let first_step = |header: &Header| path_of(below_objects(header.path.as_ref()?).get(..1)?);
    let probes =
        Vec::from_iter(lost.iter().map(|(_, header)| probe(Some(objects()), first_step(header))));
    for ((word, header), node) in lost.into_iter().zip(client.describe(device, &probes).await?) {
        if is_no_such_path(node.status.as_ref()) {
            let cause = node.status.unwrap_or_default().message;
            warn(format!("warning: {}: from the Objects folder: {cause}", brief(word)));
        } else {
            header.path = header.path.as_ref().and_then(|path| path_of(below_objects(path)));
            header.node = Some(objects());
        }
    }
    Ok(())
}

/// The same for `browse`, whose own origin is the Objects folder.
pub(super) async fn settle_browse(
    client: &Client,
    device: &Device,
    start: &mut Header,
) -> Result<(), Exit> {
    let Some(path) = start.path.clone().filter(|_| device.start_node.is_empty()) else {
        return Ok(());
    };
    let probes = [probe(Some(objects()), Some(path.clone())), probe(None, Some(path.clone()))];
    let [in_objects, in_device] = &client.describe(device, &probes).await?[..] else {
        return Ok(());
    };
    if !is_no_such_path(in_objects.status.as_ref()) {
        return Ok(());
    }
    if is_bad(in_device.status.as_ref()) {
        start.path = path_of(below_objects(&path));
    } else {
        (start.node, start.path) = (in_device.node_id.parse().ok(), None);
    }
    Ok(())
}

/// For each path from the Objects folder, whether its first step may mean something else: a name
/// of the device's node, or the folder itself.
pub(super) async fn are_shadowed(
    client: &Client,
    device: &Device,
    paths: &[&str],
) -> Result<Vec<bool>, Exit> {
    let own_node = client.describe(device, &[probe(None, None)]).await?.pop().unwrap_or_default();
    let first_step = |path: &str| path_of(path.parse::<NodePath>().ok()?.steps().get(..1)?);
    let is_folder =
        |path: &&str| first_step(path).is_some_and(|own| own.to_string() == OBJECTS_STEP);
    if is_no_such_path(own_node.status.as_ref()) {
        return Ok(paths.iter().map(is_folder).collect());
    }
    let probes = Vec::from_iter(paths.iter().map(|path| probe(None, first_step(path))));
    let nodes = client.describe(device, &probes).await?;
    Ok(paths
        .iter()
        .zip(nodes)
        .map(|(path, node)| is_folder(path) || !is_no_such_path(node.status.as_ref()))
        .collect())
}
