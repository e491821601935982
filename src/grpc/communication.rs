//! The CommunicationService.

use std::sync::Arc;

use futures::{StreamExt, TryStreamExt};
use tokio::sync::Semaphore;
use tokio_util::sync::CancellationToken;
use tonic::{Request, Response};

use super::Answer;
use super::access::Call;
use super::deadline::Deadline;
use super::dispatch::Dispatcher;
use super::generated::communication_service_server::CommunicationService;
use super::limits::Reserved;
use super::scan::Scan;
use super::stream::{Events, produced};
use super::{browse, command, describe, device};
use crate::api;
use crate::config::ScanSources;
use crate::failure::{Ground, Refusal, failure};
use crate::link::Patience;
use crate::profile::{MAX_HEADER_BYTES, MAX_PATH_STEPS, PROTOCOL_IDENTIFIER};
use crate::session::{MAX_BROWSE_RESULTS, Pool, Relations};
use crate::transfer::{Batch, Order};
use crate::value::edd::YearBase;
use crate::value::{MAX_ARRAY_ELEMENTS, MAX_MESSAGE_BYTES, MAX_NESTING};

/// Each scan may have hundreds of sockets open.
const MAX_SCANS: usize = 4;
/// The commands of all Subscribe streams together.
const MAX_SUBSCRIBED: usize = 1_000_000;

pub(crate) struct Communication {
    pub dispatcher: Dispatcher,
    /// Cancelled when the service takes no more calls, which ends streams.
    pub draining: CancellationToken,
    scan_sources: ScanSources,
    year_base: YearBase,
    scans: Arc<Semaphore>,
    subscribed: Arc<Semaphore>,
}

impl Communication {
    pub fn new(pool: Arc<Pool>, scan_sources: ScanSources, year_base: YearBase) -> Self {
        let dispatcher = Dispatcher {
            relations: Relations::new(pool.limits.relations),
            pool,
            abandon: CancellationToken::new(),
        };
        Self {
            dispatcher,
            draining: CancellationToken::new(),
            scan_sources,
            year_base,
            scans: Arc::new(Semaphore::new(MAX_SCANS)),
            subscribed: Arc::new(Semaphore::new(MAX_SUBSCRIBED)),
        }
    }
}

fn opened<T>(mut request: Request<T>) -> Result<(Call, tokio::time::Instant, T), Refusal> {
    Ok((Call::take(&mut request)?, Deadline::of(&request).at, request.into_inner()))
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
        let configured = &self.dispatcher.pool.limits;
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
            ("request_values", super::census::MAX_PARTS),
            ("request_memory", super::limits::MEMORY_BYTES),
            ("browse_results", MAX_BROWSE_RESULTS),
            ("scans", MAX_SCANS),
            ("subscribed_commands", MAX_SUBSCRIBED),
        ];
        Ok(Response::new(api::InitializeResponse {
            protocol_identifier: PROTOCOL_IDENTIFIER.to_owned(),
            server_version: env!("CARGO_PKG_VERSION").to_owned(),
            application_uri: self.dispatcher.pool.dialer.security.own.application_uri().to_owned(),
            limits: limits
                .into_iter()
                .map(|(name, limit)| (name.to_owned(), limit as u64))
                .collect(),
            year_base: self.year_base as u32,
        }))
    }

    async fn reset(&self, request: Request<api::ResetRequest>) -> Answer<api::ResetResponse> {
        let ended = self.dispatcher.relations.reset(&opened(request)?.0.caller.name);
        Ok(Response::new(api::ResetResponse { relations_ended: ended as u32 }))
    }

    async fn connect(&self, request: Request<api::ConnectRequest>) -> Answer<api::ConnectResponse> {
        let ((call, deadline, request), dispatcher) = (opened(request)?, &self.dispatcher);
        let address = device::address(&request.address, "address").map_err(call.refuse())?;
        let relation_id = Some(request.relation_id).filter(|id| !id.is_empty());
        let relation_id = relation_id.unwrap_or_else(|| uuid::Uuid::new_v4().to_string());
        let connecting = async {
            let start = device::node(&request.start_node, "start_node")?;
            dispatcher.authorise(&call, &address)?;
            let key = (call.caller.name.clone(), relation_id.clone());
            dispatcher.relations.connect(key, &dispatcher.pool, &address, start, deadline).await
        };
        let (identity, connection) =
            connecting.await.map_err(dispatcher.refuse(&call, &address))?;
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
        let (call, _, request) = opened(request)?;
        self.dispatcher
            .relations
            .disconnect(&(call.caller.name.clone(), request.relation_id))
            .map_err(call.refuse())?;
        Ok(Response::new(api::DisconnectResponse {}))
    }

    async fn transfer(
        &self,
        request: Request<api::TransferRequest>,
    ) -> Answer<api::TransferResponse> {
        let (call, deadline, request) = opened(request)?;
        let commands =
            command::parse_all(vec![request.command.unwrap_or_default()], self.year_base)
                .map_err(call.refuse())?;
        let batch = Batch { commands, order: Order::AsGiven };
        let mut outcomes = self.dispatcher.run(call, request.device, batch, deadline).await?;
        Ok(Response::new(api::TransferResponse { result: outcomes.pop().map(Into::into) }))
    }

    async fn transfer_batch(
        &self,
        request: Request<api::TransferBatchRequest>,
    ) -> Answer<api::TransferBatchResponse> {
        let (call, deadline, request) = opened(request)?;
        let order = match (request.stop_on_error, request.unordered) {
            (true, _) => Order::StopOnError,
            (false, true) => Order::Unordered,
            (false, false) => Order::AsGiven,
        };
        let commands =
            command::parse_all(request.commands, self.year_base).map_err(call.refuse())?;
        let batch = Batch { commands, order };
        let outcomes = self.dispatcher.run(call, request.device, batch, deadline).await?;
        Ok(Response::new(api::TransferBatchResponse {
            results: outcomes.into_iter().map(Into::into).collect(),
        }))
    }

    async fn describe(
        &self,
        request: Request<api::DescribeRequest>,
    ) -> Answer<api::DescribeResponse> {
        let ((call, deadline, request), dispatcher) = (opened(request)?, &self.dispatcher);
        let headers = command::headers(&request.commands).map_err(call.refuse())?;
        let addressee = dispatcher.addressee(&call, request.device).map_err(call.refuse())?;
        let (target, well_formed) =
            (dispatcher.target(&call, &addressee)?, Vec::from_iter(headers.iter().flatten()));
        let described = target.describe(&well_formed, &deadline.into()).await;
        let mut described =
            described.map_err(dispatcher.refuse(&call, addressee.address()))?.into_iter();
        let nodes = headers.into_iter().filter_map(|header| {
            header.map_or_else(|failure| Some(Err(failure)), |_| described.next())
        });
        Ok(Response::new(api::DescribeResponse { nodes: nodes.map(describe::wire).collect() }))
    }

    async fn list_sessions(
        &self,
        request: Request<api::ListSessionsRequest>,
    ) -> Answer<api::ListSessionsResponse> {
        let caller = opened(request)?.0.caller;
        let visible = self
            .dispatcher
            .pool
            .report()
            .into_iter()
            .filter(|report| caller.may_see(&report.address.url));
        let mut sessions: Vec<api::Session> = visible.map(Into::into).collect();
        sessions.sort_by(|a, b| a.address.cmp(&b.address));
        Ok(Response::new(api::ListSessionsResponse { sessions }))
    }

    async fn scan(&self, request: Request<api::ScanRequest>) -> Answer<Self::ScanStream> {
        let ((call, _, request), dispatcher) = (opened(request)?, &self.dispatcher);
        let scan = Scan::parse(request, &self.scan_sources).map_err(call.refuse())?;
        for address in &scan.named {
            dispatcher.authorise(&call, address).map_err(dispatcher.refuse(&call, address))?;
        }
        let turn = self.scans.clone().try_acquire_owned().map_err(|_| {
            failure!(
                BadTooManyOperations,
                "{MAX_SCANS} scans are running, which is the limit scans; wait for one to end"
            )
            .on(Ground::Overloaded)
        })?;
        let pool = dispatcher.pool.clone();
        Ok(Response::new(produced(&self.draining, 16, async move |out| {
            scan.run(pool, call, out).await;
            drop(turn);
            Ok(())
        })))
    }

    async fn subscribe(
        &self,
        request: Request<api::SubscribeRequest>,
    ) -> Answer<Self::SubscribeStream> {
        let memory = request.extensions().get::<Reserved>().cloned();
        let ((call, _, request), dispatcher) = (opened(request)?, &self.dispatcher);
        let subscribe = command::subscription(
            request.commands,
            request.interval,
            dispatcher.pool.timeouts.call,
            self.year_base,
        )
        .map_err(call.refuse())?;
        let addressee = dispatcher.addressee(&call, request.device).map_err(call.refuse())?;
        let room = self.subscribed.clone().try_acquire_many_owned(subscribe.commands.len() as u32).map_err(|_| {
            failure!(BadTooManyMonitoredItems, "the streams together pass the limit subscribed_commands of {MAX_SUBSCRIBED}; end some").on(Ground::Overloaded)
        })?;
        let (target, subject) =
            (dispatcher.target(&call, &addressee)?, dispatcher.subject(addressee.address()));
        let updates = produced(&self.draining, 1, async move |out| {
            let _kept = (room, memory);
            subscribe
                .run(&target, &out)
                .await
                .inspect_err(|refusal| call.record(refusal, Some(&subject)))
        });
        Ok(Response::new(updates.map_ok(Into::into).boxed()))
    }

    async fn browse(&self, request: Request<api::BrowseRequest>) -> Answer<Self::BrowseStream> {
        let ((call, deadline, request), dispatcher) = (opened(request)?, &self.dispatcher);
        // One part may be a hundred thousand references, a few to a page.
        let browse =
            browse::parse(&request, 6 * dispatcher.pool.timeouts.call).map_err(call.refuse())?;
        let addressee = dispatcher.addressee(&call, request.device).map_err(call.refuse())?;
        let (target, subject) =
            (dispatcher.target(&call, &addressee)?, dispatcher.subject(addressee.address()));
        let nodes = produced(&self.draining, 256, async move |out| {
            browse
                .run(&target, &Patience::from(deadline), &out)
                .await
                .inspect_err(|refusal| call.record(refusal, Some(&subject)))
        });
        Ok(Response::new(nodes.map_ok(Into::into).boxed()))
    }
}
