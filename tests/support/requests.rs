//! Commands and values in few words, and checks of their results.

use fdi_opcua::api::{self, Command, CommandResult, Delivery, EddDataType, Value, value::Kind};

pub fn command(header: &str) -> Command {
    Command { header: header.to_owned(), ..Default::default() }
}

/// `place` is the rest of a header, or a name that stands for `NODEID=ns=1;s=NAME`.
fn placed(code: u8, place: &str) -> Command {
    let prefix = if place.contains('=') { "" } else { "NODEID=ns=1;s=" };
    command(&format!("SERVICE_CODE=0{code} {prefix}{place}"))
}

pub fn read(place: &str) -> Command {
    placed(1, place)
}

pub fn write(place: &str, value: Value) -> Command {
    Command { value: Some(value), ..placed(2, place) }
}

pub fn call(place: &str, arguments: impl Into<Vec<Value>>) -> Command {
    Command { arguments: arguments.into(), ..placed(3, place) }
}

pub fn items(layout: &[(EddDataType, u32)]) -> Vec<api::EddDataTypeInfo> {
    layout
        .iter()
        .map(|(kind, size)| api::EddDataTypeInfo { r#type: (*kind).into(), size: *size })
        .collect()
}

/// The command with these REQUEST items in place of its typed data.
pub fn with_request(command: Command, layout: &[(EddDataType, u32)], bytes: &[u8]) -> Command {
    Command {
        value: None,
        request_data: bytes.to_vec(),
        request_data_types: items(layout),
        ..command
    }
}

pub fn with_reply(command: Command, layout: &[(EddDataType, u32)]) -> Command {
    Command { response_data_types: items(layout), ..command }
}

pub fn batch_of(commands: impl IntoIterator<Item = Command>) -> api::TransferBatchRequest {
    api::TransferBatchRequest { commands: commands.into_iter().collect(), ..Default::default() }
}

pub fn value(kind: Kind) -> Value {
    Value { kind: Some(kind), ..Default::default() }
}

pub fn int(number: i64) -> Value {
    value(Kind::IntValue(number))
}

pub fn double(number: f64) -> Value {
    value(Kind::DoubleValue(number))
}

pub fn text(text: &str) -> Value {
    value(Kind::StringValue(text.to_owned()))
}

pub fn typed(value: Value, data_type: &str) -> Value {
    Value { data_type: data_type.to_owned(), ..value }
}

pub fn array(elements: impl IntoIterator<Item = Value>) -> Value {
    value(Kind::ArrayValue(api::Array {
        elements: elements.into_iter().collect(),
        dimensions: Vec::new(),
    }))
}

pub fn structure<'a>(fields: impl IntoIterator<Item = (&'a str, Value)>) -> Value {
    let fields = fields
        .into_iter()
        .map(|(name, value)| api::Field { name: name.to_owned(), value: Some(value) });
    value(Kind::StructureValue(Box::new(api::Structure {
        fields: fields.collect(),
        ..Default::default()
    })))
}

pub trait Checked {
    /// The status's name and the delivery.
    fn outcome(&self) -> (&str, Delivery);
    fn message(&self) -> &str;
    /// Requires a Good answer.
    fn good(&self) -> &Self;
    /// The value of a Good Read.
    fn kind(&self) -> Kind;
    /// Requires this status, that nothing was sent, and these words in the message.
    fn unsent(&self, status: &str, words: &str);
}

impl Checked for CommandResult {
    fn outcome(&self) -> (&str, Delivery) {
        (&self.status.as_ref().unwrap().name, self.delivery())
    }

    fn message(&self) -> &str {
        &self.status.as_ref().unwrap().message
    }

    #[track_caller]
    fn good(&self) -> &Self {
        assert_eq!(self.outcome(), ("Good", Delivery::Answered), "{}", self.message());
        self
    }

    #[track_caller]
    fn kind(&self) -> Kind {
        self.good().value.clone().unwrap().kind.unwrap()
    }

    #[track_caller]
    fn unsent(&self, status: &str, words: &str) {
        assert_eq!(self.outcome(), (status, Delivery::NotSent), "{}", self.message());
        assert!(self.message().contains(words), "{}", self.message());
    }
}

/// Requires a gRPC error of ours with this code, and these words in the message.
#[track_caller]
pub fn assert_refused(status: &tonic::Status, code: tonic::Code, words: &str) {
    assert_eq!(status.code(), code, "{}", status.message());
    assert!(status.message().contains(words), "{}", status.message());
    assert!(!super::reason(status).is_empty());
}
