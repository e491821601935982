//! Scan: through a GDS, an LDS and known URLs.

use ua::{
    ApplicationDescription, ApplicationType, ExtensionObject, MessageSecurityMode as Mode,
    UserTokenType,
};

use crate::prelude::*;
use crate::support::device::{anonymous, endpoint, token};

pub fn of_gds(gds: &Device) -> api::ScanRequest {
    api::ScanRequest { gds_url: gds.url(), ..Default::default() }
}

pub fn of_urls(urls: &[String]) -> api::ScanRequest {
    api::ScanRequest { urls: urls.to_vec(), ..Default::default() }
}

fn record(name: &str, urls: &[&str]) -> ApplicationDescription {
    let discovery_urls = Some(urls.iter().map(|url| (*url).into()).collect());
    ApplicationDescription {
        application_name: name.into(),
        application_type: ApplicationType::Server,
        discovery_urls,
        ..Default::default()
    }
}

pub fn named(name: &str) -> Device {
    let device = Device::start();
    device.state().application.application_name = name.into();
    device
}

#[tokio::test]
async fn an_aggregating_server_gives_one_ready_entry_for_each_device_and_is_left_as_it_was() {
    let (service, skid) = plant().await;
    skid.state().space.transmitter("FT;2,0%1");
    let (plain, single) = (named("Plain"), valve());
    let gds = Device::gds([&skid, &plain].map(Device::record).into(), 1);
    let scan = service.scan(of_gds(&gds)).await;
    assert_eq!((scan.names(), &scan.problems), (vec!["FT;2,0%1", "LT-101", "Plain"], &vec![]));

    let flow = scan.device("FT;2,0%1");
    assert_eq!(
        flow.scan_result,
        format!("{};None{{1}};1:s=FT%3B2%2C0%251;,Anonymous;", skid.url())
    );
    assert_eq!(
        (flow.start_node.as_str(), &flow.found_by),
        ("nsu=urn:test:own;s=FT;2,0%1", &gds.url())
    );
    assert_eq!(
        (
            flow.nameplate["SerialNumber"].as_str(),
            &*flow.identification.as_ref().unwrap().manufacturer
        ),
        ("SN-FT;2,0%1", "Müller")
    );
    assert_eq!(
        scan.device("Plain").identification.as_ref().unwrap().extended_device_revision,
        "4.2.0"
    );
    assert_eq!(
        [&skid, &plain, &gds].map(|device| (device.sessions(), device.count("Write"))),
        [(0, 0); 3]
    );
    assert_eq!((skid.count("Call"), service.sessions().await), (0, vec![]));

    for start_node in [flow.start_node.as_str(), "1:s=FT%3B2%2C0%251"] {
        let target = api::Device {
            target: Some(api::device::Target::Address(flow.endpoints[0].address.clone())),
            start_node: start_node.into(),
        };
        assert_eq!(
            service.transfer(&target, read("NODEPATH=/1:Level")).await.good().node_id,
            "ns=1;s=FT;2,0%1/Level"
        );
    }
    let alone = service.scan(of_urls(&[single.url()])).await;
    assert_eq!(
        alone.device("LT-101").scan_result,
        format!("{};None{{1}};,Anonymous;", single.url())
    );
}

#[tokio::test]
async fn endpoints_come_strongest_first_each_with_an_address_or_a_reason() {
    let (service, device) = (Service::start().await, named("Plc"));
    let users = || vec![token("u", UserTokenType::UserName, ""), anonymous()];
    device.state().endpoints = vec![
        endpoint("None", Mode::None, users()),
        ua::EndpointDescription {
            endpoint_url: "opc.https://plc:443".into(),
            ..endpoint("Basic256Sha256", Mode::Sign, users())
        },
        endpoint("ECC_nistP256", Mode::Sign, users()),
    ];
    device.state().application.discovery_urls = Some(vec!["opc.tcp://plc.invalid:4840".into()]);
    let url = format!("{}/ua", device.url());
    let scan = service.scan(of_urls(std::slice::from_ref(&url))).await;
    let plc = scan.device("Plc");
    assert_eq!(
        plc.scan_result,
        format!(
            "{url};None{{1}};ECC_nistP256{{2}};,opc.https://plc:443;Basic256sha256{{2}};,UserName;Anonymous;"
        )
    );
    let ready: Vec<_> = plc
        .endpoints
        .iter()
        .map(|e| (e.security_policy.as_str(), e.address.is_empty(), e.unsupported.is_empty()))
        .collect();
    assert_eq!(
        ready,
        [("ECC_nistP256", true, false), ("None", false, true), ("Basic256sha256", true, false)]
    );
    assert_eq!(
        (&plc.endpoints[1].url, plc.endpoints[1].advertised_url.as_str()),
        (&url, "opc.tcp://plc.invalid:4840")
    );
    assert_eq!((&scan.problems, plc.identification.is_some()), (&vec![], true));
}

#[tokio::test]
async fn an_unreachable_gds_a_server_that_is_none_and_an_empty_one_differ() {
    let (service, other, empty) = (Service::start().await, named("Other"), Device::gds(vec![], 9));
    let scan = service.scan(of_gds(&empty)).await;
    assert_eq!((scan.names(), scan.statuses()), (vec![], vec![]));
    empty.switch_off().await;
    assert_eq!(service.scan(of_gds(&empty)).await.statuses(), ["BadNoCommunication"]);
    let scan = service.scan(of_gds(&other)).await;
    assert_eq!((scan.names(), scan.statuses()), (vec!["Other"], vec!["BadNotSupported"]));
    assert!(scan.problems[0].status.as_ref().unwrap().message.contains("not a GDS"));
}

#[tokio::test]
async fn a_malformed_source_is_refused_by_name() {
    let service = Service::start().await;
    let negative = Some(prost_types::Duration { seconds: -1, nanos: 0 });
    let cases = [
        (api::ScanRequest { gds_url: "gds:4840".into(), ..Default::default() }, "gds_url"),
        (of_urls(&["opc.tcp://127.0.0.1:1".into(), "http://a".into()]), "urls[1]"),
        (
            api::ScanRequest {
                device_timeout: negative,
                ..of_urls(&["opc.tcp://127.0.0.1:1".into()])
            },
            "device_timeout",
        ),
    ];
    for (request, words) in cases {
        assert_refused(
            &service.rpc().scan(request).await.unwrap_err(),
            Code::InvalidArgument,
            words,
        );
    }
}

#[tokio::test]
async fn every_url_of_a_record_is_tried_a_server_is_listed_once_and_bad_records_are_reported() {
    let (service, device, dead, silent, stranger) =
        (Service::start().await, named("Plc"), named("Dead"), named("Silent"), named("Stranger"));
    dead.switch_off().await;
    silent.state().is_frozen = true;
    let by_name = format!("opc.tcp://localhost:{}", device.address.port());
    let records = vec![
        record("Silent", &[&silent.url()]),
        ApplicationDescription {
            discovery_urls: record("", &["https://plc", &dead.url(), &silent.url(), &device.url()])
                .discovery_urls,
            ..device.record()
        },
        record("Again", &[&by_name]),
        record("Again", &[&format!("{}/", device.url().to_uppercase())]),
        record("No URL", &[]),
        record("Web", &["https://web"]),
        record("Dead", &[&dead.url()]),
        ApplicationDescription { application_uri: "urn:before".into(), ..stranger.record() },
    ];
    let gds = Device::gds(records, 3);
    let scan = service
        .scan(api::ScanRequest {
            device_timeout: Some(Duration::from_secs(3).try_into().unwrap()),
            ..of_gds(&gds)
        })
        .await;
    assert_eq!(scan.names(), ["Plc", "Stranger"]);
    assert_eq!(
        scan.statuses(),
        [
            "BadNoCommunication",
            "BadTcpEndpointUrlInvalid",
            "BadTcpEndpointUrlInvalid",
            "BadTimeout"
        ]
    );
    assert_eq!((scan.last_url, device.count("CreateSession")), (silent.url(), 1));
}

#[tokio::test]
async fn devices_that_share_an_application_uri_are_all_listed() {
    let (service, twins) = (Service::start().await, [named("A"), named("B")]);
    for twin in &twins {
        let application = &mut twin.state().application;
        (application.application_uri, application.discovery_urls) =
            ("urn:factory".into(), Some(vec!["opc.tcp://plc.invalid".into()]));
    }
    assert_eq!(service.scan(of_urls(&twins.each_ref().map(Device::url))).await.names(), ["A", "B"]);
}

#[tokio::test]
async fn every_kind_of_paging_is_read_to_its_end() {
    let (service, devices) = (Service::start().await, ["A", "B", "C", "D", "E"].map(named));
    let records = devices.each_ref().map(|device| ExtensionObject::new(device.record()));
    // Each gives the places of a page, and its NextRecordId.
    type Style = fn(usize) -> (std::ops::Range<usize>, usize);
    let styles: [Style; 4] = [
        |start| (start.max(1) - 1..start.max(1) + 1, start.max(1) + 2),
        |start| (start..start + 2, if start < 3 { start + 2 } else { 0 }),
        |_| (0..5, 7),
        |start| (0..5, start + 1),
    ];
    for style in styles {
        for is_reset_always_new in [false, true] {
            let (gds, records) = (Device::start(), records.clone());
            gds.directory_method(992, move |arguments| {
                let Variant::UInt32(start) = arguments[0] else { panic!() };
                let (places, next) = style(start as usize);
                let page: Vec<_> = places.filter_map(|at| records.get(at).cloned()).collect();
                let reset =
                    if is_reset_always_new { ua::DateTime::now() } else { ua::DateTime::null() };
                Ok(vec![reset.into(), (next as u32).into(), page.into()])
            });
            let scan =
                service.scan(api::ScanRequest { skip_identification: true, ..of_gds(&gds) }).await;
            assert_eq!((scan.names(), scan.statuses()), (vec!["A", "B", "C", "D", "E"], vec![]));
        }
    }
    assert_eq!(devices[0].count("CreateSession"), 0);
}

#[tokio::test]
async fn an_older_gds_is_asked_by_query_servers() {
    let (service, gds, devices) = (Service::start().await, Device::start(), ["A", "B"].map(named));
    let urls = devices.each_ref().map(Device::url);
    gds.directory_method(151, move |arguments| {
        let Variant::UInt32(start) = arguments[0] else { panic!() };
        let record = |url: &String| {
            ExtensionObject::new(ua::ServerOnNetwork {
                record_id: start + 1,
                discovery_url: url.into(),
                ..Default::default()
            })
        };
        Ok(vec![
            ua::DateTime::null().into(),
            Vec::from_iter(urls.get(start as usize).map(record)).into(),
        ])
    });
    assert_eq!(service.scan(of_gds(&gds)).await.names(), ["A", "B"]);
}

#[tokio::test]
async fn a_scan_ends_whatever_the_gds_replies() {
    let service = Service::start().await;
    let nonsense = Device::start();
    nonsense.directory_method(992, |_| Ok(vec![1.into(), 2_u32.into(), vec![3].into()]));
    assert_eq!(service.scan(of_gds(&nonsense)).await.statuses(), ["BadDecodingError"]);

    let endless = Device::start();
    endless.directory_method(992, |arguments| {
        let Variant::UInt32(start) = arguments[0] else { panic!() };
        let page: Vec<_> = (start..start + 5000)
            .map(|n| ExtensionObject::new(record(&n.to_string(), &[])))
            .collect();
        Ok(vec![ua::DateTime::null().into(), (start + 5000).into(), page.into()])
    });
    let scan = service.within(300_000).scan(of_gds(&endless)).await;
    assert!(scan.problems.len() <= 100_001 && scan.statuses().contains(&"BadTooManyMatches"));
    assert_eq!(endless.sessions(), 0);
}

#[tokio::test]
async fn an_lds_is_asked_both_ways_and_a_gds_found_there_is_queried() {
    let (registered, announced, behind) =
        (named("Registered"), named("Announced"), named("Behind"));
    let (lds, gds) = (named("Lds"), Device::gds(vec![behind.record()], 9));
    lds.state().application.application_type = ApplicationType::DiscoveryServer;
    let (record, urls) = (
        registered.record(),
        [(announced.url(), "DA"), (gds.url(), "GDS"), (registered.url(), "NA")],
    );
    lds.on_request(move |request| match request {
        RequestMessage::FindServers(_) => {
            let response = ua::FindServersResponse {
                servers: Some(vec![record.clone()]),
                ..Default::default()
            };
            Act::Rewrite(Box::new(|answer| *answer = response.into()))
        }
        RequestMessage::FindServersOnNetwork(asked) => {
            let record_id = asked.starting_record_id + 1;
            let page =
                urls.get(record_id as usize - 1).map(|(url, capability)| ua::ServerOnNetwork {
                    record_id,
                    discovery_url: url.into(),
                    server_capabilities: Some(vec![(*capability).into()]),
                    ..Default::default()
                });
            let response = ua::FindServersOnNetworkResponse {
                servers: Some(Vec::from_iter(page)),
                ..Default::default()
            };
            Act::Rewrite(Box::new(|answer| *answer = response.into()))
        }
        RequestMessage::CreateSession(_) => Act::Refuse(StatusCode::BadServiceUnsupported),
        _ => Act::Serve,
    });
    let service = Service::with(&format!("scan.urls = '{}'", lds.url())).await;
    for skip_identification in [false, true] {
        let scan =
            service.scan(api::ScanRequest { skip_identification, ..Default::default() }).await;
        assert_eq!(
            (scan.names(), scan.statuses()),
            (vec!["Announced", "Behind", "Registered"], vec![])
        );
        assert_eq!(
            (&scan.device("Announced").found_by, &scan.device("Behind").found_by),
            (&lds.url(), &gds.url())
        );
    }
    assert_eq!(service.scan(of_urls(&[behind.url()])).await.names(), ["Behind"]);
}

#[tokio::test]
async fn a_device_that_takes_no_session_is_listed_with_the_reason() {
    let (service, full) = (Service::start().await, named("Full"));
    full.state().max_sessions = 0;
    let scan = service.scan(of_urls(&[full.url()])).await;
    assert!(
        scan.device("Full").identification.is_none()
            && scan.device("Full").identification_error.contains("no free session")
    );
}

#[tokio::test]
async fn a_cancelled_scan_leaves_no_session_open() {
    let service = Service::start().await;
    for step in ["CreateSession", "ActivateSession", "Read", "Browse"] {
        let device = valve();
        device.once(step, Act::Late(Duration::from_millis(400)));
        let stream = service.rpc().scan(of_urls(&[device.url()])).await.unwrap();
        eventually("at that step", async || device.count(step) > 0).await;
        drop(stream);
        eventually("closed", async || device.state().open_sockets == 0).await;
        assert_eq!((device.count("CreateSession"), device.sessions()), (1, 0), "{step}");
    }
}
