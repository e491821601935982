//! The subscription services on the wire (OPC UA Part 4, 5.14).

use opcua::types::StatusCode;

use super::Context;
use crate::ua::server::codec::{self, Response, Writer, request_reader, status_of};
use crate::ua::server::limits::MAX_OPERATIONS;
use crate::ua::server::notifier::Waiting;
use crate::ua::server::reply::Responder;
use crate::ua::server::subscriptions::{Cadence, Publisher};
use crate::value::Reader;

type Done = Result<(), StatusCode>;

impl Context {
    /// `work` gets the session's number too.
    pub(super) fn publisher<T>(&self, work: impl FnOnce(&mut Publisher<Waiting>, u32) -> T) -> T {
        self.server.notifier.publisher(|publisher| work(publisher, self.session.number))
    }
}

/// All but the priority, which comes later in the requests.
fn cadence(reader: &mut Reader) -> Result<Cadence, StatusCode> {
    Ok(Cadence {
        interval: codec::duration(reader.flat()?),
        lifetime_count: reader.flat()?,
        keep_alive_count: reader.flat()?,
        max_notifications: reader.flat()?,
        priority: 0,
    })
}

fn put_revised(out: &mut Writer, cadence: Cadence) {
    out.put(&codec::milliseconds(cadence.interval))
        .put(&cadence.lifetime_count)
        .put(&cadence.keep_alive_count);
}

pub(super) fn create(context: &Context, response: &mut Response) -> Done {
    let mut reader = request_reader(&context.body);
    let (asked, is_enabled) = (cadence(&mut reader)?, codec::boolean(&mut reader)?);
    let asked = Cadence { priority: reader.flat()?, ..asked };
    let (id, revised) =
        context.publisher(|publisher, session| publisher.create(session, asked, is_enabled))?;
    put_revised(response.out.put(&id), revised);
    Ok(())
}

pub(super) fn modify(context: &Context, response: &mut Response) -> Done {
    let mut reader = request_reader(&context.body);
    let (id, asked) = (codec::number(&mut reader)?, cadence(&mut reader)?);
    let asked = Cadence { priority: reader.flat()?, ..asked };
    put_revised(
        &mut response.out,
        context.publisher(|publisher, session| publisher.modify(session, id, asked))?,
    );
    Ok(())
}

pub(super) fn set_publishing_mode(context: &Context, response: &mut Response) -> Done {
    let mut reader = request_reader(&context.body);
    let (is_enabled, ids) =
        (codec::boolean(&mut reader)?, codec::operations(&mut reader, codec::number)?);
    let set =
        |id| {
            status_of(context.publisher(|publisher, session| {
                publisher.set_publishing_mode(session, id, is_enabled)
            }))
        };
    response.out.array(&Vec::from_iter(ids.into_iter().map(set))).no_diagnostics();
    Ok(())
}

pub(super) fn delete(context: &Context, response: &mut Response) -> Done {
    let ids = codec::operations(&mut request_reader(&context.body), codec::number)?;
    let delete =
        |id| status_of(context.publisher(|publisher, session| publisher.delete(session, id)));
    response.out.array(&Vec::from_iter(ids.into_iter().map(delete))).no_diagnostics();
    Ok(())
}

pub(super) fn transfer(context: &Context, response: &mut Response) -> Done {
    let mut reader = request_reader(&context.body);
    let (ids, resends) =
        (codec::operations(&mut reader, codec::number)?, codec::boolean(&mut reader)?);
    let mut seen = std::collections::HashSet::new();
    response.out.length(ids.len());
    for id in ids {
        // Resending visits every item, so it is done once however often the id is named.
        let resends = resends && seen.insert(id);
        let available =
            context.publisher(|publisher, session| publisher.transfer(session, id, resends));
        response
            .out
            .put(&status_of(available.as_ref().map_err(|it| *it)))
            .array(&available.unwrap_or_default());
    }
    response.out.no_diagnostics();
    Ok(())
}

pub(super) fn republish(context: &Context, response: &mut Response) -> Done {
    let mut reader = request_reader(&context.body);
    let (id, sequence) = (codec::number(&mut reader)?, codec::number(&mut reader)?);
    response
        .out
        .raw(&context.publisher(|publisher, session| publisher.republish(session, id, sequence))?);
    Ok(())
}

pub(crate) fn publish(context: &Context, responder: Responder, response: Response) -> Done {
    let acknowledgement =
        |reader: &mut Reader| Ok((codec::number(reader)?, codec::number(reader)?));
    let acknowledgements =
        codec::list(&mut request_reader(&context.body), MAX_OPERATIONS, acknowledgement)?;
    let (waiting, deadline) = (
        Waiting { responder, response },
        context.request.timeout.map(|timeout| context.request.arrived + timeout),
    );
    context.publisher(|publisher, session| {
        publisher.publish(session, &acknowledgements, waiting, deadline)
    });
    Ok(())
}
