//! The one place where errors become gRPC status.

use std::collections::HashMap;

use tonic::{Code, Status};
use tonic_types::{ErrorDetails, StatusExt};

use crate::failure::{Failure, Ground, Refusal, status_name};
use crate::text::truncated;

/// Some clients drop a status whose headers pass 8 KiB, and a character can take 12 bytes there.
const MAX_MESSAGE_CHARACTERS: usize = 900;

impl From<Refusal> for Status {
    fn from(Refusal { ground, failure }: Refusal) -> Self {
        let (code, reason) = match ground {
            Ground::MalformedAddress => (Code::InvalidArgument, "MALFORMED_ADDRESS"),
            Ground::MalformedRequest => (Code::InvalidArgument, "MALFORMED_REQUEST"),
            Ground::PastLimit => (Code::InvalidArgument, "PAST_LIMIT"),
            Ground::UnknownRelation => (Code::NotFound, "UNKNOWN_RELATION"),
            Ground::RelationInUse => (Code::AlreadyExists, "RELATION_IN_USE"),
            Ground::UnknownStartNode => (Code::FailedPrecondition, "UNKNOWN_START_NODE"),
            Ground::DeviceChanged => (Code::FailedPrecondition, "DEVICE_CHANGED"),
            Ground::NoEndpoint => (Code::FailedPrecondition, "NO_ENDPOINT"),
            Ground::LoginRefused => (Code::FailedPrecondition, "LOGIN_REFUSED"),
            Ground::Unreachable => (Code::Unavailable, "UNREACHABLE"),
            Ground::Overloaded => (Code::ResourceExhausted, "OVERLOADED"),
            Ground::ShuttingDown => (Code::Unavailable, "SHUTTING_DOWN"),
        };
        let metadata =
            HashMap::from([("status".to_owned(), status_name(failure.status).to_owned())]);
        let mut message = truncated(&failure.message, MAX_MESSAGE_CHARACTERS);
        if !message.is_ascii() {
            message = &message[..message.floor_char_boundary(1200)];
        }
        Self::with_error_details(
            code,
            message,
            ErrorDetails::with_error_info(reason, "fdi.opcua", metadata),
        )
    }
}

impl From<Failure> for crate::api::Status {
    fn from(failure: Failure) -> Self {
        Self {
            code: failure.status.bits(),
            name: status_name(failure.status).to_owned(),
            message: failure.message,
        }
    }
}
