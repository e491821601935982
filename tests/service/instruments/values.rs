use super::*;

#[tokio::test]
async fn values_come_with_units_meanings_scaling_and_read_actions() {
    let (service, _device) = rig().await;
    assert_eq!(
        service.get("level unit delay percent high cutoff pin levle root_menu").await,
        [
            "2.5 m",
            "1 m",
            "1.5 s",
            "25.0",
            "9.0",
            "BadInvalidState",
            "BadNotReadable",
            "BadNoMatch",
            "BadNoMatch"
        ]
    );
    let german = service
        .try_get(api::GetParametersRequest { language: "de".into(), ..getting("level mode levle") })
        .await
        .unwrap();
    assert_eq!((&*german[0].label, &*german[1].meaning), ("Füllstand", "Einfach"));
    assert!(message(&german[2].status).contains("did you mean level?"));
    let all = service.try_get(getting("")).await.unwrap();
    assert!(
        all.iter().all(|own| !["pin", "cutoff"].contains(&&*own.name)) && all.len() == 12,
        "{all:?}"
    );
    let wrong = service
        .try_get(api::GetParametersRequest { instrument: "v-1".into(), ..getting("") })
        .await;
    assert_refused(&wrong.unwrap_err(), Code::NotFound, "did you mean V-1?");
}

#[tokio::test]
async fn a_read_never_moves_anything() {
    let (service, device) = rig().await;
    let sly = service.try_get(getting("sly")).await.unwrap();
    assert!(
        code(&sly[0].status) == "BadOperationAbandoned"
            && message(&sly[0].status).contains("valve.edd:"),
        "{sly:?}"
    );
    assert_eq!(touched(&device), [""; 0]);
}

#[tokio::test]
async fn a_write_is_held_against_conditions_that_are_read_for_it() {
    let (service, device) = rig().await;
    assert_eq!(service.set("limit=50").await, ["limit BadOutOfRange NotSent"]);
    alter(&device, "Unit", 2_u8);
    assert_eq!(service.set("limit=50").await, ["limit Good Answered"]);
    alter(&device, "Protect", 1_u8);
    for (words, status) in [
        ("limit=5", "BadNotWritable"),
        ("cutoff=1", "BadInvalidState"),
        ("level=1", "BadNotWritable"),
        ("mode=2", "BadOutOfRange"),
        ("delay=50.1", "BadOutOfRange"),
        ("delay=0.15", "BadOutOfRange"),
        ("high=NaN", "BadOutOfRange"),
        ("high=1,5", "BadTypeMismatch"),
    ] {
        assert!(service.set(words).await[0].ends_with(&format!("{status} NotSent")), "{words}");
    }
    assert_eq!(service.set("delay=50").await, ["delay Good Answered"]);
    assert_eq!((device.value("Limit"), device.value("Delay")), (50_f32.into(), 500_i16.into()));
    assert_eq!(touched(&device), ["Limit", "Delay"]);
}

#[tokio::test]
async fn a_guard_or_a_neighbour_that_is_not_known_lets_nothing_through() {
    let (service, device) = rig().await;
    for (node, words) in [("Protect", "limit=1"), ("Unit", "limit=1"), ("Range", "high=5")] {
        for status in [StatusCode::BadSensorFailure, StatusCode::UncertainLastUsableValue] {
            device.state().space.nodes.get_mut(&own(node)).unwrap().value.status = Some(status);
            assert!(service.set(words).await[0].ends_with("NotSent"), "{node} {status}");
        }
        device.state().space.nodes.get_mut(&own(node)).unwrap().value.status = None;
    }
    assert_eq!(touched(&device), [""; 0]);
    alter(&device, "Range", range(3.0, 9.0));
    assert_eq!(service.set("high=5").await, ["high Good Answered"]);
    assert_eq!(device.value("Range"), range(3.0, 5.0));
}

#[tokio::test]
async fn several_values_are_checked_first_and_go_in_an_order_that_works() {
    let (service, device) = rig().await;
    assert_eq!(
        service.set("note=x limit=20000 unit=mm").await,
        [
            "note BadOperationAbandoned NotSent",
            "limit BadOutOfRange NotSent",
            "unit BadOperationAbandoned NotSent"
        ]
    );
    assert_eq!(service.set("note=x note=y").await[1], "note BadInvalidArgument NotSent");
    assert_eq!(touched(&device), [""; 0]);
    let answer = service
        .try_set(setting("protect=On limit=500 cutoff=3 unit=mm mode=Expert low=2 high=4"))
        .await
        .unwrap();
    assert!(
        outcomes(&answer.results).iter().all(|own| own.ends_with("Good Answered")),
        "{answer:?}"
    );
    assert_eq!(touched(&device), ["Unit", "Limit", "Protect", "Mode", "Cutoff", "Range"]);
    assert_eq!(worded(&answer.values).last().unwrap(), "2.5 mm");
}

#[tokio::test]
async fn write_actions_run_around_the_write() {
    let (service, device) = rig().await;
    let answer = service.try_set(setting("percent=50")).await.unwrap();
    assert_eq!(
        (worded(&answer.values), device.value("Fraction")),
        (vec!["50.0".to_owned()], 0.5_f32.into())
    );
    assert_eq!(touched(&device), ["Fraction", "LT-101/Zero"]);
    device.once("Call", Act::Refuse(StatusCode::BadInternalError));
    let answer = service.try_set(setting("percent=75 note=late")).await.unwrap();
    assert_eq!(
        outcomes(&answer.results),
        ["percent Good Answered", "note BadOperationAbandoned NotSent"]
    );
    assert!(message(&answer.results[0].aftermath).contains("POST_WRITE_ACTIONS commit_it"));
}

#[tokio::test]
async fn a_write_in_doubt_is_told_so_and_ends_the_rest() {
    let (service, device) = rig().await;
    device.once("Write", Act::Reset { runs: true });
    let results = service.set("unit=mm limit=500").await;
    assert!(results[0].ends_with("Unknown") && results[1].ends_with("NotSent"), "{results:?}");
    assert_eq!(touched(&device), ["Unit"]);
}

#[tokio::test]
async fn a_swapped_device_gets_no_write_until_it_is_accepted() {
    let (service, device) = rig().await;
    service.get("level").await;
    swap(&device).await;
    eventually("the refusal", async || {
        service.try_set(setting("note=x")).await.is_err_and(|it| reason(&it) == "DEVICE_CHANGED")
    })
    .await;
    assert_eq!(touched(&device), [""; 0]);
    let accepted = service
        .instruments()
        .accept_device(api::AcceptDeviceRequest { instrument: "V-1".into() })
        .await
        .unwrap();
    assert_eq!(accepted.into_inner().device.unwrap().serial_number, "SN-new");
    assert_eq!(service.set("note=x").await, ["note Good Answered"]);
}

#[tokio::test]
async fn offline_values_have_their_own_conditions_and_outlive_a_restart() {
    let (service, device) = rig().await;
    device.switch_off().await;
    assert_eq!(service.get_offline("limit note").await, ["5.0 m", "BadNoValue"]);
    assert_eq!(service.set_offline("limit=50").await, ["limit BadOutOfRange NotSent"]);
    assert_eq!(service.set_offline("pin=1").await, ["pin BadNotWritable NotSent"]);
    assert_eq!(
        service.set_offline("limit=50 unit=mm").await,
        ["limit Good Answered", "unit Good Answered"]
    );
    assert_eq!(service.set("remark=local").await, ["remark Good Answered"]);
    assert_eq!(reason(&service.try_get(getting("level")).await.unwrap_err()), "UNREACHABLE");
    let service = service.restarted(&settings("V-1", &device, EDD)).await;
    assert_eq!(service.get_offline("limit remark").await, ["50.0 mm", ""]);
    assert_eq!(service.get("remark").await, ["local"]);

    let changed =
        std::fs::read_to_string(EDD).unwrap().replace("10000", "20").replace("remark", "comment");
    service.put("other.edd", changed);
    let other = settings("V-1", &device, service.path("other.edd").to_str().unwrap());
    let service = service.restarted(&other).await;
    let misfits = service
        .described(api::DescribeInstrumentRequest { offline: true, ..Default::default() })
        .await
        .misfits;
    assert_eq!(
        (misfits.len(), &*misfits[0].name, code(&misfits[0].status)),
        (1, "limit", "BadOutOfRange")
    );
    assert_eq!(service.described(Default::default()).await.misfits[0].name, "remark");
    let service = service.restarted(&settings("V-1", &device, EDD)).await;
    assert_eq!(
        (service.get_offline("limit").await, service.get("remark").await),
        (vec!["50.0 mm".to_owned()], vec!["local".to_owned()])
    );
    assert_eq!(touched(&device), [""; 0]);
}

#[tokio::test]
async fn a_description_follows_the_conditions_and_is_shut_where_they_are_unknown() {
    let (service, device) = rig().await;
    let state = async || {
        let all = service
            .described(api::DescribeInstrumentRequest {
                language: "de".into(),
                ..Default::default()
            })
            .await;
        let named = |name: &str| all.parameters.iter().find(|own| own.name == name).unwrap();
        let (limit, setup) = (
            named("limit"),
            all.menus.iter().find(|own| own.label == "Einstellungen" && !own.root).unwrap(),
        );
        let entries = Vec::from_iter(setup.entries.iter().map(|own| own.name.as_str())).join(" ");
        (
            limit.writable,
            limit.ranges.first().map(|own| own.max.clone().unwrap()),
            named("cutoff").valid,
            entries,
        )
    };
    assert_eq!(state().await, (true, Some(int(10)), Some(false), "unit limit calibrate".into()));
    for (name, value) in [("Unit", 2_u8), ("Mode", 1), ("Protect", 1)] {
        alter(&device, name, value);
    }
    assert_eq!(
        state().await,
        (false, Some(int(10000)), Some(true), "unit limit cutoff calibrate tune".into())
    );
    device.switch_off().await;
    assert_eq!(state().await, (false, None, None, "unit limit cutoff calibrate tune".into()));
}

#[tokio::test]
async fn health_and_a_watch_follow_the_device_through_an_outage() {
    let (service, device) = rig().await;
    let interval = Duration::from_millis(50).try_into().ok();
    let request = api::WatchParametersRequest {
        instrument: "V-1".into(),
        names: vec!["level".into()],
        interval,
        ..Default::default()
    };
    let mut stream = service.instruments().watch_parameters(request).await.unwrap().into_inner();
    let mut next = async || worded(&stream.message().await.unwrap().unwrap().values).remove(0);
    let health = async || service.listed().await[0].health();
    assert_eq!((&*next().await, health().await), ("2.5 m", api::InstrumentHealth::Normal));
    alter(&device, "Level", 9.5_f32);
    assert_eq!((&*next().await, health().await), ("9.5 m", api::InstrumentHealth::OffSpec));
    device.switch_off().await;
    assert!(next().await.starts_with("Bad") || next().await.starts_with("Bad"));
    assert_eq!(health().await, api::InstrumentHealth::Unspecified);
    device.switch_on();
    while next().await != "9.5 m" {}
}

#[tokio::test]
async fn five_hundred_parameters_take_one_request() {
    let (device, directory) = (device(), tempfile::tempdir().unwrap());
    let mut source = "VARIABLE unit { TYPE ENUMERATED (1) { { 1, \"m\" } } }\n".to_owned();
    source += "COMMAND u { OPERATION READ; HEADER \"SERVICE_CODE=01 NODEID=ns=1;s=Unit\"; TRANSACTION { REPLY { unit } } }\n";
    for n in 0..500 {
        device.add(&format!("P{n}"), n as f32);
        source += &format!(
            "VARIABLE p{n} {{ TYPE FLOAT; }} UNIT u{n} {{ unit: p{n} }}
            COMMAND r{n} {{ OPERATION READ; HEADER \"SERVICE_CODE=01 NODEID=ns=1;s=P{n}\"; TRANSACTION {{ REPLY {{ p{n} }} }} }}\n"
        );
    }
    put(&directory.path().join("many.edd"), source);
    let folder = format!("edd.path = ['{}']\n", directory.path().display());
    let service = Service::with(&(folder + &settings("V-1", &device, "many.edd"))).await;
    service.get("").await;
    // The service's own look-ups, such as of the serial number, may fall in between.
    let mut fewest = usize::MAX;
    for _ in 0..3 {
        let before = device.count("Read");
        assert_eq!(service.get("").await[500], "499.0 m");
        fewest = fewest.min(device.count("Read") - before);
    }
    assert_eq!(fewest, 1);
}

#[tokio::test]
async fn a_change_is_audited_and_a_password_appears_nowhere() {
    let (service, device) = rig().await;
    let answer = service.try_set(setting("pin=hunter2 limit=3")).await.unwrap();
    service.set("pin=hunter2hunter2").await;
    assert_eq!(device.value("Pin"), "hunter2".into());
    let trail = service.audit();
    let record = trail.iter().find(|own| own["event"] == "set").unwrap();
    assert_eq!(
        (&record["instrument"], &record["parameters"][1]["value"]),
        (&"V-1".into(), &3.0.into())
    );
    assert!(!format!("{trail:?}{answer:?}").contains("hunter2"));
}
