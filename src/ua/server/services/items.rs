//! The monitored item services on the wire (OPC UA Part 4, 5.13), and their filters (7.22).

use opcua::types::{
    AttributeId, ByteStringBody, DataChangeTrigger, DataTypeId, DataValue, ExtensionObject,
    MonitoringMode, ObjectId, QualifiedName, ReferenceTypeId, StatusCode, TimestampsToReturn,
};

use super::attributes::Target;
use super::{Answer, Context};
use crate::ua::server::codec::{self, Response, Writer, request_reader, status_of};
use crate::ua::server::events::EventFilter;
use crate::ua::server::limits::{MAX_FILTER_BYTES, MAX_OPERATIONS};
use crate::ua::server::notifier::Waiting;
use crate::ua::server::space::{AddressSpace, Class, is_subtype};
use crate::ua::server::subscriptions::{
    DataFilter, Deadband, Filter, NewItem, Parameters, Publisher, Revised, Watched,
};
use crate::value::Reader;

/// What one item costs, in the units of a pace.
const ITEM_WORK: usize = 8;

/// MonitoringParameters as they come.
struct Asked {
    handle: u32,
    interval: f64,
    filter: ExtensionObject,
    queue_size: u32,
    discards_oldest: bool,
}

impl Asked {
    fn decode(reader: &mut Reader) -> Result<Self, StatusCode> {
        Ok(Self {
            handle: reader.flat()?,
            interval: reader.flat()?,
            filter: reader.extension_object()?,
            queue_size: reader.flat()?,
            discards_oldest: codec::boolean(reader)?,
        })
    }

    /// `result` takes what is to be said of the filter.
    fn parameters(
        &self,
        space: &dyn AddressSpace,
        watched: &Watched,
        timestamps: TimestampsToReturn,
        result: &mut ExtensionObject,
    ) -> Result<Parameters, StatusCode> {
        let body = self.filter.inner_as::<ByteStringBody>();
        let content =
            body.map(|body| (body.encoding_id().as_object_id().ok(), body.raw_body().as_ref()));
        let filter = match (content, watched) {
            (Some((_, bytes)), _) if bytes.len() > MAX_FILTER_BYTES => {
                return Err(StatusCode::BadMonitoredItemFilterUnsupported);
            }
            (None, Watched::Notifier(_)) => return Err(StatusCode::BadMonitoredItemFilterInvalid),
            (None, _) => Filter::Data(DataFilter {
                trigger: DataChangeTrigger::StatusValue,
                deadband: Deadband::None,
            }),
            (
                Some((Some(ObjectId::EventFilter_Encoding_DefaultBinary), bytes)),
                Watched::Notifier(_),
            ) => Filter::Events(Box::new(EventFilter::decode(bytes, space, result)?)),
            (Some((Some(ObjectId::EventFilter_Encoding_DefaultBinary), _)), _)
            | (
                Some((Some(ObjectId::DataChangeFilter_Encoding_DefaultBinary), _)),
                Watched::Notifier(_),
            ) => {
                return Err(StatusCode::BadFilterNotAllowed);
            }
            (Some((Some(ObjectId::DataChangeFilter_Encoding_DefaultBinary), bytes)), _) => {
                Filter::Data(data_filter(bytes, space, watched)?)
            }
            _ => return Err(StatusCode::BadMonitoredItemFilterUnsupported),
        };
        Ok(Parameters {
            handle: self.handle,
            interval: (self.interval >= 0.0).then(|| codec::duration(self.interval)),
            filter,
            queue_size: self.queue_size as usize,
            discards_oldest: self.discards_oldest,
            timestamps,
        })
    }
}

fn data_filter(
    bytes: &[u8],
    space: &dyn AddressSpace,
    watched: &Watched,
) -> Result<DataFilter, StatusCode> {
    let mut reader = Reader::new(bytes);
    let fields = (
        reader.flat::<i32>().ok().and_then(|it| it.try_into().ok()),
        reader.flat::<u32>(),
        reader.flat::<f64>(),
    );
    let (Some(trigger), Ok(kind), Ok(band)) = fields else {
        return Err(StatusCode::BadMonitoredItemFilterInvalid);
    };
    let Watched::Variable(node) = watched else {
        return (kind == 0)
            .then_some(DataFilter { trigger, deadband: Deadband::None })
            .ok_or(StatusCode::BadFilterNotAllowed);
    };
    let is_number = || {
        node.variable().is_some_and(|it| {
            is_subtype(space, &it.value_type.data_type, &DataTypeId::Number.into())
        })
    };
    let deadband = match kind {
        0 => Deadband::None,
        1 | 2 if !is_number() => return Err(StatusCode::BadFilterNotAllowed),
        1 if band >= 0.0 => Deadband::Absolute(band),
        2 if (0.0..=100.0).contains(&band) => {
            let mut properties =
                node.targets(ReferenceTypeId::HasProperty, true).filter_map(|id| space.node(id));
            let range = properties.find(|property| property.name == QualifiedName::from("EURange"));
            Deadband::Percent(band, range.ok_or(StatusCode::BadDeadbandFilterInvalid)?)
        }
        _ => return Err(StatusCode::BadDeadbandFilterInvalid),
    };
    Ok(DataFilter { trigger, deadband })
}

fn watched(context: &Context, target: &Target, has_filter: bool) -> Result<Watched, StatusCode> {
    match (target.attribute, &target.node.class) {
        (AttributeId::EventNotifier, Class::Object { is_notifier: true }) => {
            Ok(Watched::Notifier(target.node.clone()))
        }
        (AttributeId::EventNotifier, Class::Object { .. }) => Err(StatusCode::BadNotReadable),
        _ if target.is_live() => Ok(Watched::Variable(target.node.clone())),
        (attribute, _) => {
            match (target.fixed_value(&context.request.client), attribute == AttributeId::Value) {
                // The item is made, and reports that (Part 4, 5.13.2.1).
                (Err(status), true) if status == StatusCode::BadNotReadable => {
                    Ok(Watched::Fixed(DataValue { status: Some(status), ..DataValue::null() }))
                }
                (Err(status), _) => Err(status),
                (Ok(_), true) if target.node.variable().is_some() => {
                    Ok(Watched::Variable(target.node.clone()))
                }
                (Ok(_), false) if has_filter => Err(StatusCode::BadFilterNotAllowed),
                (Ok(value), _) => Ok(Watched::Fixed(DataValue::value_only(value))),
            }
        }
    }
}

fn mode(reader: &mut Reader) -> Result<Result<MonitoringMode, StatusCode>, StatusCode> {
    Ok(reader.flat::<i32>()?.try_into().map_err(|_| StatusCode::BadMonitoringModeInvalid))
}

fn put_revised(out: &mut Writer, revised: Revised, filter_result: &ExtensionObject) {
    out.put(&codec::milliseconds(revised.interval)).length(revised.queue_size).put(filter_result);
}

/// The subscription that the request begins with.
fn subscription(context: &Context, reader: &mut Reader) -> Result<u32, StatusCode> {
    let id = codec::number(reader)?;
    context.publisher(|publisher, session| publisher.check_own(session, id)).map(|()| id)
}

/// Looks each time, since the subscription may be transferred while a long request rests.
fn change<T>(
    context: &Context,
    subscription: u32,
    work: impl FnOnce(&mut Publisher<Waiting>) -> Result<T, StatusCode>,
) -> Result<T, StatusCode> {
    context.publisher(|publisher, session| {
        publisher.check_own(session, subscription).and_then(|()| work(publisher))
    })
}

/// Nothing is made of which the client could not be told.
fn reserve(response: &mut Response, results: usize, bytes_each: usize) -> Result<(), StatusCode> {
    response.out.bytes.resize(8 + results * bytes_each, 0);
    response.check()?;
    response.out.bytes.clear();
    response.out.length(results);
    Ok(())
}

pub(super) async fn create(context: Context, mut response: Response) -> Answer {
    let (space, mut reader) = (&*context.server.space, request_reader(&context.body));
    let (subscription, timestamps) =
        (subscription(&context, &mut reader)?, codec::timestamps(&mut reader)?);
    let requests = codec::operations(&mut reader, |reader| {
        Ok((Target::decode_with_encoding(reader, space)?, mode(reader)?, Asked::decode(reader)?))
    })?;
    reserve(&mut response, requests.len(), 23)?;
    let mut pace = context.server.turns.pace();
    for (target, mode, asked) in requests {
        let mut filter_result = ExtensionObject::null();
        let created = target.and_then(|target| {
            let watched = watched(&context, &target, !asked.filter.is_null())?;
            let parameters = asked.parameters(space, &watched, timestamps, &mut filter_result)?;
            let item = NewItem { watched, range: target.range, mode: mode?, parameters };
            change(&context, subscription, |publisher| publisher.create_item(subscription, item))
        });
        let (id, revised) = created.unwrap_or_default();
        put_revised(response.out.put(&status_of(created)).put(&id), revised, &filter_result);
        pace.after(ITEM_WORK).await;
    }
    response.out.no_diagnostics();
    Ok(response)
}

pub(super) async fn modify(context: Context, mut response: Response) -> Answer {
    let (space, mut reader) = (&*context.server.space, request_reader(&context.body));
    let (subscription, timestamps) =
        (subscription(&context, &mut reader)?, codec::timestamps(&mut reader)?);
    let requests = codec::operations(&mut reader, |reader| {
        Ok((codec::number(reader)?, Asked::decode(reader)?))
    })?;
    reserve(&mut response, requests.len(), 19)?;
    let mut pace = context.server.turns.pace();
    for (id, asked) in requests {
        let mut filter_result = ExtensionObject::null();
        let watched =
            change(&context, subscription, |publisher| publisher.watched(subscription, id));
        let modified = watched.and_then(|watched| {
            let parameters = asked.parameters(space, &watched, timestamps, &mut filter_result)?;
            change(&context, subscription, |publisher| {
                publisher.modify_item(subscription, id, parameters)
            })
        });
        put_revised(
            response.out.put(&status_of(modified)),
            modified.unwrap_or_default(),
            &filter_result,
        );
        pace.after(ITEM_WORK).await;
    }
    response.out.no_diagnostics();
    Ok(response)
}

/// For a request that ends with a list of items.
async fn each_item(
    context: &Context,
    mut reader: Reader<'_>,
    mut response: Response,
    work: impl Fn(u32) -> Result<(), StatusCode>,
) -> Answer {
    let (ids, mut pace) =
        (codec::operations(&mut reader, codec::number)?, context.server.turns.pace());
    reserve(&mut response, ids.len(), 4)?;
    for id in ids {
        response.out.put(&status_of(work(id)));
        pace.after(ITEM_WORK).await;
    }
    response.out.no_diagnostics();
    Ok(response)
}

pub(super) async fn set_mode(context: Context, response: Response) -> Answer {
    let mut reader = request_reader(&context.body);
    let (subscription, mode) = (subscription(&context, &mut reader)?, mode(&mut reader)??);
    let set =
        |id| change(&context, subscription, |publisher| publisher.set_mode(subscription, id, mode));
    each_item(&context, reader, response, set).await
}

pub(super) async fn delete(context: Context, response: Response) -> Answer {
    let mut reader = request_reader(&context.body);
    let subscription = subscription(&context, &mut reader)?;
    let delete =
        |id| change(&context, subscription, |publisher| publisher.delete_item(subscription, id));
    each_item(&context, reader, response, delete).await
}

pub(super) fn set_triggering(context: &Context, response: &mut Response) -> Result<(), StatusCode> {
    let mut reader = request_reader(&context.body);
    let (subscription, item) = (subscription(context, &mut reader)?, codec::number(&mut reader)?);
    let mut links = || codec::list(&mut reader, MAX_OPERATIONS, codec::number);
    let (added, removed) = (links()?, links()?);
    if added.is_empty() && removed.is_empty() {
        return Err(StatusCode::BadNothingToDo);
    }
    let results = change(context, subscription, |publisher| {
        publisher.set_triggering(subscription, item, &added, &removed)
    })?;
    results.iter().for_each(|statuses| _ = response.out.array(statuses).no_diagnostics());
    Ok(())
}
