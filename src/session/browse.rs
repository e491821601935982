//! Browses to the last page, and leaves no continuation point on the device.

use std::collections::HashSet;
use std::sync::Arc;
use std::time::Duration;

use opcua::types::{BrowseDescription, ByteString, NodeId, ReferenceDescription, StatusCode};
use tokio::time::Instant;
use tokio_util::sync::CancellationToken;

use super::Connection;
use super::split::{Splitter, past_budget};
use crate::failure::{Delivery, Failure, failure};
use crate::ua::client::{BrowsePage, Cutoff, LinkError};
use crate::value::MAX_MESSAGE_BYTES;

/// The most references of one node, and the most results of a Browse or a Scan.
pub(crate) const MAX_BROWSE_RESULTS: usize = 100_000;
/// What a page counts at least, so that endless empty ones come to an end.
const PAGE_WEIGHT: usize = 64;
/// Devices keep few continuation points, and some drop the oldest without a word.
const MAX_NODES_PER_REQUEST: usize = 256;
/// For a device that makes a page too large for its own messages.
const SMALL_PAGE: u32 = 100;

type References = Result<Vec<ReferenceDescription>, LinkError>;

impl Connection {
    /// The references of each node that stay within the server.
    pub async fn browse(
        self: &Arc<Self>,
        nodes: Vec<BrowseDescription>,
        deadline: Instant,
    ) -> Vec<References> {
        if nodes.is_empty() {
            return Vec::new();
        }
        // In a task of its own, which releases its continuation points even if this is dropped.
        let (count, gone) = (nodes.len(), CancellationToken::new());
        let _tell_task = gone.clone().drop_guard();
        let cutoff = Cutoff { deadline, gone: Some(gone) };
        let mut pager = Pager { connection: self.clone(), cutoff, weight: 0 };
        tokio::spawn(async move { pager.all(&nodes).await }).await.unwrap_or_else(|_| {
            let failure = Failure::stopping();
            vec![Err(LinkError::new(failure, Delivery::Unknown)); count]
        })
    }

    pub async fn browse_one(
        self: &Arc<Self>,
        node: BrowseDescription,
        deadline: Instant,
    ) -> References {
        self.browse(vec![node], deadline).await.pop().unwrap_or(Ok(Vec::new()))
    }

    /// For a listing, which one odd node must not end. `references` is for what is relied on.
    pub fn none_if_refused(&self, references: References) -> References {
        let is_lasting = |error: &LinkError| {
            error.delivery == Delivery::Answered
                && !error.failure.is_transient()
                && !is_size_fault(error.failure.status)
                && !self.link.is_retired()
        };
        references.or_else(|error| if is_lasting(&error) { Ok(Vec::new()) } else { Err(error) })
    }
}

struct Pager {
    connection: Arc<Connection>,
    cutoff: Cutoff,
    weight: usize,
}

impl Pager {
    async fn all(&mut self, nodes: &[BrowseDescription]) -> Vec<References> {
        let mut results = Vec::with_capacity(nodes.len());
        for part in nodes.chunks(MAX_NODES_PER_REQUEST) {
            let start = results.len();
            results.extend(self.together(part, 0).await);
            // With the others' points released, a node that got none has its turn.
            for (result, node) in results[start..].iter_mut().zip(part) {
                let is_too_large = |error: &LinkError| {
                    error.delivery != Delivery::NotSent && is_size_fault(error.failure.status)
                };
                let page_size =
                    if result.as_ref().is_err_and(is_too_large) { SMALL_PAGE } else { 0 };
                if page_size != 0 {
                    *result =
                        self.together(std::slice::from_ref(node), page_size).await.swap_remove(0);
                }
                for pause in [0, 20, 100, 500] {
                    if !result.as_ref().is_err_and(|error| lost_its_point(error.failure.status)) {
                        break;
                    }
                    let resume = Instant::now() + Duration::from_millis(pause);
                    tokio::time::sleep_until(resume.min(self.cutoff.deadline)).await;
                    *result =
                        self.together(std::slice::from_ref(node), page_size).await.swap_remove(0);
                }
            }
        }
        results
    }

    async fn together(&mut self, nodes: &[BrowseDescription], page_size: u32) -> Vec<References> {
        if let Err(error) = self.may_go_on(0) {
            return vec![Err(error); nodes.len()];
        }
        let (connection, deadline) = (self.connection.clone(), self.cutoff.deadline);
        let weigh = |page: &BrowsePage| page.weight;
        let splitter = Splitter { link: &connection.link, limit: &connection.limits.browse, weigh };
        let first_pages = splitter
            .run(nodes.len(), |part, _| connection.link.browse(&nodes[part], page_size, deadline));
        let mut results = Vec::with_capacity(nodes.len());
        for page in first_pages.await {
            results.push(match page {
                Ok(page) => self.drain(page).await,
                Err(error) => Err(error),
            });
        }
        results
    }

    async fn drain(&mut self, mut page: BrowsePage) -> References {
        let mut references = Vec::new();
        loop {
            if page.status.is_bad() {
                self.connection.link.release(page.continuation);
                return Err(LinkError::new(page.status.into(), Delivery::Answered));
            }
            self.weight += PAGE_WEIGHT + page.weight;
            let found = page.references.into_iter();
            references
                .extend(found.filter_map(|(it, is_latin_1)| Some((self.local(it)?, is_latin_1))));
            if page.continuation.is_null_or_empty() && references.len() <= MAX_BROWSE_RESULTS {
                return Ok(without_false_names(references));
            }
            let point = [page.continuation];
            page = match self.next_page(&point, references.len()).await {
                Ok(page) => page,
                Err(error) => {
                    let [point] = point;
                    self.connection.link.release(point);
                    return Err(error);
                }
            };
        }
    }

    async fn next_page(
        &self,
        point: &[ByteString; 1],
        found: usize,
    ) -> Result<BrowsePage, LinkError> {
        self.may_go_on(found)?;
        Ok(self.connection.link.browse_next(point, self.cutoff.deadline).await?.swap_remove(0))
    }

    fn may_go_on(&self, found: usize) -> Result<(), LinkError> {
        let failure = match () {
            () if self.cutoff.has_gone() => {
                return Err(self.cutoff.exhausted(Delivery::NotSent));
            }
            () if found > MAX_BROWSE_RESULTS => failure!(
                BadTooManyMatches,
                "the node's references pass the limit browse_results of {MAX_BROWSE_RESULTS}; \
                 address its children by NODEID"
            ),
            () if self.weight > MAX_MESSAGE_BYTES => past_budget(),
            () => return Ok(()),
        };
        Err(LinkError::new(failure, Delivery::NotSent))
    }

    fn local(&self, mut reference: ReferenceDescription) -> Option<ReferenceDescription> {
        reference.node_id.node_id = self.connection.local_node(&reference.node_id)?;
        reference.type_definition.node_id =
            self.connection.local_node(&reference.type_definition).unwrap_or_default();
        Some(reference)
    }
}

impl Connection {
    /// The node, unless it is on another server. Its namespace may be given by URI.
    pub fn local_node(&self, id: &opcua::types::ExpandedNodeId) -> Option<NodeId> {
        let namespace = match id.namespace_uri.as_ref() {
            _ if id.server_index != 0 => return None,
            "" => id.node_id.namespace,
            uri => self.namespaces.iter().position(|known| known == uri)?.try_into().ok()?,
        };
        Some(NodeId { namespace, identifier: id.node_id.identifier.clone() })
    }
}

/// A name that was read as Latin-1 is dropped where it would lead to a sibling that really has it.
fn without_false_names(mut found: Vec<(ReferenceDescription, bool)>) -> Vec<ReferenceDescription> {
    if found.iter().any(|(_, is_latin_1)| *is_latin_1) {
        let name = |it: &ReferenceDescription| {
            (it.browse_name.namespace_index, it.browse_name.name.to_string())
        };
        let proper = found.iter().filter(|(_, is_latin_1)| !is_latin_1);
        let taken: HashSet<_> = proper.map(|(reference, _)| name(reference)).collect();
        for (reference, is_latin_1) in &mut found {
            if *is_latin_1 && taken.contains(&name(reference)) {
                reference.browse_name.name = Default::default();
            }
        }
    }
    found.into_iter().map(|(reference, _)| reference).collect()
}

fn lost_its_point(status: StatusCode) -> bool {
    matches!(status, StatusCode::BadNoContinuationPoints | StatusCode::BadContinuationPointInvalid)
}

fn is_size_fault(status: StatusCode) -> bool {
    matches!(status, StatusCode::BadResponseTooLarge | StatusCode::BadEncodingLimitsExceeded)
}
