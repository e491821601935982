//! Starting, reloading and killing the service.

use super::*;

fn serve(directory: &tempfile::TempDir) -> Process {
    let words =
        ["serve", "--listen", "127.0.0.1:0", "--config", "plant.toml", "--state-dir", "state"];
    Process::start(binary(&words).current_dir(directory))
}

#[tokio::test]
async fn an_edd_with_errors_stops_the_start_and_a_reload_keeps_the_old_set() {
    let (device, directory) = (device(), tempfile::tempdir().unwrap());
    let (source, keep) = (std::fs::read_to_string(EDD).unwrap(), |name: &str, text: &str| {
        put(&directory.path().join(name), text)
    });
    let broken = source.replace("unit: level", "unit: levle");
    keep("plant.toml", &settings("V-1", &device, "v.edd"));
    keep("v.edd", &broken);
    let (code, output) = serve(&directory).finish().await;
    assert!(
        code == Some(1)
            && output.contains("instrument V-1")
            && output.contains("v.edd:")
            && output.contains("did you mean level?"),
        "{output}"
    );

    keep("v.edd", &source);
    let process = serve(&directory);
    let client = process.client().await;
    client
        .instruments()
        .lock_instrument(api::LockInstrumentRequest {
            instrument: "V-1".into(),
            ..Default::default()
        })
        .await
        .unwrap();
    keep("v.edd", &broken);
    process.signal("HUP");
    process.find("(old instruments stay in force)").await;
    assert_eq!(client.get("delay").await, ["1.5 s"]);

    keep("v.edd", &source.replace("CONSTANT_UNIT \"s\"", "CONSTANT_UNIT \"min\""));
    keep("plant.toml", &(settings("V-1", &device, "v.edd") + &settings("V-2", &device, "v.edd")));
    process.signal("HUP");
    process.find("(reloaded)").await;
    assert_eq!(client.get("delay").await, ["1.5 min"]);
    assert_eq!(
        Vec::from_iter(client.listed().await.iter().map(|own| own.lock.is_some())),
        [true, false]
    );
}

#[tokio::test]
async fn a_kill_in_the_middle_of_changes_leaves_the_old_or_the_new_offline_set() {
    let (device, directory) = (device(), tempfile::tempdir().unwrap());
    put(&directory.path().join("plant.toml"), settings("V-1", &device, EDD));
    device.switch_off().await;
    let mut confirmed = 0;
    for round in 0..8 {
        let process = serve(&directory);
        let client = process.client().await;
        if round > 0 {
            let stored = client.get_offline("note remark low").await;
            let number: u32 = stored[0].parse().unwrap();
            assert_eq!(stored, [number.to_string(), number.to_string(), format!("{number}.0")]);
            assert!((confirmed..=confirmed + 1).contains(&number), "{number} after {confirmed}");
        }
        let change = |n: u32| {
            client.try_set(api::SetParametersRequest {
                offline: true,
                ..setting(&format!("note={n} remark={n} low={n}"))
            })
        };
        change(confirmed + 1).await.unwrap();
        let changing = async {
            confirmed += 1;
            while change(confirmed + 1).await.is_ok() {
                confirmed += 1;
            }
        };
        let killing = async {
            tokio::time::sleep(Duration::from_millis(20 + 7 * round)).await;
            process.signal("KILL");
        };
        tokio::join!(changing, killing);
        process.finish().await;
    }
}

#[tokio::test]
async fn a_store_that_is_spoilt_or_newer_is_refused_by_name_and_left_alone() {
    let (service, _device) = rig().await;
    service.set_offline("note=x").await;
    let mut newer = std::fs::read(service.path("instruments.sqlite")).unwrap();
    // The last byte of SQLite's user_version.
    newer[63] = 2;
    for (content, expected) in [(newer, "has version 2"), (vec![b'x'; 4096], "not a database")] {
        service.put("instruments.sqlite", &content);
        let refused =
            service.try_set(api::SetParametersRequest { offline: true, ..setting("note=y") }).await;
        assert_refused(&refused.unwrap_err(), Code::FailedPrecondition, expected);
        let refused =
            service.try_get(api::GetParametersRequest { offline: true, ..getting("limit") }).await;
        assert_refused(&refused.unwrap_err(), Code::FailedPrecondition, expected);
        assert_eq!(std::fs::read(service.path("instruments.sqlite")).unwrap(), content);
    }
}
