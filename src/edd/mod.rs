//! An EDD's commands as Transfers (IEC 62769-151-1). The language itself is in the `eddl` crate.
//!
//! Nothing here knows the command line or a device.

pub(crate) mod allowed;
mod check;
mod commands;
mod conditions;
pub(crate) mod convert;
mod exchange;
mod fit;
mod generate;
mod header;
mod model;
mod outline;
mod plan;
mod reading;
#[cfg(test)]
mod tests;
mod values;
mod variables;

pub(crate) use check::check;
pub(crate) use conditions::Conditions;
pub(crate) use exchange::{Exchange, Part, carried, service_of};
pub(crate) use fdi_opcua_eddl::{Options, Place, Problem, Problems, Severity, Sources, Text};
pub(crate) use fit::misfits;
pub(crate) use generate::{Draft, Entry};
pub(crate) use model::{Command, Model};
pub(crate) use plan::{Content, Plan, Planned};
pub(crate) use reading::Reading;
pub(crate) use variables::{enumerators, item_of};
