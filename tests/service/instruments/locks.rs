use super::*;

pub async fn lock(client: &Client, milliseconds: u64) -> Result<String, Status> {
    let time = Duration::from_millis(milliseconds).try_into().ok();
    let request = client.request(api::LockInstrumentRequest {
        instrument: "V-1".into(),
        purpose: "loop test".into(),
        time,
    });
    Ok(client.instruments().lock_instrument(request).await?.into_inner().lock_id)
}

async fn unlock(client: &Client, force: bool) -> Result<bool, Status> {
    let request = client.request(api::UnlockInstrumentRequest { instrument: "V-1".into(), force });
    Ok(client.instruments().unlock_instrument(request).await?.into_inner().was_locked)
}

#[tokio::test]
async fn a_lock_keeps_others_from_the_device_however_they_name_it() {
    let (service, device) = rig().await;
    device.state().space.transmitter("LT-102");
    let id = lock(&service, 600_000).await.unwrap();
    for offline in [false, true] {
        let refused =
            service.try_set(api::SetParametersRequest { offline, ..setting("note=x") }).await;
        assert_refused(&refused.unwrap_err(), Code::FailedPrecondition, "loop test");
    }
    for address in [device.url(), device.url().replace("127.0.0.1", "localhost") + "/"] {
        for place in ["Limit", "LT-101/Level"] {
            assert_eq!(
                reason(&service.refusal(&address, write(place, double(1.0))).await),
                "LOCKED",
                "{address} {place}"
            );
        }
    }
    assert_eq!(
        code(&service.transfer(&device, write("LT-102/Level", double(1.0))).await.status),
        "Good"
    );
    assert_eq!(service.get("level").await, ["2.5 m"]);
    assert_eq!(reason(&unlock(&service, false).await.unwrap_err()), "LOCKED");
    let mut request = service.request(setting("note=mine"));
    request.metadata_mut().insert("x-fdi-lock", id.parse().unwrap());
    service.instruments().set_parameters(request).await.unwrap();
    assert_eq!(touched(&device), ["LT-102/Level", "Note"]);
    assert!(unlock(&service, true).await.unwrap());
    lock(&service, 50).await.unwrap();
    eventually("its end", async || service.try_set(setting("note=x")).await.is_ok()).await;
}

#[tokio::test]
async fn callers_have_their_roles_their_reach_and_their_own_locks() {
    let (device, directory) = (device(), tempfile::tempdir().unwrap());
    let mut all = settings("V-1", &device, EDD);
    let token = |name: &str| format!("{name}-0123456789abcdef0123456789");
    for (name, rest) in [
        ("ann", "role = 'write'"),
        ("bob", "role = 'write'"),
        ("eve", "role = 'read'"),
        ("far", "role = 'write'\ndevices = ['elsewhere']"),
    ] {
        put(&directory.path().join(name), token(name));
        all += &format!(
            "[callers.{name}]\ntoken_file = '{}'\n{rest}\n",
            directory.path().join(name).display()
        );
    }
    let service = Service::with(&all).await;
    let [ann, bob, eve, far] = ["ann", "bob", "eve", "far"]
        .map(|name| Client { token: Some(token(name)), ..service.within(60_000) });
    for offline in [false, true] {
        assert_eq!(
            reason(
                &eve.try_set(api::SetParametersRequest { offline, ..setting("note=x") })
                    .await
                    .unwrap_err()
            ),
            "NOT_ALLOWED"
        );
        assert_eq!(
            reason(
                &far.try_get(api::GetParametersRequest { offline, ..getting("") })
                    .await
                    .unwrap_err()
            ),
            "NOT_ALLOWED"
        );
    }
    assert_eq!(reason(&lock(&eve, 600_000).await.unwrap_err()), "NOT_ALLOWED");
    lock(&ann, 600_000).await.unwrap();
    assert_eq!(
        (far.listed().await.len(), &*eve.listed().await[0].lock.as_ref().unwrap().holder),
        (0, "ann")
    );
    assert_eq!(reason(&bob.try_set(setting("note=x")).await.unwrap_err()), "LOCKED");
    assert_eq!(reason(&unlock(&bob, true).await.unwrap_err()), "NOT_ALLOWED");
    assert_eq!(ann.set("note=x").await, ["note Good Answered"]);
    assert!(unlock(&ann, false).await.unwrap());
    assert_eq!(touched(&device), ["Note"]);
}
