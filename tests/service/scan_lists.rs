//! A discovery server's list that changes, or breaks, while it is read.

use std::sync::atomic::{AtomicUsize, Ordering};

use ua::{ApplicationDescription, ApplicationType, ExtensionObject, ServerOnNetwork};

use crate::prelude::*;
use crate::scans::{named, of_gds, of_urls};

#[derive(Debug, Clone, Copy)]
enum Query {
    FindServersOnNetwork,
    Applications,
    Servers,
}

const QUERIES: [Query; 3] = [Query::FindServersOnNetwork, Query::Applications, Query::Servers];

fn lds() -> Device {
    let lds = Device::start();
    lds.state().application.application_type = ApplicationType::DiscoveryServer;
    lds
}

/// Scans a server that gives one record a page. `list` takes the number of the request, and gives
/// how often the counter has been reset by then, and the records.
async fn scan_list(
    query: Query,
    list: impl Fn(usize) -> (u32, Vec<ApplicationDescription>) + Send + Sync + 'static,
) -> (Vec<String>, Vec<String>) {
    let (service, server, requests) = (Service::start().await, lds(), AtomicUsize::new(0));
    let page = move |after: u32| {
        let (resets, records) = list(requests.fetch_add(1, Ordering::Relaxed));
        let reset = ua::DateTime::from(130_000_000_000_000_000 + i64::from(resets) * 10_000_000);
        let record = records.get(after as usize).cloned();
        let on_network = record.as_ref().map(|record| ServerOnNetwork {
            record_id: after + 1,
            discovery_url: record.discovery_urls.as_ref().unwrap()[0].clone(),
            server_capabilities: (record.application_type == ApplicationType::Client)
                .then(|| vec!["LDS".into()]),
            ..Default::default()
        });
        (reset, record, on_network)
    };
    match query {
        Query::FindServersOnNetwork => server.on_request(move |request| {
            let RequestMessage::FindServersOnNetwork(asked) = request else { return Act::Serve };
            let (last_counter_reset_time, _, record) = page(asked.starting_record_id);
            let response = ua::FindServersOnNetworkResponse {
                last_counter_reset_time,
                servers: Some(Vec::from_iter(record)),
                ..Default::default()
            };
            Act::Rewrite(Box::new(|answer| *answer = response.into()))
        }),
        Query::Applications => server.directory_method(992, move |arguments| {
            let Variant::UInt32(after) = arguments[0] else { panic!() };
            let (reset, record, _) = page(after);
            let records = Vec::from_iter(record.map(ExtensionObject::new));
            Ok(vec![reset.into(), (after + 1).into(), records.into()])
        }),
        Query::Servers => server.directory_method(151, move |arguments| {
            let Variant::UInt32(after) = arguments[0] else { panic!() };
            let (reset, _, record) = page(after);
            Ok(vec![reset.into(), Vec::from_iter(record.map(ExtensionObject::new)).into()])
        }),
    }
    let request = api::ScanRequest { skip_identification: true, ..of_urls(&[server.url()]) };
    let scan = service.scan(request).await;
    let owned = |words: Vec<&str>| words.into_iter().map(String::from).collect();
    (owned(scan.names()), owned(scan.statuses()))
}

#[tokio::test]
async fn a_list_is_read_again_each_time_that_its_counter_is_reset() {
    let devices = ["A", "B", "C", "D"].map(named);
    for query in QUERIES {
        let [a, b, c, d] = devices.each_ref().map(Device::record);
        // Each reset puts a new server before the place that the scan has reached.
        let (names, statuses) = scan_list(query, move |request| match request {
            0..2 => (0, vec![a.clone(), b.clone()]),
            2..5 => (1, vec![c.clone(), a.clone(), b.clone()]),
            _ => (2, vec![d.clone(), c.clone()]),
        })
        .await;
        assert_eq!((names.concat(), statuses), ("ABCD".into(), vec![]), "{query:?}");
    }
}

#[tokio::test]
async fn a_list_that_is_renumbered_for_ever_ends_and_is_reported() {
    let devices = ["A", "B", "C"].map(named);
    for query in QUERIES {
        let records = devices.each_ref().map(Device::record);
        let (names, statuses) = scan_list(query, move |request| {
            assert!(request < 20);
            let mut records = records.to_vec();
            records.rotate_left(request % 3);
            (request as u32, records)
        })
        .await;
        assert!(!names.is_empty());
        assert_eq!(statuses, ["BadInvalidState"], "{query:?}");
    }
}

#[tokio::test]
async fn many_pages_of_records_that_are_no_devices_do_not_end_a_list() {
    let device = named("Last");
    for query in QUERIES {
        let other = |n| ApplicationDescription {
            application_type: ApplicationType::Client,
            discovery_urls: Some(vec![format!("{}/{n}", device.url()).into()]),
            ..Default::default()
        };
        let records: Vec<_> = (0..20).map(other).chain([device.record()]).collect();
        assert_eq!(scan_list(query, move |_| (0, records.clone())).await.0, ["Last"], "{query:?}");
    }
}

#[tokio::test]
async fn a_malformed_record_is_reported_and_the_next_page_is_read() {
    let (service, gds, device) = (Service::start().await, Device::start(), named("Next"));
    let record = device.record();
    gds.directory_method(992, move |arguments| {
        let (next, record) = match arguments[0] {
            Variant::UInt32(0) => (1_u32, ExtensionObject::new(ua::Range::default())),
            _ => (0, ExtensionObject::new(record.clone())),
        };
        Ok(vec![ua::DateTime::null().into(), next.into(), vec![record].into()])
    });
    let scan = service.scan(of_gds(&gds)).await;
    assert_eq!((scan.names(), scan.statuses()), (vec!["Next"], vec!["BadDecodingError"]));
}

#[tokio::test]
async fn a_busy_discovery_server_is_not_taken_for_one_that_lists_nothing() {
    let service = Service::start().await;
    for step in ["FindServers", "FindServersOnNetwork", "Browse"] {
        let server = if step == "Browse" { Device::gds(vec![], 1) } else { lds() };
        server.on_request(move |request| match request {
            _ if request.type_name() == step => Act::Refuse(StatusCode::BadServerTooBusy),
            RequestMessage::FindServersOnNetwork(_) => Act::Rewrite(Box::new(|answer| {
                *answer = ua::FindServersOnNetworkResponse::default().into()
            })),
            _ => Act::Serve,
        });
        let request =
            api::ScanRequest { skip_identification: step != "Browse", ..of_urls(&[server.url()]) };
        assert_eq!(service.scan(request).await.statuses(), ["BadServerTooBusy"], "{step}");
    }
}

#[tokio::test]
async fn only_a_discovery_server_that_says_so_is_taken_to_lack_a_service() {
    use StatusCode as S;
    let service = Service::start().await;
    let absent = [S::BadServiceUnsupported, S::BadNotImplemented, S::BadSessionIdInvalid];
    let failed = [
        S::BadInternalError,
        S::BadServerHalted,
        S::BadShutdown,
        S::BadOutOfService,
        S::BadTooManyOperations,
        S::BadUserAccessDenied,
        S::BadSecurityModeInsufficient,
    ];
    for status in absent.into_iter().chain(failed) {
        for (server, is_lds) in [(lds(), true), (valve(), false)] {
            server.once("FindServersOnNetwork", Act::Refuse(status));
            let request =
                api::ScanRequest { skip_identification: true, ..of_urls(&[server.url()]) };
            let problems = service.scan(request).await.problems.len();
            assert_eq!(problems, usize::from(is_lds && failed.contains(&status)), "{status}");
        }
    }
}

#[tokio::test]
async fn a_list_whose_every_answer_has_a_new_reset_time_loses_no_server_whenever_it_changes() {
    let devices = ["A", "B", "C", "D"].map(named);
    for (query, change) in QUERIES.into_iter().flat_map(|it| (6..12).map(move |at| (it, at))) {
        let records = devices.each_ref().map(Device::record);
        let (names, statuses) = scan_list(query, move |request| {
            let mut records = records.to_vec();
            if request >= change {
                records.remove(1);
            }
            (request as u32, records)
        })
        .await;
        assert_eq!((names.concat(), statuses), ("ABCD".into(), vec![]), "{query:?} {change}");
    }
}
