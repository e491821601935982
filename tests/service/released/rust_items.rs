//! The crate's public items, each with its signature and traits. A break here is a compile error.
//! `rust_api.rs` has the generated ones.

use std::error::Error;
use std::fmt::{Debug, Display};
use std::hash::Hash;
use std::net::SocketAddr;
use std::ops::RangeInclusive;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::path::PathBuf;
use std::str::FromStr;

use fdi_opcua::profile::{
    Address, Attribute, Header, Identifier, IndexRange, Namespace, NodePath, NodeRef,
    PROTOCOL_IDENTIFIER, ParseError, Secret, SecurityMode, SecurityPolicy, ServerUrl, Service,
    UserToken, response_code,
};
use fdi_opcua::{Config, ConfigError, Server, ServerError};

/// Each type has each trait, and may be shared between threads.
macro_rules! implements {
    ($($type:ty),+: $($traits:tt)+) => {
        const _: fn() = || {
            fn check<T: Send + Sync + Unpin + 'static + $($traits)+>() {}
            $(check::<$type>();)+
        };
    };
}
pub(super) use implements;

/// A struct's public fields with their types.
macro_rules! fields {
    ($type:ty { $($field:ident: $kind:ty),* $(,)? }) => {
        $(const _: fn(&mut $type) -> &mut $kind = |value| &mut value.$field;)*
    };
}
pub(super) use fields;

implements!(Config: Debug + Clone + Default);
implements!(ConfigError, ServerError, ParseError: Error + Clone + Eq + UnwindSafe + RefUnwindSafe);
implements!(Address, Attribute, Header, Identifier, IndexRange, Namespace, NodePath, NodeRef, Secret,
    SecurityMode, SecurityPolicy, ServerUrl, Service, UserToken: Debug + Clone + Eq + UnwindSafe + RefUnwindSafe);
implements!(Address, Attribute, Identifier, IndexRange, Namespace, NodePath, NodeRef, Secret,
    SecurityMode, SecurityPolicy, ServerUrl, Service, UserToken: Hash);
implements!(Address, Attribute, Header, IndexRange, NodePath, NodeRef, ServerUrl, Service: FromStr<Err = ParseError>);
implements!(Address, Attribute, Header, Identifier, IndexRange, NodePath, NodeRef, SecurityPolicy, ServerUrl, UserToken: Display);
implements!(Attribute, SecurityMode, SecurityPolicy, Service, UserToken: Copy);
implements!(SecurityMode: Ord);
implements!(Address: From<ServerUrl>);

fields!(Address {
    url: ServerUrl,
    mode: Option<SecurityMode>,
    policy: Option<SecurityPolicy>,
    token: UserToken,
    identity_data: Option<Secret>,
});
fields!(Header {
    service: Service,
    node: Option<NodeRef>,
    path: Option<NodePath>,
    attribute: Attribute,
    index_range: Option<IndexRange>,
});

const _: fn(&str) -> Result<Config, ConfigError> = Config::from_toml;
const _: fn(PathBuf) -> Result<Config, ConfigError> = Config::load;
const _: fn(&str) -> Result<Config, ConfigError> = |path| Config::load(path);
const _: fn(&Server) -> Option<SocketAddr> = Server::local_addr;
const _: fn(&Address) -> Secret = Address::with_identity_data;
const _: fn(&str) -> Secret = Secret::new;
const _: fn(&Secret) -> &str = Secret::expose;
const _: fn(u32) -> Option<Attribute> = Attribute::from_id;
const _: fn(Attribute) -> u32 = Attribute::id;
const _: fn(&ParseError) -> u32 = ParseError::status;
const _: fn(&ParseError) -> &str = ParseError::message;
const _: fn(&ParseError) -> Option<usize> = ParseError::column;
const _: fn(&ParseError) -> Option<&'static str> = ParseError::limit;
const _: fn(Service) -> Header = Header::new;
const _: fn(Service) -> &'static str = Service::name;
const _: fn(&IndexRange) -> &[RangeInclusive<u32>] = IndexRange::dimensions;
const _: fn(&str) -> Result<NodeRef, ParseError> = NodeRef::parse_start_node;
const _: fn(SecurityPolicy) -> &'static str = SecurityPolicy::name;
const _: fn(UserToken) -> &'static str = UserToken::name;
const _: fn(&ServerUrl) -> &str = ServerUrl::host;
const _: fn(&ServerUrl) -> u16 = ServerUrl::port;
const _: fn(&ServerUrl) -> String = ServerUrl::authority;
const _: u32 = response_code(0_u32);

// These are exhaustive, so a new field or variant would break a program's literal or match.
const _: fn(Namespace, Identifier) -> NodeRef =
    |namespace, identifier| NodeRef { namespace, identifier };
const _: fn(Namespace) -> (Option<u16>, Option<String>) = |namespace| match namespace {
    Namespace::Index(index) => (Some(index), None),
    Namespace::Uri(uri) => (None, Some(uri)),
};
const _: fn(Identifier) = |identifier| match identifier {
    Identifier::Numeric(number) => _ = u32::count_ones(number),
    Identifier::String(text) => drop::<String>(text),
    Identifier::Guid(bytes) => _ = u128::from_be_bytes(bytes),
    Identifier::Opaque(bytes) => drop::<Vec<u8>>(bytes),
};
const _: fn(SecurityMode) = |mode| match mode {
    SecurityMode::None | SecurityMode::Sign | SecurityMode::SignAndEncrypt => {}
};

#[test]
fn constants_and_variants_have_the_same_values() {
    use SecurityPolicy as Policy;
    assert_eq!((PROTOCOL_IDENTIFIER, Attribute::VALUE.id()), ("urn:fdipsd:OPCUA", 13));
    assert_eq!([Service::Read, Service::Write, Service::MethodCall].map(|s| s as u8), [1, 2, 3]);
    let modes = [SecurityMode::None, SecurityMode::Sign, SecurityMode::SignAndEncrypt];
    assert!(modes.map(|mode| mode as u8) == [1, 2, 3] && modes.is_sorted());
    for (policy, name) in [
        (Policy::None, "None"),
        (Policy::Basic128Rsa15, "Basic128Rsa15"),
        (Policy::Basic256, "Basic256"),
        (Policy::Aes128Sha256RsaOaep, "Aes128-Sha256-RsaOaep"),
        (Policy::Basic256Sha256, "Basic256sha256"),
        (Policy::Aes256Sha256RsaPss, "Aes256-Sha256-RsaPss"),
    ] {
        assert_eq!(policy.name(), name);
    }
    let tokens = [UserToken::Anonymous, UserToken::UserName, UserToken::Certificate];
    assert_eq!(tokens.map(UserToken::name), ["Anonymous", "UserName", "Certificate"]);
}

#[tokio::test]
async fn a_server_can_be_bound_and_served_on_another_task() {
    fn check<T: Send + Sync + Unpin>(_: &T) {}
    let state = tempfile::tempdir().unwrap();
    let settings = format!("listen = '127.0.0.1:0'\nstate_dir = '{}'", state.path().display());
    let binding = tokio::spawn(Server::bind(Config::from_toml(&settings).unwrap()));
    let bound: Result<Server, ServerError> = binding.await.unwrap();
    check(&bound);
    let served: Result<(), ServerError> =
        tokio::spawn(bound.unwrap().serve(async {})).await.unwrap();
    assert_eq!(served, Ok(()));
}
