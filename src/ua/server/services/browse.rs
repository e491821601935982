//! Browse and BrowseNext (OPC UA Part 4, 5.9).

use std::collections::HashSet;

use opcua::types::{
    BrowseDescription, BrowseDirection, ByteString, ExpandedNodeId, LocalizedText, NodeId,
    QualifiedName, StatusCode,
};

use super::{Answer, Context};
use crate::ua::server::codec::{self, Response, Writer, request_reader};
use crate::ua::server::limits::{MAX_CONTINUATION_POINTS, MAX_REFERENCES_PER_NODE};
use crate::ua::server::pace::Pace;
use crate::ua::server::sessions::Continuation;
use crate::ua::server::space::{AddressSpace, Class, Node, Reference, supertypes};

/// Which references are wanted. What it learns of their types, it keeps.
pub(super) struct ReferenceFilter<'a> {
    space: &'a dyn AddressSpace,
    wanted: &'a NodeId,
    with_subtypes: bool,
    direction: BrowseDirection,
    /// Each type that was met, whether it is wanted, and whether it is symmetric.
    known: Vec<(NodeId, bool, bool)>,
}

impl<'a> ReferenceFilter<'a> {
    pub fn new(
        space: &'a dyn AddressSpace,
        wanted: &'a NodeId,
        with_subtypes: bool,
        direction: BrowseDirection,
    ) -> Result<Self, StatusCode> {
        let is_type = || {
            space.node(wanted).is_some_and(|node| matches!(node.class, Class::ReferenceType { .. }))
        };
        if direction == BrowseDirection::Invalid {
            return Err(StatusCode::BadBrowseDirectionInvalid);
        } else if !wanted.is_null() && !is_type() {
            return Err(StatusCode::BadReferenceTypeIdInvalid);
        }
        Ok(Self { space, wanted, with_subtypes, direction, known: Vec::new() })
    }

    /// If the reference is wanted, whether it counts as forward. A symmetric one does from both ends.
    pub fn direction_of(&mut self, reference: &Reference) -> Option<bool> {
        let kind = &reference.kind;
        let known = self.known.iter().find(|(known, ..)| known == kind).map(|(_, a, b)| (*a, *b));
        let (is_wanted, is_symmetric) = known.unwrap_or_else(|| {
            let is_wanted = self.wanted.is_null()
                || self.wanted == kind
                || (self.with_subtypes
                    && supertypes(self.space, kind).any(|it| it.id == *self.wanted));
            let node = self.space.node(kind);
            let is_symmetric = node.is_some_and(|it| {
                matches!(it.class, Class::ReferenceType { is_symmetric: true, .. })
            });
            self.known.push((kind.clone(), is_wanted, is_symmetric));
            (is_wanted, is_symmetric)
        });
        let is_forward = reference.is_forward || is_symmetric;
        let unwanted = if is_forward { BrowseDirection::Inverse } else { BrowseDirection::Forward };
        (is_wanted && self.direction != unwanted).then_some(is_forward)
    }
}

pub(super) async fn browse(context: Context, response: Response) -> Answer {
    let mut reader = request_reader(&context.body);
    let (view, _time, _version) = (reader.node_id()?, reader.flat::<i64>()?, reader.flat::<u32>()?);
    let page_size = match codec::number(&mut reader)? as usize {
        0 => MAX_REFERENCES_PER_NODE,
        asked => asked.min(MAX_REFERENCES_PER_NODE),
    };
    let starts = codec::operations(&mut reader, |reader| {
        let description = BrowseDescription {
            node_id: reader.node_id()?,
            browse_direction: reader.flat::<i32>()?.try_into().unwrap_or(BrowseDirection::Invalid),
            reference_type_id: reader.node_id()?,
            include_subtypes: codec::boolean(reader)?,
            node_class_mask: reader.flat()?,
            result_mask: reader.flat()?,
        };
        Ok(Ok(Continuation { id: [0; 16], description, page_size, position: 0 }))
    })?;
    if !view.is_null() {
        return Err(StatusCode::BadViewIdUnknown);
    }
    pages(&context, starts, response).await
}

pub(super) async fn next(context: Context, mut response: Response) -> Answer {
    let mut reader = request_reader(&context.body);
    let (releases, ids) =
        (codec::boolean(&mut reader)?, codec::operations(&mut reader, codec::bytes)?);
    let starts = {
        let kept = &mut context.session.state.lock().continuations;
        let take =
            |id: &[u8]| kept.iter().position(|it| it.id == id).and_then(|at| kept.remove(at));
        Vec::from_iter(
            ids.into_iter().map(take).map(|it| it.ok_or(StatusCode::BadContinuationPointInvalid)),
        )
    };
    if !releases {
        return pages(&context, starts, response).await;
    }
    response.out.length(starts.len());
    starts.into_iter().for_each(|start| empty_page(&mut response.out, codec::status_of(start)));
    response.out.no_diagnostics();
    Ok(response)
}

fn empty_page(out: &mut Writer, status: StatusCode) {
    out.put(&status).put(&ByteString::null()).length(0);
}

async fn pages(
    context: &Context,
    starts: Vec<Result<Continuation, StatusCode>>,
    mut response: Response,
) -> Answer {
    let (mut pace, mut made) = (context.server.turns.pace(), HashSet::new());
    response.out.length(starts.len());
    for start in starts {
        let found = match start {
            Ok(start) => page(context, start, &mut pace).await,
            Err(status) => Err(status),
        };
        let kept = found.and_then(|(count, references, rest)| {
            let id = rest.map(|rest| keep(context, rest, &mut made)).transpose()?;
            Ok((count, references, id.map_or_else(ByteString::null, |id| id[..].into())))
        });
        match kept {
            Ok((count, references, id)) => {
                _ = response
                    .out
                    .put(&StatusCode::Good)
                    .put(&id)
                    .length(count)
                    .raw(&references.bytes)
            }
            Err(status) => empty_page(&mut response.out, status),
        }
        response.check()?;
        pace.after(4).await;
    }
    response.out.no_diagnostics();
    Ok(response)
}

/// A point from an earlier request gives way to a new one, and one from this request does not.
fn keep(
    context: &Context,
    rest: Continuation,
    made: &mut HashSet<[u8; 16]>,
) -> Result<[u8; 16], StatusCode> {
    let (kept, id) = (&mut context.session.state.lock().continuations, rand::random());
    if kept.len() >= MAX_CONTINUATION_POINTS {
        kept.pop_front_if(|oldest| !made.contains(&oldest.id))
            .ok_or(StatusCode::BadNoContinuationPoints)?;
    }
    made.insert(id);
    kept.push_back(Continuation { id, ..rest });
    Ok(id)
}

/// How many references there are, their descriptions, and where to go on if there are more.
async fn page(
    context: &Context,
    start: Continuation,
    pace: &mut Pace<'_>,
) -> Result<(usize, Writer, Option<Continuation>), StatusCode> {
    let (space, asked) = (&*context.server.space, &start.description);
    let node = space.node(&asked.node_id).ok_or(StatusCode::BadNodeIdUnknown)?;
    let mut filter = ReferenceFilter::new(
        space,
        &asked.reference_type_id,
        asked.include_subtypes,
        asked.browse_direction,
    )?;
    let (mut count, mut out) = (0, Writer::default());
    for (position, reference) in node.references.iter().enumerate().skip(start.position) {
        pace.after(1).await;
        let Some(is_forward) = filter.direction_of(reference) else { continue };
        let is_of_class = |target: &Node| {
            asked.node_class_mask == 0 || asked.node_class_mask & target.node_class() as u32 != 0
        };
        let Some(target) = space.node(&reference.target).filter(|target| is_of_class(target))
        else {
            continue;
        };
        if count == start.page_size {
            return Ok((count, out, Some(Continuation { position, ..start })));
        }
        describe(
            &mut out,
            &reference.kind,
            is_forward,
            &target,
            asked.result_mask,
            &context.request.client.locales,
        );
        count += 1;
    }
    Ok((count, out, None))
}

/// A ReferenceDescription, with the fields that the mask leaves out null.
fn describe(
    out: &mut Writer,
    kind: &NodeId,
    is_forward: bool,
    target: &Node,
    mask: u32,
    locales: &[String],
) {
    let (no_node, no_name) = (NodeId::null(), QualifiedName::null());
    let wants = |bit: u32| mask & 1 << bit != 0;
    out.put(if wants(0) { kind } else { &no_node });
    out.put(&(wants(1) && is_forward)).put(&ExpandedNodeId::from(&target.id));
    out.put(if wants(3) { &target.name } else { &no_name });
    out.put(&if wants(4) { target.shown_name(locales) } else { LocalizedText::null() });
    out.put(&if wants(2) { target.node_class() as u32 } else { 0 });
    out.put(&ExpandedNodeId::from(
        target.type_definition().filter(|_| wants(5)).unwrap_or(&no_node),
    ));
}
