//! The one way from a request to a device: name it, authorise it, run it, record it.

use std::sync::Arc;

use tokio::time::Instant;
use tokio_util::sync::CancellationToken;
use tonic::Status;

use super::access::{Call, Subject};
use super::device;
use super::tally::tally;
use crate::api::{self, device::Target as Wire};
use crate::failure::{Refusal, refuse};
use crate::link::Patience;
use crate::profile::Address;
use crate::session::{Pool, Relations};
use crate::transfer::{Addressee, Batch, Command, Outcome, Route, Target};

pub(crate) struct Dispatcher {
    pub pool: Arc<Pool>,
    pub relations: Relations,
    /// Cancelled when calls that are under way must give up.
    pub abandon: CancellationToken,
}

impl Dispatcher {
    pub(super) fn addressee(
        &self,
        call: &Call,
        device: Option<api::Device>,
    ) -> Result<Addressee, Refusal> {
        let device = device.unwrap_or_default();
        let route = match device.target {
            Some(Wire::Address(text)) => Route::Address(device::address(&text, "address")?),
            Some(Wire::RelationId(id)) => {
                Route::Relation(self.relations.get(&(call.caller.name.clone(), id))?)
            }
            None => refuse!(
                MalformedRequest,
                BadInvalidArgument,
                "the request names no device; set device.address or device.relation_id"
            ),
        };
        Ok(Addressee { route, start: device::node(&device.start_node, "start_node")? })
    }

    pub(super) fn authorise(&self, call: &Call, address: &Address) -> Result<(), Refusal> {
        call.caller.may_reach(&address.url, self.pool.dialer.security.credential_name(address))
    }

    pub(super) fn subject(&self, address: &Address) -> Subject {
        Subject::of(address, &self.pool.dialer.security)
    }

    /// For `map_err`.
    pub(super) fn refuse<'a>(
        &'a self,
        call: &'a Call,
        address: &'a Address,
    ) -> impl FnOnce(Refusal) -> Status {
        |refusal| {
            call.record(&refusal, Some(&self.subject(address)));
            refusal.into()
        }
    }

    /// For a call that changes nothing.
    pub(super) fn target(&self, call: &Call, addressee: &Addressee) -> Result<Target, Status> {
        let address = addressee.address();
        self.authorise(call, address)
            .and_then(|()| addressee.target(&self.pool))
            .map_err(self.refuse(call, address))
    }

    pub(super) async fn run(
        &self,
        call: Call,
        device: Option<api::Device>,
        batch: Batch,
        deadline: Instant,
    ) -> Result<Vec<Outcome>, Status> {
        let addressee = self.addressee(&call, device);
        if batch.well_formed().any(|command| !command.is_read()) {
            return Box::pin(self.change(call, addressee, batch, deadline)).await;
        }
        let started = Instant::now();
        let outcomes = self.read(&call, addressee, &batch, deadline).await;
        tally(&self.pool.dialer.metrics, &batch, outcomes.as_deref().ok(), started);
        outcomes
    }

    async fn read(
        &self,
        call: &Call,
        addressee: Result<Addressee, Refusal>,
        batch: &Batch,
        deadline: Instant,
    ) -> Result<Vec<Outcome>, Status> {
        let addressee = addressee.map_err(call.refuse())?;
        let outcomes = match batch.well_formed().next() {
            Some(_) => batch.run(&self.target(call, &addressee)?, &deadline.into()).await,
            None => self.authorise(call, addressee.address()).map(|()| batch.unsent()),
        };
        let outcomes = outcomes.map_err(self.refuse(call, addressee.address()))?;
        if !batch.commands.iter().all(|command| command.as_ref().is_ok_and(Command::is_read)) {
            let subject = self.subject(addressee.address());
            call.audit.note(call.audit.commands(call.actor(Some(&subject)), batch, Ok(&outcomes)));
        }
        Ok(outcomes)
    }

    async fn change(
        &self,
        call: Call,
        addressee: Result<Addressee, Refusal>,
        batch: Batch,
        deadline: Instant,
    ) -> Result<Vec<Outcome>, Status> {
        let (started, metrics) = (Instant::now(), self.pool.dialer.metrics.clone());
        let mut subject =
            addressee.as_ref().ok().map(|addressee| self.subject(addressee.address()));
        let admitted = addressee.and_then(|addressee| {
            call.caller.may_change_devices()?;
            self.authorise(&call, addressee.address())?;
            Ok((call.audit.reserve()?, addressee.target(&self.pool)?))
        });
        let (slot, target) = admitted.inspect_err(|refusal| {
            tally(&metrics, &batch, None, started);
            call.audit.note(call.audit.commands(
                call.actor(subject.as_ref()),
                &batch,
                Err(refusal),
            ));
        })?;
        // A task of its own sees a sent Write to its end. Dropping this call tells it to send no more.
        let gone = self.abandon.child_token();
        let _tell_task = gone.clone().drop_guard();
        let task = self.pool.tasks.spawn(async move {
            let outcomes = batch.run(&target, &Patience { deadline, gone: Some(gone) }).await;
            if let Some(subject) = subject.as_mut().filter(|_| outcomes.is_ok()) {
                subject.logged_in(target.address());
            }
            drop(target);
            tally(&metrics, &batch, outcomes.as_deref().ok(), started);
            slot.write(call.audit.commands(
                call.actor(subject.as_ref()),
                &batch,
                outcomes.as_deref(),
            ))
            .await;
            outcomes
        });
        // Without ErrorInfo, since something may have been sent.
        Ok(task.await.map_err(|_| {
            Status::aborted("the call was cut short; read the device before you repeat it")
        })??)
    }
}
