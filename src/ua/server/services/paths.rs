//! TranslateBrowsePathsToNodeIds, RegisterNodes and UnregisterNodes (OPC UA Part 4, 5.9).

use std::collections::HashSet;
use std::sync::Arc;

use opcua::types::{BrowseDirection, ExpandedNodeId, NodeId, RelativePathElement, StatusCode};

use super::browse::ReferenceFilter;
use super::{Answer, Context};
use crate::ua::server::codec::{self, Response, request_reader};
use crate::ua::server::limits::{MAX_PATH_ELEMENTS, MAX_PATH_TARGETS};
use crate::ua::server::pace::Pace;
use crate::ua::server::space::{AddressSpace, Node};

pub(super) async fn translate(context: Context, mut response: Response) -> Answer {
    let mut reader = request_reader(&context.body);
    let paths = codec::operations(&mut reader, |reader| {
        let start = reader.node_id()?;
        let elements = reader.array(|reader| {
            Ok(RelativePathElement {
                reference_type_id: reader.node_id()?,
                is_inverse: reader.flat::<u8>()? != 0,
                include_subtypes: reader.flat::<u8>()? != 0,
                target_name: reader.qualified_name()?,
            })
        });
        Ok((start, elements?))
    })?;
    response.hold(paths.iter().map(|(_, elements)| size_of_val(&elements[..])).sum())?;
    let mut pace = context.server.turns.pace();
    response.out.length(paths.len());
    for (start, elements) in &paths {
        let reached = follow(&*context.server.space, start, elements, &mut pace).await;
        let (status, targets) =
            reached.map_or_else(|status| (status, Vec::new()), |all| (StatusCode::Good, all));
        response.out.put(&status).length(targets.len());
        // No part of the path remains.
        targets.iter().for_each(|target| {
            _ = response.out.put(&ExpandedNodeId::from(&target.id)).put(&u32::MAX)
        });
        response.check()?;
        pace.after(4).await;
    }
    response.out.no_diagnostics();
    Ok(response)
}

async fn follow(
    space: &dyn AddressSpace,
    start: &NodeId,
    elements: &[RelativePathElement],
    pace: &mut Pace<'_>,
) -> Result<Vec<Arc<Node>>, StatusCode> {
    let mut reached = vec![space.node(start).ok_or(StatusCode::BadNodeIdUnknown)?];
    if elements.is_empty() {
        return Err(StatusCode::BadNothingToDo);
    } else if elements.len() > MAX_PATH_ELEMENTS {
        return Err(StatusCode::BadQueryTooComplex);
    } else if elements.iter().any(|element| element.target_name.name.is_empty()) {
        return Err(StatusCode::BadBrowseNameInvalid);
    }
    for element in elements {
        let direction =
            if element.is_inverse { BrowseDirection::Inverse } else { BrowseDirection::Forward };
        let filter = ReferenceFilter::new(
            space,
            &element.reference_type_id,
            element.include_subtypes,
            direction,
        );
        let mut filter = filter.map_err(|_| StatusCode::BadNoMatch)?;
        let (from, mut seen) = (std::mem::take(&mut reached), HashSet::new());
        for node in &from {
            for reference in &node.references {
                pace.after(1).await;
                let target =
                    filter.direction_of(reference).and_then(|_| space.node(&reference.target));
                reached.extend(
                    target.filter(|it| {
                        it.name == element.target_name && seen.insert(&reference.target)
                    }),
                );
                if reached.len() > MAX_PATH_TARGETS {
                    return Err(StatusCode::BadTooManyMatches);
                }
            }
        }
    }
    Some(reached).filter(|all| !all.is_empty()).ok_or(StatusCode::BadNoMatch)
}

fn nodes(context: &Context) -> Result<Vec<NodeId>, StatusCode> {
    codec::operations(&mut request_reader(&context.body), |reader| Ok(reader.node_id()?))
}

/// A node's own id is already the fastest way to it.
pub(super) fn register(context: &Context, response: &mut Response) -> Result<(), StatusCode> {
    response.out.array(&nodes(context)?);
    Ok(())
}

pub(super) fn unregister(context: &Context, _: &mut Response) -> Result<(), StatusCode> {
    nodes(context).map(drop)
}
