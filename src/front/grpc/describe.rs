//! Descriptions of nodes on the wire, in both directions.

use opcua::types::StatusCode;

use crate::api;
use crate::failure::Failure;
use crate::profile::NodeRef;
use crate::transfer::Described;
use crate::value::{Builtin, Description, Form, Shape, builtin_named};

pub(super) fn wire(described: Result<Described, Failure>) -> api::NodeDescription {
    let Described { node, description, warnings } = match described {
        Ok(described) => described,
        Err(failure) => {
            return api::NodeDescription { status: Some(failure.into()), ..Default::default() };
        }
    };
    api::NodeDescription {
        status: Some(Failure::new(StatusCode::Good, "").into()),
        node_id: NodeRef::from_ua(&node).to_string(),
        node_class: description.class,
        description: description.description,
        readable: description.is_readable,
        writable: description.is_writable,
        executable: description.is_executable,
        value: description.value.map(Into::into),
        inputs: description.inputs.into_iter().map(Into::into).collect(),
        outputs: description.outputs.into_iter().map(Into::into).collect(),
        warnings,
    }
}

impl From<api::NodeDescription> for Description {
    fn from(node: api::NodeDescription) -> Self {
        Self {
            class: node.node_class,
            description: node.description,
            is_readable: node.readable,
            is_writable: node.writable,
            is_executable: node.executable,
            value: node.value.map(Into::into),
            inputs: node.inputs.into_iter().map(Into::into).collect(),
            outputs: node.outputs.into_iter().map(Into::into).collect(),
        }
    }
}

impl From<Shape> for api::ValueType {
    fn from(Shape { name, rank, form }: Shape) -> Self {
        let plain = Self {
            name,
            value_rank: rank,
            data_type: form.builtin().to_string(),
            ..Self::default()
        };
        match form {
            Form::Builtin(_) => plain,
            Form::Duration => Self { type_name: "Duration".to_owned(), ..plain },
            Form::Enumeration(all) => {
                let enumerators = all
                    .iter()
                    .cloned()
                    .map(|(name, value)| api::Enumerator { name, value })
                    .collect();
                Self { type_name: "Enumeration".to_owned(), enumerators, ..plain }
            }
            Form::Structure(type_name, fields) => {
                Self { type_name, fields: fields.into_iter().map(Into::into).collect(), ..plain }
            }
        }
    }
}

impl From<api::ValueType> for Shape {
    fn from(wire: api::ValueType) -> Self {
        let form = match (
            builtin_named(&wire.data_type).unwrap_or(Builtin::Variant),
            wire.type_name.as_str(),
        ) {
            (Builtin::ExtensionObject, _) => {
                Form::Structure(wire.type_name, wire.fields.into_iter().map(Into::into).collect())
            }
            (_, "Duration") => Form::Duration,
            (_, "Enumeration") => {
                Form::Enumeration(wire.enumerators.into_iter().map(|e| (e.name, e.value)).collect())
            }
            (builtin, _) => Form::Builtin(builtin),
        };
        Self { name: wire.name, rank: wire.value_rank, form }
    }
}
