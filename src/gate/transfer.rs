//! Commands on their way to a device: authorise them, run them, count them, record them.

use std::sync::Arc;

use tokio::time::Instant;

use super::counts::count;
use super::{Call, Device, Gate};
use crate::failure::{Delivery, IN_DOUBT, Refusal, failure};
use crate::transfer::{Addressee, Batch, Command, Outcome};
use crate::ua::client::Cutoff;

impl Gate {
    /// A refusal means that no command was sent. `device` is an error where the request names none
    /// properly. After the cutoff, and once this future is dropped, no more is sent.
    pub async fn transfer(
        self: &Arc<Self>,
        call: Call,
        device: Result<Device, Refusal>,
        batch: Batch,
        cutoff: Cutoff,
    ) -> Result<Vec<Outcome>, Refusal> {
        let addressee = device.and_then(|device| self.addressee(&call, device));
        if batch.well_formed().any(|command| !command.is_read()) {
            return Box::pin(self.change(call, addressee, batch, cutoff)).await;
        }
        let started = Instant::now();
        let outcomes = self.read(&call, addressee, &batch, &cutoff).await;
        count(&self.pool.dialer.metrics, &batch, outcomes.as_deref().ok(), started);
        outcomes
    }

    async fn read(
        &self,
        call: &Call,
        addressee: Result<Addressee, Refusal>,
        batch: &Batch,
        cutoff: &Cutoff,
    ) -> Result<Vec<Outcome>, Refusal> {
        let addressee = addressee.inspect_err(self.recorder(call))?;
        let address = addressee.address();
        let outcomes = match batch.well_formed().next() {
            Some(_) => batch.run(&self.target(call, &addressee)?, cutoff).await,
            None => self.authorise(call, address).map(|()| batch.unsent()),
        };
        let outcomes = outcomes.inspect_err(|refusal| self.record(call, Some(address), refusal))?;
        if !batch.commands.iter().all(|command| command.as_ref().is_ok_and(Command::is_read)) {
            let subject = self.subject(address);
            self.audit.note(self.audit.commands(call.actor(Some(&subject)), batch, Ok(&outcomes)));
        }
        Ok(outcomes)
    }

    async fn change(
        self: &Arc<Self>,
        call: Call,
        addressee: Result<Addressee, Refusal>,
        batch: Batch,
        cutoff: Cutoff,
    ) -> Result<Vec<Outcome>, Refusal> {
        let started = Instant::now();
        let mut subject =
            addressee.as_ref().ok().map(|addressee| self.subject(addressee.address()));
        let admitted = addressee.and_then(|addressee| {
            call.caller.may_change_devices()?;
            self.authorise(&call, addressee.address())?;
            Ok((self.audit.reserve()?, addressee.target(&self.pool)?))
        });
        let (slot, target) = admitted.inspect_err(|refusal| {
            count(&self.pool.dialer.metrics, &batch, None, started);
            self.audit.note(self.audit.commands(
                call.actor(subject.as_ref()),
                &batch,
                Err(refusal),
            ));
        })?;
        // A task of its own sees a sent Write to its end. Its token is a child of the caller's, so
        // that no Write can slip out between a cancellation and its notice.
        let gone = cutoff.gone.as_ref().unwrap_or(&self.abandon).child_token();
        let _tell_task = gone.clone().drop_guard();
        let (gate, commands) = (self.clone(), batch.commands.len());
        let task = self.pool.tasks.spawn(async move {
            let cutoff = Cutoff { gone: Some(gone), ..cutoff };
            let outcomes = match gate.respect_locks(&call, &target, &batch, &cutoff).await {
                Ok(()) => batch.run(&target, &cutoff).await,
                Err(refusal) => Err(refusal),
            };
            if let Some(subject) = subject.as_mut().filter(|_| outcomes.is_ok()) {
                subject.logged_in(target.address());
            }
            drop(target);
            count(&gate.pool.dialer.metrics, &batch, outcomes.as_deref().ok(), started);
            let actor = call.actor(subject.as_ref());
            slot.write(gate.audit.commands(actor, &batch, outcomes.as_deref())).await;
            outcomes
        });
        // No refusal, since something may have been sent.
        task.await.unwrap_or_else(|_| {
            let failure = failure!(BadInternalError, "the call was cut short. {IN_DOUBT}");
            Ok(vec![Outcome::failed(failure, Delivery::Unknown); commands])
        })
    }
}
