//! An instrument's state by NAMUR NE 107.

use std::sync::Arc;

use fdi_opcua_eddl::{self as eddl, Ending, Machine, Number, Rights};

use super::line::Message;
use super::run::Run;
use super::work::{Reading, Work};
use crate::edd::Exchange;
use crate::edd::convert::to_eddl;
use crate::failure::{Failure, fail, failure};
use crate::value::edd::{self, EddType, Item};

const METHOD: &str = "GetHealthStatus";
const DEVICE_HEALTH: &str =
    "SERVICE_CODE=01 NODEPATH=/nsu=http://opcfoundation.org/UA/DI/;DeviceHealth";

/// In the order of DI's DeviceHealthEnumeration.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Health {
    Normal,
    Failure,
    CheckFunction,
    OffSpec,
    MaintenanceRequired,
}

impl Work {
    /// By the EDD's method, or else by the device's own DeviceHealth.
    pub(super) async fn health(&mut self) -> Result<Health, Failure> {
        use Health::{CheckFunction, MaintenanceRequired, Normal, OffSpec};
        let value = match self.template.edd.item(METHOD).is_some_and(|item| item.kind == "METHOD") {
            true => self.health_by_method().await.map_err(|failure| failure.at(METHOD))?,
            false => self.health_of_device().await?,
        };
        let all = [Normal, Health::Failure, CheckFunction, OffSpec, MaintenanceRequired];
        match value {
            Some(eddl::Value::Number(Number::Whole(code @ 0..5))) => Ok(all[code as usize]),
            _ => fail!(
                BadOutOfRange,
                "its health is no number from 0 to 4; check the EDD and the device"
            ),
        }
    }

    async fn health_by_method(&mut self) -> Result<Option<eddl::Value>, Failure> {
        let template = self.template.clone();
        let machine = Machine::new(
            template.edd.clone(),
            METHOD,
            Vec::new(),
            Rights::default(),
            &self.language,
        );
        match self
            .drive(machine.map_err(|problem| template.fault(&problem))?, Run::default())
            .await
            .ending
        {
            Ending::Returned(value) => Ok(value),
            Ending::Aborted(_) if let Some(refusal) = &self.refusal => Err(refusal.failure.clone()),
            Ending::Aborted(problem) => {
                Err(failure!(BadOperationAbandoned, "{}", template.placed(&problem)))
            }
        }
    }

    async fn health_of_device(&mut self) -> Result<Option<eddl::Value>, Failure> {
        let item = Item::new(EddType::Enumerated, 4)?;
        let exchange = Arc::new(Exchange::reading(DEVICE_HEALTH, item)?);
        let reply = self.send(vec![Message { exchange, data: Vec::new() }]).await.swap_remove(0);
        let value = edd::unpack(&[item], &reply.data).ok().and_then(|mut all| all.pop());
        let reading =
            Reading { value: value.map(|own| own.kind), ..Reading::of(Err(reply.status)) };
        match reading.good() {
            Err(failure) if failure.is_definite() && self.refusal.is_none() => {
                fail!(
                    BadNotSupported,
                    "the device has no DeviceHealth; give its EDD a METHOD {METHOD}"
                )
            }
            value => Ok(Some(to_eddl(value?))),
        }
    }
}
