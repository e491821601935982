//! The CommunicationService.

use std::sync::Arc;

use futures::{StreamExt, TryStreamExt};
use tokio::sync::Semaphore;
use tokio::time::Instant;
use tokio_util::sync::CancellationToken;
use tonic::{Request, Response, Status};

use super::deadline::Deadline;
use super::generated::communication_service_server::CommunicationService;
use super::scan::Scan;
use super::stream::{Events, produced};
use super::{browse, command, device};
use crate::api::{self, device::Target as Wire};
use crate::config::ScanSources;
use crate::failure::{Ground, Refusal, failure, refuse};
use crate::link::Patience;
use crate::profile::{MAX_HEADER_BYTES, MAX_PATH_STEPS, PROTOCOL_IDENTIFIER};
use crate::session::{MAX_BROWSE_RESULTS, Pool, Relations};
use crate::transfer::{Addressee, Batch, Command, Order, Outcome, Route};
use crate::value::{MAX_ARRAY_ELEMENTS, MAX_MESSAGE_BYTES, MAX_NESTING};

type Answer<T> = Result<Response<T>, Status>;

/// Each scan may have hundreds of sockets open.
const MAX_SCANS: usize = 4;

pub(crate) struct Communication {
    pub pool: Arc<Pool>,
    pub relations: Relations,
    /// Cancelled when calls that are under way must give up.
    pub abandon: CancellationToken,
    /// Cancelled when the service takes no more calls, which ends streams.
    pub draining: CancellationToken,
    scan_sources: ScanSources,
    scans: Arc<Semaphore>,
}

impl Communication {
    pub fn new(pool: Arc<Pool>, scan_sources: ScanSources) -> Self {
        let (relations, scans) =
            (Relations::new(pool.limits.relations), Arc::new(Semaphore::new(MAX_SCANS)));
        let (abandon, draining) = Default::default();
        Self { pool, relations, abandon, draining, scan_sources, scans }
    }

    fn addressee(&self, device: Option<api::Device>) -> Result<Addressee, Refusal> {
        let device = device.unwrap_or_default();
        let route = match device.target {
            Some(Wire::Address(text)) => Route::Address(device::address(&text, "address")?),
            Some(Wire::RelationId(id)) => {
                Route::Relation(self.relations.get(&(String::new(), id))?)
            }
            None => refuse!(
                MalformedRequest,
                BadInvalidArgument,
                "the request names no device; set device.address or device.relation_id"
            ),
        };
        Ok(Addressee { route, start: device::node(&device.start_node, "start_node")? })
    }

    async fn run(
        &self,
        device: Option<api::Device>,
        batch: Batch,
        deadline: Instant,
    ) -> Result<Vec<Outcome>, Status> {
        let addressee = self.addressee(device)?;
        if batch.well_formed().next().is_none() {
            return Ok(batch.unsent());
        }
        let target = addressee.target(&self.pool)?;
        if batch.well_formed().all(Command::is_read) {
            return Ok(batch.run(&target, &deadline.into()).await?);
        }
        // A task of its own sees a sent Write to its end. Dropping this call tells it to send no more.
        let gone = self.abandon.child_token();
        let _tell_task = gone.clone().drop_guard();
        let patience = Patience { deadline, gone: Some(gone) };
        let task = self.pool.tasks.spawn(async move { batch.run(&target, &patience).await });
        // Without ErrorInfo, since something may have been sent.
        Ok(task.await.map_err(|_| {
            Status::aborted("the call was cut short; read the device before you repeat it")
        })??)
    }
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
        let configured = &self.pool.limits;
        let limits = [
            ("sessions", configured.sessions),
            ("relations", configured.relations),
            ("calls_per_device", configured.calls_per_device),
            ("requests_in_flight", configured.requests_in_flight),
            ("batch_commands", configured.batch_commands),
            ("header_bytes", MAX_HEADER_BYTES),
            ("path_steps", MAX_PATH_STEPS),
            ("message_bytes", MAX_MESSAGE_BYTES),
            ("array_elements", MAX_ARRAY_ELEMENTS),
            ("value_nesting", MAX_NESTING),
            ("browse_results", MAX_BROWSE_RESULTS),
        ];
        Ok(Response::new(api::InitializeResponse {
            protocol_identifier: PROTOCOL_IDENTIFIER.to_owned(),
            server_version: env!("CARGO_PKG_VERSION").to_owned(),
            application_uri: self.pool.dialer.security.application_uri().to_owned(),
            limits: limits
                .into_iter()
                .map(|(name, limit)| (name.to_owned(), limit as u64))
                .collect(),
        }))
    }

    async fn reset(&self, _: Request<api::ResetRequest>) -> Answer<api::ResetResponse> {
        Ok(Response::new(api::ResetResponse { relations_ended: self.relations.reset("") as u32 }))
    }

    async fn connect(&self, request: Request<api::ConnectRequest>) -> Answer<api::ConnectResponse> {
        let deadline = Deadline::of(&request).at;
        let request = request.into_inner();
        let address = device::address(&request.address, "address")?;
        let start = device::node(&request.start_node, "start_node")?;
        let relation_id = Some(request.relation_id).filter(|id| !id.is_empty());
        let relation_id = relation_id.unwrap_or_else(|| uuid::Uuid::new_v4().to_string());
        let key = (String::new(), relation_id.clone());
        let (identity, connection) =
            self.relations.connect(key, &self.pool, &address, start, deadline).await?;
        Ok(Response::new(api::ConnectResponse {
            relation_id,
            identification: Some(device::identification(&identity)),
            endpoint: Some(device::endpoint(&connection.choice.offer, &address.url, None)),
        }))
    }

    async fn disconnect(
        &self,
        request: Request<api::DisconnectRequest>,
    ) -> Answer<api::DisconnectResponse> {
        self.relations.disconnect(&(String::new(), request.into_inner().relation_id))?;
        Ok(Response::new(api::DisconnectResponse {}))
    }

    async fn transfer(
        &self,
        request: Request<api::TransferRequest>,
    ) -> Answer<api::TransferResponse> {
        let deadline = Deadline::of(&request).at;
        let request = request.into_inner();
        let commands = command::parse_all(vec![request.command.unwrap_or_default()])?;
        let mut outcomes =
            self.run(request.device, Batch { commands, order: Order::InOrder }, deadline).await?;
        Ok(Response::new(api::TransferResponse { result: outcomes.pop().map(Into::into) }))
    }

    async fn transfer_batch(
        &self,
        request: Request<api::TransferBatchRequest>,
    ) -> Answer<api::TransferBatchResponse> {
        let deadline = Deadline::of(&request).at;
        let request = request.into_inner();
        let order = match (request.stop_on_error, request.unordered) {
            (true, _) => Order::StopOnError,
            (false, true) => Order::Unordered,
            (false, false) => Order::InOrder,
        };
        let batch = Batch { commands: command::parse_all(request.commands)?, order };
        let outcomes = self.run(request.device, batch, deadline).await?;
        Ok(Response::new(api::TransferBatchResponse {
            results: outcomes.into_iter().map(Into::into).collect(),
        }))
    }

    async fn list_sessions(
        &self,
        _: Request<api::ListSessionsRequest>,
    ) -> Answer<api::ListSessionsResponse> {
        let mut sessions: Vec<api::Session> =
            self.pool.report().into_iter().map(Into::into).collect();
        sessions.sort_by(|a, b| a.address.cmp(&b.address));
        Ok(Response::new(api::ListSessionsResponse { sessions }))
    }

    async fn scan(&self, request: Request<api::ScanRequest>) -> Answer<Self::ScanStream> {
        let (scan, pool) =
            (Scan::parse(request.into_inner(), &self.scan_sources)?, self.pool.clone());
        let turn = self.scans.clone().try_acquire_owned().map_err(|_| {
            failure!(
                BadTooManyOperations,
                "{MAX_SCANS} scans are running, which is the limit scans; wait for one to end"
            )
            .on(Ground::Overloaded)
        })?;
        Ok(Response::new(produced(&self.draining, 16, async move |out| {
            scan.run(pool, out).await;
            drop(turn);
            Ok(())
        })))
    }

    async fn subscribe(&self, _: Request<api::SubscribeRequest>) -> Answer<Self::SubscribeStream> {
        Err(Status::unimplemented("this version has no subscriptions; poll with TransferBatch"))
    }

    async fn browse(&self, request: Request<api::BrowseRequest>) -> Answer<Self::BrowseStream> {
        let patience = Patience::from(Deadline::of(&request).at);
        let request = request.into_inner();
        // One part may be a hundred thousand references, a few to a page.
        let browse = browse::parse(&request, 6 * self.pool.timeouts.call)?;
        let target = self.addressee(request.device)?.target(&self.pool)?;
        let nodes = produced(&self.draining, 256, async move |out| {
            browse.run(&target, &patience, &out).await
        });
        Ok(Response::new(nodes.map_ok(Into::into).boxed()))
    }
}
