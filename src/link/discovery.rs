//! The services that need no session (OPC UA Part 4, 5.5).
//!
//! Decoded field by field, so that a name in Latin-1 or an unknown enumerator spoils nothing else.

use opcua::types::{
    ApplicationDescription, ApplicationType, EndpointDescription, MessageSecurityMode, UAString,
    UserTokenPolicy, UserTokenType,
};
use tokio::time::Instant;

use super::Link;
use super::job::Lane;
use super::message::{self, Request};
use crate::failure::Failure;
use crate::profile::ServerUrl;
use crate::value::Reader;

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

pub(crate) fn application(reader: &mut Reader) -> Result<ApplicationDescription, Failure> {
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
