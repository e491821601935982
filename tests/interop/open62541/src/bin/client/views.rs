//! Browse and BrowseNext, and the walk over all nodes (OPC UA Part 4, 5.9; Part 3, 5).

use std::collections::BTreeSet;

use anyhow::{Context, Result, ensure};
use open62541::{AsyncClient, DataType, ua};

use crate::support::*;

pub const SCENARIOS: &[Scenario] = &[
    ("the simulator is walked", |bench| walk(bench.simulator)),
    ("the communication server is walked", |bench| walk(bench.server)),
    ("BrowseNext gives each reference once", pages),
];

fn all_references(id: &ua::NodeId) -> ua::BrowseDescription {
    ua::BrowseDescription::default()
        .with_node_id(id)
        .with_browse_direction(&ua::BrowseDirection::BOTH)
        .with_reference_type_id(&ua::NodeId::ns0(31))
        .with_include_subtypes(true)
        .with_result_mask(&ua::BrowseResultMask::ALL)
}

/// Each attribute that the class may have, and whether it must.
fn attributes(class: &ua::NodeClass) -> Vec<(ua::AttributeId, Option<bool>)> {
    use ua::{AttributeId as A, NodeClass as C};
    let of = |must: &[C], may: &[C]| {
        (must.contains(class) || may.contains(class)).then(|| must.contains(class))
    };
    let types = [C::OBJECTTYPE, C::VARIABLETYPE, C::REFERENCETYPE, C::DATATYPE];
    let (variable, valued) = ([C::VARIABLE], [C::VARIABLE, C::VARIABLETYPE]);
    let mut all = vec![
        (A::ISABSTRACT, of(&types, &[])),
        (A::SYMMETRIC, of(&[C::REFERENCETYPE], &[])),
        (A::INVERSENAME, of(&[], &[C::REFERENCETYPE])),
        (A::CONTAINSNOLOOPS, of(&[C::VIEW], &[])),
        (A::EVENTNOTIFIER, of(&[C::OBJECT, C::VIEW], &[])),
        (A::VALUE, of(&variable, &valued)),
        (A::ARRAYDIMENSIONS, of(&[], &valued)),
        (A::DATATYPEDEFINITION, of(&[], &[C::DATATYPE])),
    ];
    all.extend([A::NODEID, A::NODECLASS, A::BROWSENAME, A::DISPLAYNAME].map(|it| (it, Some(true))));
    all.extend([A::DESCRIPTION, A::WRITEMASK, A::USERWRITEMASK].map(|it| (it, Some(false))));
    let rights = [A::ROLEPERMISSIONS, A::USERROLEPERMISSIONS, A::ACCESSRESTRICTIONS];
    all.extend(rights.map(|it| (it, Some(false))));
    all.extend([A::DATATYPE, A::VALUERANK].map(|it| (it, of(&valued, &[]))));
    let access = [A::ACCESSLEVEL, A::USERACCESSLEVEL, A::HISTORIZING];
    all.extend(access.map(|it| (it, of(&variable, &[]))));
    all.extend([A::MINIMUMSAMPLINGINTERVAL, A::ACCESSLEVELEX].map(|it| (it, of(&[], &variable))));
    all.extend([A::EXECUTABLE, A::USEREXECUTABLE].map(|it| (it, of(&[C::METHOD], &[]))));
    all
}

fn read_all(client: &AsyncClient, nodes: &[(ua::NodeId, ua::NodeClass)]) -> Result<()> {
    let (targets, rules): (Vec<_>, Vec<_>) = nodes
        .iter()
        .flat_map(|(id, class)| {
            attributes(class).into_iter().map(|(attribute, rule)| ((id.clone(), attribute), rule))
        })
        .unzip();
    let values = wait(client.read_many_attributes(&targets))?;
    for (((id, attribute), rule), value) in targets.iter().zip(rules).zip(values) {
        let status = value.status().map_or("Good", |status| status.name());
        let fits = match status {
            "BadAttributeIdInvalid" => rule != Some(true),
            "Good" => rule.is_some(),
            _ => rule.is_some() && *attribute == ua::AttributeId::VALUE,
        };
        ensure!(fits, "{attribute:?} of {id} is {status}");
        if *attribute == ua::AttributeId::NODEID {
            same(value.value().and_then(ua::Variant::as_scalar), Some(id))?;
        }
    }
    Ok(())
}

fn walk(url: &str) -> Result<()> {
    let (client, top) = (unsecured(url)?, ua::NodeId::ns0(84));
    let (mut seen, mut forward, mut inverse) =
        (BTreeSet::from([top.clone()]), BTreeSet::new(), BTreeSet::new());
    let mut waiting = vec![(top, ua::NodeClass::OBJECT)];
    while !waiting.is_empty() {
        let batch = waiting.split_off(waiting.len().saturating_sub(90));
        read_all(&client, &batch)?;
        let descriptions = Vec::from_iter(batch.iter().map(|(id, _)| all_references(id)));
        for ((id, _), page) in batch.iter().zip(wait(client.browse_many(&descriptions))?) {
            let (mut references, mut point) = page?;
            while let Some(next) = point {
                let (more, after) =
                    wait(client.browse_next(&[next]))?.pop().context("no page")??;
                references.extend(more);
                point = after;
            }
            for reference in references {
                let (other, kind) = (reference.node_id().node_id(), reference.reference_type_id());
                let is_new = match reference.is_forward() {
                    true => forward.insert(format!("{id} {kind} {other}")),
                    false => inverse.insert(format!("{other} {kind} {id}")),
                };
                ensure!(is_new, "{id} has {kind} to {other} twice");
                if seen.insert(other.clone()) {
                    waiting.push((other.clone(), reference.node_class().clone()));
                }
            }
        }
    }
    ensure!(seen.len() > 500, "only {} nodes", seen.len());
    // HasTypeDefinition and HasModellingRule need no inverse.
    let lone = forward.symmetric_difference(&inverse);
    let lone = lone
        .filter(|it| inverse.contains(*it) || !(it.contains(" i=40 ") || it.contains(" i=37 ")));
    same(Vec::from_iter(lone.take(5)), Vec::new())
}

fn pages(bench: &Bench) -> Result<()> {
    let client = unsecured(bench.simulator)?;
    let request = ua::BrowseRequest::init()
        .with_nodes_to_browse(&[ua::BrowseDescription::default().with_node_id(&node("Doubles"))])
        .with_requested_max_references_per_node(300);
    let results = wait(client.service_request(request))?.results().context("no results")?;
    let first = results.as_slice().first().context("no result")?;
    let mut pages = vec![first.references().context("no references")?.into_vec()];
    let (mut point, spent) = (first.continuation_point(), first.continuation_point());
    while let Some(next) = point {
        let (page, after) = wait(client.browse_next(&[next]))?.pop().context("no page")??;
        pages.push(page);
        point = after;
    }
    same(Vec::from_iter(pages.iter().map(Vec::len)), vec![300, 300, 300, 100])?;
    same(BTreeSet::from_iter(pages.iter().flatten().map(|it| it.node_id())).len(), 1000)?;
    let again = wait(client.browse_next(&Vec::from_iter(spent)))?.pop().context("no page")?;
    refused(again, "BadContinuationPointInvalid")
}
