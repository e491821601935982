//! Up to each limit, ten times the input allocates about ten times as much. Past it, next to nothing.

use fdi_opcua::api;
use prost::Message;

use crate::support::*;
use crate::{MEMORY, alone};

/// The bytes that the client, the service and the device allocate for one call.
async fn allocated(
    service: &Service,
    device: &Device,
    commands: Vec<api::Command>,
    is_refused: bool,
) -> usize {
    let before = MEMORY.total_allocated();
    let results = service.within(600_000).try_batch(device, batch_of(commands)).await;
    let bytes = MEMORY.total_allocated() - before;
    match results {
        Ok(results) => assert!(
            !is_refused && results.iter().all(|result| result.response_code == 0),
            "{}",
            results[0].message()
        ),
        Err(refusal) => assert!(is_refused && reason(&refusal) == "PAST_LIMIT", "{refusal}"),
    }
    device.state().ledger.clear();
    bytes
}

#[test]
fn memory_grows_in_proportion_up_to_a_limit_and_a_refusal_takes_only_the_bytes_received() {
    alone(async {
        let (service, device) = (Service::start().await, Device::start());
        device.add("Curve", vec![0_i16]);
        device.add("Text", "");
        device.add("Valve", 0);
        type Input = fn(usize) -> Vec<api::Command>;
        let inputs: [(usize, Input); 3] = [
            (10_000, |size| vec![read("Valve"); size]),
            (1_000_000, |size| vec![write("Curve", array(vec![int(1); size])), read("Curve")]),
            (16_000_000, |size| vec![write("Text", text(&"x".repeat(size))), read("Text")]),
        ];
        for (limit, input) in inputs {
            allocated(&service, &device, input(1), false).await;
            let (tenth, whole) = (
                allocated(&service, &device, input(limit / 10), false).await,
                allocated(&service, &device, input(limit), false).await,
            );
            // Buffers double, so one size can cost up to twice its share. A square would cost 100.
            assert!(whole <= 20 * tenth, "{limit}: {tenth} and {whole}");
            let past = input(limit + limit / 10);
            let on_the_wire: usize = past.iter().map(Message::encoded_len).sum();
            let refused = allocated(&service, &device, past, true).await;
            assert!(
                refused <= 12 * on_the_wire + (1 << 20),
                "{limit}: {refused} for {on_the_wire}"
            );
        }
    });
}
