//! What could lead a method or a restore to a wrong value, on the device of doser.edd.

use super::locks::lock;
use super::methods::Talk;
use super::sets::{file, from, restore, saved};
use super::*;

async fn doser() -> (Service, Device) {
    let device = device();
    (Service::with(&settings("V-1", &device, &EDD.replace("valve", "doser"))).await, device)
}

async fn aborted(talk: Talk, expected: &str) {
    let end = talk.end().await;
    assert!(message(&end.status).contains(expected), "{end:?}");
}

#[tokio::test]
async fn a_method_writes_no_number_in_another_unit_than_it_meant() {
    let (service, device) = doser().await;
    for (name, unit) in [("ask", 2_u8), ("double_it", 1), ("three", 2)] {
        let mut talk = Talk::start(&service, name).await;
        talk.prompt().await;
        alter(&device, "Unit", unit);
        talk.answer(1, "4");
        aborted(talk, "has changed while the method ran").await;
    }
    alter(&device, "Unit", 1_u8);
    let mut talk = Talk::start(&service, "ask_delay").await;
    talk.prompt().await;
    alter(&device, "Mode", 1_u8);
    talk.answer(1, "4");
    aborted(talk, "mode, which decides the unit of delay, has changed").await;
    aborted(Talk::start(&service, "only_unit").await, "has for another unit; give it too").await;
    aborted(Talk::start(&service, "skip_unit").await, "write unit first").await;
    assert_eq!(touched(&device), [""; 0]);

    let mut talk = Talk::start(&service, "convert").await;
    assert_eq!(talk.prompt().await.parameter.unwrap().unit, "mm");
    talk.answer(1, "7");
    assert!(talk.prompt().await.rejection.contains("POST_EDIT_ACTIONS not_seven"));
    talk.answer(1, "20");
    assert_eq!(code(&talk.end().await.status), "Good");
    assert_eq!(device.value("Limit"), 5020_f32.into());
}

#[tokio::test]
async fn a_running_method_is_not_locked_out_and_does_not_reach_a_replacement() {
    let (service, device) = doser().await;
    let mut talk = Talk::start(&service, "ask").await;
    talk.prompt().await;
    assert_refused(
        &lock(&service, 1000).await.unwrap_err(),
        Code::FailedPrecondition,
        "a method is running",
    );
    swap(&device).await;
    eventually("the new device", async || {
        let request = service.request(api::AcceptDeviceRequest { instrument: "V-1".into() });
        let accepted = service.instruments().accept_device(request).await;
        accepted.is_ok_and(|own| own.into_inner().device.unwrap().serial_number == "SN-new")
    })
    .await;
    talk.answer(1, "4");
    assert_eq!(code(&talk.end().await.status), "BadOperationAbandoned");
    assert_eq!(touched(&device), [""; 0]);
}

#[tokio::test]
async fn a_method_invents_no_value_cuts_no_argument_and_gives_away_no_password() {
    let (service, device) = doser().await;
    aborted(Talk::start(&service, "give_dose").await, "a default is never sent").await;
    assert_eq!(touched(&device), [""; 0]);
    let refused = Talk::start(&service, "echo 300").await.next().await.unwrap_err();
    assert!(refused.message().contains("the argument for n does not fit"), "{refused}");
    assert_eq!(Talk::start(&service, "echo 200").await.end().await.result, Some(int(200)));
    aborted(Talk::start(&service, "keep_pin").await, "would store a password in remark").await;
    assert_eq!(Talk::start(&service, "tell_pin").await.end().await.result, Some(text("****")));
}

#[tokio::test]
async fn a_scaled_value_is_shown_scaled_in_a_prompt_and_loses_no_digit() {
    let (service, _device) = doser().await;
    assert_eq!(Talk::start(&service, "tell_delay").await.prompt().await.text, "1.5 1.50 1.5");
    assert_eq!(service.set("total=4503599627370497.5").await, ["total BadOutOfRange NotSent"]);
    assert_eq!(service.set("total=123456789012.5").await, ["total Good Answered"]);
}

#[tokio::test]
async fn what_a_read_action_saves_can_be_read_with_it() {
    let (service, _device) = doser().await;
    assert_eq!(service.get("seen cutoff").await, ["1", "1.0"]);
}

#[tokio::test]
async fn an_offline_value_keeps_the_unit_in_which_it_was_stored() {
    let (service, _device) = doser().await;
    service.set_offline("limit=5").await;
    service.set_offline("unit=mm").await;
    let request = api::GetParametersRequest { offline: true, ..getting("limit") };
    let values = service.try_get(request).await.unwrap();
    assert_eq!(worded(&values), ["5.0 m"]);
    assert!(values[0].warning.contains("its unit is now mm"), "{values:?}");
    service.set_offline("limit=5000").await;
    assert_eq!(service.get_offline("limit").await, ["5000.0 mm"]);
}

#[tokio::test]
async fn a_restore_writes_what_a_new_mode_scales_anew_and_what_the_device_cannot_give() {
    let (service, device) = doser().await;
    alter(&device, "Mode", 1_u8);
    alter(&device, "Delay", 150_i16);
    let text = saved(&service).await;
    alter(&device, "Mode", 0_u8);
    alter(&device, "Delay", 15_i16);
    let broken = Some(StatusCode::BadSensorFailure);
    device.state().space.nodes.get_mut(&own("Limit")).unwrap().value.status = broken;
    let (_, results, _) = restore(&service, from(file(&text))).await.unwrap();
    assert_eq!(touched(&device), ["Limit", "Mode", "Delay"], "{results:?}");
    assert_eq!(device.value("Delay"), 150_i16.into());
}

#[tokio::test]
async fn a_set_that_fails_says_what_its_action_has_sent() {
    let (service, _device) = doser().await;
    let address = service.address.to_string();
    let (code, _, err) =
        run(&mut binary(&["instrument", "set", "V-1", "cutoff=2", "--server", &address])).await;
    assert!(code == 1 && err.contains("these commands were sent: commit"), "{err}");
}

#[tokio::test]
async fn a_typed_or_stored_number_is_not_sent_once_its_unit_is_another() {
    let (service, device) = doser().await;
    service.set("target=3").await;
    let mut talk = Talk::start(&service, "unit_last").await;
    talk.prompt().await;
    talk.answer(1, "4");
    aborted(talk, "limit was typed for another unit").await;
    for name in ["send_target", "copy_target"] {
        aborted(Talk::start(&service, name).await, "it was stored in m").await;
    }
    assert_eq!(touched(&device), ["Unit"]);
}

#[tokio::test]
async fn a_method_gets_what_an_edit_action_assigns_and_tells_of_an_abort_method_that_fails() {
    let (service, device) = doser().await;
    let mut talk = Talk::start(&service, "ask_target").await;
    talk.prompt().await;
    talk.answer(1, "4");
    assert_eq!(code(&talk.end().await.status), "Good");
    assert_eq!(device.value("Fraction"), 8_f32.into());
    aborted(Talk::start(&service, "fail_twice").await, "abort method did not finish").await;
}

#[tokio::test]
async fn a_password_is_in_no_prompt_and_no_failure() {
    let (service, device) = doser().await;
    alter(&device, "Pin", "4711");
    let end = Talk::start(&service, "misuse_pin").await.end().await;
    assert!(
        message(&end.status).contains("hidden") && !format!("{end:?}").contains("4711"),
        "{end:?}"
    );
    let asked = Talk::start(&service, "offer_pin").await.prompt().await;
    assert!(!format!("{asked:?}").contains("4711"), "{asked:?}");
}
