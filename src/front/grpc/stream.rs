//! Turns a task that produces items into a response stream.

use futures::stream::BoxStream;
use futures::{FutureExt, StreamExt};
use tokio::sync::mpsc;
use tokio_stream::wrappers::ReceiverStream;
use tokio_util::sync::CancellationToken;
use tonic::Status;

use crate::failure::Refusal;

pub(super) type Events<T> = BoxStream<'static, Result<T, Status>>;

/// Starts what `admit` gives, which runs until it ends, its reader goes, or the service stops. It
/// gets at most `buffer` items ahead of the reader, and an error comes after the items before it.
pub(super) fn produced<T: Send + 'static, F>(
    stopping: &CancellationToken,
    buffer: usize,
    admit: impl FnOnce(mpsc::Sender<T>) -> Result<F, Refusal>,
) -> Result<Events<T>, Refusal>
where
    F: Future<Output = Result<(), Refusal>> + Send + 'static,
{
    let (sender, items) = mpsc::channel(buffer);
    let (producing, stopping) = (admit(sender.clone())?, stopping.clone());
    let task = tokio::spawn(async move {
        tokio::select! {
            ended = producing => ended,
            () = sender.closed() => Ok(()),
            () = stopping.cancelled() => Err(Refusal::stopping()),
        }
    });
    let error = task.map(|ended| match ended {
        Ok(ended) => ended.err().map(|refusal| Err(refusal.into())),
        Err(_) => Some(Err(Status::aborted("the stream was cut short; try again"))),
    });
    Ok(ReceiverStream::new(items)
        .map(Ok)
        .chain(error.into_stream().filter_map(std::future::ready))
        .boxed())
}
