//! One request each of Write, Call, Browse and TranslateBrowsePathsToNodeIds, and the releases.

use opcua::types::{
    BrowseDescription, BrowsePath, BrowsePathTarget, ByteString, CallMethodRequest, ReadValueId,
    StatusCode, Variant, ViewDescription, WriteValue,
};
use tokio::time::Instant;

use super::browse_page::{BrowsePage, browse_page};
use super::job::{Job, Lane};
use super::message::{self, Reading, Request, expect_results, unusable};
use super::release::Release;
use super::{Cutoff, Link, LinkError, queue};
use crate::failure::{Delivery, Failure, without_flags};
use crate::value::Reader;

/// The answer to a method call.
#[derive(Debug)]
pub(crate) struct Called {
    pub status: StatusCode,
    pub argument_results: Vec<StatusCode>,
    /// The status holds even when these, or some of them, cannot be read.
    pub outputs: Result<Vec<Result<Variant, Failure>>, Failure>,
    /// The bytes that it took on the wire.
    pub weight: usize,
}

pub(super) fn results<T>(
    reply: &[u8],
    asked: usize,
    mut result: impl FnMut(&mut Reader) -> Result<T, Failure>,
) -> Result<Vec<T>, LinkError> {
    let mut reader = Reader::new(reply);
    expect_results(&mut reader, asked).map_err(unusable)?;
    (0..asked).map(|_| result(&mut reader).map_err(unusable)).collect()
}

impl Link {
    /// Reads one node without waiting for a place, to learn whether the device still answers.
    pub async fn probe(
        &self,
        node: &ReadValueId,
        deadline: Instant,
    ) -> Result<Vec<Reading>, LinkError> {
        let request = queue::read_request().with_operations(std::slice::from_ref(node));
        message::readings(&self.request(request, Lane::Background, deadline).await?, 1)
    }

    pub async fn write(
        &self,
        values: &[WriteValue],
        cutoff: &Cutoff,
    ) -> Result<Vec<StatusCode>, LinkError> {
        let reply =
            self.mutate(Request::new(message::WRITE).with_operations(values), cutoff).await?;
        results(&reply, values.len(), |reader| reader.flat())
    }

    pub async fn call(
        &self,
        call: CallMethodRequest,
        cutoff: &Cutoff,
    ) -> Result<Called, LinkError> {
        let reply =
            self.mutate(Request::new(message::CALL).with_operations(&[call]), cutoff).await?;
        let mut reader = Reader::new(&reply);
        expect_results(&mut reader, 1).map_err(unusable)?;
        let status = reader.flat().map_err(unusable)?;
        let argument_results = reader.list(Reader::flat);
        let outputs = argument_results.clone().and_then(|_| {
            reader.list(Reader::diagnostic_info)?;
            reader.take_flaw();
            reader.array(|reader| {
                let output = reader.variant()?;
                Ok(reader.take_flaw().map_or(Ok(output), Err))
            })
        });
        Ok(Called {
            status,
            argument_results: argument_results.unwrap_or_default(),
            outputs,
            weight: reply.len(),
        })
    }

    async fn mutate(&self, request: Request, cutoff: &Cutoff) -> Result<bytes::Bytes, LinkError> {
        let operations = request.operations;
        self.request(request, Lane::Mutation, cutoff.clone()).await.map_err(|mut error| {
            let status = without_flags(error.failure.status);
            let has_not_run =
                precedes_any_operation(status) || (operations == 1 && refuses_operation(status));
            if error.delivery == Delivery::Answered && !has_not_run {
                error.delivery = Delivery::Unknown;
            }
            error
        })
    }

    /// With a `page_size` of 0, the device chooses it.
    pub async fn browse(
        &self,
        nodes: &[BrowseDescription],
        page_size: u32,
        deadline: Instant,
    ) -> Result<Vec<BrowsePage>, LinkError> {
        let view =
            ViewDescription { timestamp: opcua::types::DateTime::null(), ..Default::default() };
        let request =
            Request::new(message::BROWSE).with(&view).with(&page_size).with_operations(nodes);
        self.pages(request, nodes.len(), deadline).await
    }

    pub async fn browse_next(
        &self,
        continuations: &[ByteString],
        deadline: Instant,
    ) -> Result<Vec<BrowsePage>, LinkError> {
        let request = Request::new(message::BROWSE_NEXT).with(&false).with_array(continuations);
        self.pages(request, continuations.len(), deadline).await
    }

    async fn pages(
        &self,
        request: Request,
        count: usize,
        deadline: Instant,
    ) -> Result<Vec<BrowsePage>, LinkError> {
        let service = request.service;
        let reply = self.request(request, Lane::Query, deadline).await?;
        results(&reply, count, browse_page).inspect_err(|_| {
            Release::of_answer(service, &reply).into_iter().for_each(|it| self.send_release(it));
        })
    }

    pub fn release(&self, continuation: ByteString) {
        if !continuation.is_null_or_empty() {
            self.send_release(Release::of_points(&[continuation]));
        }
    }

    /// Its items go with it.
    pub fn delete_subscription(&self, id: u32) {
        self.send_release(Release::of_subscription(id));
    }

    fn send_release(&self, release: Release) {
        let _ = self.jobs.send(Job::Release(release));
    }

    pub async fn translate(
        &self,
        paths: &[BrowsePath],
        deadline: Instant,
    ) -> Result<Vec<(StatusCode, Vec<BrowsePathTarget>)>, LinkError> {
        let request = Request::new(message::TRANSLATE).with_operations(paths);
        let reply = self.request(request, Lane::Query, deadline).await?;
        let target = |reader: &mut Reader| {
            let target_id = reader.expanded_node_id()?;
            Ok(BrowsePathTarget { target_id, remaining_path_index: reader.flat()? })
        };
        results(&reply, paths.len(), |reader| Ok((reader.flat()?, reader.list(target)?)))
    }
}

/// The service faults by which a device turns a request away unread. After one that is in neither
/// list, such as BadResponseTooLarge or BadInternalError, any operation may have run.
fn precedes_any_operation(status: StatusCode) -> bool {
    matches!(
        status,
        StatusCode::BadSessionIdInvalid
            | StatusCode::BadSessionNotActivated
            | StatusCode::BadSecureChannelIdInvalid
            | StatusCode::BadServiceUnsupported
            | StatusCode::BadTooManyOperations
            | StatusCode::BadNothingToDo
            | StatusCode::BadRequestTooLarge
            | StatusCode::BadRequestHeaderInvalid
            | StatusCode::BadInvalidTimestamp
            | StatusCode::BadTcpServerTooBusy
    )
}

/// The service faults that a device may raise on coming to an operation, after running those
/// before it. asyncua does so with whatever a setter raises.
fn refuses_operation(status: StatusCode) -> bool {
    matches!(
        status,
        StatusCode::BadNotImplemented
            | StatusCode::BadNotSupported
            | StatusCode::BadDecodingError
            | StatusCode::BadUserAccessDenied
            | StatusCode::BadSecurityModeInsufficient
            | StatusCode::BadServerTooBusy
            | StatusCode::BadRequestNotAllowed
            | StatusCode::BadWriteNotSupported
    )
}
