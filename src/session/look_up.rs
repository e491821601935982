//! Our own questions to a device. Each is answered yes, no or unknown, and the type keeps them apart.

use std::sync::Arc;

use opcua::types::{BrowseDescription, ReadValueId, ReferenceDescription, StatusCode, Variant};
use tokio::time::Instant;

use super::Connection;
use crate::failure::{Delivery, Failure, status_name};
use crate::ua::client::{LinkError, Reading};

/// What a device says of one attribute.
#[derive(Debug, Clone)]
pub(crate) enum Answer {
    Yes(Variant),
    /// There is no such thing, or none for this user. Asking again would not change that.
    No(Failure),
    /// Never cache it, and take it for neither of the others.
    Unknown(Failure),
}

impl Answer {
    /// A value that is not Good may be an old one, or a default.
    pub(super) fn of(read: Result<Reading, LinkError>) -> Self {
        let failure = match read {
            Ok(reading) if reading.status().is_good() => {
                return Self::Yes(reading.value.value.unwrap_or_default());
            }
            Ok(reading) => not_good(reading.status()),
            Err(error) if error.delivery == Delivery::Answered => error.failure,
            Err(error) => return Self::Unknown(error.failure),
        };
        if failure.is_definite() { Self::No(failure) } else { Self::Unknown(failure) }
    }

    /// `None` for no, and an error for unknown.
    pub fn known(self) -> Result<Option<Variant>, Failure> {
        match self {
            Self::Yes(value) => Ok(Some(value)),
            Self::No(_) => Ok(None),
            Self::Unknown(failure) => Err(failure),
        }
    }

    /// An error for no and for unknown alike.
    pub fn required(self) -> Result<Variant, Failure> {
        match self {
            Self::Yes(value) => Ok(value),
            Self::No(failure) | Self::Unknown(failure) => Err(failure),
        }
    }
}

fn not_good(status: StatusCode) -> Failure {
    match status.is_bad() {
        true => status.into(),
        // A command that fails on this must not look like one that worked.
        false => Failure::from_device(
            StatusCode::BadWaitingForInitialData,
            format!("answered {}; try again when it is sure", status_name(status)),
        ),
    }
}

impl Connection {
    pub async fn ask(&self, nodes: &[ReadValueId], deadline: Instant) -> Vec<Answer> {
        self.read(nodes, deadline).await.into_iter().map(Answer::of).collect()
    }

    pub async fn ask_one(&self, node: ReadValueId, deadline: Instant) -> Answer {
        self.ask(&[node], deadline).await.swap_remove(0)
    }

    /// Each node's references, of which there are none only where the device says so.
    pub async fn references(
        self: &Arc<Self>,
        nodes: Vec<BrowseDescription>,
        deadline: Instant,
    ) -> Result<Vec<Vec<ReferenceDescription>>, Failure> {
        let known = |found: Result<_, LinkError>| match found {
            Err(error) if error.delivery == Delivery::Answered && error.failure.is_definite() => {
                Ok(Vec::new())
            }
            found => found.map_err(Failure::from),
        };
        self.browse(nodes, deadline).await.into_iter().map(known).collect()
    }

    pub async fn references_of(
        self: &Arc<Self>,
        node: BrowseDescription,
        deadline: Instant,
    ) -> Result<Vec<ReferenceDescription>, Failure> {
        Ok(self.references(vec![node], deadline).await?.pop().unwrap_or_default())
    }
}
