//! Tells a discovery server of our own server, through the guards that hold for a device.

use opcua::types::{MdnsDiscoveryConfiguration, RegisteredServer, UserTokenPolicy};
use tokio::time::Instant;

use super::Dialer;
use crate::failure::Refusal;
use crate::profile::Address;
use crate::security::Intent;
use crate::ua::client::Link;

impl Dialer {
    /// It needs a channel and no session.
    pub async fn register(
        &self,
        at: &Address,
        server: &RegisteredServer,
        announcement: &MdnsDiscoveryConfiguration,
        deadline: Instant,
    ) -> Result<(), Refusal> {
        let mut contact = self.contact(&at.url, self.max_in_flight(), deadline).await?;
        let (wanted, mut endpoints) = (at.clone(), std::mem::take(&mut contact.endpoints));
        // Nobody logs in, and many a discovery server lists no way to.
        for endpoint in &mut endpoints {
            endpoint.user_identity_tokens = Some(vec![UserTokenPolicy::default()]);
        }
        let choice = self
            .security
            .blocking(move |security| security.choose(&wanted, endpoints, Intent::Commands))
            .await?;
        let registering = async {
            let link = match choice.applicant.protection.clone() {
                Some(protection) => Link::open(&contact.route, Some(protection), deadline).await?,
                None => contact.link.clone(),
            };
            let registered = link.register_server(server, announcement, deadline).await;
            link.close().await;
            registered
        };
        registering.await.map_err(|failure| self.judged(failure, Some(&choice)))
    }
}
