//! The methods of the communication server, and what each session holds through them.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use opcua::types::{StatusCode, Variant};
use parking_lot::Mutex;
use tokio::time::Instant;
use tokio_util::sync::CancellationToken;

use super::service_error::plain;
use super::{address, scan, transfer};
use crate::failure::{Reason, Refusal, failure, refuse};
use crate::gate::{Call, Gate, RelationHold};
use crate::model::Operation;
use crate::ua::client::Cutoff;
use crate::ua::server::Client;
use crate::ua::server::space::{Called, Request};

/// The most time that is kept back for the answer's way to the host.
const MAX_MARGIN: Duration = Duration::from_millis(250);

pub(super) struct Methods {
    gate: Arc<Gate>,
    /// By session and user, since a session may change its user.
    held: Mutex<HashMap<(u32, Option<String>), Held>>,
}

#[derive(Default)]
struct Held {
    /// They last as long as the session, however seldom they are used.
    relations: HashMap<String, RelationHold>,
    /// Cancelled by ResetScan and Reset.
    scans: CancellationToken,
}

fn key(client: &Client) -> (u32, Option<String>) {
    (client.session, client.user.name.clone())
}

fn cancelled() -> Refusal {
    failure!(BadRequestCancelledByClient, "the call was cancelled").on(Reason::ShuttingDown)
}

impl Methods {
    pub fn new(gate: Arc<Gate>) -> Self {
        Self { gate, held: Mutex::default() }
    }

    fn call_of(&self, client: &Client, operation: Operation) -> Option<Call> {
        let callers = &self.gate.callers;
        let caller = client
            .user
            .name
            .as_deref()
            .map_or(callers.anyone(), |name| callers.named(name))?
            .clone();
        let (peer, session) = (Some(client.address), Some(client.session));
        Some(Call {
            caller,
            operation: operation.name(),
            peer,
            traceparent: None,
            session,
            lock: None,
        })
    }

    /// In the order of the request. Transfers that follow each other on one relation are one batch.
    pub async fn call(
        &self,
        request: &Request,
        calls: Vec<(Option<Operation>, Vec<Variant>)>,
    ) -> Vec<Called> {
        // Shortly before the host gives up, so that it still hears whether its Write was sent.
        let given = request
            .timeout
            .map(|timeout| request.arrived + timeout - (timeout / 5).min(MAX_MARGIN));
        let deadline = given.unwrap_or(request.arrived + self.gate.call_timeout());
        let batches = Vec::from_iter(calls.chunk_by(|(a, first), (b, second)| {
            *a == Some(Operation::Transfer) && a == b && first.first() == second.first()
        }));
        let (mut results, mut room) =
            (Vec::with_capacity(calls.len()), crate::value::MAX_MESSAGE_BYTES);
        for batch in
            batches.into_iter().flat_map(|batch| batch.chunks(self.gate.limits().batch_commands))
        {
            let (operation, arguments) = (batch[0].0, &batch[0].1[..]);
            let Some((operation, call)) =
                operation.and_then(|it| Some((it, self.call_of(&request.client, it)?)))
            else {
                results
                    .extend(batch.iter().map(|_| Called::from(Err(StatusCode::BadNotExecutable))));
                continue;
            };
            let first = results.len();
            match (operation, arguments) {
                // So many results could never be sent, and so they are not gathered.
                _ if room == 0 => results.extend(
                    batch.iter().map(|_| Called::from(Err(StatusCode::BadResponseTooLarge))),
                ),
                (Operation::Transfer, _) => {
                    let cutoff = Cutoff { deadline, gone: Some(request.cancelled.clone()) };
                    let commands = batch.iter().map(|(_, arguments)| &arguments[..]).collect();
                    results.extend(transfer::run(&self.gate, call, commands, cutoff).await);
                }
                (Operation::Scan, _) => {
                    results.push(Box::pin(self.scan(request, call, given)).await)
                }
                _ if request.cancelled.is_cancelled() => results.push(plain(Err(cancelled()))),
                (Operation::Connect, [id, address]) => {
                    let connecting = request
                        .cancelled
                        .run_until_cancelled(self.connect(request, &call, id, address, deadline));
                    results.push(plain(
                        Box::pin(connecting).await.unwrap_or_else(|| Err(cancelled())),
                    ));
                }
                (Operation::Disconnect, [id]) => {
                    results.push(plain(self.disconnect(&request.client, &call, id)))
                }
                (Operation::ResetScan, _) => {
                    self.held
                        .lock()
                        .entry(key(&request.client))
                        .and_modify(|held| std::mem::take(&mut held.scans).cancel());
                    results.push(plain(Ok(())));
                }
                (Operation::Reset, _) => {
                    self.reset(&request.client);
                    results.push(plain(Ok(())));
                }
                // There is no hardware to set up.
                (Operation::Initialize, _) => results.push(plain(Ok(()))),
                (Operation::Connect | Operation::Disconnect, _) => {
                    results.push(Err(StatusCode::BadInvalidArgument).into())
                }
            }
            room = room
                .saturating_sub(results[first..].iter().flat_map(|it| &it.outputs).map(size).sum());
            tokio::task::consume_budget().await;
        }
        results
    }

    /// Gives `None`, and holds nothing, if the session has ended meanwhile.
    fn hold<T>(&self, client: &Client, work: impl FnOnce(&mut Held) -> T) -> Option<T> {
        // The end is announced before `reset` takes this lock, so nothing is added after it.
        let mut held = self.held.lock();
        (!client.ended.is_cancelled()).then(|| work(held.entry(key(client)).or_default()))
    }

    async fn connect(
        &self,
        request: &Request,
        call: &Call,
        id: &Variant,
        address: &Variant,
        deadline: Instant,
    ) -> Result<(), Refusal> {
        let (gate, client, id) = (&self.gate, &request.client, address::relation_id(id));
        let is_private = client.is_encrypted || client.address.ip().to_canonical().is_loopback();
        let checked = || match address::parse(address)? {
            _ if id.is_empty() => refuse!(
                MalformedRequest,
                BadInvalidArgument,
                "CommunicationRelationId is empty; choose one"
            ),
            (address, _) if !is_private && gate.holds_password(&address) => refuse!(
                NotAllowed,
                BadSecurityModeInsufficient,
                "an address with a password is taken only under SignAndEncrypt; connect so or name a credential, and change that password"
            ),
            parsed => Ok(parsed),
        };
        let (address, start) = checked().inspect_err(gate.recorder(call))?;
        let connected = gate.connect(call, id.clone(), &address, Ok(start), deadline).await?;
        if self.hold(client, |held| held.relations.insert(id, connected.hold)).is_none() {
            gate.reset(call);
            return Err(cancelled());
        }
        Ok(())
    }

    fn disconnect(&self, client: &Client, call: &Call, id: &Variant) -> Result<(), Refusal> {
        let id = address::relation_id(id);
        self.hold(client, |held| held.relations.remove(&id));
        self.gate.disconnect(call, id)
    }

    async fn scan(&self, request: &Request, call: Call, deadline: Option<Instant>) -> Called {
        let reset = self.hold(&request.client, |held| held.scans.clone()).unwrap_or_default();
        let stopped = async {
            tokio::select! {
                () = reset.cancelled() => {}
                () = request.cancelled.cancelled() => {}
            }
        };
        scan::run(&self.gate, call, deadline, stopped).await
    }

    /// Ends the session's scans and relations.
    pub fn reset(&self, client: &Client) {
        let held = self.held.lock().remove(&key(client));
        held.iter().for_each(|held| held.scans.cancel());
        self.call_of(client, Operation::Reset).iter().for_each(|call| _ = self.gate.reset(call));
    }
}

fn size(output: &Variant) -> usize {
    match output {
        Variant::ByteString(bytes) => bytes.len(),
        Variant::XmlElement(document) => document.to_string().len(),
        _ => 0,
    }
}
