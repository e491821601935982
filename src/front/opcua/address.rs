//! The arguments of Connect, which are bytes.

use opcua::types::Variant;

use crate::failure::{Failure, Reason, Refusal, failure, refuse};
use crate::profile::{Address, MAX_HEADER_BYTES, NodeRef};

const SCHEME: &str = "opc.tcp://";

/// A null one is empty.
pub(super) fn bytes(argument: &Variant) -> &[u8] {
    match argument {
        Variant::ByteString(bytes) => bytes.as_ref(),
        _ => &[],
    }
}

/// The host chooses any bytes. Text stays readable, and no two ids get the same name.
pub(super) fn relation_id(argument: &Variant) -> String {
    let id = bytes(argument);
    // No longer one can have been made, and the rest would only fill a message.
    let id = &id[..id.len().min(1024)];
    match std::str::from_utf8(id) {
        Ok(text) if !text.contains('\\') => text.to_owned(),
        _ => id.escape_ascii().to_string(),
    }
}

/// The address and the start node. It takes an address (IEC 62769-151-1, 5.4), the same after a
/// start node and a `;`, or what a scan gave (8.3). No message repeats the text, which may hold a
/// password anywhere.
pub(super) fn parse(argument: &Variant) -> Result<(Address, Option<NodeRef>), Refusal> {
    let Some(text) =
        std::str::from_utf8(bytes(argument)).ok().filter(|text| text.len() <= 2 * MAX_HEADER_BYTES)
    else {
        refuse!(
            MalformedAddress,
            BadInvalidArgument,
            "Address is not a short text in UTF-8; send the address in that encoding"
        );
    };
    // Hosts that are written in C send the end of the string too.
    let text = text.trim_start_matches('\u{FEFF}').trim_start().trim_end_matches('\0');
    let (node, address) =
        of_scan_result(text).unwrap_or_else(|| match text.to_ascii_lowercase().find(SCHEME) {
            Some(at) if text[..at].ends_with(';') => (Some(&text[..at - 1]), &text[at..]),
            _ => (None, text),
        });
    let start = node.map(NodeRef::parse_start_node).transpose().map_err(|_| {
        failure!(
            BadNodeIdInvalid,
            "the start node in Address is malformed; write it like 1:s=LT-101"
        )
        .on(Reason::MalformedAddress)
    })?;
    let address = address
        .parse()
        .map_err(|error| Failure::from(error).at("Address").on(Reason::MalformedAddress))?;
    Ok((address, start))
}

/// The node and the URL in `url;policy{mode};node;,token;`, if the text has that form.
fn of_scan_result(text: &str) -> Option<(Option<&str>, &str)> {
    let is_policy = |field: &str| regex::regex!(r"^[^{}]*(\{[123]\})+$").is_match(field);
    text.split(';').nth(1).filter(|field| is_policy(field))?;
    let groups = text.rsplit_once(',').map_or(text, |(groups, _tokens)| groups);
    let urls = || groups.split(',').filter_map(|group| group.split(';').next());
    let node = groups.trim_end_matches(';').rsplit(';').next().filter(|field| !is_policy(field));
    Some((node, urls().find(|url| url.starts_with(SCHEME)).or_else(|| urls().next())?))
}

#[cfg(test)]
mod tests {
    use opcua::types::ByteString;

    use super::*;

    #[test]
    fn an_address_comes_alone_after_a_start_node_or_as_a_scan_gave_it() {
        for (text, address, start) in [
            ("opc.tcp://a:1;3;;UserName;u:p;opc.tcp://x\0", "opc.tcp://a:1;3;;UserName;", None),
            (
                "nsu=urn:x;s=LT;OPC.TCP://a:1;1;None;Anonymous",
                "opc.tcp://a:1;1;None;Anonymous",
                Some("nsu=urn:x;s=LT"),
            ),
            ("opc.tcp://a:1;None{1};Basic256sha256{2}{3};,UserName;", "opc.tcp://a:1", None),
            (
                "https://a;None{1};,opc.tcp://a:1;None{1};4:s=L%3BT;,Anonymous;",
                "opc.tcp://a:1",
                Some("ns=4;s=L;T"),
            ),
        ] {
            let (parsed, node) = parse(&ByteString::from(text.as_bytes()).into()).unwrap();
            assert_eq!(
                (parsed.to_string(), node),
                (address.to_owned(), start.map(|it| it.parse().unwrap()))
            );
        }
    }
}
