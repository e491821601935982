//! Write (OPC UA Part 4, 5.11.4).

use opcua::types::{AttributeId, DataValue, StatusCode, Variant};

use super::attributes::Target;
use super::{Answer, Context};
use crate::ua::server::codec::{self, Response, request_reader};
use crate::ua::server::limits::MAX_OPERATIONS;
use crate::ua::server::space::{Access, Write, fits};

pub(super) async fn write(context: Context, mut response: Response) -> Answer {
    let (space, mut reader) = (&*context.server.space, request_reader(&context.body));
    // A WriteValue commonly takes about 32 bytes.
    let mut writes = Vec::with_capacity((context.body.len() / 32).min(MAX_OPERATIONS));
    let refusals = codec::operations(&mut reader, |reader| {
        let (target, value) = (Target::decode(reader, space)?, reader.data_value()?);
        // Such as text that is not UTF-8, which would be stored as something else.
        let flaw = reader.take_flaw().map_or(Ok(()), |flaw| Err(flaw.status));
        let write = target.and_then(|target| flaw.and_then(|()| checked(&context, target, value)));
        Ok(write.map(|write| writes.push(write)).err())
    })?;
    let values = writes.iter().filter_map(|write| write.value.value.as_ref());
    response.hold(values.map(codec::weight).sum())?;
    // The answer is made first, so that nothing is written of which the client could not be told.
    response.out.array(&vec![StatusCode::Good; refusals.len()]).no_diagnostics();
    response.check()?;

    let mut results = match writes.is_empty() {
        true => Vec::new().into_iter(),
        false => space.write(&context.request, writes).await.into_iter(),
    };
    let status = |refusal: Option<StatusCode>| {
        refusal.or_else(|| results.next()).unwrap_or(StatusCode::BadInternalError)
    };
    let statuses = Vec::from_iter(refusals.into_iter().map(status));
    if statuses.iter().all(|status| *status == StatusCode::BadRequestCancelledByClient) {
        return Err(StatusCode::BadRequestCancelledByClient);
    }
    response.out.bytes.clear();
    Ok(response.with_statuses(&statuses))
}

fn checked(context: &Context, target: Target, value: DataValue) -> Result<Write, StatusCode> {
    let client = &context.request.client;
    let Some(variable) = target.node.variable().filter(|_| target.attribute == AttributeId::Value)
    else {
        return Err(target.fixed_value(client).err().unwrap_or(StatusCode::BadNotWritable));
    };
    let has_quality =
        value.status.is_some_and(|it| !it.is_good()) || value.source_timestamp.is_some();
    if matches!(variable.access, Access::None | Access::Read) {
        return Err(StatusCode::BadNotWritable);
    } else if !client.user.may_write {
        return Err(StatusCode::BadUserAccessDenied);
    } else if value.server_timestamp.is_some()
        || (has_quality && variable.access != Access::WriteQuality)
    {
        return Err(StatusCode::BadWriteNotSupported);
    }
    let (declared, given) = (&variable.value_type, value.value.as_ref().unwrap_or(&Variant::Empty));
    if !fits(&*context.server.space, given, &declared.data_type, declared.rank) {
        return Err(StatusCode::BadTypeMismatch);
    }
    if let Variant::Array(array) = given {
        let lengths = array.dimensions.clone().unwrap_or_else(|| vec![array.values.len() as u32]);
        if lengths
            .iter()
            .zip(&declared.dimensions)
            .any(|(length, most)| *most != 0 && length > most)
        {
            return Err(StatusCode::BadOutOfRange);
        }
    }
    Ok(Write { node: target.node, range: target.range, value })
}
