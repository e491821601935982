//! IEC 62769-151-1 as text: the HEADER, the address and response codes.
//!
//! [`Header`], [`Address`], [`NodeRef`] and [`NodePath`] parse with [`str::parse`], and print as
//! text that parses to the same value. An address prints without its password.
//!
//! ```
//! use fdi_opcua::profile::{Header, Service};
//!
//! let header: Header = "SERVICE_CODE=01 NODEID=ns=2;s=Level".parse()?;
//! assert_eq!(header.service, Service::Read);
//! assert_eq!(header.to_string(), r#"SERVICE_CODE="01" NODEID="ns=2;s=Level""#);
//! # Ok::<(), fdi_opcua::profile::ParseError>(())
//! ```

mod address;
mod attribute;
mod error;
mod header;
mod header_pairs;
mod index_range;
mod node_path;
mod node_ref;
mod revision;
mod scan_result;
mod security;
mod server_url;
#[cfg(test)]
mod tests;

pub use address::{Address, Secret};
pub use attribute::Attribute;
pub use error::ParseError;
pub use header::{Header, Service};
pub(crate) use header_pairs::starts_with_known_key;
pub use index_range::IndexRange;
pub use node_path::NodePath;
pub(crate) use node_path::{BrowseName, Reference, Step};
pub use node_ref::{Identifier, Namespace, NodeRef};
pub(crate) use revision::{device_revision, protocol_version};
pub(crate) use scan_result::ScanResult;
pub use security::{SecurityMode, SecurityPolicy, UserToken};
pub use server_url::ServerUrl;

/// The ProtocolIdentifier of this profile (5.3).
pub const PROTOCOL_IDENTIFIER: &str = "urn:fdipsd:OPCUA";

/// The longest HEADER, in bytes.
pub(crate) const MAX_HEADER_BYTES: usize = 8 * 1024;

/// The most steps in a NODEPATH.
pub(crate) const MAX_PATH_STEPS: usize = 64;

/// The EDD response code for an OPC UA StatusCode (Table 5): the severity moves one bit to the
/// right, and the flag bits are dropped.
pub const fn response_code(status: u32) -> u32 {
    (status & 0x0FFF_0000) | ((status & 0xC000_0000) >> 1)
}

/// A number of ASCII digits alone; `str::parse` would also take a sign.
fn digits<T: std::str::FromStr>(text: &str) -> Option<T> {
    text.bytes().all(|byte| byte.is_ascii_digit()).then(|| text.parse().ok())?
}

fn strip_prefix_ignoring_case<'a>(text: &'a str, prefix: &str) -> Option<&'a str> {
    let (start, rest) = text.split_at_checked(prefix.len())?;
    start.eq_ignore_ascii_case(prefix).then_some(rest)
}
