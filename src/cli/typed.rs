//! From the words of a command line to the values of a Write or a call.

use super::client::Client;
use super::device::Device;
use super::process::Exit;
use crate::api;
use crate::value::{Builtin, Description, Form, Kind, Shape, Slot, Value};

/// A word in brackets is an array or a structure, unless the device wants one text there.
pub(super) async fn values(
    client: &Client,
    device: &Device,
    command: &api::Command,
    words: &[String],
) -> Result<Vec<api::Value>, Exit> {
    let has_brackets = |word: &String| word.trim_start().starts_with(['[', '{']);
    let mut shapes = Vec::new();
    if words.iter().any(has_brackets) {
        let node =
            client.describe(device, std::slice::from_ref(command)).await?.pop().unwrap_or_default();
        if super::results::is_bad(node.status.as_ref()) {
            return Err(Exit::failed(node.status.unwrap_or_default().message));
        }
        let Description { value, inputs, .. } = node.into();
        shapes.extend(value.into_iter().chain(inputs));
    }
    let value = |(at, word): (usize, &String)| match has_brackets(word)
        && shapes.get(at).is_some_and(may_be_composite)
    {
        true => Value::parse_composite(word).map(api::Value::from).map_err(Exit::usage),
        false => Ok(Value::from(Kind::Text(word.clone())).into()),
    };
    words.iter().enumerate().map(value).collect()
}

fn may_be_composite(shape: &Shape) -> bool {
    shape.rank != Slot::SCALAR
        || matches!(shape.form, Form::Structure(..) | Form::Builtin(Builtin::ByteString))
}
