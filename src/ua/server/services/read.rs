//! Read (OPC UA Part 4, 5.11.2).

use std::borrow::Cow;

use opcua::types::{AttributeId, DataValue, StatusCode, Variant};

use super::attributes::Target;
use super::{Answer, Context};
use crate::ua::server::codec::{self, Quality, Response, Ticks, request_reader};
use crate::ua::server::space::{FastMap, part};
use crate::ua::server::values;

pub(super) async fn read(context: Context, mut response: Response) -> Answer {
    let (server, mut reader) = (&context.server, request_reader(&context.body));
    let max_age: f64 = reader.flat()?;
    if max_age.is_nan() || max_age < 0.0 {
        return Err(StatusCode::BadMaxAgeInvalid);
    }
    let timestamps = codec::timestamps(&mut reader)?;
    let targets = codec::operations(&mut reader, |reader| {
        Target::decode_with_encoding(reader, &*server.space)
    })?;

    // Each value is asked for once, however often it is named.
    let mut asked = Vec::with_capacity(targets.len());
    let mut known = FastMap::with_capacity_and_hasher(targets.len(), Default::default());
    let places = Vec::from_iter(targets.iter().map(|target| {
        let node = &target.as_ref().ok().filter(|target| target.is_live())?.node;
        Some(*known.entry(&node.id).or_insert_with(|| {
            asked.push(&**node);
            asked.len() - 1
        }))
    }));
    let live = values::read(server, &asked, codec::duration(max_age)).await;
    response.hold(live.iter().filter_map(|it| it.value.as_ref()).map(codec::weight).sum())?;

    let (now, started, mut pace) = (Ticks::now(), server.started, server.turns.pace());
    response.out.length(targets.len());
    for (target, place) in targets.iter().zip(places) {
        let read = target.as_ref().map_err(|status| *status).and_then(|target| match place {
            Some(place) => {
                Ok((target, Cow::Borrowed(live.get(place).ok_or(StatusCode::BadInternalError)?)))
            }
            None => {
                let source_timestamp = (target.attribute == AttributeId::Value).then_some(started);
                let value = Some(target.fixed_value(&context.request.client)?);
                Ok((target, Cow::Owned(DataValue { value, source_timestamp, ..DataValue::null() })))
            }
        });
        let (before, mut scanned) = (response.out.bytes.len(), 0);
        let failed = |status| Quality { status, source_time: None, server_time: now };
        match &read {
            Err(status) => response.out.data_value(failed(*status), timestamps, |_| ()),
            Ok((target, read)) => {
                let (quality, whole) =
                    (Quality::of(read, now), read.value.as_ref().unwrap_or(&Variant::Empty));
                match target
                    .range
                    .as_ref()
                    .filter(|_| !quality.status.is_bad())
                    .map(|range| part(whole, range))
                {
                    None => response.out.data_value(quality, timestamps, |out| _ = out.put(whole)),
                    Some(Ok(part)) => {
                        response.out.data_value(quality, timestamps, |out| _ = out.put(&part))
                    }
                    Some(Err(status)) => {
                        response.out.data_value(failed(status), timestamps, |_| ())
                    }
                }
                if let Variant::String(text) = whole {
                    scanned = text.as_ref().len();
                }
            }
        }
        response.check()?;
        pace.after(1 + (response.out.bytes.len() - before + scanned) / 256).await;
    }
    response.out.no_diagnostics();
    Ok(response)
}
