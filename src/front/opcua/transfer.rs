//! Transfer: an EDD command's HEADER and bytes in, and its bytes and response code out.

use std::sync::Arc;

use opcua::types::{ByteString, ByteStringBody, StatusCode, Variant};

use super::address::{bytes, relation_id};
use super::service_error::ServiceError;
use crate::failure::{Failure, fail};
use crate::gate::{Call, Device, Gate, Via};
use crate::model::EDD_DATA_TYPE_INFO_ENCODING;
use crate::profile::{Header, response_code};
use crate::transfer::{Batch, Command, Data, Order};
use crate::ua::client::Cutoff;
use crate::ua::server::space::Called;
use crate::value::edd::{self, EddType, Item, YearBase};
use crate::value::elements;

/// Each of `calls` is the arguments of one Transfer, and all name the same relation.
pub(super) async fn run(
    gate: &Arc<Gate>,
    call: Call,
    calls: Vec<&[Variant]>,
    cutoff: Cutoff,
) -> Vec<Called> {
    let id =
        calls.first().and_then(|arguments| arguments.first()).map(relation_id).unwrap_or_default();
    let commands = calls.iter().map(|arguments| command(arguments, gate.year_base)).collect();
    let (device, batch) =
        (Device { via: Via::Relation(id), start: None }, Batch { commands, order: Order::AsGiven });
    match gate.transfer(call, Ok(device), batch, cutoff).await {
        Ok(outcomes) => Vec::from_iter(outcomes.into_iter().map(|outcome| {
            ServiceError::of_outcome(&outcome)
                .after(outputs(outcome.response_data, outcome.status), outcome.message)
        })),
        Err(refusal) => {
            let (error, failure) = (ServiceError::of_refusal(&refusal), refusal.failure);
            vec![error.after(outputs(Vec::new(), failure.status), failure.message); calls.len()]
        }
    }
}

/// RESPONSE_CODES is set whatever the ServiceError, so a host that looks only there sees no success.
fn outputs(data: Vec<u8>, status: StatusCode) -> Vec<Variant> {
    [data, response_code(status.bits()).to_be_bytes().into()]
        .map(|bytes| ByteString::from(bytes).into())
        .into()
}

fn command(arguments: &[Variant], year_base: YearBase) -> Result<Command, Failure> {
    let [_, header, request, request_types, response_types] = arguments else {
        fail!(BadArgumentsMissing, "Transfer takes five arguments");
    };
    let header = if let Variant::String(text) = header { text.as_ref() } else { "" };
    let header = header.parse::<Header>().map_err(|error| Failure::from(error).at("Header"))?;
    let items =
        layout(request_types, year_base).map_err(|failure| failure.at("RequestDataTypes"))?;
    let data = match (&items[..], bytes(request)) {
        ([], []) => Data::None,
        (_, bytes) => {
            let values = edd::unpack(&items, bytes).map_err(|failure| failure.at("RequestData"))?;
            Data::Items(items, values)
        }
    };
    let reply =
        layout(response_types, year_base).map_err(|failure| failure.at("ResponseDataTypes"))?;
    Command::new(header, data, reply)
}

/// From an array of EddDataTypeInfo. One that is malformed has no type.
fn layout(types: &Variant, year_base: YearBase) -> Result<Vec<Item>, Failure> {
    let info = |element: &Variant| {
        let Variant::ExtensionObject(object) = element else { return None };
        let body = object
            .inner_as::<ByteStringBody>()
            .filter(|it| *it.encoding_id() == EDD_DATA_TYPE_INFO_ENCODING)?;
        let ([kind, size], []) = body.raw_body().as_ref().as_chunks() else { return None };
        Some((EddType::from_number(i32::from_le_bytes(*kind)), u32::from_le_bytes(*size)))
    };
    edd::layout(elements(types).iter().map(|element| info(element).unwrap_or((None, 0))), year_base)
}
