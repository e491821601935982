//! The communication server: logging in, and one relation from Connect to Disconnect.

use anyhow::{Context, Result, bail};
use open62541::{AsyncClient, DataType, ua};

use crate::support::*;

pub const SCENARIOS: &[Scenario] = &[
    ("a relation carries EDD bytes", relation),
    ("the arguments of Transfer can be read", arguments),
];
const METHODS: &str = "CommunicationServer.SubDevices.OPCUA.ServiceProvider.MethodSet";

fn arguments(bench: &Bench) -> Result<()> {
    let id = ua::NodeId::string(1, &format!("{METHODS}.Transfer.InputArguments"));
    let value = read(&unsecured(bench.server)?, &id)?;
    let arguments = value.to_array::<ua::Argument>().context("they are no Arguments")?;
    same(Vec::from_iter(arguments.iter().map(ua::Argument::value_rank)), vec![-1, -1, -1, 1, 1])
}

fn invoke(client: &AsyncClient, name: &str, arguments: &[ua::Variant]) -> Result<Vec<ua::Variant>> {
    let method = ua::NodeId::string(1, &format!("{METHODS}.{name}"));
    Ok(wait(client.call_method(&ua::NodeId::string(1, METHODS), &method, arguments))?)
}

fn relation(bench: &Bench) -> Result<()> {
    let (client, device) = (unsecured(bench.server)?, unsecured(bench.simulator)?);
    // The crate cannot make a structure that open62541 does not know, but it can pass one on. The
    // test has left an EddDataTypeInfo for one DOUBLE here.
    let info: ua::ExtensionObject =
        read(&device, &node("BaseDataType"))?.into_scalar().context("no EddDataTypeInfo")?;
    let (layout, none) = (ua::Variant::array(ua::Array::from_slice(&[info])), ua::Variant::init());
    let (id, address) = (bytes(b"c"), format!("{};1;None;Anonymous", bench.simulator));
    let transfer = |code: u8, data: &[u8], request: &ua::Variant, response: &ua::Variant| {
        let header = text(&format!("SERVICE_CODE=0{code} NODEID=ns=5;s=Test.Doubles.4"))?;
        let arguments = [id.clone(), header, bytes(data), request.clone(), response.clone()];
        invoke(&client, "Transfer", &arguments)
    };
    let level = 12.5_f64.to_be_bytes();
    same(invoke(&client, "Connect", &[id.clone(), bytes(address.as_bytes())])?, vec![int(0)])?;
    same(transfer(2, &level, &layout, &none)?.get(1..), Some(&[bytes(&[0; 4]), int(0)][..]))?;
    same(read(&device, &node("Doubles.4"))?, double(12.5))?;
    same(transfer(1, &[], &none, &layout)?, vec![bytes(&level), bytes(&[0; 4]), int(0)])?;
    same(invoke(&client, "Disconnect", std::slice::from_ref(&id))?, vec![int(0)])?;
    same(transfer(1, &[], &none, &layout)?.last(), Some(&int(-2)))
}

/// The fields are those of `Login` in servers.py.
pub fn log_in(fields: &[&str]) -> Result<()> {
    let [url, policy, mode, certificate, key, user, password, _, _, status] = fields else {
        bail!("a login has ten fields");
    };
    let identity = Identity::read(certificate, key)?;
    let token: ua::UserIdentityToken = match *user {
        "anonymous" => ua::AnonymousIdentityToken::init().into(),
        // The crate signs with the application's key, so that is the user's too.
        "certificate" => ua::X509IdentityToken::init()
            .with_certificate_data(ua::ByteString::new(identity.certificate.as_bytes()))
            .into(),
        name => ua::UserNameIdentityToken::new(name, password).into(),
    };
    let builder = identity.client(policy, mode)?.user_identity_token(&token).timeout(PATIENCE);
    match builder.connect(url) {
        Ok(client) if *status == "Good" => {
            same(invoke(&client.into_async(), "Disconnect", &[bytes(b"none")])?, vec![int(-2)])
        }
        outcome => refused(outcome, status),
    }
}
