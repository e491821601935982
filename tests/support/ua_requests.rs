//! OPC UA requests in few words, and an FDI host that makes them.

use fdi_opcua::api;
use opcua::types::*;

use super::ua_client::{Answer, Body, UaClient};

pub const READ: ObjectId = ObjectId::ReadRequest_Encoding_DefaultBinary;
pub const WRITE: ObjectId = ObjectId::WriteRequest_Encoding_DefaultBinary;
pub const CALL: ObjectId = ObjectId::CallRequest_Encoding_DefaultBinary;
pub const BROWSE: ObjectId = ObjectId::BrowseRequest_Encoding_DefaultBinary;
pub const PUBLISH: ObjectId = ObjectId::PublishRequest_Encoding_DefaultBinary;

pub fn read_body(nodes: impl IntoIterator<Item = NodeId>) -> Body {
    Body::default()
        .put(0_f64)
        .put(TimestampsToReturn::Both)
        .list(nodes.into_iter().map(ReadValueId::from))
}

pub fn item(node: impl Into<NodeId>, handle: u32, queue_size: u32) -> MonitoredItemCreateRequest {
    let requested_parameters = MonitoringParameters {
        client_handle: handle,
        queue_size,
        discard_oldest: true,
        ..Default::default()
    };
    MonitoredItemCreateRequest {
        item_to_monitor: node.into().into(),
        monitoring_mode: MonitoringMode::Reporting,
        requested_parameters,
    }
}

impl UaClient {
    /// Requires that the server answers.
    pub async fn assert_served(&self) {
        let state = read_body([VariableId::Server_ServerStatus_State.into()]);
        assert_eq!(
            self.ask(READ, &state).await.unwrap().list::<DataValue>()[0].value,
            Some(0.into())
        );
    }

    pub async fn subscribe(&self, interval_ms: f64) -> Result<u32, StatusCode> {
        let body = Body::default()
            .put(interval_ms)
            .put(100_000_u32)
            .put(10_u32)
            .put(0_u32)
            .put(true)
            .put(0_u8);
        Ok(self
            .ask(ObjectId::CreateSubscriptionRequest_Encoding_DefaultBinary, &body)
            .await?
            .take())
    }

    pub async fn unsubscribe(&self, ids: &[u32]) {
        let (service, body) = (
            ObjectId::DeleteSubscriptionsRequest_Encoding_DefaultBinary,
            Body::default().list(ids.to_vec()),
        );
        assert!(self.ask(service, &body).await.unwrap().list().iter().all(StatusCode::is_good));
    }

    pub async fn monitor(
        &self,
        subscription: u32,
        items: Vec<MonitoredItemCreateRequest>,
    ) -> Vec<MonitoredItemCreateResult> {
        let body = Body::default().put(subscription).put(TimestampsToReturn::Both).list(items);
        self.ask(ObjectId::CreateMonitoredItemsRequest_Encoding_DefaultBinary, &body)
            .await
            .unwrap()
            .list()
    }

    pub fn call_all(&self, calls: Vec<CallMethodRequest>) -> Answer {
        self.ask(CALL, &Body::default().list(calls))
    }

    /// One method of the communication server.
    pub async fn fdi(&self, call: CallMethodRequest) -> Outputs {
        outputs(self.call_all(vec![call])).await.unwrap().remove(0)
    }
}

/// What a method of the communication server gave.
#[derive(Debug, PartialEq)]
pub struct Outputs {
    pub error: i32,
    /// Those before it.
    pub values: Vec<Variant>,
    pub explanation: String,
}

impl Outputs {
    fn bytes(&self, at: usize) -> &[u8] {
        let Variant::ByteString(bytes) = &self.values[at] else { panic!("{self:?}") };
        bytes.as_ref()
    }

    pub fn data(&self) -> &[u8] {
        self.bytes(0)
    }

    pub fn code(&self) -> u32 {
        u32::from_be_bytes(self.bytes(1).try_into().unwrap())
    }
}

pub async fn outputs(answer: Answer) -> Result<Vec<Outputs>, StatusCode> {
    let mut fields = answer.await?;
    let (results, mut diagnostics) =
        (fields.list::<CallMethodResult>(), fields.list::<DiagnosticInfo>().into_iter());
    let of_result = |result: CallMethodResult| {
        assert_eq!(result.status_code, StatusCode::Good);
        let mut values = result.output_arguments.unwrap();
        let Some(Variant::Int32(error)) = values.pop() else { panic!("no ServiceError") };
        let explanation = diagnostics
            .next()
            .and_then(|it| it.additional_info)
            .unwrap_or_default()
            .as_ref()
            .to_owned();
        Outputs { error, values, explanation }
    };
    Ok(results.into_iter().map(of_result).collect())
}

pub fn method(name: &str, arguments: impl Into<Vec<Variant>>) -> CallMethodRequest {
    let object = match name {
        "Initialize" | "Reset" => "CommunicationServer.MethodSet",
        "Scan" | "ResetScan" => "CommunicationServer.SubDevices.OPCUA.MethodSet",
        _ => "CommunicationServer.SubDevices.OPCUA.ServiceProvider.MethodSet",
    };
    let (object_id, method_id) =
        (NodeId::new(1, object), NodeId::new(1, format!("{object}.{name}")));
    CallMethodRequest { object_id, method_id, input_arguments: Some(arguments.into()) }
}

pub fn bytes(text: impl AsRef<[u8]>) -> Variant {
    ByteString::from(text.as_ref()).into()
}

pub fn connect(relation: &str, address: &str) -> CallMethodRequest {
    method("Connect", [bytes(relation), bytes(address)])
}

/// Of a command with EDD bytes.
pub fn transfer(relation: &str, command: &api::Command) -> CallMethodRequest {
    let types = |items: &[api::EddDataTypeInfo]| {
        let info = |item: &api::EddDataTypeInfo| {
            let body = [item.r#type.to_le_bytes(), item.size.to_le_bytes()].concat();
            ExtensionObject::new(ByteStringBody::new(body.into(), NodeId::new(3, 2213)))
        };
        Variant::from(Vec::from_iter(items.iter().map(info)))
    };
    let (request, reply) =
        (types(&command.request_data_types), types(&command.response_data_types));
    method(
        "Transfer",
        [
            bytes(relation),
            command.header.as_str().into(),
            bytes(&command.request_data),
            request,
            reply,
        ],
    )
}
