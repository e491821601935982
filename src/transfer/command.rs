use tokio::time::Instant;

use crate::failure::{Failure, fail};
use crate::profile::{Attribute, Header, Service};
use crate::session::Recency;
use crate::value::edd::Item;
use crate::value::{Kind, Value};

/// One EDD COMMAND whose parts agree with each other.
#[derive(Debug, Clone)]
pub(crate) struct Command {
    pub header: Header,
    pub data: Data,
    /// The REPLY items; empty when no bytes are wanted.
    pub reply: Vec<Item>,
}

/// What a Write writes, or a call passes.
#[derive(Debug, Clone)]
pub(crate) enum Data {
    None,
    Value(Value),
    Arguments(Vec<Value>),
    /// The REQUEST items, each with its value.
    Items(Vec<Item>, Vec<Value>),
}

impl Data {
    pub fn values(&self) -> &[Value] {
        match self {
            Self::None => &[],
            Self::Value(value) => std::slice::from_ref(value),
            Self::Arguments(values) | Self::Items(_, values) => values,
        }
    }

    /// How recent the definitions must be by which it is converted. A number means the same by any.
    pub(super) fn recency(&self, started: Instant) -> Recency {
        let is_number = |value: &Value| {
            matches!(
                value.kind,
                Kind::Bool(_) | Kind::Int(_) | Kind::Uint(_) | Kind::Float(_) | Kind::Double(_)
            )
        };
        // Items fill the fields of a structure.
        match !matches!(self, Self::Items(..)) && self.values().iter().all(is_number) {
            true => Recency::FOR_CHANGE,
            false => Recency::Since(started),
        }
    }
}

impl Command {
    /// Data that the service would not use is refused, since the caller meant something else.
    pub fn new(header: Header, data: Data, reply: Vec<Item>) -> Result<Self, Failure> {
        match (header.service, &data) {
            (Service::Read, Data::None) => {}
            (Service::Read, _) => {
                fail!(
                    BadInvalidArgument,
                    "a Read sends no data; leave it out, or use SERVICE_CODE 02 to write"
                )
            }
            (Service::Write, Data::None | Data::Arguments(_)) => {
                fail!(
                    BadArgumentsMissing,
                    "a Write needs a value; set value, or request_data and its types"
                )
            }
            (Service::Write, _) if !reply.is_empty() => {
                fail!(BadInvalidArgument, "a Write returns no data; leave out response_data_types")
            }
            (Service::MethodCall, Data::Value(_)) => {
                fail!(
                    BadInvalidArgument,
                    "a method takes arguments, not value; move it to arguments"
                )
            }
            _ => {}
        }
        if header.service != Service::Read
            && header.path.as_ref().is_some_and(|path| path.ends_without_name())
        {
            fail!(
                BadBrowseNameInvalid,
                "a Write or a call needs one node; end NODEPATH with its name"
            );
        }
        Ok(Self { header, data, reply })
    }

    pub fn service(&self) -> Service {
        self.header.service
    }

    pub fn is_read(&self) -> bool {
        self.service() == Service::Read
    }

    /// Whether its node is found on the device, rather than named by the header.
    pub(super) fn is_looked_up(&self) -> bool {
        self.header.path.is_some() || self.header.node.is_none()
    }

    pub(super) fn is_for_value(&self) -> bool {
        self.header.attribute == Attribute::VALUE
    }
}
