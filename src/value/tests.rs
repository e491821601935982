use opcua::types::{
    self as ua, BinaryEncodable, DataTypeId, ExtensionObject, NodeId, StatusCode, Variant,
};
use proptest::prelude::*;

use super::*;
use crate::testing::seeded;

fn encoded(variant: &Variant) -> Vec<u8> {
    variant.encode_to_vec(&codec_context(0))
}

fn convert(value: &Value, data_type: impl Into<NodeId>) -> Result<Variant, Unconverted> {
    let converter = Converter { catalog: &Catalog::default(), namespaces: Namespaces::of(&[]) };
    converter.convert(value, &Slot::new(data_type, Slot::ANY_RANK), None)
}

fn decode(bytes: &[u8]) -> Result<Value, Unconverted> {
    from_ua(&Reader::new(bytes).variant()?, &Catalog::default(), &mut { MAX_MESSAGE_BYTES })
}

/// Our table of layouts against the library's generated encoders.
#[test]
fn the_standard_structures_decode_by_name_and_encode_to_the_same_bytes() {
    let text = |text: &str| ua::LocalizedText::new("en", text);
    let unit = ua::EUInformation {
        namespace_uri: "u".into(),
        unit_id: 1,
        display_name: text("m"),
        description: text("metre"),
    };
    let range = ua::Range { low: 1.0, high: 2.0 };
    let build = ua::BuildInfo {
        product_name: "p".into(),
        build_date: ua::DateTime::ymd(2024, 1, 1),
        ..Default::default()
    };
    let field = ua::StructureField {
        name: "f".into(),
        value_rank: -1,
        array_dimensions: Some(vec![2]),
        is_optional: true,
        ..Default::default()
    };
    let samples = [
        ExtensionObject::new(ua::AxisInformation {
            engineering_units: unit,
            eu_range: range,
            axis_steps: Some(vec![0.5]),
            ..Default::default()
        }),
        ExtensionObject::new(ua::Argument {
            name: "a".into(),
            value_rank: 1,
            array_dimensions: Some(vec![3]),
            ..Default::default()
        }),
        ExtensionObject::new(ua::EnumValueType {
            value: -1,
            display_name: text("a"),
            description: text("b"),
        }),
        ExtensionObject::new(ua::XVType { x: 1.0, value: 2.0 }),
        ExtensionObject::new(ua::ComplexNumberType { real: 1.0, imaginary: 2.0 }),
        ExtensionObject::new(ua::DoubleComplexNumberType { real: 1.0, imaginary: 2.0 }),
        ExtensionObject::new(ua::RationalNumber { numerator: -1, denominator: 3 }),
        ExtensionObject::new(ua::TimeZoneDataType { offset: -60, daylight_saving_in_offset: true }),
        ExtensionObject::new(ua::KeyValuePair { key: "k".into(), value: 5_u16.into() }),
        ExtensionObject::new(ua::ServerStatusDataType {
            build_info: build,
            seconds_till_shutdown: 4,
            ..Default::default()
        }),
        ExtensionObject::new(ua::RolePermissionType {
            role_id: NodeId::new(0, 5),
            permissions: ua::PermissionType::Read,
        }),
        ExtensionObject::new(ua::StructureDefinition {
            fields: Some(vec![field]),
            ..Default::default()
        }),
        ExtensionObject::new(ua::EnumDefinition {
            fields: Some(vec![ua::EnumField { name: "n".into(), ..Default::default() }]),
        }),
        ExtensionObject::new(ua::ApplicationDescription {
            discovery_urls: Some(vec!["u".into()]),
            ..Default::default()
        }),
        ExtensionObject::new(ua::ServerOnNetwork {
            record_id: 2,
            server_capabilities: Some(vec!["DA".into()]),
            ..Default::default()
        }),
    ];
    for sample in samples {
        let bytes = encoded(&sample.clone().into());
        let value = decode(&bytes).unwrap();
        let Kind::Structure(structure) = &value.kind else { panic!("{sample:?} gave {value:?}") };
        assert!(sample.type_name().unwrap().ends_with(&structure.type_name));
        assert_eq!(encoded(&convert(&value, DataTypeId::Structure).unwrap()), bytes, "{sample:?}");
    }
}

#[test]
fn ambiguous_numbers_are_refused() {
    for (text, data_type) in [
        ("2,5", DataTypeId::Float),
        ("1.000", DataTypeId::Int32),
        ("1 000", DataTypeId::Int32),
        ("", DataTypeId::Double),
        ("yes", DataTypeId::Boolean),
    ] {
        let converted = convert(&Kind::Text(text.into()).into(), data_type);
        assert!(
            matches!(converted, Err(Unconverted::Refused(why)) if why.status == StatusCode::BadTypeMismatch),
            "{text}"
        );
    }
    assert_eq!(
        convert(&Kind::Text(" \u{2212}5.0\r\n".into()).into(), DataTypeId::Int16),
        Ok(Variant::Int16(-5))
    );
}

#[test]
fn nesting_is_bounded_when_reading() {
    // A Variant that holds a DataValue that holds a Variant, and so on; then a chain of DiagnosticInfo.
    for bytes in [[23, 1].repeat(100_000), [vec![25], vec![0x40; 100_000]].concat()] {
        assert_eq!(
            Reader::new(&bytes).variant().unwrap_err().status,
            StatusCode::BadEncodingLimitsExceeded
        );
    }
}

proptest! {
    #![proptest_config(seeded(2000))]

    #[test]
    fn an_integer_converts_exactly_or_not_at_all(number in prop_oneof![any::<i64>(), -70_000..70_000_i64], type_id in 2..=9_u32) {
        let bits = 8 << ((type_id - 2) / 2);
        let range = if type_id % 2 == 0 { -(1_i128 << (bits - 1))..1 << (bits - 1) } else { 0..1 << bits };
        for kind in [Kind::Int(number), Kind::Text(number.to_string())] {
            let converted = convert(&kind.into(), NodeId::new(0, type_id)).ok().map(|variant| variant.to_string());
            prop_assert_eq!(converted, range.contains(&number.into()).then(|| number.to_string()));
        }
    }

    #[test]
    fn whatever_bytes_decode_to_can_be_written_and_reads_the_same(
        mask in prop_oneof![1..=21_u8, 0x81..=0x95_u8, any::<u8>()],
        rest in prop::collection::vec(prop_oneof![4 => 0..3_u8, 1 => any::<u8>()], 0..40),
    ) {
        let Ok(value) = decode(&[&[mask], &rest[..]].concat()) else { return Ok(()) };
        if let Ok(variant) = convert(&value, DataTypeId::BaseDataType) {
            // By their text, because NaN differs from itself.
            prop_assert_eq!(format!("{:?}", decode(&encoded(&variant)).unwrap().kind), format!("{:?}", value.kind));
        }
    }
}

#[test]
fn a_timestamp_is_decoded_as_the_library_does_from_1601_to_9999() {
    let last = ua::DateTime::endtimes_ticks();
    let source_time = |ticks: i64| {
        let bytes = [&[0x04][..], &ticks.to_le_bytes()].concat();
        Reader::new(&bytes).data_value().unwrap().source_timestamp.map(|time| time.as_chrono())
    };
    for ticks in [1, 9_999_999, 116_444_735_999_999_999, 134_000_000_001_234_567, last] {
        assert_eq!(source_time(ticks), Some(ua::DateTime::from(ticks).as_chrono()));
    }
    assert_eq!(source_time(i64::MAX), source_time(last));
    assert_eq!([0, -1, i64::MIN].map(source_time), [None; 3]);
}
