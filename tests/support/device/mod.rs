//! An OPC UA server that misbehaves on request, and keeps a ledger of what it ran.

mod directory;
mod services;
mod space;
mod subscriptions;
mod wire;

pub use space::{DI, Node, Space, own};

use std::collections::HashMap;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use opcua::core::{RequestMessage, ResponseMessage};
use opcua::types::*;
use parking_lot::{Mutex, MutexGuard};
use tokio::net::{TcpListener, TcpSocket};
use tokio_util::sync::CancellationToken;

/// What the device does with one request.
pub enum Act {
    Serve,
    /// Answers with a ServiceFault, and does not run it.
    Refuse(StatusCode),
    /// Neither runs it nor answers.
    Ignore,
    /// Runs it at once, and answers later.
    Late(Duration),
    /// As `Late`, and takes no other request on that connection meanwhile.
    Busy(Duration),
    /// Resets the TCP connection, before or after running it.
    Reset {
        runs: bool,
    },
    /// Closes the connection before running it.
    Cut,
    /// Runs it, and closes the connection after this many bytes of the answer.
    CutAnswer(usize),
    Rewrite(Box<dyn FnOnce(&mut ResponseMessage) + Send>),
    /// Runs it, and sends these bytes after the ResponseHeader.
    Body(Vec<u8>),
    /// Answers with this one unsecured chunk, after leaving out some sequence numbers.
    Chunk {
        mark: u8,
        skipped: u32,
        body: Vec<u8>,
    },
    /// Sends these bytes in place of a frame.
    Frame(Vec<u8>),
}

/// A Write or a call that ran.
#[derive(Debug, Clone, PartialEq)]
pub struct Entry {
    pub node: NodeId,
    /// The URI that the node's namespace had then.
    pub namespace: String,
    pub object: Option<NodeId>,
    pub values: Vec<Variant>,
}

/// A certificate as it is sent, and its key in PKCS #8 PEM.
#[derive(Clone)]
pub struct Identity {
    pub certificate: Vec<u8>,
    pub issuers: Vec<u8>,
    pub key: String,
}

type Hook = Box<dyn FnMut(&RequestMessage) -> Act + Send>;

pub struct State {
    pub space: Space,
    pub application: ApplicationDescription,
    /// Their URL, server and certificate are filled in unless set.
    pub endpoints: Vec<EndpointDescription>,
    pub identity: Option<Identity>,
    pub buffer_bytes: u32,
    pub max_message_bytes: u32,
    pub token_lifetime: Duration,
    pub page_size: usize,
    pub max_sessions: usize,
    pub max_subscriptions: usize,
    pub max_items_per_subscription: usize,
    pub ignores_ranges: bool,
    /// Reads and answers nothing, with its sockets open.
    pub is_frozen: bool,
    /// Under the policy None, `T~r` is `Tür` in Latin-1 on the wire.
    pub speaks_latin_1: bool,
    /// Under the policy None, answers under a channel's first token for ever.
    pub keeps_first_token: bool,
    pub hook: Option<Hook>,

    pub ledger: Vec<Entry>,
    /// How often each service was asked for, such as "Read".
    pub requests: HashMap<String, usize>,
    /// Each `user:password` that was tried.
    pub logins: Vec<String>,
    pub sessions: HashMap<NodeId, services::Session>,
    pub continuations: HashMap<Vec<u8>, Vec<ReferenceDescription>>,
    pub subscriptions: std::collections::BTreeMap<u32, subscriptions::Subscription>,
    pub accepted: usize,
    pub open_sockets: usize,
    /// The connections that the other side reset.
    pub resets: usize,
    pub in_flight: usize,
    pub most_in_flight: usize,
    /// Cancelled to cut every connection.
    connections: CancellationToken,
}

pub struct Device {
    pub address: SocketAddr,
    state: Arc<Mutex<State>>,
    listening: Mutex<Option<tokio::task::JoinHandle<()>>>,
    /// Bound and never listening, so that no other test gets the port while the device is off.
    _reservation: TcpSocket,
}

pub fn endpoint(
    policy: &str,
    mode: MessageSecurityMode,
    tokens: Vec<UserTokenPolicy>,
) -> EndpointDescription {
    EndpointDescription {
        security_policy_uri: format!("http://opcfoundation.org/UA/SecurityPolicy#{policy}").into(),
        security_mode: mode,
        user_identity_tokens: Some(tokens),
        ..Default::default()
    }
}

pub fn token(id: &str, token_type: UserTokenType, policy: &str) -> UserTokenPolicy {
    let uri = (!policy.is_empty())
        .then(|| format!("http://opcfoundation.org/UA/SecurityPolicy#{policy}"));
    UserTokenPolicy {
        policy_id: id.into(),
        token_type,
        security_policy_uri: uri.into(),
        ..Default::default()
    }
}

pub fn anonymous() -> UserTokenPolicy {
    token("open", UserTokenType::Anonymous, "")
}

fn bound(address: SocketAddr) -> TcpSocket {
    let socket = if address.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }.unwrap();
    // Without it at first, so that port 0 never gives a port that another test has.
    if address.port() != 0 {
        socket.set_reuseaddr(true).unwrap();
    }
    socket.bind(address).unwrap();
    socket.set_reuseaddr(true).unwrap();
    socket
}

impl Device {
    pub fn start() -> Self {
        Self::start_at("127.0.0.1:0".parse().unwrap())
    }

    pub fn start_at(address: SocketAddr) -> Self {
        let reservation = bound(address);
        let address = reservation.local_addr().unwrap();
        let state = State {
            space: Space::standard(),
            application: ApplicationDescription {
                application_uri: format!("urn:test:device:{}", address.port()).into(),
                application_name: "Test device".into(),
                application_type: ApplicationType::Server,
                discovery_urls: Some(vec![format!("opc.tcp://{address}").into()]),
                ..Default::default()
            },
            endpoints: vec![endpoint("None", MessageSecurityMode::None, vec![anonymous()])],
            identity: None,
            buffer_bytes: 65_535,
            max_message_bytes: 0,
            token_lifetime: Duration::from_secs(3600),
            page_size: usize::MAX,
            max_sessions: usize::MAX,
            max_subscriptions: usize::MAX,
            max_items_per_subscription: usize::MAX,
            subscriptions: Default::default(),
            ignores_ranges: false,
            is_frozen: false,
            speaks_latin_1: false,
            keeps_first_token: false,
            hook: None,
            ledger: Vec::new(),
            requests: HashMap::new(),
            logins: Vec::new(),
            sessions: HashMap::new(),
            continuations: HashMap::new(),
            accepted: 0,
            open_sockets: 0,
            resets: 0,
            in_flight: 0,
            most_in_flight: 0,
            connections: CancellationToken::new(),
        };
        let state = Arc::new(Mutex::new(state));
        let device =
            Self { address, state, listening: Mutex::new(None), _reservation: reservation };
        device.switch_on();
        device
    }

    pub fn url(&self) -> String {
        format!("opc.tcp://{}", self.address)
    }

    pub fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock()
    }

    pub fn on_request(&self, hook: impl FnMut(&RequestMessage) -> Act + Send + 'static) {
        self.state().hook = Some(Box::new(hook));
    }

    /// Acts on the next request for this service only.
    pub fn once(&self, service: &'static str, act: Act) {
        let mut act = Some(act);
        self.on_request(move |request| {
            act.take_if(|_| request.type_name() == service).unwrap_or(Act::Serve)
        });
    }

    pub fn count(&self, service: &str) -> usize {
        self.state().requests.get(service).copied().unwrap_or(0)
    }

    pub fn ledger(&self) -> Vec<Entry> {
        self.state().ledger.clone()
    }

    pub fn sessions(&self) -> usize {
        self.state().sessions.len()
    }

    /// Adds a writable variable `ns=1;s=NAME` of the value's own type.
    pub fn add(&self, name: &str, value: impl Into<Variant>) {
        self.state().space.variable(&ObjectId::ObjectsFolder.into(), own(name), value);
    }

    pub fn value(&self, name: &str) -> Variant {
        self.state().space.nodes[&own(name)].value.value.clone().unwrap()
    }

    /// Closes every connection, and keeps the sessions.
    pub fn cut(&self) {
        std::mem::take(&mut self.state().connections).cancel();
    }

    pub async fn switch_off(&self) {
        let listening = self.listening.lock().take().unwrap();
        listening.abort();
        let _ = listening.await;
        self.cut();
        self.state().sessions.clear();
        self.state().subscriptions.clear();
    }

    pub fn switch_on(&self) {
        let listener = bound(self.address).listen(1024).unwrap();
        *self.listening.lock() = Some(tokio::spawn(accept(listener, self.state.clone())));
    }

    pub async fn restart(&self) {
        self.switch_off().await;
        self.switch_on();
    }
}

impl Drop for Device {
    fn drop(&mut self) {
        self.listening.lock().iter().for_each(|listening| listening.abort());
        self.cut();
    }
}

async fn accept(listener: TcpListener, state: Arc<Mutex<State>>) {
    while let Ok((socket, _)) = listener.accept().await {
        let mut locked = state.lock();
        (locked.accepted, locked.open_sockets) = (locked.accepted + 1, locked.open_sockets + 1);
        let (state, cut) = (state.clone(), locked.connections.child_token());
        tokio::spawn(async move {
            cut.run_until_cancelled(wire::serve(socket, &state, &cut)).await;
            cut.cancel();
            state.lock().open_sockets -= 1;
        });
    }
}
