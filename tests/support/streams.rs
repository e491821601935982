//! Collects what Scan and Browse stream.

use fdi_opcua::api::{self, scan_response::Event};
use tonic::Status;

use super::Client;
use super::service::Addressee;

#[derive(Debug, Default)]
pub struct Scanned {
    pub devices: Vec<api::ScannedDevice>,
    pub problems: Vec<api::ScanProblem>,
    /// Of the device or problem that came last.
    pub last_url: String,
}

impl Scanned {
    /// Sorted.
    pub fn names(&self) -> Vec<&str> {
        let mut names: Vec<&str> = self.devices.iter().map(|device| device.name.as_str()).collect();
        names.sort();
        names
    }

    /// Of the problems, sorted.
    pub fn statuses(&self) -> Vec<&str> {
        let mut names: Vec<&str> = self
            .problems
            .iter()
            .map(|problem| problem.status.as_ref().unwrap().name.as_str())
            .collect();
        names.sort();
        names
    }

    pub fn device(&self, name: &str) -> &api::ScannedDevice {
        self.devices
            .iter()
            .find(|device| device.name == name)
            .unwrap_or_else(|| panic!("no {name} in {self:#?}"))
    }
}

impl Client {
    /// Requires a last message that sums up the others.
    pub async fn scan(&self, request: api::ScanRequest) -> Scanned {
        let mut events = self.rpc().scan(self.request(request)).await.unwrap().into_inner();
        let mut scanned = Scanned::default();
        loop {
            match events.message().await.unwrap().unwrap().event.unwrap() {
                Event::Device(device) => {
                    scanned.last_url.clone_from(&device.endpoints[0].url);
                    scanned.devices.push(device);
                }
                Event::Problem(problem) => {
                    scanned.last_url.clone_from(&problem.url);
                    scanned.problems.push(problem);
                }
                Event::Summary(summary) => {
                    assert_eq!(
                        (summary.devices as usize, summary.problems as usize),
                        (scanned.devices.len(), scanned.problems.len())
                    );
                    assert_eq!(events.message().await.unwrap(), None);
                    return scanned;
                }
                other => panic!("{other:?}"),
            }
        }
    }

    /// The nodes, and the error after them.
    pub async fn browse(
        &self,
        device: &impl Addressee,
        mut request: api::BrowseRequest,
    ) -> (Vec<api::BrowseResponse>, Option<Status>) {
        request.device = Some(device.device());
        let mut nodes = Vec::new();
        let ended = async {
            let mut stream = self.rpc().browse(self.request(request)).await?.into_inner();
            while let Some(node) = stream.message().await? {
                nodes.push(node);
            }
            Ok(())
        };
        let error = ended.await.err();
        (nodes, error)
    }
}

/// The updates of a subscription, one by one.
pub struct Updates {
    stream: tonic::Streaming<api::SubscribeResponse>,
    received: std::collections::VecDeque<api::Update>,
}

impl Client {
    pub async fn subscribe(
        &self,
        device: &impl Addressee,
        commands: impl IntoIterator<Item = api::Command>,
    ) -> Updates {
        let interval = Some(prost_types::Duration { seconds: 0, nanos: 20_000_000 });
        let request = api::SubscribeRequest {
            device: Some(device.device()),
            commands: commands.into_iter().collect(),
            interval,
        };
        Updates {
            stream: self.rpc().subscribe(self.request(request)).await.unwrap().into_inner(),
            received: Default::default(),
        }
    }
}

impl Updates {
    pub async fn next(&mut self) -> Result<api::Update, Status> {
        if self.received.is_empty() {
            let message =
                tokio::time::timeout(std::time::Duration::from_secs(60), self.stream.message())
                    .await
                    .unwrap();
            self.received = message?.unwrap().updates.into();
        }
        Ok(self.received.pop_front().unwrap())
    }

    pub async fn result(&mut self) -> api::CommandResult {
        self.next().await.unwrap().result.unwrap()
    }
}
