//! A TCP reset under a Write that has no answer.

use crate::prelude::*;

#[tokio::test]
async fn a_write_under_which_the_device_resets_is_unknown_and_not_repeated() {
    for runs in [false, true] {
        let (service, device) = plant().await;
        device.once("Write", Act::Reset { runs });
        let result = service.transfer(&device, write("Valve", int(1))).await;
        assert_eq!(result.outcome(), ("BadCommunicationError", Delivery::Unknown));
        assert!(result.message().contains("reset"), "{}", result.message());
        let stored = service.transfer(&device, read("Valve")).await.kind();
        assert_eq!((stored, device.count("Write")), (Kind::IntValue(runs.into()), 1));
    }
}

#[tokio::test]
async fn a_write_that_is_still_in_our_kernel_when_we_give_up_never_arrives() {
    let (service, device) = plant().await;
    device.add("Recipe", "");
    service.transfer(&device, write("Recipe", text("first"))).await.good();
    device.state().is_frozen = true;
    // More than the device's socket takes unread, and less than ours does.
    let late = write("Recipe", text(&"x".repeat(400_000)));
    assert_eq!(service.within(2000).transfer(&device, late).await.delivery(), Delivery::Unknown);
    service.stop().await;
    device.state().is_frozen = false;
    eventually("it has read all there is", async || device.state().open_sockets == 0).await;
    assert_eq!((device.ledger().len(), device.state().resets), (1, 1));
}
