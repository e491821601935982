//! From the words of a command line to the values of a Write or a call, and from a value to its word.

use super::client::Client;
use super::device::Device;
use super::node::command;
use super::process::Exit;
use super::results::{is_bad, is_transient};
use crate::api;
use crate::profile::{Attribute, Header, Service};
use crate::value::{
    Builtin, Description, Destination, Kind, Shape, Slot, Value, builtin_named, has_brackets,
    has_syntax,
};

/// A value as it was typed.
pub(super) struct Word {
    pub text: String,
    /// From --type; empty for the declared one.
    pub data_type: String,
}

pub(super) async fn values(
    client: &Client,
    device: &Device,
    header: &Header,
    words: &[Word],
) -> Result<Vec<api::Value>, Exit> {
    let needs_shapes =
        words.iter().any(|word| word.data_type.is_empty() || has_brackets(&word.text));
    let shapes = match needs_shapes {
        true => declared(client, device, header, words).await?,
        false => Vec::new(),
    };
    let mut values = Vec::new();
    for (at, Word { text, data_type }) in words.iter().enumerate() {
        let mut shape = match (builtin_named(data_type), shapes.get(at)) {
            (Some(named), Some(own)) if named != own.form.builtin() => {
                Shape::unnamed(named, own.rank)
            }
            (_, Some(own)) => own.clone(),
            (Some(named), None) => Shape::unnamed(named, Slot::ANY_RANK),
            // The service reads the text as the attribute's type, or says what is wrong.
            (None, None) => Shape::unnamed(Builtin::String, Slot::SCALAR),
        };
        let is_named = !data_type.is_empty();
        let mut present = match header.service == Service::Write {
            true if shape.needs_present(text) && (!is_named || has_brackets(text)) => {
                present(client, device, header).await?
            }
            _ => None,
        };
        // With a named type it tells only the shape, which a node may declare wrongly.
        if let Some(Value { kind: Kind::Array(_), .. }) = present.take_if(|_| is_named) {
            shape.rank = Slot::ANY_RANK;
        }
        let destination = Destination { shape: &shape, present: present.as_ref(), is_named };
        let value = destination.value(text, header.index_range.is_some()).map_err(|failure| {
            Exit::usage(match header.service {
                Service::MethodCall => failure.at(format!("argument {}", at + 1)),
                _ => failure,
            })
        })?;
        let mut value = api::Value::from(value);
        if is_named {
            value.data_type.clone_from(data_type);
        }
        values.push(value);
    }
    Ok(values)
}

/// The types of a variable's value or of a method's inputs, as far as the device declares them.
async fn declared(
    client: &Client,
    device: &Device,
    header: &Header,
    words: &[Word],
) -> Result<Vec<Shape>, Exit> {
    if header.service == Service::Write && header.attribute != Attribute::VALUE {
        return Ok(Vec::from_iter(attribute_shape(header.attribute)));
    }
    let node = client.describe(device, &[command(header)]).await?.pop().unwrap_or_default();
    // Plain words go on to the service, which answers and records why the command cannot run.
    let status = node.status.as_ref();
    if is_transient(status) || is_bad(status) && words.iter().any(|word| has_syntax(&word.text)) {
        let cause = node.status.unwrap_or_default().message;
        return Err(Exit::failed(format!("the type is not known, so nothing was sent: {cause}")));
    }
    let Description { value, inputs, .. } = node.into();
    Ok(value.into_iter().chain(inputs).collect())
}

/// For those attributes whose words are more than one plain text.
fn attribute_shape(attribute: Attribute) -> Option<Shape> {
    use opcua::types::AttributeId as A;
    match A::from_u32(attribute.id()).ok()? {
        A::DisplayName | A::Description | A::InverseName => {
            Some(Shape::unnamed(Builtin::LocalizedText, Slot::SCALAR))
        }
        A::ArrayDimensions => Some(Shape::unnamed(Builtin::UInt32, 1)),
        _ => None,
    }
}

/// `None` where the device has no value to show. One that it cannot show just now is an error.
async fn present(client: &Client, device: &Device, write: &Header) -> Result<Option<Value>, Exit> {
    let read = command(&Header { service: Service::Read, ..write.clone() });
    let result = client.transfer(device, read).await?.result.unwrap_or_default();
    if is_transient(result.status.as_ref()) {
        let cause = result.status.unwrap_or_default().message;
        return Err(Exit::failed(format!(
            "the present value is not known, so nothing was sent; try again: {cause}"
        )));
    }
    result.value.map(Value::try_from).transpose().map_err(Exit::failed)
}

/// For each result of a Read, the word that writes its value again; empty where it has none.
pub(super) async fn words(
    client: &Client,
    device: &Device,
    results: &[(Attribute, &api::CommandResult)],
) -> Result<Vec<String>, Exit> {
    let (mut words, mut open, mut reads) = (Vec::new(), Vec::new(), Vec::new());
    let one_text = Shape::unnamed(Builtin::String, Slot::SCALAR);
    for (attribute, result) in results {
        let value = result.value.clone().map(Value::try_from).transpose().map_err(Exit::failed)?;
        let value = value.unwrap_or_else(|| Kind::Text(String::new()).into());
        let word = value.word_for_any_shape();
        let needs_shape = word.is_none() && *attribute == Attribute::VALUE;
        words.push(word.unwrap_or_else(|| value.word(&one_text)));
        if needs_shape && let Ok(node) = result.node_id.parse() {
            reads.push(command(&Header { node: Some(node), ..Header::new(Service::Read) }));
            open.push((words.len() - 1, value));
        }
    }
    if open.is_empty() {
        return Ok(words);
    }
    for ((at, value), node) in open.into_iter().zip(client.describe(device, &reads).await?) {
        if is_bad(node.status.as_ref()) {
            return Err(Exit::failed(node.status.unwrap_or_default().message));
        }
        if let Some(shape) = Description::from(node).value {
            words[at] = value.word(&shape);
        }
    }
    Ok(words)
}
