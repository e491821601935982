//! The service in this process, reached through its real port.

use std::path::{Path, PathBuf};
use std::time::Duration;

use fdi_opcua::api::communication_service_client::CommunicationServiceClient;
use fdi_opcua::api::trust_service_client::TrustServiceClient;
use fdi_opcua::api::{self, device::Target};
use fdi_opcua::{Config, Server};
use tempfile::TempDir;
use tokio::task::JoinHandle;
use tokio_util::sync::{CancellationToken, DropGuard};
use tonic::transport::Channel;
use tonic::{Request, Status};
use tonic_types::StatusExt;

use super::Device;

pub struct Service {
    pub address: std::net::SocketAddr,
    opcua: Option<std::net::SocketAddr>,
    client: Client,
    state: TempDir,
    stop: DropGuard,
    serving: JoinHandle<()>,
}

#[derive(Clone)]
pub struct Client {
    pub channel: Channel,
    pub timeout: Duration,
    pub token: Option<String>,
}

/// What a request can name as its device.
pub trait Addressee {
    fn device(&self) -> api::Device;
}

impl Addressee for str {
    fn device(&self) -> api::Device {
        api::Device { target: Some(Target::Address(self.to_owned())), ..Default::default() }
    }
}

impl Addressee for String {
    fn device(&self) -> api::Device {
        self.as_str().device()
    }
}

impl Addressee for Device {
    fn device(&self) -> api::Device {
        self.url().device()
    }
}

impl Addressee for api::Device {
    fn device(&self) -> api::Device {
        self.clone()
    }
}

impl Addressee for api::ConnectResponse {
    fn device(&self) -> api::Device {
        api::Device {
            target: Some(Target::RelationId(self.relation_id.clone())),
            ..Default::default()
        }
    }
}

impl Service {
    pub async fn start() -> Self {
        Self::with("").await
    }

    /// Its own key is there already, since making one is slow.
    pub async fn with(settings: &str) -> Self {
        let service = Self::without_identity(settings).await;
        service.put("own/private/fdi-opcua.pem", &*super::pki::RSA_KEY);
        service
    }

    /// With its OPC UA port open.
    pub async fn with_port(settings: &str) -> Self {
        let state = tempfile::tempdir().unwrap();
        put(&state.path().join("own/private/fdi-opcua.pem"), &*super::pki::RSA_KEY);
        Self::in_directory(state, &format!("opcua.listen = '127.0.0.1:0'\n{settings}")).await
    }

    pub fn port(&self) -> std::net::SocketAddr {
        self.opcua.unwrap()
    }

    pub async fn without_identity(settings: &str) -> Self {
        Self::in_directory(tempfile::tempdir().unwrap(), settings).await
    }

    async fn in_directory(state: TempDir, settings: &str) -> Self {
        let common = format!(
            "listen = '127.0.0.1:0'\nstate_dir = '{0}'\naudit.file = '{0}/trail.jsonl'\n",
            state.path().display()
        );
        let server = Server::bind(Config::from_toml(&(common + settings)).unwrap()).await.unwrap();
        let (address, stop) = (server.local_addr().unwrap(), CancellationToken::new());
        let opcua = server.opcua_addr();
        let stopped = stop.clone().cancelled_owned();
        let serving = tokio::spawn(async move { server.serve(stopped).await.unwrap() });
        Self {
            address,
            opcua,
            client: client_at(&address.to_string()),
            state,
            stop: stop.drop_guard(),
            serving,
        }
    }

    /// Gives back its state directory.
    pub async fn stop(self) -> TempDir {
        drop(self.stop);
        self.serving.await.unwrap();
        self.state
    }

    pub async fn restarted(self, settings: &str) -> Self {
        Self::in_directory(self.stop().await, settings).await
    }

    /// Within its state directory.
    pub fn path(&self, name: &str) -> PathBuf {
        self.state.path().join(name)
    }

    pub fn put(&self, name: &str, content: impl AsRef<[u8]>) {
        put(&self.path(name), content);
    }

    pub fn audit(&self) -> Vec<serde_json::Value> {
        let trail = std::fs::read_to_string(self.path("trail.jsonl")).unwrap_or_default();
        trail
            .split_inclusive('\n')
            .filter(|line| line.ends_with('\n'))
            .map(|line| serde_json::from_str(line).unwrap())
            .collect()
    }
}

pub fn put(path: &Path, content: impl AsRef<[u8]>) {
    std::fs::create_dir_all(path.parent().unwrap()).unwrap();
    std::fs::write(path, content).unwrap();
}

impl std::ops::Deref for Service {
    type Target = Client;

    fn deref(&self) -> &Client {
        &self.client
    }
}

pub fn client_at(address: &str) -> Client {
    let uri =
        if address.starts_with("unix:") { address.to_owned() } else { format!("http://{address}") };
    let channel = tonic::transport::Endpoint::from_shared(uri).unwrap().connect_lazy();
    Client { channel, timeout: Duration::from_secs(60), token: None }
}

impl Client {
    pub fn rpc(&self) -> CommunicationServiceClient<Channel> {
        CommunicationServiceClient::new(self.channel.clone()).max_decoding_message_size(usize::MAX)
    }

    pub fn trust_rpc(&self) -> TrustServiceClient<Channel> {
        TrustServiceClient::new(self.channel.clone())
    }

    pub async fn trust(
        &self,
        source: api::trust_certificate_request::Source,
    ) -> Result<api::Certificate, Status> {
        let request = self.request(api::TrustCertificateRequest { source: Some(source) });
        Ok(self.trust_rpc().trust_certificate(request).await?.into_inner().certificate.unwrap())
    }

    /// The same client with another deadline.
    pub fn within(&self, milliseconds: u64) -> Self {
        Self { timeout: Duration::from_millis(milliseconds), ..self.clone() }
    }

    pub fn request<T>(&self, message: T) -> Request<T> {
        let mut request = Request::new(message);
        request.set_timeout(self.timeout);
        if let Some(token) = &self.token {
            request
                .metadata_mut()
                .insert("authorization", format!("Bearer {token}").parse().unwrap());
        }
        request
    }

    pub async fn try_transfer(
        &self,
        device: &(impl Addressee + ?Sized),
        command: api::Command,
    ) -> Result<api::CommandResult, Status> {
        let request =
            api::TransferRequest { device: Some(device.device()), command: Some(command) };
        Ok(self.rpc().transfer(self.request(request)).await?.into_inner().result.unwrap())
    }

    pub async fn transfer(
        &self,
        device: &(impl Addressee + ?Sized),
        command: api::Command,
    ) -> api::CommandResult {
        self.try_transfer(device, command).await.unwrap()
    }

    /// The gRPC error of a command that must be refused whole.
    pub async fn refusal(
        &self,
        device: &(impl Addressee + ?Sized),
        command: api::Command,
    ) -> Status {
        self.try_transfer(device, command).await.unwrap_err()
    }

    pub async fn try_batch(
        &self,
        device: &(impl Addressee + ?Sized),
        mut request: api::TransferBatchRequest,
    ) -> Result<Vec<api::CommandResult>, Status> {
        request.device = Some(device.device());
        Ok(self.rpc().transfer_batch(self.request(request)).await?.into_inner().results)
    }

    pub async fn batch(
        &self,
        device: &(impl Addressee + ?Sized),
        commands: impl IntoIterator<Item = api::Command>,
    ) -> Vec<api::CommandResult> {
        self.try_batch(device, super::batch_of(commands)).await.unwrap()
    }

    pub async fn connect(
        &self,
        address: &str,
        start_node: &str,
        id: &str,
    ) -> Result<api::ConnectResponse, Status> {
        let request = api::ConnectRequest {
            address: address.into(),
            start_node: start_node.into(),
            relation_id: id.into(),
        };
        Ok(self.rpc().connect(self.request(request)).await?.into_inner())
    }

    pub async fn sessions(&self) -> Vec<api::Session> {
        self.rpc()
            .list_sessions(self.request(api::ListSessionsRequest {}))
            .await
            .unwrap()
            .into_inner()
            .sessions
    }
}

/// The reason in the error's ErrorInfo, which must be ours.
pub fn reason(status: &Status) -> String {
    let info =
        status.get_details_error_info().unwrap_or_else(|| panic!("no ErrorInfo in {status:?}"));
    assert_eq!(info.domain, "fdi.opcua");
    info.reason
}

/// Waits for a state that must come. The limit only keeps a failing test from hanging.
pub async fn eventually(what: &str, mut is_reached: impl AsyncFnMut() -> bool) {
    let waiting = async {
        while !is_reached().await {
            tokio::time::sleep(Duration::from_millis(10)).await;
        }
    };
    tokio::time::timeout(Duration::from_secs(60), waiting)
        .await
        .unwrap_or_else(|_| panic!("never: {what}"));
}
