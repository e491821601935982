//! The paths of `browse` and those of `read`, `write`, `call` and `watch` are the same paths.

use crate::prelude::*;

async fn on(device: &Device, verb: &str, words: &[&str]) -> (i32, String, String) {
    run(binary(&[verb, &device.url()]).args(words)).await
}

/// The path of a node in the tree that `browse` draws: its name, after those of its parents.
async fn shown_path(device: &Device, words: &[&str], node_id: &str) -> String {
    let (code, out, err) = on(device, "browse", &[words, &["--depth", "3"]].concat()).await;
    assert_eq!(code, 0, "{err}");
    let mut names = Vec::new();
    for line in out.lines().skip(1) {
        let (branches, name) = line.split_at(line.find('/').unwrap());
        names.truncate(branches.chars().count() / 2);
        names.push(name.split("  ").next().unwrap());
        if line.ends_with(node_id) {
            return names.concat();
        }
    }
    panic!("no {node_id} in {out}");
}

#[tokio::test]
async fn a_path_that_browse_shows_works_in_every_command() {
    for others in [0, 1] {
        let device = valve();
        (0..others).for_each(|_| device.state().space.transmitter("LT-102"));
        let level = "/2:DeviceSet/1:LT-101/1:Level";
        for start in [&[][..], &["/2:DeviceSet"], &["ns=1;s=LT-101"]] {
            assert_eq!(shown_path(&device, start, "ns=1;s=LT-101/Level").await, level);
        }
        assert_eq!(on(&device, "write", &[level, "1.5"]).await.0, 0);
        assert_eq!(on(&device, "read", &[level, "/1:Valve", "--bare"]).await.1, "1.5\n0\n");
        assert!(on(&device, "watch", &[level, "--count", "1"]).await.1.ends_with("Good  1.5\n"));
        assert_eq!(on(&device, "call", &["/2:DeviceSet/1:LT-101/1:Zero"]).await.0, 0);
        let nodes = Vec::from_iter(device.ledger().into_iter().map(|entry| entry.node));
        assert_eq!(nodes, [own("LT-101/Level"), own("LT-101/Zero")]);
    }
}

#[tokio::test]
async fn a_name_that_both_origins_have_keeps_its_meaning_in_each_command() {
    let device = valve();
    device.add("Level", 7);
    device.state().space.object(&own("LT-101"), own("LT-101/Tank"));
    device.state().space.variable(&own("LT-101/Tank"), own("LT-101/Tank/Height"), 9);
    let in_objects = shown_path(&device, &[], "ns=1;s=Level").await;
    let in_tank = shown_path(&device, &["/1:Tank"], "Tank/Height").await;
    let read = on(&device, "read", &["/1:Level", &in_objects, &in_tank, "--bare"]).await;
    assert_eq!((in_objects.as_str(), read.1.as_str()), ("/Objects/1:Level", "3.25\n7\n9\n"));
    assert_eq!(on(&device, "write", &["/1:Level", "1"]).await.0, 0);
    assert_eq!(on(&device, "write", &[&in_objects, "2"]).await.0, 0);
    assert_eq!([device.value("LT-101/Level"), device.value("Level")], [1_f32.into(), 2.into()]);

    device.state().space.object(&objects(), own("Inner")).name = "Objects".into();
    device.state().space.variable(&own("Inner"), own("Inner/Level"), 5);
    let inner = shown_path(&device, &[], "Inner/Level").await;
    assert_eq!(on(&device, "read", &[&inner, "--bare"]).await.1, "5\n");
}

#[tokio::test]
async fn only_a_typed_path_that_is_certainly_absent_starts_at_the_objects_folder() {
    let (service, device) = plant().await;
    device.add("Level", 7);
    for words in
        [&["NODEPATH=/1:Valve", "1"][..], &["/1:Valve", "1", "--start-node", "ns=1;s=LT-101"]]
    {
        let (code, _, err) = on(&device, "write", words).await;
        assert!(code == 1 && err.contains("there is no 1:Valve here"), "{err}");
    }
    service.transfer(&device, write("NODEPATH=/1:Valve", int(1))).await.unsent("BadNoMatch", "");
    for status in [StatusCode::BadServerTooBusy, StatusCode::BadUserAccessDenied] {
        device.on_request(move |request| match request {
            RequestMessage::TranslateBrowsePathsToNodeIds(_) => Act::Refuse(status),
            RequestMessage::Browse(browse)
                if browse
                    .nodes_to_browse
                    .iter()
                    .flatten()
                    .any(|one| one.node_id == own("LT-101")) =>
            {
                Act::Refuse(status)
            }
            _ => Act::Serve,
        });
        assert_eq!(on(&device, "write", &["/1:Level", "1"]).await.0, 1, "{status}");
    }
    assert_eq!(device.ledger(), []);
}
