//! Addresses, endpoints, identities and sessions on the wire.

use fdi_opcua_scanner::Identity;

use crate::api::{self, device::Target};
use crate::failure::{Failure, Reason, Refusal, refuse};
use crate::gate::{Device, Via};
use crate::profile::{self, Address, MAX_HEADER_BYTES, NodeRef, PROTOCOL_IDENTIFIER, ServerUrl};
use crate::security::Offer;
use crate::session::{SessionReport, SessionState};
use crate::text::truncated;

pub(super) fn parse(device: Option<api::Device>) -> Result<Device, Refusal> {
    let device = device.unwrap_or_default();
    let via = match device.target {
        Some(Target::Address(text)) => Via::Address(address(&text, "address")?),
        Some(Target::AddressWithUser(text)) => {
            Via::Address(Address { names_user: true, ..address(&text, "address_with_user")? })
        }
        Some(Target::RelationId(id)) => Via::Relation(id),
        None => refuse!(
            MalformedRequest,
            BadInvalidArgument,
            "the request names no device; set device.address or device.relation_id"
        ),
    };
    Ok(Device { via, start: node(&device.start_node, "start_node")? })
}

/// `field` names the request's field in an error.
pub(super) fn address(text: &str, field: &str) -> Result<Address, Refusal> {
    text.parse().map_err(|error| Failure::from(error).at(field).on(Reason::MalformedAddress))
}

pub(super) fn node(text: &str, field: &str) -> Result<Option<NodeRef>, Refusal> {
    if text.len() > MAX_HEADER_BYTES {
        refuse!(
            PastLimit,
            BadNodeIdInvalid,
            "{field} passes the limit header_bytes of {MAX_HEADER_BYTES}"
        );
    }
    let parsed = (!text.trim().is_empty()).then(|| NodeRef::parse_start_node(text)).transpose();
    parsed.map_err(|error| Failure::from(error).at(field).on(Reason::MalformedRequest))
}

pub(super) fn identification(identity: &Identity) -> api::Identification {
    api::Identification {
        protocol_identifier: PROTOCOL_IDENTIFIER.to_owned(),
        manufacturer: identity.manufacturer.clone(),
        device_model: identity.model.clone(),
        extended_device_revision: profile::device_revision(&identity.revision).unwrap_or_default(),
        version: profile::protocol_version(&identity.base_version).unwrap_or_default(),
    }
}

/// An endpoint of the device that answered at `url`.
pub(super) fn endpoint(
    offer: &Offer,
    url: &ServerUrl,
    unsupported: Option<String>,
) -> api::Endpoint {
    let advertised = truncated(offer.endpoint.endpoint_url.as_ref(), 1024);
    let is_dialled = advertised.parse::<ServerUrl>().as_ref() == Ok(url);
    api::Endpoint {
        url: if offer.is_tcp { url.to_string() } else { advertised.to_owned() },
        advertised_url: if is_dialled || !offer.is_tcp {
            String::new()
        } else {
            advertised.to_owned()
        },
        security_mode: offer.mode.map_or(0, |mode| mode as i32),
        security_policy: truncated(offer.policy_name(), 256).to_owned(),
        user_tokens: offer.tokens.iter().map(ToString::to_string).collect(),
        address: offer
            .address(url)
            .filter(|_| unsupported.is_none())
            .map(|a| a.to_string())
            .unwrap_or_default(),
        unsupported: unsupported.unwrap_or_default(),
    }
}

impl From<SessionReport> for api::Session {
    fn from(report: SessionReport) -> Self {
        let state = match report.state {
            SessionState::Connecting => api::SessionState::Connecting,
            SessionState::Connected => api::SessionState::Connected,
            SessionState::BackingOff => api::SessionState::BackingOff,
        };
        Self {
            address: report.address.to_string(),
            state: state.into(),
            since: Some(report.since.into()),
            relations: report.relations as u32,
            last_error: report.last_error.map(api::Status::from),
        }
    }
}
