//! The generated messages and clients as Rust items. A break here is a compile error.
//! `buf breaking` holds the wire format, but not what `build.rs` makes of it.

use std::collections::HashMap;
use std::fmt::Debug;
use std::hash::Hash;

use fdi_opcua::api::communication_service_client::CommunicationServiceClient;
use fdi_opcua::api::trust_service_client::TrustServiceClient;
use fdi_opcua::api::*;
use prost_types::{Duration, Timestamp};
use tonic::codec::CompressionEncoding;
use tonic::transport::Channel;
use tonic::{Request, Response, Streaming};

use super::rust_items::{fields, implements};

/// A program makes a message with a literal that ends in `..Default::default()`.
macro_rules! messages {
    ($($name:ident $fields:tt)*) => {$(
        implements!($name: prost::Message + prost::Name + Debug + Clone + PartialEq + Default);
        fields!($name $fields);
        #[allow(clippy::needless_update, reason = "some have no field yet")]
        const _: fn() -> $name = || $name { ..Default::default() };
    )*};
}

macro_rules! oneofs {
    ($($name:ty { $($variant:ident($kind:ty)),* })*) => {$(
        implements!($name: Debug + Clone + PartialEq);
        $(const _: fn($kind) -> $name = <$name>::$variant;)*
    )*};
}

macro_rules! enumerations {
    ($($name:ident { $($variant:ident = $number:literal),* })*) => {$(
        implements!($name: Debug + Copy + Default + Ord + Hash + Into<i32> + TryFrom<i32>);
        const _: fn(&$name) -> &'static str = $name::as_str_name;
        const _: fn(&str) -> Option<$name> = $name::from_str_name;
        $(const _: () = assert!($name::$variant as i32 == $number);)*
    )*};
}

/// Each method takes its message bare or in a `Request`, and its future may be spawned.
macro_rules! client {
    ($name:ident { $($method:ident($request:ty) -> $response:ty;)* }) => {
        implements!($name<Channel>: Debug + Clone);
        const _: fn(Channel) -> $name<Channel> = $name::new;
        const _: fn(Channel, http::Uri) -> $name<Channel> = $name::with_origin;
        const _: fn(Channel) = |channel| {
            let _ = $name::with_interceptor(channel, Ok::<Request<()>, tonic::Status>);
        };
        const _: [fn($name<Channel>, usize) -> $name<Channel>; 2] =
            [$name::max_decoding_message_size, $name::max_encoding_message_size];
        const _: [fn($name<Channel>, CompressionEncoding) -> $name<Channel>; 2] =
            [$name::send_compressed, $name::accept_compressed];
        $(const _: fn($name<Channel>, $request) = |mut client, message| {
            fn check(_: impl Future<Output = Result<Response<$response>, tonic::Status>> + Send) {}
            check(client.$method(Request::new(<$request>::default())));
            check(client.$method(message));
        };)*
    };
}

messages! {
    Value { data_type: String, locale: String, kind: Option<value::Kind> }
    Array { elements: Vec<Value>, dimensions: Vec<u32> }
    Structure { type_name: String, fields: Vec<Field>, encoding_id: String, body: Vec<u8> }
    Field { name: String, value: Option<Value> }
    EddDataTypeInfo { r#type: i32, size: u32 }
    Command {
        header: String, value: Option<Value>, arguments: Vec<Value>, request_data: Vec<u8>,
        request_data_types: Vec<EddDataTypeInfo>, response_data_types: Vec<EddDataTypeInfo>
    }
    CommandResult {
        response_code: u32, status: Option<Status>, delivery: i32, node_id: String,
        value: Option<Value>, source_time: Option<Timestamp>, server_time: Option<Timestamp>,
        outputs: Vec<Value>, response_data: Vec<u8>, targets: Vec<CommandResult>,
        warnings: Vec<String>
    }
    Status { code: u32, name: String, message: String }
    NodeDescription {
        status: Option<Status>, node_id: String, node_class: String, description: String,
        readable: bool, writable: bool, executable: bool, value: Option<ValueType>,
        inputs: Vec<ValueType>, outputs: Vec<ValueType>, warnings: Vec<String>
    }
    ValueType {
        name: String, data_type: String, type_name: String, value_rank: i32,
        enumerators: Vec<Enumerator>, fields: Vec<ValueType>
    }
    Enumerator { name: String, value: i64 }
    Device { start_node: String, target: Option<device::Target> }
    Identification {
        protocol_identifier: String, manufacturer: String, device_model: String,
        extended_device_revision: String, version: String
    }
    ScannedDevice {
        name: String, application_uri: String, scan_result: String, endpoints: Vec<Endpoint>,
        start_node: String, identification: Option<Identification>, identification_error: String,
        nameplate: HashMap<String, String>, found_by: String, certificate_fingerprint: String,
        certificate_trusted: bool
    }
    Endpoint {
        url: String, advertised_url: String, security_mode: i32, security_policy: String,
        user_tokens: Vec<String>, address: String, unsupported: String
    }
    InitializeRequest {}
    InitializeResponse {
        protocol_identifier: String, server_version: String, application_uri: String,
        limits: HashMap<String, u64>
    }
    ResetRequest {}
    ResetResponse { relations_ended: u32 }
    ScanRequest {
        gds_url: String, urls: Vec<String>, mdns: bool, skip_identification: bool,
        device_timeout: Option<Duration>
    }
    ScanResponse { event: Option<scan_response::Event> }
    ScanProblem { url: String, status: Option<Status> }
    ScanSummary { devices: u32, problems: u32, elapsed: Option<Duration> }
    ConnectRequest { address: String, start_node: String, relation_id: String }
    ConnectResponse {
        relation_id: String, identification: Option<Identification>, endpoint: Option<Endpoint>
    }
    DisconnectRequest { relation_id: String }
    DisconnectResponse {}
    TransferRequest { device: Option<Device>, command: Option<Command> }
    TransferResponse { result: Option<CommandResult> }
    TransferBatchRequest {
        device: Option<Device>, commands: Vec<Command>, stop_on_error: bool, unordered: bool
    }
    TransferBatchResponse { results: Vec<CommandResult> }
    SubscribeRequest { device: Option<Device>, commands: Vec<Command>, interval: Option<Duration> }
    SubscribeResponse { updates: Vec<Update> }
    Update { index: u32, result: Option<CommandResult>, skipped: u32 }
    BrowseRequest {
        device: Option<Device>, node_id: String, node_path: String, depth: u32, namespace_uris: bool
    }
    BrowseResponse {
        node_id: String, node_path: String, display_name: String, node_class: String,
        data_type: String, writable: bool, header: String
    }
    DescribeRequest { device: Option<Device>, commands: Vec<Command> }
    DescribeResponse { nodes: Vec<NodeDescription> }
    ListSessionsRequest {}
    ListSessionsResponse { sessions: Vec<Session> }
    Session {
        address: String, state: i32, since: Option<Timestamp>, relations: u32,
        last_error: Option<Status>
    }
    Certificate {
        fingerprint: String, thumbprint: String, subject: String, issuer: String,
        application_uri: String, not_before: Option<Timestamp>, not_after: Option<Timestamp>,
        trusted: bool, der: Vec<u8>
    }
    GetOwnCertificateRequest {}
    GetOwnCertificateResponse { certificate: Option<Certificate> }
    ListCertificatesRequest {}
    ListCertificatesResponse { certificates: Vec<Certificate>, problems: Vec<String> }
    TrustCertificateRequest { source: Option<trust_certificate_request::Source> }
    TrustCertificateResponse { certificate: Option<Certificate> }
    DistrustCertificateRequest { fingerprint: String }
    DistrustCertificateResponse {}
}

oneofs! {
    value::Kind {
        BoolValue(bool), IntValue(i64), UintValue(u64), FloatValue(f32), DoubleValue(f64),
        StringValue(String), BytesValue(Vec<u8>), TimeValue(Timestamp), DurationValue(Duration),
        ArrayValue(Array), StructureValue(Box<Structure>)
    }
    device::Target { RelationId(String), Address(String) }
    scan_response::Event { Device(ScannedDevice), Problem(ScanProblem), Summary(ScanSummary) }
    trust_certificate_request::Source { Fingerprint(String), Content(Vec<u8>) }
}

enumerations! {
    EddDataType {
        Unspecified = 0, Boolean = 1, Double = 2, Float = 3, Integer = 4, UnsignedInteger = 5,
        Date = 6, DateAndTime = 7, Duration = 8, Time = 9, TimeValue = 10, BitEnumerated = 11,
        Enumerated = 12, Ascii = 13, Bitstring = 14, Euc = 15, Octet = 16, PackedAscii = 17,
        Password = 18, Visible = 19
    }
    Delivery { Unspecified = 0, Answered = 1, NotSent = 2, Unknown = 3 }
    SecurityMode { Unspecified = 0, None = 1, Sign = 2, SignAndEncrypt = 3 }
    SessionState { Unspecified = 0, Connecting = 1, Connected = 2, BackingOff = 3 }
}

const _: fn(&EddDataTypeInfo) -> EddDataType = EddDataTypeInfo::r#type;
const _: fn(&mut EddDataTypeInfo, EddDataType) = EddDataTypeInfo::set_type;
const _: fn(&CommandResult) -> Delivery = CommandResult::delivery;
const _: fn(&mut CommandResult, Delivery) = CommandResult::set_delivery;
const _: fn(&Endpoint) -> SecurityMode = Endpoint::security_mode;
const _: fn(&mut Endpoint, SecurityMode) = Endpoint::set_security_mode;
const _: fn(&Session) -> SessionState = Session::state;
const _: fn(&mut Session, SessionState) = Session::set_state;

client!(CommunicationServiceClient {
    initialize(InitializeRequest) -> InitializeResponse;
    reset(ResetRequest) -> ResetResponse;
    scan(ScanRequest) -> Streaming<ScanResponse>;
    connect(ConnectRequest) -> ConnectResponse;
    disconnect(DisconnectRequest) -> DisconnectResponse;
    transfer(TransferRequest) -> TransferResponse;
    transfer_batch(TransferBatchRequest) -> TransferBatchResponse;
    subscribe(SubscribeRequest) -> Streaming<SubscribeResponse>;
    browse(BrowseRequest) -> Streaming<BrowseResponse>;
    describe(DescribeRequest) -> DescribeResponse;
    list_sessions(ListSessionsRequest) -> ListSessionsResponse;
});

client!(TrustServiceClient {
    get_own_certificate(GetOwnCertificateRequest) -> GetOwnCertificateResponse;
    list_certificates(ListCertificatesRequest) -> ListCertificatesResponse;
    trust_certificate(TrustCertificateRequest) -> TrustCertificateResponse;
    distrust_certificate(DistrustCertificateRequest) -> DistrustCertificateResponse;
});
