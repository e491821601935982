//! Table 3 in both directions. The expected bytes are worked out from the layouts by hand.

use EddDataType as T;

use crate::prelude::*;

#[tokio::test]
async fn every_row_of_table_3_is_read_and_written() {
    let (service, device) = plant().await;
    let noon = ua::DateTime::ymd_hms_nano(2024, 2, 29, 12, 30, 45, 500_000_000);
    let rows: Vec<(Variant, T, &[u8])> = vec![
        (true.into(), T::Boolean, &[1]),
        (2.5_f32.into(), T::Float, &[0x40, 0x20, 0, 0]),
        ((-2.5_f64).into(), T::Double, &[0xC0, 0x04, 0, 0, 0, 0, 0, 0]),
        ((-2_i8).into(), T::Integer, &[0xFE]),
        ((-2_i16).into(), T::Integer, &[0xFF, 0xFE]),
        ((-70_000_i32).into(), T::Integer, &[0xFE, 0xEE, 0x90]),
        (i64::MIN.into(), T::Integer, &[0x80, 0, 0, 0, 0, 0, 0, 0]),
        (200_u8.into(), T::UnsignedInteger, &[200]),
        (0x1234_u16.into(), T::UnsignedInteger, &[0x12, 0x34]),
        (u32::MAX.into(), T::UnsignedInteger, &[0xFF; 4]),
        (u64::MAX.into(), T::UnsignedInteger, &[0xFF; 8]),
        (3_i32.into(), T::Enumerated, &[3]),
        (0x8001_u16.into(), T::BitEnumerated, &[0x80, 1]),
        (i8::MIN.into(), T::BitEnumerated, &[0x80]),
        (i16::MIN.into(), T::BitEnumerated, &[0x80, 0]),
        ((-2_i32).into(), T::BitEnumerated, &[0xFF, 0xFF, 0xFF, 0xFE]),
        ((-1_i64).into(), T::BitEnumerated, &[0xFF; 8]),
        (ua::DateTime::ymd(2024, 2, 29).into(), T::Date, &[29, 2, 124]),
        // 45,500 ms; a Thursday.
        (noon.into(), T::DateAndTime, &[0xB1, 0xBC, 30, 12, 4 << 5 | 29, 2, 124]),
        // 45,045,500 ms; 14,669 days.
        (noon.into(), T::Time, &[0x02, 0xAF, 0x56, 0xFC, 0x39, 0x4D]),
        (86_401_500_f64.into(), T::Duration, &[0, 0, 0x05, 0xDC, 0, 1]),
        ("Tür".into(), T::Ascii, b"T\xFCr\0\0"),
        ("pw".into(), T::Password, b"pw\0\0"),
        ("Tag".into(), T::Visible, b"Tag  "),
        ("TANK 4".into(), T::PackedAscii, &[0x50, 0x13, 0x8B, 0x83, 0x48, 0x20]),
        (ua::ByteString::from(vec![1, 0, 3]).into(), T::Octet, &[1, 0, 3]),
        (vec![1_u8, 0, 3].into(), T::Octet, &[1, 0, 3]),
    ];
    for (at, (stored, kind, bytes)) in rows.into_iter().enumerate() {
        let (name, layout) = (format!("V{at}"), [(kind, bytes.len() as u32)]);
        device.add(&name, stored.clone());
        if kind == T::Duration {
            device.state().space.nodes.get_mut(&own(&name)).unwrap().data_type =
                DataTypeId::Duration.into();
        }
        assert_eq!(
            service.transfer(&device, with_reply(read(&name), &layout)).await.good().response_data,
            bytes,
            "{kind:?}"
        );
        service.transfer(&device, with_request(write(&name, int(0)), &layout, bytes)).await.good();
        assert_eq!(device.ledger().pop().unwrap().values, [stored], "{kind:?}");
    }
}

#[tokio::test]
async fn several_items_are_the_elements_of_an_array_or_the_fields_of_a_structure() {
    let (service, device) = plant().await;
    device.add("Curve", vec![0_i16; 2]);
    device.add("Range", ua::ExtensionObject::new(ua::Range::default()));
    device.state().space.nodes.get_mut(&own("Range")).unwrap().data_type = DataTypeId::Range.into();
    let range = ua::ExtensionObject::new(ua::Range { low: -1.0, high: 2.0 });
    for (name, stored) in [("Curve", Variant::from(vec![-1_i16, 2])), ("Range", range.into())] {
        let layout = [(T::Integer, 1), (T::Integer, 2)];
        service
            .transfer(&device, with_request(write(name, int(0)), &layout, &[0xFF, 0, 2]))
            .await
            .good();
        assert_eq!(device.value(name), stored);
        assert_eq!(
            service.transfer(&device, with_reply(read(name), &layout)).await.good().response_data,
            [0xFF, 0, 2]
        );
    }
}

#[tokio::test]
async fn bytes_that_do_not_fit_are_refused_and_never_cut() {
    let (service, device) = plant().await;
    device.add("Name", "a long name");
    device.add("Unit", ua::ExtensionObject::new(ua::EUInformation::default()));
    device.state().space.nodes.get_mut(&own("Unit")).unwrap().data_type =
        DataTypeId::EUInformation.into();
    let sent =
        |name, layout: &[(T, u32)], bytes: &[u8]| with_request(write(name, int(0)), layout, bytes);
    let cases = [
        (
            sent("Valve", &[(T::Integer, 2)], &[1]),
            "BadTypeMismatch",
            "1 bytes and the items take 2",
        ),
        (sent("Valve", &[(T::Integer, 1); 2], &[1, 2]), "BadTypeMismatch", "takes fewer"),
        (sent("Valve", &[(T::UnsignedInteger, 4)], &[0xFF; 4]), "BadOutOfRange", "Int32"),
        (sent("Valve", &[(T::TimeValue, 4)], &[0; 4]), "BadTypeMismatch", "TIME_VALUE"),
        (sent("Valve", &[], &[1]), "BadTypeMismatch", "request_data"),
        (sent("Unit", &[(T::Enumerated, 1)], &[45]), "BadOutOfRange", "UNECE"),
    ];
    for (command, status, words) in cases {
        service.transfer(&device, command).await.unsent(status, words);
    }
    assert_eq!(device.ledger(), []);
    let result = service.transfer(&device, with_reply(read("Name"), &[(T::Ascii, 4)])).await;
    assert_eq!(
        (result.outcome().0, result.response_data.len(), &result.value),
        ("BadOutOfRange", 0, &None)
    );
}

#[tokio::test]
async fn date_and_time_counts_its_year_from_the_setting_and_date_does_not() {
    let (service, device) = (Service::with("year_base = 2000").await, valve());
    let day = Variant::from(ua::DateTime::ymd(2024, 2, 29));
    for (kind, year_base, bytes) in [
        (T::DateAndTime, 0, &[0, 0, 0, 0, 4 << 5 | 29, 2, 24][..]),
        (T::DateAndTime, 1900, &[0, 0, 0, 0, 4 << 5 | 29, 2, 124]),
        (T::Date, 0, &[29, 2, 124]),
    ] {
        device.add("When", ua::DateTime::ymd(2001, 1, 1));
        let reading = api::Command { year_base, ..with_reply(read("When"), &[(kind, 0)]) };
        let writing =
            api::Command { year_base, ..with_request(write("When", int(0)), &[(kind, 0)], bytes) };
        service.transfer(&device, writing.clone()).await.good();
        assert_eq!(device.value("When"), day);
        assert_eq!(service.transfer(&device, reading.clone()).await.response_data, bytes);
        let results = service.batch(&device, [writing, reading.clone()]).await;
        assert_eq!((device.value("When"), &results[1].response_data[..]), (day.clone(), bytes));
        assert_eq!(service.subscribe(&device, [reading]).await.result().await.response_data, bytes);
    }
    let reading = with_reply(read("When"), &[(T::DateAndTime, 0)]);
    device.add("When", ua::DateTime::ymd(1999, 12, 31));
    assert!(service.transfer(&device, reading.clone()).await.message().contains("2000 to 2255"));
    let odd = api::Command { year_base: 1970, ..reading };
    service.transfer(&device, odd).await.unsent("BadInvalidArgument", "2000 for PROFIBUS");
}
