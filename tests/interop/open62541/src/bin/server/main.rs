//! The bench on open62541: `server PORT CERTIFICATE KEY`. It listens on loopback, trusts every
//! client, and serves until standard input closes.
//!
//! The certificate's URI must be open62541's default ApplicationUri, which the crate cannot change.

mod nodes;

use std::sync::Once;
use std::{env, fs, io, thread};

use anyhow::{Context, Result, bail};
use open62541::{Certificate, DefaultAccessControl, PrivateKey, ServerBuilder, ua};

fn main() -> Result<()> {
    env_logger::init_from_env(env_logger::Env::new().default_filter_or("warn"));
    let arguments: Vec<String> = env::args().skip(1).collect();
    let [port, certificate, key] = &arguments[..] else {
        bail!("usage: server PORT CERTIFICATE KEY");
    };
    let port = port.parse().context("the port is no number")?;
    let certificate = Certificate::from_bytes(&fs::read(certificate).context("the certificate")?);
    let key = PrivateKey::from_bytes(&fs::read(key).context("the key")?);

    let url = format!("opc.tcp://127.0.0.1:{port}");
    let operator = (&ua::String::new("operator")?, &ua::String::new("s3cret;x")?);
    let (server, runner) = ServerBuilder::default_with_security_policies(port, &certificate, &key)?
        .server_urls(&[&url])
        // First, since a login by certificate is offered only if there is a way to judge one.
        .accept_all()
        .access_control(DefaultAccessControl::new(true, &[operator]))?
        .build();
    nodes::add_variables(&server)?;
    nodes::add_method(&server)?;

    let input = thread::spawn(|| io::copy(&mut io::stdin(), &mut io::sink()));
    let announcement = Once::new();
    // The runner asks this only once it listens.
    Ok(runner.run_until_cancelled(|| {
        announcement.call_once(|| println!("listening {url}"));
        input.is_finished()
    })?)
}
