//! The one place where errors become gRPC status.

use std::collections::HashMap;

use tonic::{Code, Status};
use tonic_types::{ErrorDetails, StatusExt};

use crate::failure::{Failure, Reason, Refusal, status_name};
use crate::text::truncated;

/// Some clients drop a status whose headers pass 8 KiB, and a character can take 12 bytes there.
const MAX_MESSAGE_CHARACTERS: usize = 900;

impl From<Refusal> for Status {
    fn from(Refusal { reason, failure }: Refusal) -> Self {
        use Reason::*;
        let code = match reason {
            MalformedAddress | MalformedRequest | PastLimit => Code::InvalidArgument,
            UnknownRelation | UnknownCertificate | UnknownInstrument | UnknownItem => {
                Code::NotFound
            }
            RelationInUse => Code::AlreadyExists,
            Unauthenticated => Code::Unauthenticated,
            NotAllowed => Code::PermissionDenied,
            UnknownStartNode | DeviceChanged | NoEndpoint | LoginRefused => {
                Code::FailedPrecondition
            }
            CertificateUntrusted | CertificateRejected | OwnCertificateRefused => {
                Code::FailedPrecondition
            }
            StateUnusable | AuditUnavailable | NotPossible | Locked => Code::FailedPrecondition,
            Unreachable | ShuttingDown => Code::Unavailable,
            Overloaded => Code::ResourceExhausted,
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
            ErrorDetails::with_error_info(reason.name(), "fdi.opcua", metadata),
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
