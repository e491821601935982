//! OPC UA TCP frames: three letters, a chunk mark, a size and a body (OPC UA Part 6, 7.1.2).

use bytes::{BufMut, BytesMut};
use opcua::types::StatusCode;

use crate::failure::{Failure, fail, failure, status_name};
use crate::text::quoted;
use crate::value::Reader;

pub(crate) const HEADER_BYTES: usize = 8;

/// Takes the next whole frame out of `input`. Its size is checked before any of it is awaited.
pub(crate) fn take(input: &mut BytesMut, max_bytes: usize) -> Result<Option<BytesMut>, Failure> {
    let Some(&[a, b, c, _, size @ ..]) = input.first_chunk::<HEADER_BYTES>() else {
        return Ok(None);
    };
    if ![b"HEL", b"ACK", b"ERR", b"OPN", b"MSG", b"CLO"].contains(&&[a, b, c]) {
        fail!(BadTcpMessageTypeInvalid, "what answers there is not OPC UA; check the port");
    }
    let size = u32::from_le_bytes(size) as usize;
    if !(HEADER_BYTES..=max_bytes).contains(&size) {
        fail!(
            BadTcpMessageTooLarge,
            "the device announced a frame of {size} bytes, and {max_bytes} were agreed; tell its \
             vendor"
        );
    }
    if input.len() < size {
        return Ok(None);
    }
    let frame = input.split_to(size);
    match frame.starts_with(b"ERR") {
        true => Err(reported_error(&frame[HEADER_BYTES..], "closed the connection")),
        false => Ok(Some(frame)),
    }
}

/// The body of an ERR frame or of an abort chunk.
pub(crate) fn reported_error(body: &[u8], what: &str) -> Failure {
    let mut reader = Reader::new(body);
    let status = reader.flat().ok().filter(StatusCode::is_bad);
    let status = status.unwrap_or(StatusCode::BadCommunicationError);
    let reason = reader.string().ok().filter(|reason| !reason.is_empty());
    let reason = reason.map(|reason| format!(" and the reason {}", quoted(reason)));
    let name = status_name(status);
    Failure::from_device(status, format!("{what} with {name}{}", reason.unwrap_or_default()))
}

pub(crate) fn put_bytes(out: &mut impl BufMut, bytes: Option<&[u8]>) {
    out.put_i32_le(bytes.map_or(-1, |bytes| bytes.len() as i32));
    out.put_slice(bytes.unwrap_or_default());
}

pub(crate) fn set_size(frame: &mut [u8], size: usize) {
    frame[4..HEADER_BYTES].copy_from_slice(&(size as u32).to_le_bytes());
}

pub(crate) fn broken(cause: impl std::fmt::Display) -> Failure {
    failure!(BadCommunicationError, "the connection to the device broke: {cause}")
}
