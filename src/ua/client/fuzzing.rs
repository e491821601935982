//! Takes any bytes for what a device sends on an unsecured channel.

use bytes::{BufMut, BytesMut};
use futures::FutureExt;
use opcua::types::{
    ChannelSecurityToken, DateTime, NodeId, ObjectId, OpenSecureChannelResponse, ResponseHeader,
    StatusCode,
};

use super::channel::ClientChannel;
use super::{browse_page, discovery, message, services, subscriptions};
use crate::ua::channel::frame;
use crate::value::Reader;

/// The answer that opens channel 0 with token 0, so that zeros lead past the first checks.
fn opening() -> Vec<u8> {
    let mut frame = b"OPNF\0\0\0\0\0\0\0\0".to_vec();
    (0..3).for_each(|_| frame::put_bytes(&mut frame, None));
    frame.put_u64_le(u64::from(u32::MAX));
    message::put(
        &mut frame,
        &NodeId::from(ObjectId::OpenSecureChannelResponse_Encoding_DefaultBinary),
    );
    let response_header = ResponseHeader {
        timestamp: DateTime::null(),
        service_result: StatusCode::Good,
        ..Default::default()
    };
    message::put(
        &mut frame,
        &OpenSecureChannelResponse {
            response_header,
            security_token: ChannelSecurityToken::default(),
            ..Default::default()
        },
    );
    let size = frame.len();
    frame::set_size(&mut frame, size);
    frame
}

fn decode(body: &[u8]) {
    let count = body.first().copied().unwrap_or(0).into();
    let _ = message::readings(body, count);
    let _ = services::results(body, count, browse_page::browse_page);
    let _ = super::release::Release::of_answer(message::BROWSE, body);
    let _ = subscriptions::published(body);
    let _ = Reader::new(body).list(discovery::endpoint);
}

pub(crate) fn fuzz_frames(input: &[u8]) {
    decode(input);
    let (mut channel, mut input) =
        (ClientChannel::new(None, 8192), BytesMut::from(&[&opening(), input].concat()[..]));
    while let Ok(Some(frame)) = frame::take(&mut input, 8192) {
        if frame.starts_with(b"OPN") {
            // Without protection, neither of these waits.
            channel.request_token(&mut BytesMut::new()).now_or_never();
            channel.accept_token(frame).now_or_never();
        } else if let Ok(Some(received)) = channel.receive(frame, tokio::time::Instant::now()) {
            let _ = received
                .body
                .map(|body| message::reply(body, message::READ).map(|reply| decode(&reply)));
        }
    }
    assert!(channel.is_open());
}
