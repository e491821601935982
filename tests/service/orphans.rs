//! Sessions that a broken connection left on the device.

use crate::endpoints::sign_otherwise;
use crate::logins::{TRUSTING, at};
use crate::prelude::*;
use crate::trust::{eventually_works, secured};

/// A session of a user with a password, its address and its token.
async fn logged_in() -> (Service, Device, String, NodeId) {
    let (service, (device, _)) = (Service::with(TRUSTING).await, secured());
    let address = at(&device, "3;;UserName;op:right");
    service.transfer(&address, read("Valve")).await.good();
    let token = device.state().sessions.keys().next().cloned().unwrap();
    (service, device, address, token)
}

#[tokio::test]
async fn a_users_old_session_is_closed_whether_or_not_the_device_has_room_for_another() {
    for max_sessions in [1, 2] {
        let (service, device, address, old) = logged_in().await;
        device.state().max_sessions = max_sessions;
        device.cut();
        eventually_works(&service, &address).await;
        assert!(device.sessions() == 1 && !device.state().sessions.contains_key(&old));
    }
}

#[tokio::test]
async fn an_old_session_gets_no_password_that_a_new_one_would_not() {
    let (service, device, address, _) = logged_in().await;
    sign_otherwise(&device, |it| it.user_identity_tokens.as_mut().unwrap().truncate(1));
    device.cut();
    eventually("another attempt", async || device.count("CreateSession") > 1).await;
    assert_eq!(device.state().logins.len(), 1);
    let refusal = service.refusal(&address, read("Valve")).await;
    assert_refused(&refusal, Code::FailedPrecondition, "someone may be in between");
}

#[tokio::test]
async fn a_full_device_gets_no_password_for_an_old_session_on_other_terms() {
    let (_service, device, ..) = logged_in().await;
    device.state().max_sessions = 1;
    for endpoint in &mut device.state().endpoints {
        endpoint.user_identity_tokens =
            Some(vec![device::token("plain", ua::UserTokenType::UserName, "None")]);
    }
    device.cut();
    eventually("several attempts", async || device.count("CreateSession") > 2).await;
    assert_eq!(device.state().logins.len(), 1);
}

#[tokio::test]
async fn an_old_session_that_refuses_or_may_have_a_new_nonce_locks_no_password_out() {
    let acts: [fn() -> Act; 2] =
        [|| Act::CutAnswer(0), || Act::Refuse(StatusCode::BadIdentityTokenRejected)];
    for act in acts {
        let (service, device, address, old) = logged_in().await;
        let mut is_first = true;
        device.on_request(move |request| match request {
            RequestMessage::ActivateSession(login)
                if login.request_header.authentication_token == old =>
            {
                let is_stale = !std::mem::take(&mut is_first);
                if is_stale { Act::Refuse(StatusCode::BadIdentityTokenInvalid) } else { act() }
            }
            _ => Act::Serve,
        });
        for _ in 0..2 {
            device.cut();
            eventually("it works", async || {
                let result = service.try_transfer(&address, read("Valve")).await;
                assert!(!result.as_ref().is_err_and(|it| reason(it) == "LOGIN_REFUSED"));
                result.is_ok_and(|result| result.response_code == 0)
            })
            .await;
        }
    }
}

#[tokio::test]
async fn a_session_that_is_orphaned_after_its_successor_began_is_closed_at_the_next_login() {
    let (service, (device, certificate)) = (Service::start().await, secured());
    service.put("trusted/certs/it", &certificate);
    service.transfer(&device, read("Valve")).await.good();
    device.once("Write", Act::Ignore);
    let (result, ()) = tokio::join!(service.transfer(&device, write("Valve", int(1))), async {
        eventually("it is sent", async || device.count("Write") == 1).await;
        // That retires the link, and the session stays open for the Write's answer.
        crate::trust::distrust(&service, &pki::fingerprint(&certificate)).await.unwrap();
        service.put("trusted/certs/it", &certificate);
        eventually_works(&service, &device).await;
        assert_eq!(device.sessions(), 2);
        device.cut();
    });
    assert_eq!(result.delivery(), Delivery::Unknown);
    eventually_works(&service, &device).await;
    assert_eq!((device.sessions(), device.count("Write")), (1, 1));
}
