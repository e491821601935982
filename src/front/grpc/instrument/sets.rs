//! Whole configurations on the wire: where they are, how they differ, and a restore's progress.

use crate::api::{self, parameter_set, restore_parameters_response::Event};
use crate::failure::{Refusal, refuse};
use crate::instrument::{Difference, Place, Restoring};

/// `field` names the request's field in an error.
pub(super) fn place(set: Option<api::ParameterSet>, field: &str) -> Result<Place, Refusal> {
    Ok(match set.and_then(|own| own.place) {
        Some(parameter_set::Place::Device(true)) => Place::Device,
        Some(parameter_set::Place::Offline(true)) => Place::Offline,
        Some(parameter_set::Place::Saved(name)) => Place::Saved(name),
        Some(parameter_set::Place::File(content)) => Place::File(content),
        _ => refuse!(
            MalformedRequest,
            BadInvalidArgument,
            "{field} names no set; give device, offline, saved or file"
        ),
    })
}

impl From<Difference> for api::ParameterDifference {
    fn from(own: Difference) -> Self {
        Self {
            name: own.name,
            first: own.first.map(Into::into),
            second: own.second.map(Into::into),
        }
    }
}

impl From<Restoring> for api::RestoreParametersResponse {
    fn from(own: Restoring) -> Self {
        let event = match own {
            Restoring::Plan(plan) => Event::Plan(api::RestorePlan {
                id: plan.id,
                device: Some(plan.device.into()),
                replaces_device: plan.replaces_device,
                changes: super::all(plan.changes),
                equal: plan.equal as u32,
                notes: plan.notes,
            }),
            Restoring::Step(written) => {
                Event::Step(api::RestoreStep { result: Some(written.into()) })
            }
            Restoring::End { is_complete, differences, attempts } => Event::End(api::RestoreEnd {
                complete: is_complete,
                differences: super::all(differences),
                commands: super::all(attempts),
            }),
        };
        Self { event: Some(event) }
    }
}
