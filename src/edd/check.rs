//! Everything that can be found wrong without a device.

use std::collections::HashMap;

use fdi_opcua_eddl::{Problem, Problems, Severity};

use super::model::Model;
use super::plan::Plan;

/// The problems, and the plans of the commands that can run.
pub(crate) fn check(model: &Model) -> (Problems, Vec<Plan<'_>>) {
    let mut problems = model.problems.clone();
    // What the language's own checks found is not told again for each command that it stops.
    let told: HashMap<_, Severity> =
        problems.listed().iter().map(|own| (own.span, own.severity)).collect();
    let mut report = |problem: Problem| {
        if told.get(&problem.span).is_none_or(|severity| *severity < problem.severity) {
            problems.add(problem);
        }
    };
    let plans =
        model.commands.iter().flat_map(|command| model.plans(command, &mut report)).collect();
    (problems, plans)
}
