//! The CommunicationService.

use std::sync::Arc;

use futures::{StreamExt, TryStreamExt};
use tokio::sync::mpsc;
use tonic::{Request, Response};

use super::Answer;
use super::access::opened;
use super::generated::communication_service_server::CommunicationService;
use super::limits::Reserved;
use super::stream::{Events, produced};
use super::{browse, command, describe, device, scan};
use crate::api;
use crate::gate::{Gate, MAX_SCANS, MAX_SUBSCRIBED};
use crate::profile::{MAX_HEADER_BYTES, MAX_PATH_STEPS, PROTOCOL_IDENTIFIER};
use crate::session::MAX_BROWSE_RESULTS;
use crate::transfer::{Batch, Order};
use crate::value::{MAX_ARRAY_ELEMENTS, MAX_MESSAGE_BYTES, MAX_NESTING};

pub(super) struct Communication {
    pub gate: Arc<Gate>,
}

#[tonic::async_trait]
impl CommunicationService for Communication {
    type ScanStream = Events<api::ScanResponse>;
    type SubscribeStream = Events<api::SubscribeResponse>;
    type BrowseStream = Events<api::BrowseResponse>;

    async fn initialize(
        &self,
        _: Request<api::InitializeRequest>,
    ) -> Answer<api::InitializeResponse> {
        let configured = self.gate.limits();
        let limits = [
            ("sessions", configured.sessions),
            ("relations", configured.relations),
            ("calls_per_session", configured.calls_per_session),
            ("requests_in_flight", configured.requests_in_flight),
            ("batch_commands", configured.batch_commands),
            ("header_bytes", MAX_HEADER_BYTES),
            ("path_steps", MAX_PATH_STEPS),
            ("message_bytes", MAX_MESSAGE_BYTES),
            ("array_elements", MAX_ARRAY_ELEMENTS),
            ("value_nesting", MAX_NESTING),
            ("request_values", super::request_size::MAX_PARTS),
            ("request_memory", super::limits::MEMORY_BYTES),
            ("browse_results", MAX_BROWSE_RESULTS),
            ("scans", MAX_SCANS),
            ("subscribed_commands", MAX_SUBSCRIBED),
        ];
        Ok(Response::new(api::InitializeResponse {
            protocol_identifier: PROTOCOL_IDENTIFIER.to_owned(),
            server_version: env!("CARGO_PKG_VERSION").to_owned(),
            application_uri: self.gate.application_uri().to_owned(),
            limits: limits
                .into_iter()
                .map(|(name, limit)| (name.to_owned(), limit as u64))
                .collect(),
            year_base: self.gate.year_base as u32,
        }))
    }

    async fn reset(&self, request: Request<api::ResetRequest>) -> Answer<api::ResetResponse> {
        let ended = self.gate.reset(&opened(request, "Reset")?.0);
        Ok(Response::new(api::ResetResponse { relations_ended: ended as u32 }))
    }

    async fn connect(&self, request: Request<api::ConnectRequest>) -> Answer<api::ConnectResponse> {
        let ((call, deadline, request), gate) = (opened(request, "Connect")?, &self.gate);
        let address =
            device::address(&request.address, "address").inspect_err(gate.recorder(&call))?;
        let relation_id = Some(request.relation_id).filter(|id| !id.is_empty());
        let relation_id = relation_id.unwrap_or_else(|| uuid::Uuid::new_v4().to_string());
        let start = device::node(&request.start_node, "start_node");
        let found = gate.connect(&call, relation_id.clone(), &address, start, deadline).await?;
        Ok(Response::new(api::ConnectResponse {
            relation_id,
            identification: Some(device::identification(&found.identity)),
            endpoint: Some(device::endpoint(&found.endpoint, &address.url, None)),
        }))
    }

    async fn disconnect(
        &self,
        request: Request<api::DisconnectRequest>,
    ) -> Answer<api::DisconnectResponse> {
        let (call, _, request) = opened(request, "Disconnect")?;
        self.gate.disconnect(&call, request.relation_id)?;
        Ok(Response::new(api::DisconnectResponse {}))
    }

    async fn transfer(
        &self,
        request: Request<api::TransferRequest>,
    ) -> Answer<api::TransferResponse> {
        let ((call, deadline, request), gate) = (opened(request, "Transfer")?, &self.gate);
        let commands =
            command::parse_all(vec![request.command.unwrap_or_default()], gate.year_base)
                .inspect_err(gate.recorder(&call))?;
        let (batch, device) =
            (Batch { commands, order: Order::AsGiven }, device::parse(request.device));
        let mut outcomes = gate.transfer(call, device, batch, deadline.into()).await?;
        Ok(Response::new(api::TransferResponse { result: outcomes.pop().map(Into::into) }))
    }

    async fn transfer_batch(
        &self,
        request: Request<api::TransferBatchRequest>,
    ) -> Answer<api::TransferBatchResponse> {
        let ((call, deadline, request), gate) = (opened(request, "TransferBatch")?, &self.gate);
        let order = match (request.stop_on_error, request.unordered) {
            (true, _) => Order::StopOnError,
            (false, true) => Order::Unordered,
            (false, false) => Order::AsGiven,
        };
        let commands = command::parse_all(request.commands, gate.year_base)
            .inspect_err(gate.recorder(&call))?;
        let (batch, device) = (Batch { commands, order }, device::parse(request.device));
        let outcomes = gate.transfer(call, device, batch, deadline.into()).await?;
        Ok(Response::new(api::TransferBatchResponse {
            results: outcomes.into_iter().map(Into::into).collect(),
        }))
    }

    async fn describe(
        &self,
        request: Request<api::DescribeRequest>,
    ) -> Answer<api::DescribeResponse> {
        let ((call, deadline, request), gate) = (opened(request, "Describe")?, &self.gate);
        let headers = command::headers(&request.commands).inspect_err(gate.recorder(&call))?;
        let device = device::parse(request.device).inspect_err(gate.recorder(&call))?;
        let well_formed = Vec::from_iter(headers.iter().flatten());
        let mut described = gate.describe(&call, device, &well_formed, deadline).await?.into_iter();
        let nodes = headers.into_iter().filter_map(|header| {
            header.map_or_else(|failure| Some(Err(failure)), |_| described.next())
        });
        Ok(Response::new(api::DescribeResponse { nodes: nodes.map(describe::wire).collect() }))
    }

    async fn list_sessions(
        &self,
        request: Request<api::ListSessionsRequest>,
    ) -> Answer<api::ListSessionsResponse> {
        let visible = self.gate.sessions(&opened(request, "ListSessions")?.0);
        let mut sessions: Vec<api::Session> = visible.into_iter().map(Into::into).collect();
        sessions.sort_by(|a, b| a.address.cmp(&b.address));
        Ok(Response::new(api::ListSessionsResponse { sessions }))
    }

    async fn scan(&self, request: Request<api::ScanRequest>) -> Answer<Self::ScanStream> {
        let ((call, _, request), gate) = (opened(request, "Scan")?, &self.gate);
        let request = scan::parse(request).inspect_err(gate.recorder(&call))?;
        let responses = produced(&gate.draining, 16, |out| {
            let (sender, events) = mpsc::channel(1);
            let scanning = gate.scan(call, request, sender)?;
            Ok(async move {
                tokio::join!(scanning, scan::relay(events, out));
                Ok(())
            })
        });
        Ok(Response::new(responses?))
    }

    async fn subscribe(
        &self,
        request: Request<api::SubscribeRequest>,
    ) -> Answer<Self::SubscribeStream> {
        let memory = request.extensions().get::<Reserved>().cloned();
        let ((call, _, request), gate) = (opened(request, "Subscribe")?, &self.gate);
        let subscribe = command::subscription(
            request.commands,
            request.interval,
            gate.call_timeout(),
            gate.year_base,
        )
        .inspect_err(gate.recorder(&call))?;
        let device = device::parse(request.device).inspect_err(gate.recorder(&call))?;
        let updates = produced(&gate.draining, 1, |out| {
            let streaming = gate.subscribe(call, device, subscribe, out)?;
            Ok(async move {
                let _kept = memory;
                streaming.await
            })
        });
        Ok(Response::new(updates?.map_ok(Into::into).boxed()))
    }

    async fn browse(&self, request: Request<api::BrowseRequest>) -> Answer<Self::BrowseStream> {
        let ((call, deadline, request), gate) = (opened(request, "Browse")?, &self.gate);
        // One part may be a hundred thousand references, a few to a page.
        let browse =
            browse::parse(&request, 6 * gate.call_timeout()).inspect_err(gate.recorder(&call))?;
        let device = device::parse(request.device).inspect_err(gate.recorder(&call))?;
        let nodes =
            produced(&gate.draining, 256, |out| gate.browse(call, device, browse, deadline, out));
        Ok(Response::new(nodes?.map_ok(Into::into).boxed()))
    }
}
