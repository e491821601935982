//! Describe, Browse and Subscribe, which change nothing. A stream is admitted at once, and runs later.

use std::sync::Arc;

use tokio::sync::mpsc::Sender;
use tokio::time::Instant;

use super::{Call, Device, Gate, MAX_SUBSCRIBED};
use crate::failure::{Failure, Reason, Refusal, failure};
use crate::profile::Header;
use crate::transfer::{Browse, Described, Listed, Subscribe, Target, Update};

impl Gate {
    fn admit(&self, call: &Call, device: Device) -> Result<Target, Refusal> {
        self.target(call, &self.addressee(call, device).inspect_err(self.recorder(call))?)
    }

    pub async fn describe(
        &self,
        call: &Call,
        device: Device,
        headers: &[&Header],
        deadline: Instant,
    ) -> Result<Vec<Result<Described, Failure>>, Refusal> {
        let target = self.admit(call, device)?;
        let described = target.describe(headers, &deadline.into()).await;
        described.inspect_err(|refusal| self.record(call, Some(target.address()), refusal))
    }

    pub fn browse(
        self: &Arc<Self>,
        call: Call,
        device: Device,
        browse: Browse,
        deadline: Instant,
        out: Sender<Listed>,
    ) -> Result<impl Future<Output = Result<(), Refusal>> + use<>, Refusal> {
        let (target, gate) = (self.admit(&call, device)?, self.clone());
        Ok(async move {
            let ended = browse.run(&target, &deadline.into(), &out).await;
            ended.inspect_err(|refusal| gate.record(&call, Some(target.address()), refusal))
        })
    }

    pub fn subscribe(
        self: &Arc<Self>,
        call: Call,
        device: Device,
        subscribe: Subscribe,
        out: Sender<Vec<Update>>,
    ) -> Result<impl Future<Output = Result<(), Refusal>> + use<>, Refusal> {
        let addressee = self.addressee(&call, device).inspect_err(self.recorder(&call))?;
        let room = self.subscribed.clone().try_acquire_many_owned(subscribe.commands.len() as u32);
        let room = room.map_err(|_| {
            failure!(
                BadTooManyMonitoredItems,
                "the streams together pass the limit subscribed_commands of {MAX_SUBSCRIBED}; end some"
            )
            .on(Reason::Overloaded)
        })?;
        let (target, gate) = (self.target(&call, &addressee)?, self.clone());
        Ok(async move {
            let _room = room;
            let ended = subscribe.run(&target, &out).await;
            ended.inspect_err(|refusal| gate.record(&call, Some(target.address()), refusal))
        })
    }
}
