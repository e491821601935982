//! Lists the servers of a Global Discovery Server (OPC UA Part 12, 6.6).

use opcua::types::{
    ApplicationDescription, NodeId, ServerOnNetwork, StatusCode, UAString, Variant,
};

use crate::identify::children;
use crate::list::{Page, Paging, Record};
use crate::reach::{Network, Problem, Session, namespace_index};
use crate::scan::Scan;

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

/// Follows each server that the GDS lists, as its page arrives.
pub(crate) async fn list(
    scan: &Scan<'_, impl Network>,
    session: &mut impl Session,
    namespace: u16,
    url: &str,
) -> Result<(), Problem> {
    let (mut paging, mut method, mut is_whole) = (Paging::new(scan), QUERY_APPLICATIONS, true);
    loop {
        let (start, deadline) = paging.next_request()?;
        session.set_deadline(deadline);
        let outputs = query(session, namespace, method, start).await;
        let page =
            match outputs.and_then(|outputs| page(scan, method, &outputs, url, &mut is_whole)) {
                Err(problem)
                    if method == QUERY_APPLICATIONS
                        && paging.is_untouched()
                        && is_absent(problem.status) =>
                {
                    method = QUERY_SERVERS;
                    continue;
                }
                page => page.map_err(|problem| Problem {
                    message: format!("the GDS did not list its servers: {problem}"),
                    ..problem
                })?,
            };
        if !paging.take(page).await? {
            return if is_whole { Ok(()) } else { Err(malformed("a record in its list")) };
        }
    }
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

async fn query(
    session: &impl Session,
    namespace: u16,
    method: u32,
    start: u32,
) -> Result<Vec<Variant>, Problem> {
    let any = || Variant::from(UAString::from(""));
    let mut arguments =
        vec![start.into(), PAGE_RECORDS.into(), any(), any(), any(), Vec::<UAString>::new().into()];
    if method == QUERY_APPLICATIONS {
        arguments.insert(4, SERVERS.into());
    }
    session
        .query(NodeId::new(namespace, DIRECTORY), NodeId::new(namespace, method), arguments)
        .await
}

/// A malformed record is left out, and clears `is_whole`.
fn page(
    scan: &Scan<'_, impl Network>,
    method: u32,
    outputs: &[Variant],
    url: &str,
    is_whole: &mut bool,
) -> Result<Page, Problem> {
    let (next, records) = match outputs {
        // Passed back unchanged: versions differ on whether a start is inclusive.
        [_, Variant::UInt32(next), listed] if method == QUERY_APPLICATIONS => {
            let records = records::<ApplicationDescription>(listed, is_whole);
            let next = Some(*next).filter(|next| *next != 0 && !entries(listed).is_empty());
            (next, records.into_iter().map(|it| Record::of_application(scan, it, url)).collect())
        }
        [_, listed] if method == QUERY_SERVERS => {
            let records = records::<ServerOnNetwork>(listed, is_whole);
            let next = records.iter().map(|record| record.record_id).max();
            (next, records.into_iter().map(|it| Record::of_server(scan, it, url)).collect())
        }
        _ => return Err(malformed("its answer")),
    };
    let reset = match outputs {
        [Variant::DateTime(reset), ..] => Some(**reset),
        _ => None,
    };
    Ok(Page { reset, next, records })
}

fn entries(listed: &Variant) -> &[Variant] {
    match listed {
        Variant::Empty => &[],
        Variant::Array(array) => &array.values,
        only => std::slice::from_ref(only),
    }
}

fn records<'a, T: Send + Sync + 'static>(listed: &'a Variant, is_whole: &mut bool) -> Vec<&'a T> {
    let records = entries(listed).iter().filter_map(|entry| match entry {
        Variant::ExtensionObject(object) => object.inner_as::<T>(),
        _ => None,
    });
    let records: Vec<&T> = records.collect();
    *is_whole &= records.len() == entries(listed).len();
    records
}

fn malformed(what: &str) -> Problem {
    let message = format!("{what} is not as OPC UA Part 12 describes it; tell its vendor");
    Problem::new(StatusCode::BadDecodingError, message)
}
