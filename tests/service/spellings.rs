//! One session for a device and a user, however the address is spelt.

use crate::logins::{TRUSTING, at};
use crate::prelude::*;
use crate::trust::{eventually_works, secured};

fn by_name(address: &str) -> String {
    address.replace("127.0.0.1", "localhost")
}

fn with_credential(files: &tempfile::TempDir) -> String {
    let path = files.path().join("password");
    put(&path, "right");
    format!(
        "{TRUSTING}[credentials.op]\nuser = 'op'\npassword_file = '{}'\nservers = '127.0.0.1'",
        path.display()
    )
}

#[tokio::test]
async fn spellings_that_arrive_together_make_one_session_and_one_after_a_loss() {
    let (service, (device, _)) = (Service::with(TRUSTING).await, secured());
    device.state().max_sessions = 1;
    let url = device.url();
    let spellings = [
        url.clone(),
        format!("{url}/;3"),
        format!("{url}/any;SignAndEncrypt;basic256sha256;Anonymous"),
        by_name(&url).to_uppercase(),
        url.replace("127.0.0.1", "[::ffff:127.0.0.1]"),
    ];
    for result in join_all(spellings.iter().map(|it| service.transfer(it, read("Valve")))).await {
        result.good();
    }
    assert_eq!(device.count("CreateSession"), 1);
    device.cut();
    join_all(spellings.iter().map(|it| eventually_works(&service, it))).await;
    assert_eq!((device.count("CreateSession"), device.sessions()), (2, 1));
    service.stop().await;
    assert_eq!(device.sessions(), 0);
}

#[tokio::test]
async fn a_shared_session_is_listed_once_and_lasts_until_its_last_spelling_is_idle() {
    let (service, device) = (Service::with("timeouts.session_idle = '200ms'").await, valve());
    service.connect(&device.url(), "", "first").await.unwrap();
    let second = service.connect(&at(&device, "1;None"), "", "second").await.unwrap();
    let listed = service.sessions().await;
    assert_eq!((listed.len(), &listed[0].address, listed[0].relations), (1, &device.url(), 2));
    let disconnect = async |id: &str| {
        service.rpc().disconnect(api::DisconnectRequest { relation_id: id.into() }).await.unwrap()
    };
    disconnect("first").await;
    eventually("one is left", async || service.sessions().await[0].address != device.url()).await;
    service.transfer(&second, write("Valve", int(1))).await.good();
    disconnect("second").await;
    eventually("closed", async || device.sessions() == 0).await;
    assert_eq!(device.count("CreateSession"), 1);
}

#[tokio::test]
async fn a_credential_shares_with_its_own_password_alone_and_only_at_its_servers() {
    let files = tempfile::tempdir().unwrap();
    let (service, (device, _)) = (Service::with(&with_credential(&files)).await, secured());
    let user = |data: &str| at(&device, &format!("3;;UserName;{data}"));
    for address in [user("@op"), user("op:right"), by_name(&user("op:right"))] {
        service.transfer(&address, read("Valve")).await.good();
    }
    assert_eq!(device.state().logins, ["op:right"]);
    for (address, code) in
        [(by_name(&user("@op")), Code::PermissionDenied), (user("op:x"), Code::FailedPrecondition)]
    {
        assert_eq!(service.refusal(&address, write("Valve", int(1))).await.code(), code);
    }
    for address in [user("other:right"), device.url(), at(&device, "2;;UserName;op:right")] {
        service.transfer(&address, read("Valve")).await.good();
    }
    assert_eq!((device.sessions(), device.ledger()), (4, vec![]));
}

#[tokio::test]
async fn a_spelling_rides_on_no_pin_exception_or_locale_of_another() {
    let (device, certificate) = secured();
    let service = Service::with(&format!(
        "[devices.'{}']\nexceptions = ['deprecated-policies']\n[devices.'{}']\nlocales = 'fr'",
        device.address,
        device.url().replace("127.0.0.1", "2130706433")
    ))
    .await;
    let pin = |host: &str| format!("pinned/{host}_{}", device.address.port());
    let refused = async |address: &str, words| {
        let refusal = service.refusal(&by_name(address), write("Valve", int(1))).await;
        assert_refused(&refusal, Code::FailedPrecondition, words);
    };
    service.put(&pin("127.0.0.1"), &certificate);
    service.transfer(&device, read("Valve")).await.good();
    refused(&device.url(), "not trusted").await;
    service.put(&pin("localhost"), &certificate);
    eventually_works(&service, &by_name(&device.url())).await;
    assert_eq!(device.sessions(), 1);

    std::fs::remove_file(service.path(&pin("localhost"))).unwrap();
    let name = by_name(&device.url());
    eventually("refused", async || service.try_transfer(&name, read("Valve")).await.is_err()).await;
    eventually_works(&service, &device).await;

    service.put("trusted/certs/it", &certificate);
    service.transfer(&at(&device, "3;Basic256"), read("Valve")).await.good();
    refused(&at(&device, "3;Basic256"), "deprecated").await;
    service.transfer(&device.url().replace("127.0.0.1", "2130706433"), read("Valve")).await.good();
    assert_eq!((device.sessions(), device.ledger()), (3, vec![]));
}

#[tokio::test]
async fn a_bare_url_does_not_join_a_weaker_session_when_endpoints_are_stripped() {
    let (service, (device, _)) = (Service::with(TRUSTING).await, secured());
    device.on_request(|_| {
        Act::Rewrite(Box::new(|response| {
            if let ResponseMessage::GetEndpoints(answer) = response {
                answer.endpoints.as_mut().unwrap().pop();
            }
        }))
    });
    service.transfer(&at(&device, "2"), read("Valve")).await.good();
    let refusal = service.refusal(&device, read("Valve")).await;
    assert_refused(&refusal, Code::FailedPrecondition, "someone may be in between");
}

#[tokio::test]
async fn twins_that_call_themselves_the_same_share_nothing() {
    let (service, first) = plant().await;
    let second = Device::start_at(([127, 0, 0, 2], first.address.port()).into());
    second.add("Valve", 0);
    for device in [&first, &second] {
        service.transfer(device, write("Valve", int(1))).await.good();
        assert_eq!(device.ledger().len(), 1);
    }
}
