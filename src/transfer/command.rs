use crate::failure::{Failure, fail};
use crate::profile::{Attribute, Header, Service};
use crate::value::Value;
use crate::value::edd::Item;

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

    pub(super) fn is_for_value(&self) -> bool {
        self.header.attribute == Attribute::VALUE
    }
}
