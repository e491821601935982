//! An OPC UA client under the policy None that sends whatever it is told to, many requests at once.

use std::collections::HashMap;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use bytes::{Buf, BufMut, Bytes, BytesMut};
use opcua::crypto::{SecurityPolicy, X509};
use opcua::types::*;
use parking_lot::Mutex;
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::TcpStream;
use tokio::sync::{mpsc, oneshot};
use tokio_util::task::AbortOnDropHandle;

const CHUNK_BYTES: usize = 60_000;

/// The fields of a message, as they are sent.
#[derive(Clone, Default)]
pub struct Body(pub Vec<u8>);

pub fn with_context<T>(work: impl FnOnce(&Context) -> T) -> T {
    static CONTEXT: std::sync::LazyLock<ContextOwned> = std::sync::LazyLock::new(|| {
        let most = 1 << 25;
        let options = DecodingOptions {
            max_array_length: most,
            max_string_length: most,
            max_byte_string_length: most,
            max_message_size: 0,
            ..Default::default()
        };
        ContextOwned::new_default(NamespaceMap::new(), options)
    });
    work(&CONTEXT.context())
}

impl Body {
    pub fn put(mut self, field: impl BinaryEncodable) -> Self {
        with_context(|context| field.encode(&mut self.0, context)).unwrap();
        self
    }

    pub fn list<T: BinaryEncodable>(self, elements: impl IntoIterator<Item = T>) -> Self {
        self.put(Some(Vec::from_iter(elements)))
    }

    pub fn raw(mut self, bytes: &[u8]) -> Self {
        self.0.extend(bytes);
        self
    }
}

/// What follows the ResponseHeader.
#[derive(Debug, PartialEq)]
pub struct Fields(pub Bytes);

impl Fields {
    pub fn take<T: BinaryDecodable>(&mut self) -> T {
        with_context(|context| T::decode(&mut (&mut self.0).reader(), context)).unwrap()
    }

    pub fn list<T: BinaryDecodable>(&mut self) -> Vec<T> {
        self.take::<Option<Vec<T>>>().unwrap_or_default()
    }
}

pub fn frame(kind: &[u8; 4], body: &[u8]) -> Vec<u8> {
    [kind, &(8 + body.len() as u32).to_le_bytes()[..], body].concat()
}

pub fn hello(max_message: u32) -> Vec<u8> {
    let numbers = [0, 65_535, 65_535, max_message, 0].map(u32::to_le_bytes).concat();
    frame(b"HELF", &Body(numbers).put(UAString::null()).0)
}

/// The type id and the RequestHeader, but for its last field.
pub fn header(service: ObjectId, token: &NodeId, handle: u32, timeout: Duration) -> Body {
    let start = Body::default()
        .put(NodeId::from(service))
        .put(token.clone())
        .put(DateTime::now())
        .put(handle);
    // It asks for the diagnostics of operations.
    start.put(0x3E0_u32).put(UAString::null()).put(timeout.as_millis() as u32)
}

pub fn opening(policy: SecurityPolicy, [certificate, thumbprint]: [&[u8]; 2]) -> Vec<u8> {
    let service = ObjectId::OpenSecureChannelRequest_Encoding_DefaultBinary;
    let start = Body::default().put(0_u32).put(UAString::from(policy.to_uri()));
    // node-opcua tries to parse an empty certificate.
    let or_null = |bytes: &[u8]| if bytes.is_empty() { ByteString::null() } else { bytes.into() };
    let start = start.put(or_null(certificate)).put(or_null(thumbprint)).put(1_u32).put(1_u32);
    let request = header(service, &NodeId::null(), 1, Duration::ZERO).raw(&[0; 3]);
    let request =
        request.put(0_u32).put(0_u32).put(1_u32).put(ByteString::null()).put(3_600_000_u32);
    frame(b"OPNF", &start.raw(&request.0).0)
}

/// The status of an ERR frame, or BadDisconnect, in place of a frame.
pub async fn next_frame(socket: &mut (impl AsyncRead + Unpin)) -> Result<Bytes, StatusCode> {
    let mut frame = BytesMut::zeroed(8);
    socket.read_exact(&mut frame).await.map_err(|_| StatusCode::BadDisconnect)?;
    frame.resize((&frame[4..]).get_u32_le() as usize, 0);
    socket.read_exact(&mut frame[8..]).await.map_err(|_| StatusCode::BadDisconnect)?;
    match frame.starts_with(b"ERR") {
        true => Err((&frame[8..]).get_u32_le().into()),
        false => Ok(frame.freeze()),
    }
}

struct Link {
    channel: u32,
    token_id: u32,
    sequence: u32,
    last_request: u32,
    waiting: HashMap<u32, oneshot::Sender<Bytes>>,
    ended: Option<StatusCode>,
}

/// Its clones share the connection, which ends with the last of them.
#[derive(Clone)]
pub struct UaClient {
    pub token: NodeId,
    /// The TimeoutHint.
    pub timeout: Duration,
    link: Arc<Mutex<Link>>,
    frames: mpsc::UnboundedSender<Vec<u8>>,
    reading: Arc<tokio::sync::Mutex<()>>,
    _tasks: Arc<[AbortOnDropHandle<()>; 2]>,
}

/// A session that has yet to be activated.
pub struct Created {
    pub nonce: ByteString,
    pub certificate: ByteString,
    pub endpoints: Vec<EndpointDescription>,
}

impl UaClient {
    pub async fn channel(address: SocketAddr) -> Result<Self, StatusCode> {
        let mut socket = TcpStream::connect(address).await.unwrap();
        socket.set_nodelay(true).unwrap();
        let mut answer = Bytes::new();
        for frame in [hello(0), opening(SecurityPolicy::None, [&[]; 2])] {
            let _ = socket.write_all(&frame).await;
            answer = next_frame(&mut socket).await?;
        }
        let mut fields = Fields(answer.slice(12..));
        let _: (UAString, ByteString, ByteString, u64, NodeId) =
            (fields.take(), fields.take(), fields.take(), fields.take(), fields.take());
        let ChannelSecurityToken { channel_id: channel, token_id, .. } =
            fields.take::<OpenSecureChannelResponse>().security_token;
        let link = Link {
            channel,
            token_id,
            sequence: 1,
            last_request: 1,
            waiting: HashMap::new(),
            ended: None,
        };
        let (link, (frames, mut queued)) =
            (Arc::new(Mutex::new(link)), mpsc::unbounded_channel::<Vec<u8>>());
        let ((reader, mut writer), reading) =
            (socket.into_split(), Arc::<tokio::sync::Mutex<()>>::default());
        let sending = async move {
            let mut frames = Vec::new();
            while queued.recv_many(&mut frames, 64).await > 0
                && writer.write_all(&frames.concat()).await.is_ok()
            {
                frames.clear();
            }
        };
        let tasks = [
            tokio::spawn(receive(
                BufReader::with_capacity(1 << 17, reader),
                link.clone(),
                reading.clone(),
            )),
            tokio::spawn(sending),
        ];
        let tasks = Arc::new(tasks.map(AbortOnDropHandle::new));
        Ok(Self {
            token: NodeId::null(),
            timeout: Duration::ZERO,
            link,
            frames,
            reading,
            _tasks: tasks,
        })
    }

    /// An anonymous one.
    pub async fn session(address: SocketAddr) -> Self {
        let mut client = Self::channel(address).await.unwrap();
        client.open_session().await.unwrap();
        client
    }

    pub async fn open_session(&mut self) -> Result<(), StatusCode> {
        let endpoints = self.create_session(3_600_000.0).await?.endpoints;
        let endpoints =
            endpoints.into_iter().filter(|it| it.security_mode == MessageSecurityMode::None);
        let mut policies = endpoints.flat_map(|it| it.user_identity_tokens.unwrap_or_default());
        let policy_id = policies
            .find(|it| it.token_type == UserTokenType::Anonymous)
            .unwrap_or_default()
            .policy_id;
        self.activate(ExtensionObject::new(AnonymousIdentityToken { policy_id })).await.map(drop)
    }

    pub async fn create_session(&mut self, timeout_ms: f64) -> Result<Created, StatusCode> {
        let (null, nonce) = (UAString::null, ByteString::from(rand::random::<[u8; 32]>().to_vec()));
        let body = Body::default()
            .put(ApplicationDescription::default())
            .put(null())
            .put(null())
            .put(null());
        let body = body.put(nonce).put(ByteString::null()).put(timeout_ms).put(0_u32);
        let mut fields =
            self.ask(ObjectId::CreateSessionRequest_Encoding_DefaultBinary, &body).await?;
        let (_id, token, _timeout): (NodeId, _, f64) =
            (fields.take(), fields.take(), fields.take());
        self.token = token;
        Ok(Created { nonce: fields.take(), certificate: fields.take(), endpoints: fields.list() })
    }

    /// Gives the next nonce.
    pub async fn activate(&self, user: ExtensionObject) -> Result<ByteString, StatusCode> {
        let body = Body::default()
            .put(SignatureData::default())
            .put(0_u32)
            .put(0_u32)
            .put(user)
            .put(SignatureData::default());
        Ok(self.ask(ObjectId::ActivateSessionRequest_Encoding_DefaultBinary, &body).await?.take())
    }

    pub async fn log_in(
        &self,
        session: &Created,
        user: &str,
        password: &str,
    ) -> Result<ByteString, StatusCode> {
        let sealed = opcua::crypto::legacy_encrypt_secret(
            SecurityPolicy::Basic256Sha256,
            MessageSecurityMode::Sign,
            &UserTokenPolicy::default(),
            session.nonce.as_ref(),
            &Some(X509::from_byte_string(&session.certificate).unwrap()),
            password.as_bytes(),
        );
        let (user_name, sealed) = (user.into(), sealed.unwrap());
        let (password, encryption_algorithm) = (sealed.secret, sealed.encryption_algorithm);
        let token = UserNameIdentityToken {
            policy_id: "password".into(),
            user_name,
            password,
            encryption_algorithm,
        };
        self.activate(ExtensionObject::new(token)).await
    }

    pub async fn close_session(&self) -> Result<(), StatusCode> {
        self.ask(ObjectId::CloseSessionRequest_Encoding_DefaultBinary, &Body::default().put(true))
            .await
            .map(drop)
    }

    /// Gives how many requests it has reached.
    pub async fn cancel(&self, handle: u32) -> u32 {
        self.ask(ObjectId::CancelRequest_Encoding_DefaultBinary, &Body::default().put(handle))
            .await
            .unwrap()
            .take()
    }

    /// The same client with a TimeoutHint.
    pub fn within(&self, milliseconds: u64) -> Self {
        Self { timeout: Duration::from_millis(milliseconds), ..self.clone() }
    }

    /// The handle of the request that was sent last.
    pub fn last_handle(&self) -> u32 {
        self.link.lock().last_request
    }

    /// Sent at once, whether or not the answer is awaited.
    pub fn ask(&self, service: ObjectId, body: &Body) -> Answer {
        self.send(|handle| {
            header(service, &self.token, handle, self.timeout).raw(&[0; 3]).raw(&body.0)
        })
    }

    /// `message` gets the request's handle.
    pub fn send<F: FnOnce(u32) -> Body>(&self, message: F) -> Answer {
        let (link, (sender, answer)) = (&mut *self.link.lock(), oneshot::channel());
        link.last_request += 1;
        if link.ended.is_none() {
            link.waiting.insert(link.last_request, sender);
        }
        let Body(message) = message(link.last_request);
        let mut parts = message.chunks(CHUNK_BYTES).peekable();
        while let Some(part) = parts.next() {
            link.sequence += 1;
            let mut chunk = Vec::from(if parts.peek().is_some() { b"MSGC" } else { b"MSGF" });
            for number in [
                24 + part.len() as u32,
                link.channel,
                link.token_id,
                link.sequence,
                link.last_request,
            ] {
                chunk.put_u32_le(number);
            }
            chunk.extend(part);
            let _ = self.frames.send(chunk);
        }
        Answer { answer, link: self.link.clone() }
    }

    /// Bytes as they are, such as a part of a frame.
    pub fn write(&self, bytes: &[u8]) {
        let _ = self.frames.send(bytes.to_vec());
    }

    /// While the guard is kept, its answers pile up in the socket.
    pub async fn pause_reading(&self) -> tokio::sync::OwnedMutexGuard<()> {
        self.reading.clone().lock_owned().await
    }

    /// Why the server closed the connection, if it has.
    pub fn ended(&self) -> Option<StatusCode> {
        self.link.lock().ended
    }
}

/// The response's fields, or its Bad result.
pub struct Answer {
    answer: oneshot::Receiver<Bytes>,
    link: Arc<Mutex<Link>>,
}

impl Future for Answer {
    type Output = Result<Fields, StatusCode>;

    fn poll(
        mut self: std::pin::Pin<&mut Self>,
        context: &mut std::task::Context,
    ) -> std::task::Poll<Self::Output> {
        std::pin::Pin::new(&mut self.answer).poll(context).map(|message| {
            let mut fields = Fields(
                message.map_err(|_| self.link.lock().ended.unwrap_or(StatusCode::BadDisconnect))?,
            );
            let (_service, _time, _handle, result): (NodeId, i64, u32, StatusCode) =
                (fields.take(), fields.take(), fields.take(), fields.take());
            let _: (DiagnosticInfo, Vec<UAString>, ExtensionObject) =
                (fields.take(), fields.list(), fields.take());
            if result.is_bad() { Err(result) } else { Ok(fields) }
        })
    }
}

async fn receive(
    mut socket: impl AsyncRead + Unpin,
    link: Arc<Mutex<Link>>,
    reading: Arc<tokio::sync::Mutex<()>>,
) {
    let mut unfinished = Vec::new();
    let why = loop {
        let frame = match next_frame(&mut socket).await {
            Ok(frame) => frame,
            Err(why) => break why,
        };
        drop(reading.lock().await);
        unfinished.push(frame.slice(24..));
        if frame[3] == b'F' {
            let message = if unfinished.len() == 1 {
                unfinished.remove(0)
            } else {
                std::mem::take(&mut unfinished).concat().into()
            };
            link.lock()
                .waiting
                .remove(&(&frame[20..]).get_u32_le())
                .map(|waiting| waiting.send(message));
        }
    };
    let mut link = link.lock();
    (link.ended, link.waiting) = (Some(why), HashMap::new());
}
