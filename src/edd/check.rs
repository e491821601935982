//! Everything that can be found wrong without a device.

use std::collections::BTreeSet;

use super::{Model, Plan, Problem, Problems, Severity};

/// The problems, and the plans of the commands that can run.
pub(crate) fn check(model: &Model) -> (Problems, Vec<Plan<'_>>) {
    let mut problems = model.problems.clone();
    let mut reported = BTreeSet::new();
    let mut report = |problem: Problem| {
        reported.insert(problem.span);
        problems.add(problem);
    };
    let plans =
        model.commands.iter().flat_map(|command| model.plans(command, &mut report)).collect();
    // These stop no command, so they are only warnings.
    for variable in model.variables.iter().filter(|variable| !variable.has_unmapped_type) {
        let wrong_type =
            variable.item.as_ref().err().filter(|fault| fault.severity == Severity::Error);
        for fault in wrong_type.into_iter().chain(&variable.fault) {
            if reported.insert(fault.span) {
                problems.add(
                    Problem::warning(fault.span, fault.message.clone())
                        .of("VARIABLE", &variable.name),
                );
            }
        }
    }
    for map in &model.semantic_maps {
        let targets = map.entries.iter().flat_map(|entry| &entry.targets);
        let undefined =
            targets.filter_map(|target| model.definition(&target.item, target.span).err());
        let certain = undefined.filter(|problem| problem.severity == Severity::Error);
        problems.extend(certain.map(|problem| problem.of("SEMANTIC_MAP", &map.name)));
    }
    (problems, plans)
}
