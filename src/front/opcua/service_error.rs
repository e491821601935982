//! The last output of every method. `docs/opcua-server.md` lists the numbers.

use opcua::types::{StatusCode, Variant};

use crate::failure::{Delivery, Reason, Refusal};
use crate::transfer::Outcome;
use crate::ua::server::space::Called;

/// The first five are those of IEC 62769-7, and the rest are ours. After any but `Done` and
/// `OutcomeUnknown`, nothing was sent.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum ServiceError {
    Done = 0,
    Cancelled = -1,
    UnknownRelation = -2,
    NoDevice = -3,
    InvalidAddress = -4,
    InvalidIdentification = -5,
    NotSent = -6,
    OutcomeUnknown = -7,
    NotAllowed = -8,
    RelationInUse = -9,
    NeedsOperator = -10,
    Busy = -11,
    Incomplete = -12,
}

impl ServiceError {
    pub fn of_refusal(refusal: &Refusal) -> Self {
        match refusal.reason {
            _ if refusal.failure.status == StatusCode::BadRequestCancelledByClient => {
                Self::Cancelled
            }
            Reason::UnknownRelation => Self::UnknownRelation,
            Reason::Unreachable => Self::NoDevice,
            Reason::MalformedAddress | Reason::UnknownStartNode => Self::InvalidAddress,
            Reason::DeviceChanged => Self::InvalidIdentification,
            Reason::MalformedRequest
            | Reason::PastLimit
            | Reason::UnknownCertificate
            | Reason::UnknownInstrument
            | Reason::UnknownItem
            | Reason::NotPossible => Self::NotSent,
            Reason::Unauthenticated | Reason::NotAllowed | Reason::Locked => Self::NotAllowed,
            Reason::RelationInUse => Self::RelationInUse,
            Reason::NoEndpoint
            | Reason::CertificateUntrusted
            | Reason::CertificateRejected
            | Reason::OwnCertificateRefused
            | Reason::LoginRefused
            | Reason::StateUnusable
            | Reason::AuditUnavailable => Self::NeedsOperator,
            Reason::Overloaded | Reason::ShuttingDown => Self::Busy,
        }
    }

    pub fn of_outcome(outcome: &Outcome) -> Self {
        match outcome.delivery {
            Delivery::Answered => Self::Done,
            Delivery::Unknown => Self::OutcomeUnknown,
            Delivery::NotSent if outcome.status == StatusCode::BadRequestCancelledByClient => {
                Self::Cancelled
            }
            Delivery::NotSent => Self::NotSent,
        }
    }

    /// The method's own status is Good, or its outputs would not reach the host.
    pub fn after(self, mut outputs: Vec<Variant>, explanation: String) -> Called {
        outputs.push(Variant::Int32(self as i32));
        Called { status: StatusCode::Good, outputs, explanation }
    }
}

/// For a method whose only output is its ServiceError.
pub(super) fn plain(result: Result<(), Refusal>) -> Called {
    match result {
        Ok(()) => ServiceError::Done.after(Vec::new(), String::new()),
        Err(refusal) => {
            ServiceError::of_refusal(&refusal).after(Vec::new(), refusal.failure.message)
        }
    }
}
