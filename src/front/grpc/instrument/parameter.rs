//! Instruments, their parameters and their menus on the wire.

use fdi_opcua_eddl::{self as eddl, Number};
use tokio::time::Instant;

use super::super::value::timestamp;
use crate::api;
use crate::failure::Failure;
use crate::gate::Lock;
use crate::instrument::{
    Attempt, Health, Listed, Menu, Method, Nameplate, Parameter, Shown, Written, plain_kind,
};
use crate::value::{Kind, Value};

pub(super) fn value(kind: Kind) -> api::Value {
    Value::from(kind).into()
}

fn number(number: Number) -> api::Value {
    value(plain_kind(&eddl::Value::Number(number)))
}

impl From<Listed> for api::Instrument {
    fn from(own: Listed) -> Self {
        let health = match own.health {
            Ok(Health::Normal) => api::InstrumentHealth::Normal,
            Ok(Health::Failure) => api::InstrumentHealth::Failure,
            Ok(Health::CheckFunction) => api::InstrumentHealth::CheckFunction,
            Ok(Health::OffSpec) => api::InstrumentHealth::OffSpec,
            Ok(Health::MaintenanceRequired) => api::InstrumentHealth::MaintenanceRequired,
            Err(_) => api::InstrumentHealth::Unspecified,
        };
        Self {
            tag: own.tag,
            address: own.address,
            start_node: own.start_node,
            edd: own.edd,
            device: own.device.map(Into::into),
            health: health.into(),
            health_problem: own.health.err().map(Into::into),
            lock: own.lock.map(Into::into),
        }
    }
}

impl From<Nameplate> for api::Nameplate {
    fn from(Nameplate { manufacturer, model, revision, serial_number }: Nameplate) -> Self {
        Self { manufacturer, model, revision, serial_number }
    }
}

impl From<Lock> for api::InstrumentLock {
    fn from(lock: Lock) -> Self {
        let remaining = lock.until.saturating_duration_since(Instant::now()).try_into().ok();
        Self { holder: lock.holder, purpose: lock.purpose, remaining }
    }
}

impl From<Parameter> for api::Parameter {
    fn from(own: Parameter) -> Self {
        let range = |own: &eddl::Range| api::ParameterRange {
            min: own.min.map(number),
            max: own.max.map(number),
        };
        let choice = |(value, text, help)| api::ParameterChoice {
            value: Some(number(Number::Whole(value))),
            text,
            help,
        };
        Self {
            name: own.path.to_string(),
            label: own.label,
            help: own.help,
            r#type: own.item.map(|item| api::EddDataTypeInfo {
                r#type: item.edd_type as i32,
                size: item.size as u32,
            }),
            unit: own.unit,
            display_format: own.display_format,
            valid: own.access.map(|it| it.is_valid),
            readable: own.access.map(|it| it.may_read),
            writable: own.access.is_some_and(|it| it.may_write),
            ranges: own.ranges.iter().map(range).collect(),
            choices: own.choices.into_iter().map(choice).collect(),
            local: own.lives_in_host,
            dynamic: own.is_dynamic,
            problem: own.problem.map(Into::into),
        }
    }
}

impl From<Shown> for api::ParameterValue {
    fn from(own: Shown) -> Self {
        Self {
            name: own.name,
            label: own.label,
            status: Some(own.status.into()),
            value: own.value.map(value),
            text: own.text,
            meaning: own.meaning,
            unit: own.unit,
            source_time: own.source_time.map(timestamp),
            is_default: own.is_default,
            warning: own.warning,
        }
    }
}

impl From<Written> for api::AssignmentResult {
    fn from(own: Written) -> Self {
        Self {
            name: own.path.to_string(),
            status: Some(own.status.into()),
            delivery: api::Delivery::from(own.delivery).into(),
            aftermath: own.aftermath.map(Into::into),
        }
    }
}

impl From<Attempt> for api::SentCommand {
    fn from(own: Attempt) -> Self {
        Self {
            command: own.command,
            status: Some(own.status.into()),
            delivery: api::Delivery::from(own.delivery).into(),
        }
    }
}

impl From<(String, Failure)> for api::ParameterProblem {
    fn from((name, failure): (String, Failure)) -> Self {
        Self { name, status: Some(failure.into()) }
    }
}

impl From<Menu> for api::Menu {
    fn from(own: Menu) -> Self {
        let entries = own.entries.into_iter().map(|entry| api::MenuEntry {
            kind: entry.kind.to_owned(),
            name: entry.name,
            text: entry.text,
            mask: entry.mask.and_then(|mask| mask.try_into().ok()),
            qualifiers: entry.qualifiers,
        });
        Self {
            name: own.name,
            label: own.label,
            help: own.help,
            style: own.style,
            entries: entries.collect(),
            root: own.is_root,
            problem: own.problem.map(Into::into),
        }
    }
}

impl From<Method> for api::InstrumentMethod {
    fn from(own: Method) -> Self {
        Self {
            name: own.name,
            label: own.label,
            help: own.help,
            arguments: own.parameters,
            problem: own.problem.map(Into::into),
        }
    }
}
