//! Why something did not work, in OPC UA's terms and in words.

use opcua::types::{StatusCode, SubStatusCode};

/// What to say of a Write or call whose delivery is unknown.
pub(crate) const IN_DOUBT: &str = "It may have taken effect: read the device before you repeat it";

/// An OPC UA status, with a message that names the cause and the remedy.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{message}")]
pub(crate) struct Failure {
    pub status: StatusCode,
    pub message: String,
    /// The device itself reported it.
    pub is_from_device: bool,
}

impl Failure {
    pub fn new(status: StatusCode, message: impl Into<String>) -> Self {
        Self { status, message: message.into(), is_from_device: false }
    }

    /// What the device itself reported. `words` go on from "the device".
    pub fn from_device(status: StatusCode, words: impl std::fmt::Display) -> Self {
        Self { is_from_device: true, ..Self::new(status, format!("the device {words}")) }
    }

    pub fn stopping() -> Self {
        Self::new(StatusCode::BadShutdown, "the service is stopping; try again")
    }

    /// Whether it says that something is not there, or not for this user. Every other status, a
    /// vendor's own too, leaves that unknown.
    pub fn is_definite(&self) -> bool {
        matches!(
            without_flags(self.status),
            StatusCode::BadNodeIdUnknown
                | StatusCode::BadNodeIdInvalid
                | StatusCode::BadNodeNotInView
                | StatusCode::BadAttributeIdInvalid
                | StatusCode::BadReferenceTypeIdInvalid
                | StatusCode::BadBrowseDirectionInvalid
                | StatusCode::BadDataTypeIdUnknown
                | StatusCode::BadDataEncodingUnsupported
                | StatusCode::BadIndexRangeInvalid
                | StatusCode::BadIndexRangeNoData
                | StatusCode::BadNoMatch
                | StatusCode::BadNotReadable
                | StatusCode::BadUserAccessDenied
                | StatusCode::BadSecurityModeInsufficient
                | StatusCode::BadNotImplemented
                | StatusCode::BadNotSupported
                | StatusCode::BadServiceUnsupported
        )
    }

    /// How devices say that a variable has had no value so far. One may still come.
    pub fn means_unset(&self) -> bool {
        matches!(
            without_flags(self.status),
            StatusCode::BadWaitingForInitialData
                | StatusCode::BadNoValue
                | StatusCode::BadNoData
                | StatusCode::BadDataUnavailable
        )
    }

    /// Whether it is known to pass by itself. One that is not may still be no definite answer.
    pub fn is_transient(&self) -> bool {
        leaves_outcome_open(self.status)
            || matches!(
                without_flags(self.status),
                StatusCode::BadServerTooBusy
                    | StatusCode::BadTooManyOperations
                    | StatusCode::BadResourceUnavailable
                    | StatusCode::BadOutOfMemory
                    | StatusCode::BadInternalError
                    | StatusCode::BadNoCommunication
                    | StatusCode::BadNoContinuationPoints
                    | StatusCode::BadContinuationPointInvalid
            )
    }

    /// Says where it happened, such as "element 3".
    pub fn at(self, place: impl std::fmt::Display) -> Self {
        Self { message: format!("{place}: {}", self.message), ..self }
    }
}

/// Returns early with a [`Failure`]: `fail!(BadOutOfRange, "{n} is too large")`.
macro_rules! fail {
    ($status:ident, $($message:tt)+) => {
        return Err($crate::failure::failure!($status, $($message)+).into())
    };
}

macro_rules! failure {
    ($status:ident, $($message:tt)+) => {
        $crate::failure::Failure::new(opcua::types::StatusCode::$status, format!($($message)+))
    };
}

pub(crate) use {fail, failure};

/// The status without its flag bits, for comparing with the named codes.
pub(crate) fn without_flags(status: StatusCode) -> StatusCode {
    StatusCode::from(status.bits() & 0xFFFF_0000)
}

/// The statuses by which a device says that it does not know whether an operation ran.
pub(crate) fn leaves_outcome_open(status: StatusCode) -> bool {
    matches!(
        without_flags(status),
        StatusCode::BadTimeout
            | StatusCode::BadCommunicationError
            | StatusCode::BadRequestTimeout
            | StatusCode::BadRequestInterrupted
            | StatusCode::BadConnectionClosed
            | StatusCode::BadSecureChannelClosed
            | StatusCode::BadDisconnect
            | StatusCode::BadUnknownResponse
            | StatusCode::BadRequestNotComplete
            | StatusCode::BadRequestCancelledByRequest
    )
}

/// The symbolic name; a vendor's own code is named by its severity.
pub(crate) fn status_name(status: StatusCode) -> &'static str {
    match status.sub_code() {
        SubStatusCode::Invalid if status.is_good() => "Good",
        SubStatusCode::Invalid if status.is_uncertain() => "Uncertain",
        SubStatusCode::Invalid => "Bad",
        known => known.name(),
    }
}

/// Whether the device got a request.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Delivery {
    Answered,
    NotSent,
    Unknown,
}

/// Why a whole call is refused, with none of its commands sent.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{failure}")]
pub(crate) struct Refusal {
    pub reason: Reason,
    pub failure: Failure,
}

impl Refusal {
    pub fn stopping() -> Self {
        Failure::stopping().on(Reason::ShuttingDown)
    }
}

/// Sorted by who must act.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Reason {
    // The caller.
    MalformedAddress,
    MalformedRequest,
    PastLimit,
    UnknownRelation,
    RelationInUse,
    UnknownStartNode,
    UnknownCertificate,
    UnknownInstrument,
    UnknownItem,
    NotPossible,
    Locked,
    DeviceChanged,
    Unauthenticated,
    NotAllowed,
    // The operator.
    NoEndpoint,
    CertificateUntrusted,
    CertificateRejected,
    OwnCertificateRefused,
    LoginRefused,
    StateUnusable,
    AuditUnavailable,
    // Nobody, or whoever keeps the device: try again later.
    Unreachable,
    Overloaded,
    ShuttingDown,
}

impl Reason {
    /// Whether a device that answers is kept out until an operator acts.
    pub fn needs_operator(self) -> bool {
        matches!(
            self,
            Self::NoEndpoint
                | Self::CertificateUntrusted
                | Self::CertificateRejected
                | Self::OwnCertificateRefused
                | Self::LoginRefused
                | Self::StateUnusable
        )
    }

    /// The reason in an ErrorInfo and in the audit trail.
    pub fn name(self) -> &'static str {
        match self {
            Self::MalformedAddress => "MALFORMED_ADDRESS",
            Self::MalformedRequest => "MALFORMED_REQUEST",
            Self::PastLimit => "PAST_LIMIT",
            Self::UnknownRelation => "UNKNOWN_RELATION",
            Self::RelationInUse => "RELATION_IN_USE",
            Self::UnknownStartNode => "UNKNOWN_START_NODE",
            Self::UnknownCertificate => "UNKNOWN_CERTIFICATE",
            Self::UnknownInstrument => "UNKNOWN_INSTRUMENT",
            Self::UnknownItem => "UNKNOWN_ITEM",
            Self::NotPossible => "NOT_POSSIBLE",
            Self::Locked => "LOCKED",
            Self::DeviceChanged => "DEVICE_CHANGED",
            Self::Unauthenticated => "UNAUTHENTICATED",
            Self::NotAllowed => "NOT_ALLOWED",
            Self::NoEndpoint => "NO_ENDPOINT",
            Self::CertificateUntrusted => "CERTIFICATE_UNTRUSTED",
            Self::CertificateRejected => "CERTIFICATE_REJECTED",
            Self::OwnCertificateRefused => "OWN_CERTIFICATE_REFUSED",
            Self::LoginRefused => "LOGIN_REFUSED",
            Self::StateUnusable => "STATE_UNUSABLE",
            Self::AuditUnavailable => "AUDIT_UNAVAILABLE",
            Self::Unreachable => "UNREACHABLE",
            Self::Overloaded => "OVERLOADED",
            Self::ShuttingDown => "SHUTTING_DOWN",
        }
    }
}

impl Failure {
    pub fn on(self, reason: Reason) -> Refusal {
        Refusal { reason, failure: self }
    }
}

/// Returns early with a [`Refusal`]: `refuse!(UnknownRelation, BadNotFound, "no relation {id}")`.
macro_rules! refuse {
    ($reason:ident, $status:ident, $($message:tt)+) => {
        return Err($crate::failure::failure!($status, $($message)+)
            .on($crate::failure::Reason::$reason)
            .into())
    };
}

pub(crate) use refuse;

impl From<StatusCode> for Failure {
    /// A status that a device gave, with what to do about it.
    fn from(status: StatusCode) -> Self {
        let advice = match without_flags(status) {
            StatusCode::BadNodeIdUnknown => "it has no such node; check NODEID and its namespace",
            StatusCode::BadAttributeIdInvalid => {
                "the node has no such attribute; only a variable has a Value, so check NODEID, \
                 NODEPATH and ATTRIBUTE"
            }
            StatusCode::BadNotWritable => "this is read-only; write another node or attribute",
            StatusCode::BadNotReadable => "this cannot be read; check the node's AccessLevel",
            StatusCode::BadUserAccessDenied => {
                "this user may not do that; log in as one who may, and check the node's AccessLevel"
            }
            StatusCode::BadTypeMismatch => "it needs another type; leave out data_type",
            StatusCode::BadOutOfRange => "the value is outside its range; send one within it",
            StatusCode::BadIndexRangeNoData => {
                "there is nothing at these indexes; check INDEXRANGE"
            }
            StatusCode::BadInvalidArgument => "an argument is not valid; check the arguments",
            StatusCode::BadMethodInvalid => "the object has no such method; check NODEPATH",
            StatusCode::BadTooManySessions => "it has no free session; close another client",
            _ if status.sub_code() == SubStatusCode::Invalid => {
                return Self::from_device(
                    status,
                    format!("answered {:#010X}; see its manual", status.bits()),
                );
            }
            _ => status.sub_code().description(),
        };
        Self::from_device(status, format!("answered {}: {advice}", status_name(status)))
    }
}
