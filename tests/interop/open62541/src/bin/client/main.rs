//! open62541 as a client of our server. It prints one line for each scenario: its name, a tab, and
//! what went wrong, if anything.
//!
//! - `client services SIMULATOR COMMUNICATION_SERVER CERTIFICATE KEY`
//! - `client logins FILE`, where each line of the file is one login

mod attributes;
mod channels;
mod communication;
mod events;
mod subscriptions;
mod support;
mod views;

use std::{env, fs};

use anyhow::{Result, bail};

use support::{Bench, Identity};

fn report(name: &str, outcome: Result<()>) {
    let fault = outcome.err().map(|error| format!("{error:#}").replace('\n', " "));
    println!("{name}\t{}", fault.unwrap_or_default());
}

fn main() -> Result<()> {
    env_logger::init_from_env(env_logger::Env::new().default_filter_or("error"));
    let arguments: Vec<String> = env::args().skip(1).collect();
    match Vec::from_iter(arguments.iter().map(String::as_str))[..] {
        ["services", simulator, server, certificate, key] => {
            let bench = Bench { simulator, server, identity: Identity::read(certificate, key)? };
            let groups = [
                views::SCENARIOS,
                attributes::SCENARIOS,
                channels::SCENARIOS,
                subscriptions::SCENARIOS,
                events::SCENARIOS,
                communication::SCENARIOS,
            ];
            for (name, scenario) in groups.concat() {
                report(name, scenario(&bench));
            }
        }
        ["logins", file] => {
            for line in fs::read_to_string(file)?.lines() {
                let fields = Vec::from_iter(line.split('\t'));
                if let [name, login @ ..] = &fields[..] {
                    report(name, communication::log_in(login));
                }
            }
        }
        _ => bail!("usage: client services SIMULATOR SERVER CERTIFICATE KEY | client logins FILE"),
    }
    Ok(())
}
