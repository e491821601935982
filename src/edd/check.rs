//! Everything that can be found wrong without a device.

use super::{Model, Plan, Problems, Severity};

/// The problems, and the plans of the commands that can run.
pub(crate) fn check(model: &Model) -> (Problems, Vec<Plan<'_>>) {
    let mut problems = model.problems.clone();
    let mut report = |problem| problems.add(problem);
    let plans =
        model.commands.iter().flat_map(|command| model.plans(command, &mut report)).collect();
    for map in &model.semantic_maps {
        let targets = map.entries.iter().flat_map(|entry| &entry.targets);
        let undefined =
            targets.filter_map(|target| model.definition(&target.item, target.span).err());
        let certain = undefined.filter(|problem| problem.severity == Severity::Error);
        problems.extend(certain.map(|problem| problem.of("SEMANTIC_MAP", &map.name)));
    }
    (problems, plans)
}
