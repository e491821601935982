//! Lists the servers of a Global Discovery Server (OPC UA Part 12, 6.6).

use std::collections::HashSet;

use opcua::types::{
    ApplicationDescription, NodeId, ServerOnNetwork, StatusCode, UAString, Variant,
};

use crate::identify::children;
use crate::lead::Lead;
use crate::reach::{Network, Problem, Session, namespace_index};
use crate::scan::{Paging, Scan};

const GDS: &str = "http://opcfoundation.org/UA/GDS/";
const DIRECTORY: u32 = 141;
const QUERY_APPLICATIONS: u32 = 992;
const QUERY_SERVERS: u32 = 151;
const PAGE_RECORDS: u32 = 200;
/// The bit of ApplicationType that asks for servers.
const SERVERS: u32 = 1;

/// The namespace of its Directory. Devices that take certificates by push have the namespace alone.
pub(crate) async fn directory(session: &impl Session) -> Result<Option<u16>, Problem> {
    let Some(namespace) = namespace_index(session, GDS) else { return Ok(None) };
    let found = session.browse(vec![children(&NodeId::new(namespace, DIRECTORY))]).await?;
    Ok(found.iter().any(|children| !children.is_empty()).then_some(namespace))
}

struct Page {
    /// The LastCounterResetTime: when it changes, record ids mean something else.
    reset: Variant,
    /// `None` after the last page.
    next: Option<u32>,
    leads: Vec<Lead>,
}

/// Follows each server that the GDS lists, as its page arrives.
pub(crate) async fn list(
    scan: &Scan<'_, impl Network>,
    session: &mut impl Session,
    namespace: u16,
    url: &str,
) -> Result<(), Problem> {
    let mut paging = Paging::new(scan);
    let (mut method, mut start, mut asked) = (QUERY_APPLICATIONS, 0, HashSet::new());
    let (mut reset, mut has_restarted) = (None, false);
    while asked.insert(start) {
        session.set_deadline(paging.next_deadline()?);
        let page = match page(session, namespace, method, start, url).await {
            Err(problem)
                if method == QUERY_APPLICATIONS
                    && asked.len() == 1
                    && is_absent(problem.status) =>
            {
                (method, asked) = (QUERY_SERVERS, HashSet::new());
                continue;
            }
            page => page.map_err(|problem| Problem {
                message: format!("the GDS did not list its servers: {problem}"),
                ..problem
            })?,
        };
        let is_useful = paging.follow(page.leads).await?;
        // Once only: some report a new time with every answer.
        let is_renumbered =
            reset.replace(page.reset.clone()).is_some_and(|earlier| earlier != page.reset);
        start = match page.next {
            _ if is_renumbered && !has_restarted => {
                (has_restarted, asked) = (true, HashSet::new());
                paging.expect_repeats();
                0
            }
            Some(next) if is_useful => next,
            _ => break,
        };
    }
    Ok(())
}

fn is_absent(status: StatusCode) -> bool {
    matches!(
        status,
        StatusCode::BadMethodInvalid
            | StatusCode::BadNodeIdUnknown
            | StatusCode::BadNodeIdInvalid
            | StatusCode::BadNotImplemented
            | StatusCode::BadNotSupported
            | StatusCode::BadNotExecutable
            // node-opcua says this of a method that has no code behind it.
            | StatusCode::BadInternalError
    )
}

async fn page(
    session: &impl Session,
    namespace: u16,
    method: u32,
    start: u32,
    url: &str,
) -> Result<Page, Problem> {
    let any = || Variant::from(UAString::from(""));
    let mut arguments =
        vec![start.into(), PAGE_RECORDS.into(), any(), any(), any(), Vec::<UAString>::new().into()];
    if method == QUERY_APPLICATIONS {
        arguments.insert(4, SERVERS.into());
    }
    let outputs = session
        .query(NodeId::new(namespace, DIRECTORY), NodeId::new(namespace, method), arguments)
        .await?;
    Ok(match &outputs[..] {
        // Passed back unchanged: versions differ on whether a start is inclusive.
        [reset, Variant::UInt32(next), listed] if method == QUERY_APPLICATIONS => {
            let records = records::<ApplicationDescription>(listed)?;
            let next = Some(*next).filter(|next| *next != 0 && !records.is_empty());
            Page {
                reset: reset.clone(),
                next,
                leads: records.into_iter().filter_map(|r| Lead::of_application(r, url)).collect(),
            }
        }
        [reset, listed] if method == QUERY_SERVERS => {
            let records = records::<ServerOnNetwork>(listed)?;
            let next = records.iter().map(|record| record.record_id).max();
            Page {
                reset: reset.clone(),
                next,
                leads: records.into_iter().filter_map(|r| Lead::of_server(r, url)).collect(),
            }
        }
        _ => return Err(malformed()),
    })
}

fn records<T: Send + Sync + 'static>(listed: &Variant) -> Result<Vec<&T>, Problem> {
    let entries = match listed {
        Variant::Empty => &[],
        Variant::Array(array) => &array.values[..],
        only => std::slice::from_ref(only),
    };
    let records = entries.iter().map(|entry| match entry {
        Variant::ExtensionObject(object) => object.inner_as::<T>(),
        _ => None,
    });
    let records: Vec<&T> = records.flatten().collect();
    if records.is_empty() && !entries.is_empty() { Err(malformed()) } else { Ok(records) }
}

fn malformed() -> Problem {
    Problem::new(
        StatusCode::BadDecodingError,
        "its answer is not that of OPC UA Part 12; tell its vendor",
    )
}
