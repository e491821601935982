//! RegisterServer2 and RegisterServer (OPC UA Part 4, 5.5.5 and 5.5.6).

use opcua::types::{ExtensionObject, MdnsDiscoveryConfiguration, RegisteredServer, StatusCode};
use tokio::time::Instant;

use super::Link;
use super::job::Lane;
use super::message::{self, Request};
use crate::failure::{Failure, without_flags};

impl Link {
    /// A discovery server that has only the older service hears of no capabilities.
    pub async fn register_server(
        &self,
        server: &RegisteredServer,
        announcement: &MdnsDiscoveryConfiguration,
        deadline: Instant,
    ) -> Result<(), Failure> {
        let configuration = [ExtensionObject::new(announcement.clone())];
        let request =
            Request::new(message::REGISTER_SERVER_2).with(server).with_array(&configuration);
        let is_unsupported = |status| {
            use StatusCode as S;
            matches!(
                without_flags(status),
                S::BadServiceUnsupported | S::BadNotImplemented | S::BadNotSupported
            )
        };
        match self.request(request, Lane::Query, deadline).await {
            Err(error) if is_unsupported(error.failure.status) => {
                self.request(
                    Request::new(message::REGISTER_SERVER).with(server),
                    Lane::Query,
                    deadline,
                )
                .await
            }
            answer => answer,
        }
        .map(drop)
        .map_err(Failure::from)
    }
}
