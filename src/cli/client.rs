//! The calls that client commands make.

use std::time::Duration;

use tonic::metadata::{Ascii, MetadataValue};
use tonic::transport::Channel;
use tonic_types::StatusExt;

use super::device::Device;
use super::process::{Exit, warn};
use crate::api;
use crate::api::communication_service_client::CommunicationServiceClient;
use crate::api::instrument_service_client::InstrumentServiceClient;
use crate::api::trust_service_client::TrustServiceClient;
use crate::failure::IN_DOUBT;
use crate::value::edd::YearBase;

/// What a load balancer hashes on.
const DEVICE_HEADER: &str = "x-fdi-device";

#[derive(Clone)]
pub(super) struct Client {
    pub channel: Channel,
    pub token: Option<MetadataValue<Ascii>>,
    pub timeout: Duration,
}

impl Client {
    pub fn communication(&self) -> CommunicationServiceClient<Channel> {
        CommunicationServiceClient::new(self.channel.clone()).max_decoding_message_size(usize::MAX)
    }

    pub fn instruments(&self) -> InstrumentServiceClient<Channel> {
        InstrumentServiceClient::new(self.channel.clone()).max_decoding_message_size(usize::MAX)
    }

    pub fn trust(&self) -> TrustServiceClient<Channel> {
        TrustServiceClient::new(self.channel.clone()).max_decoding_message_size(usize::MAX)
    }

    /// With no deadline.
    pub fn stream<T>(&self, message: T) -> tonic::Request<T> {
        let mut request = tonic::Request::new(message);
        if let Some(token) = &self.token {
            request.metadata_mut().insert("authorization", token.clone());
        }
        request
    }

    pub fn unary<T>(&self, message: T) -> tonic::Request<T> {
        let mut request = self.stream(message);
        request.set_timeout(self.timeout);
        request
    }

    pub fn stream_for<T>(&self, device: &Device, message: T) -> tonic::Request<T> {
        routed(self.stream(message), device)
    }

    pub fn unary_for<T>(&self, device: &Device, message: T) -> tonic::Request<T> {
        routed(self.unary(message), device)
    }
}

fn routed<T>(mut request: tonic::Request<T>, device: &Device) -> tonic::Request<T> {
    if let Ok(authority) = device.address.url.authority().parse() {
        request.metadata_mut().insert(DEVICE_HEADER, authority);
    }
    request
}

/// Says so if it is dropped while a Write or a call is under way, as on Ctrl-C.
pub(super) struct InDoubt(bool);

impl InDoubt {
    pub fn new() -> Self {
        Self(true)
    }

    pub fn settled<T>(mut self, answer: Result<T, tonic::Status>) -> Result<T, Exit> {
        // Only an error with ErrorInfo says that nothing was sent.
        self.0 &= answer.as_ref().is_err_and(|status| status.get_details_error_info().is_none());
        Ok(answer?)
    }
}

impl Drop for InDoubt {
    fn drop(&mut self) {
        if self.0 {
            warn(format!("warning: no answer came. {IN_DOUBT}"));
        }
    }
}

impl Client {
    pub async fn browse(
        &self,
        device: &Device,
        request: api::BrowseRequest,
        mut each: impl FnMut(api::BrowseResponse) -> Result<(), Exit>,
    ) -> Result<(), Exit> {
        let request =
            self.stream_for(device, api::BrowseRequest { device: device.wire(), ..request });
        let mut stream = self.communication().browse(request).await?.into_inner();
        while let Some(node) = stream.message().await? {
            each(node)?;
        }
        Ok(())
    }

    pub async fn transfer(
        &self,
        device: &Device,
        command: api::Command,
    ) -> Result<api::TransferResponse, Exit> {
        let header = command.header.parse::<crate::profile::Header>();
        let doubt =
            InDoubt(header.is_ok_and(|header| header.service != crate::profile::Service::Read));
        let request = api::TransferRequest { device: device.wire(), command: Some(command) };
        let answer = self.communication().transfer(self.unary_for(device, request)).await;
        Ok(doubt.settled(answer)?.into_inner())
    }

    /// In as many calls as it takes, so that each has the whole timeout.
    pub async fn read_all(
        &self,
        device: &Device,
        reads: &[api::Command],
    ) -> Result<Vec<api::CommandResult>, Exit> {
        let mut results = Vec::new();
        for part in reads.chunks(self.part_size().await?) {
            let request = api::TransferBatchRequest {
                device: device.wire(),
                commands: part.to_vec(),
                ..Default::default()
            };
            results.extend(
                self.communication()
                    .transfer_batch(self.unary_for(device, request))
                    .await?
                    .into_inner()
                    .results,
            );
        }
        Ok(results)
    }

    pub async fn describe(
        &self,
        device: &Device,
        commands: &[api::Command],
    ) -> Result<Vec<api::NodeDescription>, Exit> {
        let mut nodes = Vec::new();
        for part in commands.chunks(self.part_size().await?) {
            let request = api::DescribeRequest { device: device.wire(), commands: part.to_vec() };
            nodes.extend(
                self.communication()
                    .describe(self.unary_for(device, request))
                    .await?
                    .into_inner()
                    .nodes,
            );
        }
        Ok(nodes)
    }

    /// The setting of the service that has this device.
    pub async fn year_base(&self, device: &Device) -> Result<YearBase, Exit> {
        let request = self.unary_for(device, api::InitializeRequest {});
        match self.communication().initialize(request).await?.get_ref().year_base {
            0 => Ok(YearBase::From1900),
            year => YearBase::of_year(year).ok_or_else(|| {
                Exit::failed(format!("the service counts years from {year}; update this command"))
            }),
        }
    }

    async fn part_size(&self) -> Result<usize, Exit> {
        let about = self.communication().initialize(self.unary(api::InitializeRequest {})).await?;
        Ok(about
            .get_ref()
            .limits
            .get("batch_commands")
            .map_or(1, |limit| (*limit).clamp(1, 200) as usize))
    }
}
