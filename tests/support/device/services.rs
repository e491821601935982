//! The device's answers when it behaves.

use opcua::core::comms::secure_channel::SecureChannel;
use opcua::core::{RequestMessage, ResponseMessage};
use opcua::crypto::{self, PrivateKey, SecurityPolicy};
use opcua::types::*;

use super::{Entry, State};

pub struct Session {
    channel: Option<u32>,
    nonce: ByteString,
}

fn each<T, R>(operations: &Option<Vec<T>>, answer: impl FnMut(&T) -> R) -> Option<Vec<R>> {
    Some(operations.iter().flatten().map(answer).collect())
}

pub fn answer(
    state: &mut State,
    request: &RequestMessage,
    channel: &SecureChannel,
) -> ResponseMessage {
    served(state, request, channel)
        .unwrap_or_else(|status| ServiceFault::new(request.request_header(), status).into())
}

fn served(
    state: &mut State,
    request: &RequestMessage,
    channel: &SecureChannel,
) -> Result<ResponseMessage, StatusCode> {
    use RequestMessage as R;
    let response_header = ResponseHeader::new_good(request.request_header());
    let (token, diagnostic_infos) = (&request.request_header().authentication_token, None);
    let is_active = state
        .sessions
        .get(token)
        .is_some_and(|session| session.channel == Some(channel.secure_channel_id()));
    Ok(match request {
        R::GetEndpoints(_) => {
            GetEndpointsResponse { response_header, endpoints: Some(state.described_endpoints()) }
                .into()
        }
        R::FindServers(_) => {
            FindServersResponse { response_header, servers: Some(vec![state.application.clone()]) }
                .into()
        }
        R::FindServersOnNetwork(_) => return Err(StatusCode::BadServiceUnsupported),
        R::CreateSession(create) => {
            CreateSessionResponse { response_header, ..state.create_session(create, channel)? }
                .into()
        }
        R::ActivateSession(activate) => {
            let server_nonce = state.activate(activate, channel)?;
            ActivateSessionResponse {
                response_header,
                server_nonce,
                results: None,
                diagnostic_infos,
            }
            .into()
        }
        R::CloseSession(_)
            if state
                .sessions
                .get(token)
                .is_some_and(|session| is_active || session.channel.is_none()) =>
        {
            state.sessions.remove(token);
            CloseSessionResponse { response_header }.into()
        }
        _ if !is_active => return Err(StatusCode::BadSessionIdInvalid),
        R::Read(read) => ReadResponse {
            response_header,
            results: each(&read.nodes_to_read, |n| state.read(n)),
            diagnostic_infos,
        }
        .into(),
        R::Write(write) => {
            let results =
                each(&write.nodes_to_write, |value| state.write(value).err().unwrap_or_default());
            WriteResponse { response_header, results, diagnostic_infos }.into()
        }
        R::Call(call) => CallResponse {
            response_header,
            results: each(&call.methods_to_call, |m| state.call(m)),
            diagnostic_infos,
        }
        .into(),
        R::Browse(browse) => {
            let results = each(&browse.nodes_to_browse, |node| {
                let forward = node.browse_direction == BrowseDirection::Forward;
                let found = state.space.references(
                    &node.node_id,
                    &node.reference_type_id,
                    node.include_subtypes,
                    forward,
                );
                state.page(found.ok_or(StatusCode::BadNodeIdUnknown))
            });
            BrowseResponse { response_header, results, diagnostic_infos }.into()
        }
        R::BrowseNext(next) => {
            let results = each(&next.continuation_points, |point| {
                let rest = state
                    .continuations
                    .remove(point.as_ref())
                    .ok_or(StatusCode::BadContinuationPointInvalid);
                state.page(if next.release_continuation_points { Ok(Vec::new()) } else { rest })
            });
            BrowseNextResponse { response_header, results, diagnostic_infos }.into()
        }
        R::TranslateBrowsePathsToNodeIds(translate) => {
            let results = each(&translate.browse_paths, |path| state.translate(path));
            TranslateBrowsePathsToNodeIdsResponse { response_header, results, diagnostic_infos }
                .into()
        }
        _ => state.subscription_service(request)?,
    })
}

impl State {
    fn certificate(&self) -> ByteString {
        self.identity
            .as_ref()
            .map(|own| [&own.certificate[..], &own.issuers].concat().into())
            .unwrap_or_default()
    }

    fn key(&self) -> PrivateKey {
        PrivateKey::from_pem(self.identity.as_ref().unwrap().key.as_bytes()).unwrap()
    }

    fn described_endpoints(&self) -> Vec<EndpointDescription> {
        let mut endpoints = self.endpoints.clone();
        for endpoint in &mut endpoints {
            endpoint.server = self.application.clone();
            if endpoint.endpoint_url.is_null() {
                endpoint.endpoint_url = self
                    .application
                    .discovery_urls
                    .iter()
                    .flatten()
                    .next()
                    .cloned()
                    .unwrap_or_default();
            }
            if endpoint.server_certificate.is_null() {
                endpoint.server_certificate = self.certificate();
            }
        }
        endpoints
    }

    fn create_session(
        &mut self,
        request: &CreateSessionRequest,
        channel: &SecureChannel,
    ) -> Result<CreateSessionResponse, StatusCode> {
        if self.sessions.len() >= self.max_sessions {
            return Err(StatusCode::BadTooManySessions);
        }
        let (token, nonce) =
            (NodeId::new(0, crypto::random::byte_string(32)), crypto::random::byte_string(32));
        self.sessions.insert(token.clone(), Session { channel: None, nonce: nonce.clone() });
        let server_signature = match channel.security_policy() {
            SecurityPolicy::None => SignatureData::default(),
            policy => crypto::create_signature_data(
                &self.key(),
                policy,
                &request.client_certificate,
                &request.client_nonce,
            )
            .unwrap(),
        };
        Ok(CreateSessionResponse {
            authentication_token: token,
            revised_session_timeout: request.requested_session_timeout,
            server_nonce: nonce,
            server_certificate: self.certificate(),
            server_endpoints: Some(self.described_endpoints()),
            server_signature,
            ..Default::default()
        })
    }

    /// Every user's password is "right".
    fn activate(
        &mut self,
        request: &ActivateSessionRequest,
        channel: &SecureChannel,
    ) -> Result<ByteString, StatusCode> {
        let token = &request.request_header.authentication_token;
        let nonce = self.sessions.get(token).ok_or(StatusCode::BadSessionIdInvalid)?.nonce.clone();
        if let Some(user) = request.user_identity_token.inner_as::<UserNameIdentityToken>() {
            let password = match user.encryption_algorithm.is_empty() {
                true => user.password.clone(),
                false => crypto::legacy_decrypt_secret(user, nonce.as_ref(), &self.key()).unwrap(),
            };
            self.logins.push(format!(
                "{}:{}",
                user.user_name,
                String::from_utf8_lossy(password.as_ref())
            ));
            if password.as_ref() != b"right" {
                return Err(StatusCode::BadUserAccessDenied);
            }
        }
        let nonce = crypto::random::byte_string(32);
        self.sessions.insert(
            token.clone(),
            Session { channel: Some(channel.secure_channel_id()), nonce: nonce.clone() },
        );
        Ok(nonce)
    }

    pub(super) fn read(&self, node: &ReadValueId) -> DataValue {
        let read = self.space.read(&node.node_id, node.attribute_id).and_then(|mut read| {
            if !node.index_range.is_none() && !self.ignores_ranges {
                read.value = Some(read.value.unwrap_or_default().range_of(&node.index_range)?);
            }
            Ok(read)
        });
        read.unwrap_or_else(|status| DataValue { status: Some(status), ..DataValue::null() })
    }

    fn record(&mut self, node: &NodeId, object: Option<NodeId>, values: Vec<Variant>) {
        let namespace = self.space.namespaces[usize::from(node.namespace)].clone();
        self.ledger.push(Entry { node: node.clone(), namespace, object, values });
    }

    /// Takes any type, so that the ledger shows exactly what was sent.
    pub fn write(&mut self, write: &WriteValue) -> Result<(), StatusCode> {
        let node = self.space.nodes.get_mut(&write.node_id).ok_or(StatusCode::BadNodeIdUnknown)?;
        let value = write.value.value.clone().unwrap_or_default();
        if node.is_read_only {
            return Err(StatusCode::BadNotWritable);
        } else if write.value
            != (DataValue { value: write.value.value.clone(), ..DataValue::null() })
        {
            return Err(StatusCode::BadWriteNotSupported);
        } else if write.attribute_id != AttributeId::Value as u32 {
            node.attributes.insert(write.attribute_id, value.clone());
        } else if write.index_range.is_none() || self.ignores_ranges {
            node.value = DataValue::new_now(value.clone());
        } else {
            node.value.value.as_mut().unwrap().set_range_of(&write.index_range, &value)?;
        }
        self.record(&write.node_id, None, vec![value]);
        Ok(())
    }

    fn call(&mut self, call: &CallMethodRequest) -> CallMethodResult {
        let arguments = call.input_arguments.clone().unwrap_or_default();
        let method = self.space.nodes.get(&call.method_id);
        let method = method
            .filter(|method| method.references.iter().any(|(.., owner)| *owner == call.object_id));
        let result = method
            .and_then(|method| method.behaviour.clone())
            .ok_or(StatusCode::BadMethodInvalid)
            .and_then(|run| {
                self.record(&call.method_id, Some(call.object_id.clone()), arguments.clone());
                run(&arguments)
            });
        let status_code = result.as_ref().err().copied().unwrap_or_default();
        CallMethodResult { status_code, output_arguments: result.ok(), ..Default::default() }
    }

    fn page(&mut self, references: Result<Vec<ReferenceDescription>, StatusCode>) -> BrowseResult {
        let mut result = BrowseResult::default();
        match references {
            Ok(mut references) => {
                if references.len() > self.page_size {
                    result.continuation_point = crypto::random::byte_string(8);
                    self.continuations.insert(
                        result.continuation_point.as_ref().to_vec(),
                        references.split_off(self.page_size),
                    );
                }
                result.references = Some(references);
            }
            Err(status) => result.status_code = status,
        }
        result
    }

    fn translate(&self, path: &BrowsePath) -> BrowsePathResult {
        let mut nodes = vec![path.starting_node.clone()];
        for step in path.relative_path.elements.iter().flatten() {
            let found = nodes.iter().filter_map(|node| {
                self.space.references(
                    node,
                    &step.reference_type_id,
                    step.include_subtypes,
                    !step.is_inverse,
                )
            });
            nodes = found
                .flatten()
                .filter(|r| r.browse_name == step.target_name)
                .map(|r| r.node_id.node_id)
                .collect();
        }
        let status_code = if nodes.is_empty() { StatusCode::BadNoMatch } else { StatusCode::Good };
        let targets = nodes.into_iter().map(|node| BrowsePathTarget {
            target_id: node.into(),
            remaining_path_index: u32::MAX,
        });
        BrowsePathResult { status_code, targets: Some(targets.collect()) }
    }
}
