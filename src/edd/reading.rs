//! What an EDD says while no value of the device is known.

use fdi_opcua_eddl::{self as eddl, Edd, Problem, Problems, Scope};

use super::model::Model;
use super::{commands, variables};

/// What was read from a file, its includes and its imports.
pub(crate) struct Reading {
    pub edd: std::sync::Arc<Edd>,
    /// An error where nothing after some fault can be relied on.
    pub model: Result<Model, Problem>,
}

impl From<eddl::Reading> for Reading {
    fn from(eddl::Reading { edd, problems, fatal }: eddl::Reading) -> Self {
        Self { model: fatal.map_or_else(|| Ok(model(&edd, problems)), Err), edd: edd.into() }
    }
}

fn model(edd: &Edd, problems: Problems) -> Model {
    let is_empty = edd.items().is_empty() && !edd.is_incomplete() && problems.errors == 0;
    let (scope, mut model) =
        (Scope::new(edd, &(), "en"), Model { is_empty, problems, ..Model::default() });
    let (mut variables, mut warnings) = (variables::Variables::new(None), Vec::new());
    for item in edd.items() {
        match item.kind {
            "COMMAND" => model.commands.push(commands::command(
                edd,
                &scope,
                item,
                &mut variables,
                &mut warnings,
            )),
            "RESPONSE_CODES" => warnings
                .extend(scope.response_codes(item).ok().and_then(|all| commands::unshifted(&all))),
            "SEMANTIC_MAP" => {
                model.semantics.extend(scope.semantics(item).into_iter().flatten().flatten())
            }
            "UNIT"
                if let Ok(relation) = scope.relation(item)
                    && let [unit] = &relation.dominant[..] =>
            {
                model.unit_variables.extend(
                    relation.dependent.iter().map(|own| (own.to_string(), unit.to_string())),
                );
            }
            _ => {}
        }
    }
    // LIKE repeats a list.
    warnings.sort();
    warnings.dedup();
    model.problems.extend(warnings);
    model
}
