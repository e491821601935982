//! What a script learns from the exit code.

use super::Home;
use crate::prelude::*;

#[tokio::test]
async fn success_is_0_a_refusal_1_and_wrong_usage_2() {
    let (home, device, dead, untrusted) = (Home::new(), valve(), valve(), valve());
    dead.switch_off().await;
    untrusted.secure();
    home.put("broken.edd", "VARIABLE {");
    home.put("unknown.toml", "no_such_setting = 1");
    home.put("half.toml", "listen = '127.0.0.1:0'\nidentity.key = 'key.pem'");
    let (url, taken) = (device.url(), device.address.to_string());
    let cases: &[(i32, &[&str])] = &[
        (0, &["read", &url, "ns=1;s=Valve"]),
        (0, &["write", &url, "ns=1;s=Valve", "1"]),
        (0, &["call", &url, "ns=1;s=LT-101/Zero"]),
        (0, &["watch", &url, "ns=1;s=Valve", "--count", "1"]),
        (0, &["browse", &url]),
        (0, &["scan", &url]),
        (0, &["trust"]),
        (1, &["read", &url, "ns=1;s=Valve", "ns=1;s=Nothing"]),
        (1, &["read", &dead.url(), "ns=1;s=Valve"]),
        (1, &["read", &untrusted.url(), "ns=1;s=Valve"]),
        (1, &["write", &url, "ns=1;s=Valve", "open"]),
        (1, &["call", &url, "ns=1;s=Nothing"]),
        (1, &["edd", "check", "broken.edd"]),
        (1, &["health", "--server", &dead.address.to_string()]),
        (1, &["serve", "--listen", &taken]),
        (1, &["serve", "--config", "half.toml"]),
        (2, &[]),
        (2, &["no-such-command"]),
        (2, &["read", &url]),
        (2, &["read", &url, "ns=1;s=Valve", "--timeout", "soon"]),
        (2, &["serve", "--listen", "nowhere"]),
        (2, &["serve", "--listen", "127.0.0.1:0", "--config", "unknown.toml"]),
    ];
    for (code, words) in cases {
        assert_eq!(home.code(words).await, *code, "{words:?}");
    }
}

#[tokio::test]
async fn sigterm_and_a_closed_pipe_are_0_and_ctrl_c_is_130() {
    let (home, device) = (Home::new(), valve());
    let service = home.serve(&[]);
    service.find("(listening)").await;
    service.signal("TERM");
    assert_eq!(service.finish().await.0, Some(0));

    let watch = ["watch", &device.url(), "ns=1;s=Valve"];
    let watching = Process::start(&mut home.command(&watch));
    watching.find("(Good)").await;
    watching.signal("INT");
    assert_eq!(watching.finish().await.0, Some(130));

    let (reader, writer) = std::io::pipe().unwrap();
    drop(reader);
    let mut unread = home.command(&watch).stdout(writer).spawn().unwrap();
    let status = tokio::time::timeout(Duration::from_secs(60), unread.wait()).await;
    assert_eq!(status.unwrap().unwrap().code(), Some(0));
}
