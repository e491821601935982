//! The services that need no session (OPC UA Part 4, 5.5).
//!
//! Decoded field by field, so that a name in Latin-1 or an unknown enumerator spoils nothing else.

use opcua::types::{
    ApplicationDescription, ApplicationType, DateTime, EndpointDescription, ExtensionObject,
    MessageSecurityMode, ObjectId, ServerOnNetwork, UAString, UserTokenPolicy, UserTokenType,
    Variant,
};
use tokio::time::Instant;

use super::Link;
use super::job::Lane;
use super::message::{self, Request};
use crate::failure::Failure;
use crate::profile::ServerUrl;
use crate::value::{Reader, body_of};

const NO_FILTER: &[UAString] = &[];

impl Link {
    pub async fn get_endpoints(
        &self,
        url: &ServerUrl,
        deadline: Instant,
    ) -> Result<Vec<EndpointDescription>, Failure> {
        let request = Request::new(message::GET_ENDPOINTS)
            .with(&UAString::from(url.to_string()))
            .with_array(NO_FILTER)
            .with_array(NO_FILTER);
        Reader::new(&self.request(request, Lane::Query, deadline).await?).list(endpoint)
    }

    pub async fn find_servers(
        &self,
        url: &ServerUrl,
        deadline: Instant,
    ) -> Result<Vec<ApplicationDescription>, Failure> {
        let request = Request::new(message::FIND_SERVERS)
            .with(&UAString::from(url.to_string()))
            .with_array(NO_FILTER)
            .with_array(NO_FILTER);
        Reader::new(&self.request(request, Lane::Query, deadline).await?).list(application)
    }

    /// The LastCounterResetTime, and as many records after `record_id` as the server gives at once.
    pub async fn find_servers_on_network(
        &self,
        record_id: u32,
        deadline: Instant,
    ) -> Result<(DateTime, Vec<ServerOnNetwork>), Failure> {
        let request = Request::new(message::FIND_SERVERS_ON_NETWORK)
            .with(&record_id)
            .with(&0_u32)
            .with_array(NO_FILTER);
        let reply = self.request(request, Lane::Query, deadline).await?;
        let mut reader = Reader::new(&reply);
        Ok((reader.flat()?, reader.list(server_on_network)?))
    }
}

/// A request that needs no session, and that next to nothing answers.
pub(super) fn empty_request() -> Request {
    Request::new(message::FIND_SERVERS)
        .with(&UAString::null())
        .with_array(NO_FILTER)
        .with_array(&[UAString::from("urn:fdi-opcua:no-server")])
}

pub(super) fn endpoint(reader: &mut Reader) -> Result<EndpointDescription, Failure> {
    Ok(EndpointDescription {
        endpoint_url: reader.string()?,
        server: application(reader)?,
        server_certificate: reader.flat()?,
        security_mode: reader.flat::<i32>()?.try_into().unwrap_or(MessageSecurityMode::Invalid),
        security_policy_uri: reader.string()?,
        user_identity_tokens: Some(reader.list(token_policy)?),
        transport_profile_uri: reader.string()?,
        security_level: reader.flat()?,
    })
}

fn token_policy(reader: &mut Reader) -> Result<UserTokenPolicy, Failure> {
    Ok(UserTokenPolicy {
        policy_id: reader.string()?,
        // An unknown kind is as unusable as an issued token.
        token_type: reader.flat::<i32>()?.try_into().unwrap_or(UserTokenType::IssuedToken),
        issued_token_type: reader.string()?,
        issuer_endpoint_url: reader.string()?,
        security_policy_uri: reader.string()?,
    })
}

fn application(reader: &mut Reader) -> Result<ApplicationDescription, Failure> {
    Ok(ApplicationDescription {
        application_uri: reader.string()?,
        product_uri: reader.string()?,
        application_name: reader.localized_text()?,
        application_type: reader.flat::<i32>()?.try_into().unwrap_or(ApplicationType::Server),
        gateway_server_uri: reader.string()?,
        discovery_profile_uri: reader.string()?,
        discovery_urls: Some(reader.list(Reader::string)?),
    })
}

fn server_on_network(reader: &mut Reader) -> Result<ServerOnNetwork, Failure> {
    Ok(ServerOnNetwork {
        record_id: reader.flat()?,
        server_name: reader.string()?,
        discovery_url: reader.string()?,
        server_capabilities: Some(reader.list(Reader::string)?),
    })
}

/// Decodes the records among the outputs of a GDS query, and leaves all else as it is.
pub(crate) fn decode_records(output: &mut Variant) {
    let decoded = if let Variant::Array(array) = output {
        return array.values.iter_mut().for_each(decode_records);
    } else if let Some(mut body) =
        body_of(output, ObjectId::ApplicationDescription_Encoding_DefaultBinary)
    {
        application(&mut body).map(ExtensionObject::new)
    } else if let Some(mut body) = body_of(output, ObjectId::ServerOnNetwork_Encoding_DefaultBinary)
    {
        server_on_network(&mut body).map(ExtensionObject::new)
    } else {
        return;
    };
    if let Ok(record) = decoded {
        *output = record.into();
    }
}
