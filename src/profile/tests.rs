use std::fmt::{Debug, Display};
use std::str::FromStr;

use opcua::types::StatusCode;
use proptest::prelude::*;

use super::*;
use crate::testing::seeded;

fn header(text: &str) -> Header {
    text.parse().unwrap_or_else(|error| panic!("{text}: {error}"))
}

#[test]
fn every_spelling_of_a_header_means_the_same() {
    let clean = header(r#"SERVICE_CODE="01" NODEID="ns=2;s=Level" NODEPATH="/2:A""#);
    for text in [
        "SERVICE_CODE=01 NODEID=ns=2;s=Level NODEPATH=/2:A",
        "nodepath = '/2:A'\r\n\tservice_code = read  NodeId='ns=2;s=Level' ATTRIBUTE=value",
        r#""SERVICE_CODE=\"1\" NODEID=\"ns=2;s=Level\" NODEPATH=\"/2:A\" INDEXRANGE=\"\"""#,
        "\u{FEFF}SERVICE_CODE=“01”\u{A0}NODEID=„ns=2;s=Level“ NODEPATH=‘/2:A’ ATTRIBUTE=null INDEXRANGE=NULL",
        r#"SERVICE_CODE="01"NODEID="ns=2;s=Level"NODEPATH="/2:A" ATTRIBUTE="13""#,
    ] {
        assert_eq!(header(text), clean, "{text}");
    }
}

#[test]
fn quotes_inside_an_identifier_work_with_and_without_escapes() {
    for text in [
        r#"SERVICE_CODE=1 NODEID="ns=3;s="DB"."x"""#,
        r#"NODEID="ns=3;s=\"DB\".\"x\"" SERVICE_CODE=1"#,
    ] {
        assert_eq!(header(text).node.unwrap().identifier, Identifier::String(r#""DB"."x""#.into()));
    }
}

#[test]
fn a_fault_has_its_status_and_its_column() {
    let cases = [
        ("SERVICE_CODE=02 ATRIBUTE=4", StatusCode::BadSyntaxError, 17),
        ("SERVICE_CODE=\"02\" ATRIBUTE=\"4\"", StatusCode::BadSyntaxError, 19),
        ("SERVICE_CODE=01 service_code=02", StatusCode::BadSyntaxError, 17),
        ("SERVICE_CODE=01 NODEID=\"i=1", StatusCode::BadSyntaxError, 24),
        ("SERVICE_CODE=001", StatusCode::BadServiceUnsupported, 14),
        ("SERVICE_CODE=01 NODEID=ns=65536;i=1", StatusCode::BadNodeIdInvalid, 24),
        ("SERVICE_CODE=01 NODEID=i=+1", StatusCode::BadNodeIdInvalid, 24),
        ("SERVICE_CODE=01 ATTRIBUTE=0", StatusCode::BadAttributeIdInvalid, 27),
        ("SERVICE_CODE=01 INDEXRANGE=2:2", StatusCode::BadIndexRangeInvalid, 28),
        ("SERVICE_CODE=01 NODEPATH=/ü//b", StatusCode::BadBrowseNameInvalid, 29),
        ("SERVICE_CODE=01 NODEPATH=/123456:a", StatusCode::BadSyntaxError, 27),
    ];
    for (text, status, column) in cases {
        let error = text.parse::<Header>().unwrap_err();
        assert_eq!(
            (error.status(), error.column()),
            (status.bits(), Some(column)),
            "{text}: {error}"
        );
    }
}

#[test]
fn node_ids_parse_in_every_form() {
    let cases = [
        ("i=2253", "i=2253"),
        ("ns=0;i=7", "i=7"),
        ("ns=12;s=a;b=c ", "ns=12;s=a;b=c "),
        ("nsu=urn:a%3Bb;s=x", "nsu=urn:a%3Bb;s=x"),
        (
            "ns=1;g=09087E75-8E5E-499B-954F-F2A9603DB28A",
            "ns=1;g=09087e75-8e5e-499b-954f-f2a9603db28a",
        ),
        ("ns=1;b=AQID'", "ns=1;b=AQID"),
    ];
    for (text, printed) in cases {
        assert_eq!(text.parse::<NodeRef>().unwrap().to_string(), printed);
    }
    assert_eq!(NodeRef::parse_start_node("1:s=a%2Cb").unwrap().to_string(), "ns=1;s=a,b");
}

#[test]
fn a_path_has_prefixes_of_several_digits_escapes_and_uris() {
    let path: NodePath = "/12:a&/b&>.c<#!nsu=http://x/y;T>".parse().unwrap();
    let name = |namespace, name: &str| BrowseName { namespace, name: name.into() };
    let named = Reference::Named {
        name: name(Namespace::Uri("http://x/y".into()), "T"),
        subtypes: false,
        inverse: true,
    };
    let expected = [
        Step {
            reference: Reference::Hierarchical,
            target: Some(name(Namespace::Index(12), "a/b>")),
        },
        Step { reference: Reference::Aggregates, target: Some(name(Namespace::Index(0), "c")) },
        Step { reference: named, target: None },
    ];
    assert_eq!(path.steps(), expected);
}

#[test]
fn addresses_parse_as_people_write_them() {
    let cases = [
        (" OPC.TCP://LT101/ ", "opc.tcp://lt101:4840"),
        ("opc.tcp://[0:0::1]:48010/ua;;;", "opc.tcp://[::1]:48010/ua"),
        ("opc.tcp://a;{1}", "opc.tcp://a:4840;1;None;Anonymous"),
        (
            "opc.tcp://a;sign;aes128_sha256_rsaoaep",
            "opc.tcp://a:4840;2;Aes128-Sha256-RsaOaep;Anonymous",
        ),
        (
            "opc.tcp://a;3;http://opcfoundation.org/UA/SecurityPolicy#Basic256Sha256;user-name;op:p;w ",
            "opc.tcp://a:4840;3;Basic256sha256;UserName;op:p;w ",
        ),
    ];
    for (text, printed) in cases {
        assert_eq!(text.parse::<Address>().unwrap().with_identity_data().expose(), printed);
    }
}

#[test]
fn no_text_of_an_address_shows_its_secret() {
    let address: Address = "opc.tcp://a;3;;UserName;op:MARKER".parse().unwrap();
    assert!(!format!("{address} {address:?}").contains("MARKER"));
    for text in [
        "opc.tcp://op:MARKER@a",
        "opc.tcp://a;op:MARKER",
        "opc.tcp://a;3;op:MARKER",
        "opc.tcp://a;3;;op:MARKER",
        "MARKER://a",
        "opc.tcp://a;1;None;;MARKER",
    ] {
        assert!(!text.parse::<Address>().unwrap_err().to_string().contains("MARKER"), "{text}");
    }
}

#[test]
fn response_codes_shift_the_severity_and_drop_the_flags() {
    let cases = [
        (0, 0),
        (0x0096_0000, 0x0096_0000),
        (0x4090_0400, 0x2090_0000),
        (0x8034_0000, 0x4034_0000),
        (0x803B_0000, 0x403B_0000),
    ];
    for (status, code) in cases {
        assert_eq!(response_code(status), code);
    }
}

#[test]
fn revisions_are_three_numbers() {
    let revisions = ["V4.2 build 17", "01.002.3.4", "7", "none"].map(device_revision);
    assert_eq!(
        revisions.each_ref().map(Option::as_deref),
        [Some("4.2.0"), Some("1.2.3"), Some("7.0.0"), None]
    );
    let versions = ["1.05.07", "1.04", ""].map(protocol_version);
    assert_eq!(versions.each_ref().map(Option::as_deref), [Some("1.0.5"), Some("1.0.4"), None]);
}

/// Text that is dense in what the parsers give meaning to.
fn tricky() -> impl Strategy<Value = String> {
    r#"([/.<>:#!&"'\\;=%, “”\n0-9aü液]|nsu=|%3B|null| NODEID=){1,8}"#
}

fn namespace() -> impl Strategy<Value = Namespace> {
    prop_oneof![
        Just(Namespace::Index(0)),
        any::<u16>().prop_map(Namespace::Index),
        tricky().prop_map(Namespace::Uri)
    ]
}

fn node() -> impl Strategy<Value = NodeRef> {
    let identifier = prop_oneof![
        any::<u32>().prop_map(Identifier::Numeric),
        tricky().prop_map(Identifier::String),
        any::<[u8; 16]>().prop_map(Identifier::Guid),
        prop::collection::vec(any::<u8>(), 1..9).prop_map(Identifier::Opaque),
    ];
    (namespace(), identifier).prop_map(|(namespace, identifier)| NodeRef { namespace, identifier })
}

fn steps() -> impl Strategy<Value = Vec<Step>> {
    let name =
        || (namespace(), tricky()).prop_map(|(namespace, name)| BrowseName { namespace, name });
    let named = (name(), any::<(bool, bool)>())
        .prop_map(|(name, (subtypes, inverse))| Reference::Named { name, subtypes, inverse });
    let reference = prop_oneof![Just(Reference::Hierarchical), Just(Reference::Aggregates), named];
    let step =
        (reference, name()).prop_map(|(reference, name)| Step { reference, target: Some(name) });
    (prop::collection::vec(step, 1..4), any::<bool>()).prop_map(|(mut steps, is_open)| {
        steps.last_mut().unwrap().target.take_if(|_| is_open);
        steps
    })
}

/// Whatever parses must print as text that parses to the same.
fn check_reprint<T: FromStr<Err = ParseError> + Display + Debug + PartialEq>(text: &str) {
    if let Ok(parsed) = text.parse::<T>() {
        assert_eq!(parsed.to_string().parse().as_ref(), Ok(&parsed), "{text}");
    }
}

proptest! {
    #![proptest_config(seeded(1000))]

    #[test]
    fn a_printed_header_parses_to_the_same(
        service in prop::sample::select(vec![Service::Read, Service::Write, Service::MethodCall]),
        node in prop::option::of(node()),
        steps in steps(),
        attribute in 1..=27_u32,
        range in prop::option::of("[0-4](:[5-9][0-9]{0,8})?(,[0-9]{1,9})?"),
    ) {
        let path: NodePath = steps.iter().map(Step::to_string).collect::<String>().parse().unwrap();
        prop_assert_eq!(path.steps(), &steps[..]);
        let (attribute, index_range) = (Attribute::from_id(attribute).unwrap(), range.map(|range| range.parse().unwrap()));
        let header = Header { service, node, path: Some(path), attribute, index_range };
        prop_assert_eq!(header.to_string().parse(), Ok(header));
    }

    #[test]
    fn a_printed_address_parses_to_the_same(
        url in r"opc\.tcp://([a-zA-Z0-9.-]{1,9}|\[::1\])(:[1-9][0-9]{0,3})?(/[a-z/]{0,5})?",
        security in "1;None|[23];(Basic256sha256|Aes256_Sha256_RsaPss|)|;",
        token in "UserName|Certificate",
        data in tricky(),
    ) {
        let address: Address = format!("{url};{security};{token};{data}").parse().unwrap();
        prop_assert_eq!(address.identity_data.as_ref().map(Secret::expose), Some(&data[..]));
        prop_assert_eq!(address.with_identity_data().expose().parse(), Ok(address));
    }

    #[test]
    fn no_text_panics_and_what_parses_prints_faithfully(
        start in r#"|SERVICE_CODE=1 (NODEID|NODEPATH|INDEXRANGE)=["'\\]{0,2}|opc\.tcp://|ns=1;[isgb]=|/"#,
        rest in prop_oneof![tricky(), any::<String>()],
    ) {
        let text = start + &rest;
        check_reprint::<Header>(&text);
        check_reprint::<NodePath>(&text);
        check_reprint::<NodeRef>(&text);
        check_reprint::<IndexRange>(&text);
        check_reprint::<ServerUrl>(&text);
        let _ = (text.parse::<Address>(), NodeRef::parse_start_node(&text), device_revision(&text), protocol_version(&text));
    }
}

#[test]
fn identity_data_never_joins_the_url_of_an_anonymous_address() {
    let mut address: Address = "opc.tcp://lt101/path".parse().unwrap();
    address.identity_data = Some(Secret::new("user:password"));
    assert_eq!(address.with_identity_data().expose(), "opc.tcp://lt101:4840/path");
}
