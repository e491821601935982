//! The name of the files that are about one host and port.

use std::ffi::OsStr;
use std::net::{IpAddr, Ipv4Addr};

use super::certificate::fingerprint;
use crate::profile::ServerUrl;

/// `lt101_4840`, or a hash for a name that no file system takes. It is the same for all literals of
/// one IP address.
pub(super) fn host_file(url: &ServerUrl) -> String {
    canonical(as_spelt(url).as_ref())
}

/// The first release named its files by the host as the URL spelt it.
pub(super) fn as_spelt(url: &ServerUrl) -> String {
    let host = url.host().trim_end_matches('.').replace(':', "+");
    let host = if host.len() > 200 { fingerprint(host.as_bytes()) } else { host };
    format!("{host}_{}", url.port())
}

/// The name that a file of this name would get now.
pub(super) fn canonical(file: &OsStr) -> String {
    let file = file.to_string_lossy();
    let literal = file.rsplit_once('_').and_then(|(host, port)| Some((ip_address(host)?, port)));
    literal.map_or_else(|| file.to_string(), |(ip, port)| format!("{ip}_{port}").replace(':', "+"))
}

/// The host and port, as a URL has them.
pub(super) fn authority(file: &OsStr) -> String {
    let file = canonical(file).replace('+', ":");
    match file.rsplit_once('_') {
        Some((host, port)) if host.contains(':') => format!("[{host}]:{port}"),
        Some((host, port)) => format!("{host}:{port}"),
        None => file,
    }
}

fn ip_address(host: &str) -> Option<IpAddr> {
    let usual = host.replace('+', ":").parse::<IpAddr>().ok();
    usual.map(|ip| ip.to_canonical()).or_else(|| abbreviated(host).map(IpAddr::V4))
}

/// What resolvers take as `inet_aton` does: up to four numbers, the last of which fills the rest.
fn abbreviated(host: &str) -> Option<Ipv4Addr> {
    let number = |part: &str| match part.strip_prefix("0x") {
        Some(hex) => u32::from_str_radix(hex, 16).ok(),
        None => u32::from_str_radix(part, if part.starts_with('0') { 8 } else { 10 }).ok(),
    };
    let numbers: Vec<u32> = host.split('.').map(number).collect::<Option<_>>()?;
    let (last, leading) = numbers.split_last().filter(|_| numbers.len() <= 4)?;
    let mut octets = last.to_be_bytes();
    for (octet, number) in octets.iter_mut().zip(leading) {
        *octet = u8::try_from(*number).ok().filter(|_| *octet == 0)?;
    }
    Some(octets.into())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_literals_of_one_address_share_a_name() {
        let name = |host: &str| host_file(&format!("opc.tcp://{host}").parse().unwrap());
        for host in ["127.1", "127.0.1", "0x7F.1", "0177.0.0.01", "2130706433", "[::ffff:7f00:1]"] {
            assert_eq!(name(host), "127.0.0.1_4840", "{host}");
        }
        for host in ["localhost", "127.0.0.256", "383.1", "127.0.0.0.1", "08.1", "lt_101", "0x"] {
            assert_eq!(name(host), format!("{host}_4840"));
        }
        assert_eq!(authority(name("[0::1]").as_ref()), "[::1]:4840");
    }
}
