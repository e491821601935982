//! CreateSession, ActivateSession, CloseSession and Cancel (OPC UA Part 4, 5.7).

use std::sync::Arc;

use opcua::types::{ByteString, MessageSecurityMode, NodeId, SignatureData, StatusCode};
use parking_lot::Mutex;
use tokio::time::Instant;
use tracing::debug;

use super::login::Activation;
use super::{Answer, Context, Stranger};
use crate::ua::channel::off_runtime;
use crate::ua::server::admission::Endpoint;
use crate::ua::server::codec::{self, Response, request_reader};
use crate::ua::server::limits::{MAX_LIFETIME, MAX_REQUEST_BYTES, MIN_LIFETIME};
use crate::ua::server::peer::Peer;
use crate::ua::server::sessions::{Running, Session, State};
use crate::ua::server::subscriptions::Owner;
use crate::ua::server::{Client, User};

const NONCE_BYTES: std::ops::RangeInclusive<usize> = 32..=128;
const DEFAULT_TIMEOUT: std::time::Duration = std::time::Duration::from_secs(60);
const MAX_URI_BYTES: usize = 4096;

impl Stranger {
    /// The one that its channel belongs to. A channel for discovery alone has none.
    fn endpoint(&self) -> Result<&Endpoint, StatusCode> {
        let mut endpoints = self.server.application.endpoints.iter();
        endpoints
            .find(|it| (it.policy, it.mode) == self.peer.policy_and_mode())
            .ok_or(StatusCode::BadSecurityPolicyRejected)
    }
}

pub(super) async fn create(request: Stranger, mut response: Response) -> Answer {
    let (server, peer, mut reader) =
        (&request.server, &request.peer, request_reader(&request.body));
    request.endpoint()?;
    let (application_uri, _product_uri) = (reader.string()?, reader.bytes()?);
    let (_name, _kind, _gateway, _profile) =
        (reader.localized_text()?, reader.flat::<u32>()?, reader.bytes()?, reader.bytes()?);
    reader.array(|reader| reader.bytes())?;
    let (_server_uri, url, _session_name) =
        (reader.bytes()?, codec::bytes(&mut reader)?, reader.bytes()?);
    let (nonce, certificate) = (codec::bytes(&mut reader)?, codec::bytes(&mut reader)?);
    let (timeout, max_response) = (codec::duration(reader.flat()?), codec::number(&mut reader)?);
    if application_uri.as_ref().len() > MAX_URI_BYTES {
        return Err(StatusCode::BadEncodingLimitsExceeded);
    }

    let mut signature = SignatureData::default();
    if let Some(protection) = peer.protection().cloned() {
        if !certificate.starts_with(&protection.peer.der) {
            return Err(StatusCode::BadSecurityChecksFailed);
        } else if !protection.peer.is_for(application_uri.as_ref()) {
            return Err(StatusCode::BadCertificateUriInvalid);
        } else if !NONCE_BYTES.contains(&nonce.len()) {
            return Err(StatusCode::BadNonceInvalid);
        }
        let (_turn, nonce) = (server.handshake_turn(peer).await, nonce.to_vec());
        signature = off_runtime(move || {
            protection.own.proof(protection.policy, &protection.peer.der, &nonce)
        })
        .await?;
    }
    let state = State::new(peer.clone());
    let server_nonce = ByteString::from(&state.nonce[..]);
    let session = Arc::new(Session {
        number: server.next_id(),
        token: NodeId::new(0, ByteString::from(&rand::random::<[u8; 32]>()[..])),
        timeout: if timeout.is_zero() {
            DEFAULT_TIMEOUT
        } else {
            timeout.clamp(MIN_LIFETIME, MAX_LIFETIME)
        },
        max_response_bytes: if max_response == 0 { usize::MAX } else { max_response as usize },
        application_uri: application_uri.as_ref().to_owned(),
        state: Mutex::new(state),
    });
    let (application, out) = (&server.application, &mut response.out);
    out.put(&NodeId::new(1, session.number))
        .put(&session.token)
        .put(&codec::milliseconds(session.timeout));
    out.put(&server_nonce).put(&ByteString::from(application.own.as_sent()));
    // No software certificates.
    out.array(&application.endpoints_for(url))
        .length(0)
        .put(&signature)
        .put(&(MAX_REQUEST_BYTES as u32));
    response.check()?;
    peer.note_progress();
    server.sessions.insert(session, application.limits.sessions).map(|()| response)
}

/// A session may move only to a channel of the same application and security, once it is activated.
fn check_channel(state: &State, peer: &Peer) -> Result<(), StatusCode> {
    let certificate = |peer: &Peer| peer.protection().map(|protection| protection.peer.der.clone());
    if state.is_ended {
        Err(StatusCode::BadSessionIdInvalid)
    } else if state.peer.id == peer.id {
        Ok(())
    } else if state.client.is_none() {
        Err(StatusCode::BadSecureChannelIdInvalid)
    } else if certificate(&state.peer) != certificate(peer)
        || state.peer.policy_and_mode() != peer.policy_and_mode()
    {
        Err(StatusCode::BadSecurityChecksFailed)
    } else {
        Ok(())
    }
}

pub(super) async fn activate(request: Stranger, mut response: Response) -> Answer {
    let (server, peer) = (&request.server, &request.peer);
    let session = server.sessions.get(&request.token)?;
    if session.has_expired(Instant::now()) {
        server.end_session(&session, false);
    }
    let nonce = {
        let state = session.state.lock();
        check_channel(&state, peer).map(|()| state.nonce)?
    };
    let (activation, locales) = Activation::decode(&request.body)?;
    let user = activation.log_in(server, peer, request.endpoint()?, nonce).await?;
    let (nonce, left) = bind(&request, &session, nonce, user, locales)?;
    left.iter().for_each(|client| server.end_client(client));
    debug!(peer = %peer.address, "activated an OPC UA session");
    // No results for software certificates.
    response.out.put(&ByteString::from(&nonce[..])).length(0).no_diagnostics();
    Ok(response)
}

/// Gives the next nonce, and the client whose user has left the session.
fn bind(
    request: &Stranger,
    session: &Session,
    signed_nonce: [u8; 32],
    user: User,
    locales: Vec<String>,
) -> Result<([u8; 32], Option<Arc<Client>>), StatusCode> {
    let (peer, mut state) = (&request.peer, session.state.lock());
    // The login took time. Another may have come first, and each nonce serves once.
    check_channel(&state, peer)?;
    if state.nonce != signed_nonce {
        return Err(StatusCode::BadNonceInvalid);
    }
    let same_user = state.client.clone().filter(|client| client.user == user);
    if same_user.is_none() && state.peer.id != peer.id {
        return Err(StatusCode::BadIdentityTokenRejected);
    }
    let mode = peer.policy_and_mode().1;
    let owner = Owner {
        user: user.name.clone(),
        application: (mode != MessageSecurityMode::None).then(|| session.application_uri.clone()),
    };
    let client = Client {
        session: session.number,
        user,
        address: peer.address,
        is_encrypted: mode == MessageSecurityMode::SignAndEncrypt,
        locales: match &state.client {
            Some(earlier) if locales.is_empty() => earlier.locales.clone(),
            _ => locales,
        },
        ended: same_user.as_ref().map(|client| client.ended.clone()).unwrap_or_default(),
    };
    let has_moved = state.peer.id != peer.id;
    let earlier = state.bind(peer, Some(Arc::new(client)));
    (state.nonce, state.last_used) = (rand::random(), Instant::now());
    request
        .server
        .notifier
        .publisher(|publisher| publisher.session_activated(session.number, owner, has_moved));
    Ok((state.nonce, earlier.filter(|_| same_user.is_none())))
}

pub(super) async fn close(request: Stranger, response: Response) -> Answer {
    let session = request.server.sessions.get(&request.token)?;
    if session.state.lock().peer.id != request.peer.id {
        return Err(StatusCode::BadSecureChannelIdInvalid);
    }
    request.server.end_session(&session, codec::boolean(&mut request_reader(&request.body))?);
    Ok(response)
}

pub(super) fn cancel(context: &Context, response: &mut Response) -> Result<(), StatusCode> {
    let (handle, session) = (codec::number(&mut request_reader(&context.body))?, &context.session);
    let mut count =
        context.server.notifier.publisher(|publisher| publisher.cancel(session.number, handle));
    for Running { cancel, .. } in
        session.state.lock().running.values().filter(|it| it.handle == handle)
    {
        count += usize::from(!cancel.is_cancelled());
        cancel.cancel();
    }
    response.out.length(count);
    Ok(())
}
