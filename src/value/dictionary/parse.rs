//! Reads the XML of a type dictionary, and judges nothing yet.

use std::collections::HashMap;

use quick_xml::events::{BytesStart, Event};
use quick_xml::name::{QName, ResolveResult};
use quick_xml::{NsReader, XmlVersion};

use super::{Dictionary, Entry, Member, TypeName};
use crate::files::decode_file;

/// A dictionary nests three deep, and its documentation a little more.
const MAX_DEPTH: usize = 32;
/// Bounds the memory that the names of types take, each with its namespace.
const MAX_NAMESPACE_BYTES: usize = 512;

type Attributes = HashMap<String, String>;

impl Dictionary {
    /// `None` if it is no dictionary.
    pub fn parse(xml: &[u8]) -> Option<Self> {
        let text = decode_file(xml);
        // PLCs pad the value with NUL.
        let mut reader = NsReader::from_str(text.trim_end_matches('\0'));
        reader.config_mut().expand_empty_elements = true;
        let mut dictionary = Self { namespace: String::new(), entries: HashMap::new() };
        let (mut depth, mut is_big_endian, mut open) = (0, false, None);
        loop {
            let element = match reader.read_event().ok()? {
                Event::Start(element) if depth < MAX_DEPTH => element,
                Event::Start(_) | Event::Eof => return None,
                Event::End(_) => {
                    depth -= 1;
                    dictionary.entries.extend(open.take_if(|_| depth == 1));
                    if depth == 0 {
                        return Some(dictionary);
                    }
                    continue;
                }
                _ => continue,
            };
            depth += 1;
            let mut attributes = attributes(&element)?;
            let byte_order = attributes.get("DefaultByteOrder").map(|order| order == "BigEndian");
            match (depth, element.local_name().into_inner(), &mut open) {
                (1, "TypeDictionary", _) => {
                    is_big_endian = byte_order.unwrap_or(false);
                    dictionary.namespace = attributes.remove("TargetNamespace")?;
                }
                (1, ..) => return None,
                (2, kind, _) => {
                    let entry = match kind {
                        _ if byte_order.unwrap_or(is_big_endian) => None,
                        "StructuredType" => Some(Entry::Structure(Vec::new())),
                        "EnumeratedType" => (attributes.get("LengthInBits"))
                            .and_then(|bits| bits.trim().parse().ok())
                            .map(|bits| Entry::Enumeration { bits, names: Vec::new() }),
                        _ => None,
                    };
                    open = attributes.remove("Name").zip(entry);
                }
                (3, "Field", Some((_, Entry::Structure(members)))) => {
                    members.push(member(attributes, &reader, &dictionary.namespace));
                }
                (3, "EnumeratedValue", Some((_, Entry::Enumeration { names, .. }))) => {
                    let value = attributes.get("Value").and_then(|value| value.trim().parse().ok());
                    names.extend(attributes.remove("Name").zip(value));
                }
                _ => {}
            }
        }
    }
}

fn attributes(element: &BytesStart) -> Option<Attributes> {
    // The library's check for repeated names takes quadratic time.
    let mut all = element.attributes();
    let pairs = all.with_checks(false).map(|attribute| {
        let attribute = attribute.ok()?;
        let value = attribute.normalized_value(XmlVersion::Implicit1_0).ok()?;
        Some((attribute.key.into_inner().to_owned(), value.into_owned()))
    });
    pairs.collect()
}

/// `None` for a field that OPC UA's own encoding never has, such as one with a terminator.
fn member(mut attributes: Attributes, reader: &NsReader<&[u8]>, own: &str) -> Option<Member> {
    let is_unusual = attributes.contains_key("Terminator")
        || attributes.get("IsLengthInBytes").is_some_and(|is| !matches!(is.trim(), "false" | "0"))
        || attributes.get("SwitchOperand").is_some_and(|operand| !operand.starts_with("Equal"));
    let mut number = |name| attributes.remove(name).map(|text| text.trim().parse()).transpose();
    let (length, switch_value) = (number("Length").ok()?, number("SwitchValue").ok()?);
    let written = attributes.remove("TypeName").filter(|_| !is_unusual)?;
    let (namespace, name) = reader.resolver().resolve_element(QName(written.trim()));
    let namespace = match namespace {
        ResolveResult::Bound(namespace) => namespace.into_inner(),
        ResolveResult::Unbound => own,
        ResolveResult::Unknown(_) => return None,
    };
    let namespace = (namespace.len() <= MAX_NAMESPACE_BYTES).then(|| namespace.to_owned())?;
    Some(Member {
        name: attributes.remove("Name")?,
        type_name: TypeName { namespace, name: name.into_inner().to_owned() },
        length,
        length_field: attributes.remove("LengthField"),
        switch_field: attributes.remove("SwitchField"),
        switch_value,
    })
}
