//! `simulate` and `demo`.

use crate::prelude::*;

const SIGNAL: &str = "NODEID=ns=4;s=LT-101 NODEPATH=/3:SignalSet/4:Level/3:AnalogSignal";

/// The process, and an address of its devices.
pub async fn simulate(arguments: &[&str]) -> (Process, String) {
    let process = Process::start(binary(&["simulate", "--listen", "127.0.0.1:0"]).args(arguments));
    let url = process.find(r"Devices +(\S+)").await;
    (process, format!("{url};1;None;Anonymous"))
}

#[tokio::test]
async fn the_transmitters_have_nameplates_and_signals_that_move() {
    let (service, (_process, plant)) = (Service::start().await, simulate(&[]).await);
    let identity = service
        .connect(&plant, "nsu=urn:fdi-opcua:simulator:devices;s=FT-201", "")
        .await
        .unwrap()
        .identification
        .unwrap();
    assert_eq!(
        (identity.device_model.as_str(), identity.extended_device_revision.as_str()),
        ("Magnetic Flow 5", "1.10.3")
    );
    service
        .transfer(&plant, read("NODEPATH=/2:Model"))
        .await
        .unsent("BadNodeIdInvalid", "ns=4;s=FT-201");
    let kind = read(
        "NODEID=ns=4;s=LT-101 NODEPATH=<HasTypeDefinition>nsu=http://opcfoundation.org/UA/PADIM/;PADIMType ATTRIBUTE=NodeId",
    );
    assert_eq!(
        service.transfer(&plant, kind).await.kind(),
        Kind::StringValue("ns=3;i=1009".into())
    );
    let first = service.transfer(&plant, read(SIGNAL)).await.kind();
    eventually("the level moves", async || {
        service.transfer(&plant, read(SIGNAL)).await.kind() != first
    })
    .await;
}

#[tokio::test]
async fn the_simulator_is_strict_about_types_ranges_and_access() {
    let (service, (_process, plant)) = (Service::start().await, simulate(&[]).await);
    let (damping, unit) = (format!("{SIGNAL}/3:Damping"), format!("{SIGNAL}/EngineeringUnits"));
    let cases = [
        (write(&damping, typed(double(2.0), "Double")), "BadTypeMismatch"),
        (write(&damping, double(-1.0)), "BadOutOfRange"),
        (write(&format!("{damping} ATTRIBUTE=DisplayName"), text("x")), "BadNotWritable"),
        (write(SIGNAL, double(1.0)), "BadNotWritable"),
        (
            with_request(write(&unit, int(0)), &[(EddDataType::Enumerated, 4)], b"\0BAR"),
            "BadOutOfRange",
        ),
        (call("NODEID=ns=4;s=LT-101 NODEPATH=/3:FactoryReset", [int(5)]), "BadInvalidArgument"),
    ];
    for (command, status) in cases {
        assert_eq!(service.transfer(&plant, command).await.outcome(), (status, Delivery::Answered));
    }
    assert_eq!(
        service
            .transfer(&plant, read("NODEID=ns=4;s=LT-101 NODEPATH=/2:RevisionCounter"))
            .await
            .kind(),
        Kind::IntValue(0)
    );
}

#[tokio::test]
async fn a_unit_rescales_the_signal_and_a_factory_reset_undoes_it() {
    let (service, (_process, plant)) = (Service::start().await, simulate(&[]).await);
    let level = async || match service.transfer(&plant, read(SIGNAL)).await.kind() {
        Kind::FloatValue(level) => level,
        other => panic!("{other:?}"),
    };
    let millimetres = with_request(
        write(&format!("{SIGNAL}/EngineeringUnits"), int(0)),
        &[(EddDataType::Enumerated, 4)],
        b"\0MMT",
    );
    service.transfer(&plant, millimetres).await.good();
    assert!((3000.0..=4000.0).contains(&level().await));
    let range = service
        .transfer(
            &plant,
            with_reply(read(&format!("{SIGNAL}/EURange")), &[(EddDataType::Integer, 2); 2]),
        )
        .await;
    assert_eq!(range.good().response_data, [0, 0, 0x27, 0x10]);
    service
        .transfer(
            &plant,
            call("NODEID=ns=4;s=LT-101 NODEPATH=/3:SignalSet/4:Level/3:ZeroPointAdjustment", []),
        )
        .await
        .good();
    assert!(level().await.abs() <= 1000.0);
    service
        .transfer(&plant, call("NODEID=ns=4;s=LT-101 NODEPATH=/3:FactoryReset", [text("Factory")]))
        .await
        .good();
    assert!((3.0..=4.0).contains(&level().await));
}

#[tokio::test]
async fn the_demo_runs_its_commands_and_exits() {
    let (code, output, error) = run(&mut binary(&["demo", "--once"])).await;
    assert_eq!((code, error.as_str()), (0, ""));
    assert_eq!(
        (output.matches("  Good").count(), output.matches("CommunicationService/Transfer").count()),
        (4, 3),
        "{output}"
    );
    assert!(
        output.contains("Scan   FT-201") && output.contains(";3;Aes256-Sha256-RsaPss;Anonymous"),
        "{output}"
    );
}

#[tokio::test]
async fn its_gds_lists_as_many_devices_as_were_asked_for() {
    let (service, (process, _)) = (Service::start().await, simulate(&["--devices", "5"]).await);
    let scan = service
        .scan(api::ScanRequest { gds_url: process.find(r"GDS +(\S+)").await, ..Default::default() })
        .await;
    assert_eq!(
        (scan.names(), scan.statuses()),
        (vec!["FT-201", "FT-202", "LT-101", "LT-102", "LT-103"], vec![])
    );
    assert_eq!(scan.device("LT-103").nameplate["DeviceHealth"], "NORMAL");
}
