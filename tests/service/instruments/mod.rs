//! Instruments: the InstrumentService and the `instrument` commands, on the device of valve.edd.

mod command_line;
mod edits;
mod hazards;
mod locks;
mod methods;
mod serving;
mod sets;
mod values;

use fdi_opcua::api::instrument_service_client::InstrumentServiceClient;
use tonic::Status;
use tonic::transport::Channel;

use crate::prelude::*;

const EDD: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/service/instruments/valve.edd");
const START: &str = "ns=1;s=LT-101";

fn device() -> Device {
    let device = Device::start();
    device.state().space.transmitter("LT-101");
    for (name, value) in [("Level", 2.5_f32), ("Limit", 5.0), ("Cutoff", 1.0), ("Fraction", 0.25)] {
        device.add(name, value);
    }
    for (name, value) in [("Protect", 0_u8), ("Unit", 1), ("Mode", 0)] {
        device.add(name, value);
    }
    device.add("Delay", 15_i16);
    device.add("Note", "first");
    device.add("Pin", "s3cret");
    device.declare("Range", DataTypeId::Range, -1, range(1.0, 9.0));
    device
}

fn range(low: f64, high: f64) -> Variant {
    ua::ExtensionObject::new(ua::Range { low, high }).into()
}

/// Behind the service's back.
fn alter(device: &Device, name: &str, value: impl Into<Variant>) {
    device.state().space.nodes.get_mut(&own(name)).unwrap().value.value = Some(value.into());
}

async fn swap(device: &Device) {
    alter(device, "LT-101/SerialNumber", "SN-new");
    device.restart().await;
}

/// The nodes that were written or called, in order.
fn touched(device: &Device) -> Vec<String> {
    device
        .ledger()
        .iter()
        .map(|entry| entry.node.identifier.to_string().replace("s=", ""))
        .collect()
}

fn settings(tag: &str, device: &Device, edd: &str) -> String {
    format!(
        "[instruments.{tag}]\naddress = '{}'\nstart_node = '{START}'\nedd = '{edd}'\n",
        device.url()
    )
}

/// The service with the instrument V-1, and its device.
async fn rig() -> (Service, Device) {
    let device = device();
    (Service::with(&settings("V-1", &device, EDD)).await, device)
}

fn code(status: &Option<api::Status>) -> &str {
    &status.as_ref().unwrap().name
}

fn message(status: &Option<api::Status>) -> &str {
    &status.as_ref().unwrap().message
}

/// Each as "name status delivery".
fn outcomes(results: &[api::AssignmentResult]) -> Vec<String> {
    results
        .iter()
        .map(|own| format!("{} {} {:?}", own.name, code(&own.status), own.delivery()))
        .collect()
}

/// Each as people read it, or as its status.
fn worded(values: &[api::ParameterValue]) -> Vec<String> {
    let word = |own: &api::ParameterValue| match &own.value {
        Some(_) => format!("{} {} {}", own.text, own.meaning, own.unit)
            .split_whitespace()
            .collect::<Vec<_>>()
            .join(" "),
        None => code(&own.status).to_owned(),
    };
    values.iter().map(word).collect()
}

/// `words` is "name=value" joined by spaces.
fn setting(words: &str) -> api::SetParametersRequest {
    let assignment = |word: &str| {
        let (name, value) = word.split_once('=').unwrap();
        api::Assignment { name: name.into(), value: Some(text(value)) }
    };
    api::SetParametersRequest {
        instrument: "V-1".into(),
        assignments: words.split(' ').map(assignment).collect(),
        ..Default::default()
    }
}

fn getting(names: &str) -> api::GetParametersRequest {
    api::GetParametersRequest {
        instrument: "V-1".into(),
        names: names.split_whitespace().map(Into::into).collect(),
        ..Default::default()
    }
}

impl Client {
    fn instruments(&self) -> InstrumentServiceClient<Channel> {
        InstrumentServiceClient::new(self.channel.clone())
    }

    async fn try_get(
        &self,
        request: api::GetParametersRequest,
    ) -> Result<Vec<api::ParameterValue>, Status> {
        Ok(self.instruments().get_parameters(self.request(request)).await?.into_inner().values)
    }

    async fn get(&self, names: &str) -> Vec<String> {
        worded(&self.try_get(getting(names)).await.unwrap())
    }

    async fn get_offline(&self, names: &str) -> Vec<String> {
        worded(
            &self
                .try_get(api::GetParametersRequest { offline: true, ..getting(names) })
                .await
                .unwrap(),
        )
    }

    async fn try_set(
        &self,
        request: api::SetParametersRequest,
    ) -> Result<api::SetParametersResponse, Status> {
        Ok(self.instruments().set_parameters(self.request(request)).await?.into_inner())
    }

    async fn set(&self, words: &str) -> Vec<String> {
        outcomes(&self.try_set(setting(words)).await.unwrap().results)
    }

    async fn set_offline(&self, words: &str) -> Vec<String> {
        outcomes(
            &self
                .try_set(api::SetParametersRequest { offline: true, ..setting(words) })
                .await
                .unwrap()
                .results,
        )
    }

    async fn described(
        &self,
        request: api::DescribeInstrumentRequest,
    ) -> api::DescribeInstrumentResponse {
        let request = api::DescribeInstrumentRequest { instrument: "V-1".into(), ..request };
        self.instruments().describe_instrument(self.request(request)).await.unwrap().into_inner()
    }

    async fn listed(&self) -> Vec<api::Instrument> {
        let request = self.request(api::ListInstrumentsRequest {});
        self.instruments().list_instruments(request).await.unwrap().into_inner().instruments
    }
}
