//! Makes a device answer some of the service's own look-ups with a status.

use opcua::core::{RequestMessage, ResponseMessage};
use opcua::types::{DataValue, NodeId, ReadValueId, StatusCode};

use super::{Act, Device};

/// Gives `status` for each node of a Read that `is_struck`, and serves the rest.
pub fn strike_reads(
    request: &RequestMessage,
    status: StatusCode,
    is_struck: impl FnMut(&ReadValueId) -> bool,
) -> Act {
    let RequestMessage::Read(read) = request else { return Act::Serve };
    let struck: Vec<bool> = read.nodes_to_read.iter().flatten().map(is_struck).collect();
    Act::Rewrite(Box::new(move |response| {
        let ResponseMessage::Read(response) = response else { return };
        for (result, _) in response.results.iter_mut().flatten().zip(struck).filter(|(_, s)| *s) {
            *result = DataValue { status: Some(status), ..DataValue::null() };
        }
    }))
}

impl Device {
    /// Until `behave`.
    pub fn answer_reads(
        &self,
        status: StatusCode,
        is_struck: impl Fn(&ReadValueId) -> bool + Send + 'static,
    ) {
        self.on_request(move |request| strike_reads(request, status, &is_struck));
    }

    /// Until `behave`.
    pub fn answer_browses_of(&self, node: NodeId, status: StatusCode) {
        self.on_request(move |request| {
            let RequestMessage::Browse(browse) = request else { return Act::Serve };
            let asked = browse.nodes_to_browse.iter().flatten();
            let struck: Vec<bool> = asked.map(|asked| asked.node_id == node).collect();
            Act::Rewrite(Box::new(move |response| {
                let ResponseMessage::Browse(response) = response else { return };
                let results = response.results.iter_mut().flatten().zip(struck);
                for (result, _) in results.filter(|(_, is_struck)| *is_struck) {
                    (result.status_code, result.references) = (status, None);
                }
            }))
        });
    }

    pub fn behave(&self) {
        self.state().hook = None;
    }
}
