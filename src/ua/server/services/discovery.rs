//! GetEndpoints and FindServers (OPC UA Part 4, 5.5).

use opcua::crypto::SecurityPolicy;
use opcua::types::{
    ApplicationDescription, ApplicationType, EndpointDescription, LocalizedText,
    MessageSecurityMode, StatusCode, UAString, UserTokenPolicy, UserTokenType,
};

use super::{Answer, Stranger};
use crate::profile::ServerUrl;
use crate::ua::server::Application;
use crate::ua::server::admission::{Endpoint, policy_id};
use crate::ua::server::codec::{self, Response, request_reader};

const TRANSPORT: &str = "http://opcfoundation.org/UA-Profile/Transport/uatcp-uasc-uabinary";
const MAX_LISTED: usize = 1_000;

impl Application {
    /// The host and port that the client dialled are the ones that it can reach.
    fn url_for(&self, dialled: &[u8]) -> String {
        let dialled = std::str::from_utf8(dialled).ok().filter(|text| text.len() <= 1024);
        let dialled = dialled.and_then(|text| text.parse::<ServerUrl>().ok());
        dialled.map_or_else(|| self.url.clone(), |url| format!("opc.tcp://{}", url.authority()))
    }

    fn description(&self, url: &str) -> ApplicationDescription {
        ApplicationDescription {
            application_uri: self.uri.as_str().into(),
            product_uri: self.build.product_uri.clone(),
            application_name: LocalizedText::new("en", &self.name),
            application_type: ApplicationType::Server,
            discovery_urls: Some(vec![url.into()]),
            ..Default::default()
        }
    }

    pub(super) fn endpoints_for(&self, dialled: &[u8]) -> Vec<EndpointDescription> {
        let url = self.url_for(dialled);
        let describe = |endpoint: &Endpoint| EndpointDescription {
            endpoint_url: url.as_str().into(),
            server: self.description(&url),
            server_certificate: self.own.as_sent().into(),
            security_mode: endpoint.mode,
            security_policy_uri: endpoint.policy.to_uri().into(),
            user_identity_tokens: Some(
                endpoint.logins.iter().map(|login| token_policy(endpoint, *login)).collect(),
            ),
            transport_profile_uri: TRANSPORT.into(),
            security_level: security_level(endpoint),
        };
        self.endpoints.iter().map(describe).collect()
    }
}

fn token_policy(endpoint: &Endpoint, login: UserTokenType) -> UserTokenPolicy {
    UserTokenPolicy {
        policy_id: policy_id(login).into(),
        token_type: login,
        security_policy_uri: match login {
            UserTokenType::Anonymous => UAString::null(),
            _ => endpoint.login_policy().to_uri().into(),
        },
        ..Default::default()
    }
}

fn security_level(endpoint: &Endpoint) -> u8 {
    let of_policy = match endpoint.policy {
        SecurityPolicy::Aes256Sha256RsaPss => 3,
        SecurityPolicy::Basic256Sha256 => 2,
        SecurityPolicy::Aes128Sha256RsaOaep => 1,
        _ => 0,
    };
    of_policy + if endpoint.mode == MessageSecurityMode::SignAndEncrypt { 10 } else { 0 }
}

/// Both requests are a URL, locales and a filter. Gives the URL, unless the filter leaves `own` out.
fn dialled<'a>(body: &'a [u8], own: &str) -> Result<Option<&'a [u8]>, StatusCode> {
    let mut reader = request_reader(body);
    let (url, _locales) =
        (codec::bytes(&mut reader)?, codec::list(&mut reader, MAX_LISTED, codec::bytes)?);
    let filter = codec::list(&mut reader, MAX_LISTED, codec::bytes)?;
    Ok((filter.is_empty() || filter.contains(&own.as_bytes())).then_some(url))
}

pub(super) async fn get_endpoints(request: Stranger, mut response: Response) -> Answer {
    let endpoints =
        dialled(&request.body, TRANSPORT)?.map(|url| request.server.application.endpoints_for(url));
    response.out.array(&endpoints.unwrap_or_default());
    Ok(response)
}

pub(super) async fn find_servers(request: Stranger, mut response: Response) -> Answer {
    let application = &request.server.application;
    let found = dialled(&request.body, &application.uri)?
        .map(|url| application.description(&application.url_for(url)));
    response.out.array(found.as_slice());
    Ok(response)
}
