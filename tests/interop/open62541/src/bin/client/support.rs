//! What the scenarios share: connecting, waiting, and short ways to read, write and call.

use std::fmt::Debug;
use std::pin::pin;
use std::sync::Arc;
use std::task::{Context, Poll, Wake, Waker};
use std::thread::{self, Thread};
use std::time::Duration;
use std::{fs, slice};

use anyhow::{Context as _, Result, bail, ensure};
use open62541::{AsyncClient, Certificate, ClientBuilder, DataType, PrivateKey, ua};

/// It only keeps a failing scenario from hanging.
pub const PATIENCE: Duration = Duration::from_secs(30);
pub const POLICIES: [&str; 3] = ["Basic256Sha256", "Aes128_Sha256_RsaOaep", "Aes256_Sha256_RsaPss"];

pub type Scenario = (&'static str, fn(&Bench) -> Result<()>);

pub struct Bench<'a> {
    pub simulator: &'a str,
    /// The communication server, with no callers.
    pub server: &'a str,
    pub identity: Identity,
}

pub struct Identity {
    pub certificate: Certificate,
    key: PrivateKey,
}

impl Identity {
    pub fn read(certificate: &str, key: &str) -> Result<Self> {
        let certificate = Certificate::from_bytes(&fs::read(certificate)?);
        Ok(Self { certificate, key: PrivateKey::from_bytes(&fs::read(key)?) })
    }

    pub fn client(&self, policy: &str, mode: &str) -> Result<ClientBuilder> {
        let mode = match mode {
            "None" => ua::MessageSecurityMode::NONE,
            "Sign" => ua::MessageSecurityMode::SIGN,
            _ => ua::MessageSecurityMode::SIGNANDENCRYPT,
        };
        let policy = format!("http://opcfoundation.org/UA/SecurityPolicy#{policy}");
        let description = ua::ApplicationDescription::init()
            .with_application_uri("urn:interop:client")
            .with_application_type(ua::ApplicationType::CLIENT);
        Ok(ClientBuilder::default_encryption(&self.certificate, &self.key)?
            .client_description(description)
            .accept_all()
            .security_mode(mode)
            .security_policy_uri(ua::String::new(&policy)?))
    }
}

pub fn connect(builder: ClientBuilder, url: &str) -> Result<AsyncClient> {
    Ok(builder.timeout(PATIENCE).connect(url)?.into_async())
}

/// With no certificate at all.
pub fn unsecured(url: &str) -> Result<AsyncClient> {
    connect(ClientBuilder::default(), url)
}

struct Sleeper(Thread);

impl Wake for Sleeper {
    fn wake(self: Arc<Self>) {
        self.0.unpark();
    }
}

/// The client has a thread of its own, so no runtime is needed.
pub fn wait<T>(future: impl Future<Output = T>) -> T {
    let (mut future, waker) = (pin!(future), Waker::from(Arc::new(Sleeper(thread::current()))));
    loop {
        match future.as_mut().poll(&mut Context::from_waker(&waker)) {
            Poll::Ready(output) => return output,
            Poll::Pending => thread::park(),
        }
    }
}

#[track_caller]
pub fn same<T: PartialEq + Debug>(found: T, wanted: T) -> Result<()> {
    let place = std::panic::Location::caller();
    ensure!(found == wanted, "{place}: {found:.300?} instead of {wanted:.300?}");
    Ok(())
}

#[track_caller]
pub fn refused<T>(outcome: open62541::Result<T>, status: &str) -> Result<()> {
    same(outcome.map_or_else(|error| error.status_code().name(), |_| "Good"), status)
}

pub fn node(path: &str) -> ua::NodeId {
    ua::NodeId::string(5, &format!("Test.{path}"))
}

pub fn root() -> ua::NodeId {
    ua::NodeId::string(5, "Test")
}

pub fn text(text: &str) -> Result<ua::Variant> {
    Ok(ua::Variant::scalar(ua::String::new(text)?))
}

pub fn bytes(bytes: &[u8]) -> ua::Variant {
    ua::Variant::scalar(ua::ByteString::new(bytes))
}

pub fn double(value: f64) -> ua::Variant {
    ua::Variant::scalar(ua::Double::new(value))
}

pub fn int(value: i32) -> ua::Variant {
    ua::Variant::scalar(ua::Int32::new(value))
}

pub fn word(value: u16) -> ua::Variant {
    ua::Variant::scalar(ua::UInt16::new(value))
}

pub fn boolean(value: bool) -> ua::Variant {
    ua::Variant::scalar(ua::Boolean::new(value))
}

pub fn read(client: &AsyncClient, id: &ua::NodeId) -> Result<ua::Variant> {
    wait(client.read_value(id))?.into_value().with_context(|| format!("{id} has no value"))
}

pub fn write(client: &AsyncClient, path: &str, value: ua::Variant) -> open62541::Result<()> {
    wait(client.write_value(&node(path), &ua::DataValue::new(value)))
}

/// A method below `Objects/Test`, on the object that has it.
pub fn call(
    client: &AsyncClient,
    path: &str,
    arguments: &[ua::Variant],
) -> open62541::Result<Vec<ua::Variant>> {
    let object = path.rsplit_once('.').map_or_else(root, |(object, _)| node(object));
    wait(client.call_method(&object, &node(path), arguments))
}

pub fn echo(client: &AsyncClient, value: &ua::Variant) -> Result<()> {
    match &call(client, "Echo", slice::from_ref(value))?[..] {
        [echoed] if echoed == value => Ok(()),
        _ => bail!("the echo of a {:?} differs", value.value_type()),
    }
}
