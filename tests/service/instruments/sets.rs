use api::parameter_set::Place;
use api::restore_parameters_response::Event;

use super::*;

const DEVICE: Place = Place::Device(true);
const OFFLINE: Place = Place::Offline(true);

fn set(place: Place) -> Option<api::ParameterSet> {
    Some(api::ParameterSet { place: Some(place) })
}

pub fn file(text: &str) -> Place {
    Place::File(text.into())
}

async fn save(
    client: &Client,
    source: Place,
    target: Place,
) -> Result<api::SaveParametersResponse, Status> {
    let request = api::SaveParametersRequest {
        instrument: "V-1".into(),
        source: set(source),
        target: set(target),
        ..Default::default()
    };
    Ok(client.instruments().save_parameters(client.request(request)).await?.into_inner())
}

pub async fn saved(client: &Client) -> String {
    String::from_utf8(save(client, DEVICE, file("")).await.unwrap().content).unwrap()
}

/// The names that differ.
async fn compare(client: &Client, first: Place, second: Place) -> Result<Vec<String>, Status> {
    let request = api::CompareParametersRequest {
        instrument: "V-1".into(),
        first: set(first),
        second: set(second),
        ..Default::default()
    };
    let answer =
        client.instruments().compare_parameters(client.request(request)).await?.into_inner();
    Ok(answer.differences.into_iter().map(|own| own.name).collect())
}

pub fn from(source: Place) -> api::RestoreParametersRequest {
    api::RestoreParametersRequest {
        instrument: "V-1".into(),
        source: set(source),
        ..Default::default()
    }
}

pub async fn restore(
    client: &Client,
    request: api::RestoreParametersRequest,
) -> Result<(api::RestorePlan, Vec<String>, api::RestoreEnd), Status> {
    let mut events =
        client.instruments().restore_parameters(client.request(request)).await?.into_inner();
    let (mut plan, mut results, mut end) =
        (api::RestorePlan::default(), Vec::new(), api::RestoreEnd::default());
    while let Some(response) = events.message().await? {
        match response.event.unwrap() {
            Event::Plan(own) => plan = own,
            Event::Step(own) => results.extend(own.result),
            Event::End(own) => end = own,
            _ => {}
        }
    }
    Ok((plan, outcomes(&results), end))
}

/// A configuration that differs from a new device's, in a unit, a mode and a write protection.
async fn configured() -> (Service, Device, String) {
    let (service, device) = rig().await;
    service
        .set("unit=mm limit=1234.5 mode=Expert cutoff=0.125 protect=On note==1+1;é delay=2.5")
        .await;
    let text = saved(&service).await;
    for (name, value) in [("Unit", 1_u8), ("Mode", 0), ("Protect", 0)] {
        alter(&device, name, value);
    }
    alter(&device, "Limit", 5_f32);
    alter(&device, "Cutoff", 1_f32);
    device.state().ledger.clear();
    (service, device, text)
}

#[tokio::test]
async fn a_file_has_the_settings_and_no_password_or_formula() {
    let (_service, _device, text) = configured().await;
    let rows = Vec::from_iter(text.lines().skip(6));
    assert_eq!(
        rows,
        [
            "limit,1234.5,mm,Limit,",
            "protect,1,,,On",
            "unit,2,,Unit,mm",
            "cutoff,0.125,,,",
            "mode,1,,,Expert",
            "delay,2.5,s,,",
            r#"note,"""=1+1\u003b\u00e9""",,'=cmd/' /C calc'!A0,"#,
            "low,1,,,",
            "high,9,,,",
            "percent,25,,,",
        ]
    );
    assert!(
        text.contains("about:model,Radar,") && text.contains(r#"about:revision,"""2.1""","#),
        "{text}"
    );
}

#[tokio::test]
async fn a_replacement_gets_what_differs_in_order_and_only_by_a_plan_that_was_seen() {
    let (service, device, text) = configured().await;
    swap(&device).await;
    let dry_run = api::RestoreParametersRequest { dry_run: true, ..from(file(&text)) };
    eventually("the device", async || restore(&service, dry_run.clone()).await.is_ok()).await;
    assert_eq!(reason(&save(&service, DEVICE, OFFLINE).await.unwrap_err()), "DEVICE_CHANGED");
    assert_eq!(reason(&restore(&service, from(file(&text))).await.unwrap_err()), "DEVICE_CHANGED");
    let outdated = restore(&service, dry_run.clone()).await.unwrap().0;
    alter(&device, "Limit", 6_f32);
    let refused = restore(
        &service,
        api::RestoreParametersRequest { plan_id: outdated.id, ..from(file(&text)) },
    )
    .await;
    assert_refused(&refused.unwrap_err(), Code::FailedPrecondition, "changed since the plan");
    let plan = restore(&service, dry_run).await.unwrap().0;
    assert_eq!((plan.replaces_device, plan.equal, touched(&device)), (true, 5, vec![]));
    let (_, _, end) =
        restore(&service, api::RestoreParametersRequest { plan_id: plan.id, ..from(file(&text)) })
            .await
            .unwrap();
    assert!(end.complete, "{end:?}");
    assert_eq!(touched(&device), ["Unit", "Limit", "Protect", "Mode", "Cutoff"]);
    assert_eq!(compare(&service, DEVICE, file(&text)).await.unwrap(), [""; 0]);
    assert_eq!(service.set("note=x").await, ["note Good Answered"]);
}

#[tokio::test]
async fn a_restore_stops_at_a_failure_and_says_what_was_written() {
    let (service, device, text) = configured().await;
    device.state().space.nodes.get_mut(&own("Limit")).unwrap().is_read_only = true;
    let (_, results, end) = restore(&service, from(file(&text))).await.unwrap();
    assert_eq!(
        results[..3],
        [
            "unit Good Answered",
            "limit BadNotWritable Answered",
            "protect BadOperationAbandoned NotSent"
        ]
    );
    assert_eq!(
        Vec::from_iter(end.differences.iter().map(|own| &own.name)),
        ["limit", "protect", "mode", "cutoff"]
    );
    assert_eq!((end.complete, touched(&device)), (false, vec!["Unit".to_owned()]));
}

#[tokio::test]
async fn a_device_that_keeps_another_value_is_found_out() {
    let (service, _device, text) = configured().await;
    // So small a FLOAT does not survive the division in its write action.
    let (_, _, end) = restore(&service, from(file(&text.replace("percent,25,", "percent,1e-44,"))))
        .await
        .unwrap();
    assert_eq!((end.complete, &*end.differences[0].name), (false, "percent"));
}

#[tokio::test]
async fn what_is_not_for_this_device_or_not_allowed_is_refused_before_any_write() {
    let (service, device, text) = configured().await;
    for (old, new, expected) in [
        ("about:model,Radar", "about:model,Sonar", "model \"Sonar\""),
        ("2.1", "2.2", "revision \"2.2\""),
        ("about:model", "about:x", "no row about:model"),
        (
            "cutoff,0.125",
            "cutof,0.125",
            "line 10: cutof: the EDD has no cutof; did you mean cutoff?",
        ),
        ("cutoff,0.125", "level,0.125", "no setting"),
        ("cutoff,0.125", "pin,1", "password"),
        ("cutoff,0.125", "cutoff,", "no value"),
        ("cutoff,0.125", "limit,1", "another value"),
        ("cutoff,0.125", "cutoff,1.250", "could be 1250 or 1.250"),
        ("high,9", "high,101", "nothing was written: high"),
        ("unit,2,", "unit,1,", "limit is given in mm"),
        ("unit,2,,Unit,mm", "", "limit is given in mm"),
    ] {
        let refused = restore(&service, from(file(&text.replace(old, new)))).await.unwrap_err();
        assert!(refused.message().contains(expected), "{new}: {refused}");
    }
    assert_eq!(touched(&device), [""; 0]);
    let other = api::RestoreParametersRequest {
        any_model: true,
        ..from(file(&text.replace("Radar", "Sonar")))
    };
    assert!(restore(&service, other).await.unwrap().2.complete);
}

#[tokio::test]
async fn the_offline_set_and_saved_sets_transfer_in_both_directions() {
    let (service, device, text) = configured().await;
    service.set_offline("remark=mine").await;
    let factory = Place::Saved("factory".into());
    save(&service, DEVICE, factory.clone()).await.unwrap();
    save(&service, file(&text), OFFLINE).await.unwrap();
    assert_eq!(service.get_offline("limit remark").await, ["1234.5 mm", "mine"]);
    assert_eq!(
        compare(&service, OFFLINE, factory.clone()).await.unwrap(),
        ["limit", "protect", "unit", "cutoff", "mode"]
    );
    assert_eq!(touched(&device), [""; 0]);
    assert!(restore(&service, from(OFFLINE)).await.unwrap().2.complete);
    // The write protection is lifted first.
    assert!(restore(&service, from(factory)).await.unwrap().2.complete);
    save(&service, DEVICE, OFFLINE).await.unwrap();
    assert_eq!(service.get_offline("limit remark").await, ["5.0 m", "mine"]);
    service.set_offline("unit=mm").await;
    assert_refused(
        &restore(&service, from(OFFLINE)).await.unwrap_err(),
        Code::FailedPrecondition,
        "limit is given in m",
    );
    assert_refused(
        &restore(&service, from(Place::Saved("none".into()))).await.unwrap_err(),
        Code::NotFound,
        "no saved set",
    );
}

#[tokio::test]
async fn a_save_names_what_it_leaves_out_and_a_busy_device_spoils_no_set() {
    let (service, device) = rig().await;
    save(&service, DEVICE, OFFLINE).await.unwrap();
    let status = |status| {
        device.state().space.nodes.get_mut(&own("Note")).unwrap().value.status = Some(status)
    };
    status(StatusCode::BadServerTooBusy);
    assert_refused(&save(&service, DEVICE, OFFLINE).await.unwrap_err(), Code::Unavailable, "note");
    assert_eq!(service.get_offline("note").await, ["first"]);
    status(StatusCode::BadNotReadable);
    assert_eq!(save(&service, DEVICE, file("")).await.unwrap().left_out[0].name, "note");
    assert_eq!(compare(&service, DEVICE, DEVICE).await.unwrap(), ["note"]);
}
