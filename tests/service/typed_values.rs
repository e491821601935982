//! What the words of `write` and `call` store, and that `read --bare` prints such words.

use crate::prelude::*;

async fn write_word(device: &Device, name: &str, words: &[&str]) -> (i32, String, String) {
    run(binary(&["write", &device.url(), &format!("ns=1;s={name}")]).args(words)).await
}

fn declare(device: &Device, name: &str, data_type: DataTypeId, rank: i32, value: Variant) {
    let mut state = device.state();
    let node = state.space.set(own(name), value);
    (node.data_type, node.rank) = (data_type.into(), rank);
}

fn variants(elements: impl IntoIterator<Item = Variant>) -> Variant {
    let values = elements.into_iter().map(|own| Variant::Variant(Box::new(own))).collect();
    let value_type = ua::VariantScalarTypeId::Variant;
    Variant::Array(Box::new(ua::Array { value_type, values, dimensions: None }))
}

#[tokio::test]
async fn commas_that_are_used_both_ways_send_nothing() {
    let device = valve();
    device.add("Row", vec![0.0]);
    declare(&device, "Range", DataTypeId::Range, -1, Variant::Empty);
    declare(&device, "Any", DataTypeId::BaseDataType, -2, Variant::Empty);
    let types = [&[DataTypeId::ByteString][..], &[]];
    device.state().space.method(&objects(), own("Load"), types, |_| Ok(Vec::new()));
    for (verb, node, word, cause) in [
        ("write", "Row", "[1,5, 2,5]", "both ways"),
        ("write", "Range", "{Low: 1,5, High: 8}", "both ways"),
        ("write", "Any", "[[1,5, 2,5], [3,5, 4,5]]", "both ways"),
        ("write", "Any", "[1,5; 2,5]", "a number or a text"),
        ("write", "Any", "1,5", "a number or a text"),
        ("call", "Load", "[1,5, 2,5]", "argument 1: commas are used both ways"),
    ] {
        let (code, _, err) = cli(&[verb, &device.url(), &format!("ns=1;s={node}"), word]).await;
        assert!(code == 2 && err.contains(cause), "{word}: {code} {err}");
    }
    assert_eq!(device.ledger(), []);
    assert_eq!(write_word(&device, "Row", &["[1,5,2]"]).await.0, 0);
    assert_eq!(device.value("Row"), vec![1.0, 5.0, 2.0].into());
}

#[tokio::test]
async fn a_number_is_a_number_where_nothing_else_gives_the_type() {
    let (service, device) = plant().await;
    let cases: [(Variant, &[&str], Variant); 13] = [
        (Variant::Empty, &["1.5"], 1.5.into()),
        (Variant::Empty, &["-7"], (-7).into()),
        (Variant::Empty, &["18446744073709551615"], u64::MAX.into()),
        (Variant::Empty, &["true"], true.into()),
        (Variant::Empty, &["\"1.5\""], "1.5".into()),
        (Variant::Empty, &["10.0.0.1"], "10.0.0.1".into()),
        (Variant::Empty, &["[1, 2.5]"], vec![1.0, 2.5].into()),
        (Variant::Empty, &["[1.5, \"2.5\"]"], variants([1.5.into(), "2.5".into()])),
        (variants([]), &["[1.5, 2.5]"], vec![1.5, 2.5].into()),
        (variants([0_f32.into()]), &["[1, 2]"], variants([1_f32.into(), 2_f32.into()])),
        (0_f32.into(), &["2"], 2_f32.into()),
        (0_f32.into(), &["\"2\""], "2".into()),
        ("a".into(), &["2"], "2".into()),
    ];
    // An array of Variants that share a type says the same as an array of that type.
    let elements = |value: Variant| match value {
        Variant::Array(array) => Vec::from_iter(array.values.into_iter().map(|own| match own {
            Variant::Variant(inner) => *inner,
            plain => plain,
        })),
        scalar => vec![scalar],
    };
    for (present, words, expected) in cases {
        declare(&device, "Any", DataTypeId::BaseDataType, -2, present);
        let (code, _, err) = write_word(&device, "Any", words).await;
        assert_eq!(
            (code, elements(device.value("Any"))),
            (0, elements(expected)),
            "{words:?}: {err}"
        );
    }
    declare(&device, "Any", DataTypeId::BaseDataType, -2, Variant::Empty);
    service.transfer(&device, write("Any", text("1.5"))).await.good();
    assert_eq!(device.value("Any"), "1.5".into());
}

#[tokio::test]
async fn a_present_value_that_cannot_be_read_just_now_is_not_taken_for_none() {
    let device = valve();
    declare(&device, "Any", DataTypeId::BaseDataType, -1, "007".into());
    device.state().space.nodes.get_mut(&own("Any")).unwrap().value.status =
        Some(StatusCode::BadServerTooBusy);
    let (code, _, err) = write_word(&device, "Any", &["008"]).await;
    assert!(code == 1 && err.contains("nothing was sent"), "{err}");
    assert_eq!(device.ledger(), []);
}

#[tokio::test]
async fn what_read_printed_restores_the_value_after_it_has_changed() {
    use DataTypeId as T;
    let (service, device) = plant().await;
    let text = |locale: &str, text: &str| ua::LocalizedText::new(locale, text);
    let sample = |value: Variant| Variant::DataValue(Box::new(ua::DataValue::value_only(value)));
    let range = Variant::from(ua::ExtensionObject::new(ua::Range { low: 0.0, high: 1.0 }));
    let pair = |value| ua::ExtensionObject::new(ua::KeyValuePair { key: "k".into(), value }).into();
    let xml = |text: ua::UAString| Variant::XmlElement(text.into());
    let mixed = [1_u8.into(), "1".into(), Variant::Empty, vec![1_i16].into(), range];
    let cases: Vec<(T, i32, Variant, &str, Variant)> = vec![
        (T::String, -1, ua::UAString::null().into(), "null", "x".into()),
        (T::String, -1, "null".into(), r#""null""#, "x".into()),
        (T::String, -1, "".into(), "", "x".into()),
        (T::String, -1, "\"a\"".into(), r#""a""#, "x".into()),
        (T::String, -1, "\"null\"".into(), r#""\"null\"""#, "x".into()),
        (T::String, -1, " a\\n ".into(), r" a\n ", "x".into()),
        (T::String, -1, "a\0\u{9b}\n".into(), r#""a\u0000\u009b\n""#, "x".into()),
        (T::String, -1, "[1]".into(), "[1]", "x".into()),
        (T::String, -2, "[1]".into(), r#""[1]""#, "x".into()),
        (T::XmlElement, -1, xml(ua::UAString::null()), "null", xml("<a/>".into())),
        (T::ByteString, -1, ua::ByteString::null().into(), "null", Variant::Boolean(true)),
        (T::BaseDataType, -1, "1.5".into(), r#""1.5""#, 2.5.into()),
        (T::LocalizedText, -1, text("de", "Tür").into(), "Tür", text("de", "x").into()),
        (
            T::LocalizedText,
            1,
            vec![
                text("de", "Tür"),
                ua::LocalizedText { locale: ua::UAString::null(), text: "door".into() },
            ]
            .into(),
            r#"["Tür"@de, "door"]"#,
            vec![text("fr", "x"), text("fr", "y")].into(),
        ),
        (T::DataValue, -1, sample(1.5_f32.into()), "{Value: Float(1.5)}", sample(1.into())),
        (T::Structure, -1, pair(5_u16.into()), r#"{Key: "0:k", Value: UInt16(5)}"#, pair(1.into())),
        (
            T::BaseDataType,
            1,
            variants(mixed),
            r#"[Byte(1), String("1"), null, Int16([1]), Range {Low: 0.0, High: 1.0}]"#,
            vec![1.5].into(),
        ),
    ];
    let (url, server) = (device.url(), service.address.to_string());
    for (at, (data_type, rank, value, word, other)) in cases.into_iter().enumerate() {
        let name = format!("V{at}");
        declare(&device, &name, data_type, rank, value.clone());
        let read = ["read", &url, &format!("ns=1;s={name}"), "--bare", "--server", &server];
        assert_eq!(cli(&read).await.1, format!("{word}\n"));
        declare(&device, &name, data_type, rank, other);
        let (code, _, err) = write_word(&device, &name, &[word, "--server", &server]).await;
        assert_eq!((code, device.value(&name)), (0, value), "{word}: {err}");
    }
    assert_eq!(write_word(&device, "V0", &["null", "--type", "String"]).await.0, 0);
    assert_eq!(device.value("V0"), "null".into());
    declare(&device, "Any", T::Structure, -1, Variant::Empty);
    assert_eq!(write_word(&device, "Any", &["KeyValuePair {Key: k, Value: 1}"]).await.0, 0);
    assert_eq!(device.value("Any"), pair(1.into()));
}

#[tokio::test]
async fn a_call_names_the_types_of_its_arguments() {
    let device = valve();
    let any = [DataTypeId::BaseDataType, DataTypeId::Int16];
    for (name, inputs) in [("Undeclared", &[][..]), ("Open", &any)] {
        device.state().space.method(&objects(), own(name), [inputs, &[]], |_| Ok(Vec::new()));
    }
    let call = async |words: &[&str]| run(binary(&["call", &device.url()]).args(words)).await;
    for (words, expected) in [
        (&["ns=1;s=Open", "1.5", "2"][..], [Variant::from(1.5), 2_i16.into()]),
        (&["ns=1;s=Open", "1.5", "2", "--type", "float,"], [1.5_f32.into(), 2_i16.into()]),
        (
            &["--type", "Byte", "--type", "String", "ns=1;s=Undeclared", "[1, 2]", "2"],
            [vec![1_u8, 2].into(), "2".into()],
        ),
    ] {
        let (code, _, err) = call(words).await;
        assert_eq!(code, 0, "{words:?}: {err}");
        assert_eq!(device.ledger().pop().unwrap().values, expected);
    }
    for (types, cause) in [("Float", "1 type for 2 arguments"), ("Real,Int16", "a built-in type")] {
        let (code, _, err) = call(&["ns=1;s=Open", "1", "2", "--type", types]).await;
        assert!(code == 2 && err.contains(cause), "{err}");
    }
    assert_eq!(device.ledger().len(), 3);
}
