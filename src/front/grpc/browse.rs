//! Browse on the wire.

use std::time::Duration;

use super::device;
use crate::api;
use crate::failure::{Failure, Reason, Refusal, refuse};
use crate::profile::MAX_HEADER_BYTES;
use crate::transfer::{Browse, Listed};

pub(super) fn parse(
    request: &api::BrowseRequest,
    part_timeout: Duration,
) -> Result<Browse, Refusal> {
    if request.node_path.len() > MAX_HEADER_BYTES {
        refuse!(
            PastLimit,
            BadSyntaxError,
            "node_path passes the limit header_bytes of {MAX_HEADER_BYTES}"
        );
    }
    let path =
        (!request.node_path.trim().is_empty()).then(|| request.node_path.parse()).transpose();
    let path =
        path.map_err(|error| Failure::from(error).at("node_path").on(Reason::MalformedRequest))?;
    if path.as_ref().is_some_and(crate::profile::NodePath::ends_without_name) {
        refuse!(
            MalformedRequest,
            BadBrowseNameInvalid,
            "node_path must lead to one node; end it with a name"
        );
    }
    let node = device::node(&request.node_id, "node_id")?;
    Ok(Browse {
        node,
        path,
        depth: request.depth.max(1),
        namespace_uris: request.namespace_uris,
        whole_paths: request.whole_paths,
        part_timeout,
    })
}

impl From<Listed> for api::BrowseResponse {
    fn from(listed: Listed) -> Self {
        Self {
            node_id: listed.node.to_string(),
            node_path: listed.path,
            display_name: listed.display_name,
            node_class: format!("{:?}", listed.class),
            data_type: listed.data_type,
            writable: listed.is_writable,
            header: listed.header.map(|header| header.to_string()).unwrap_or_default(),
        }
    }
}
