//! Lets every gRPC client use a Unix socket.
//!
//! Those of Python, C++ and Java send the socket's path as `:authority`, and the HTTP/2 library
//! resets a stream whose authority is no host. We never use it, so it is overwritten as it arrives.

use std::io::{self, IoSlice};
use std::pin::Pin;
use std::task::{Context, Poll, ready};

use bytes::{Buf, BytesMut};
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::net::UnixStream;
use tonic::transport::server::Connected;

const PREFACE_BYTES: usize = 24;
const FRAME_HEAD_BYTES: usize = 9;
/// The library refuses a longer frame.
const MAX_PAYLOAD_BYTES: usize = 16 * 1024;
const HEADERS: u8 = 0x01;
const PADDED: u8 = 0x08;
const PRIORITY: u8 = 0x20;
const HUFFMAN: u8 = 0x80;
/// Its place in HPACK's static table.
const AUTHORITY: usize = 1;

pub(super) struct AnyAuthority {
    socket: UnixStream,
    received: BytesMut,
    /// So many of the next bytes are passed on as they are.
    cleared: usize,
}

impl AnyAuthority {
    pub fn new(socket: UnixStream) -> Self {
        Self { socket, received: BytesMut::new(), cleared: PREFACE_BYTES }
    }
}

/// The size of the frame that starts here, once enough of it has come.
fn clear_frame(received: &mut [u8]) -> Option<usize> {
    let ([a, b, c, kind, flags, ..], rest) =
        received.split_first_chunk_mut::<FRAME_HEAD_BYTES>()?;
    let length = u32::from_be_bytes([0, *a, *b, *c]) as usize;
    if *kind == HEADERS && length <= MAX_PAYLOAD_BYTES {
        let skipped = usize::from(*flags & PADDED != 0) + 5 * usize::from(*flags & PRIORITY != 0);
        rest.get_mut(..length)?.get_mut(skipped..).and_then(overwrite_authority);
    }
    Some(FRAME_HEAD_BYTES + length)
}

/// Walks the fields of RFC 7541. The new value is no longer than the old, so the library's table
/// drops no entry that the client still refers to.
fn overwrite_authority(mut block: &mut [u8]) -> Option<()> {
    loop {
        let (prefix_bits, is_literal) = match block.first()? {
            0x80.. => (7, false),
            0x40.. => (6, true),
            0x20.. => (5, false),
            _ => (4, true),
        };
        let name = integer(&mut block, prefix_bits)?;
        if is_literal {
            let is_authority =
                name == AUTHORITY || (name == 0 && string(&mut block)?.1 == b":authority");
            let (first, value) = string(&mut block)?;
            if is_authority {
                *first &= !HUFFMAN;
                value.fill(b'x');
                return Some(());
            }
        }
    }
}

fn integer(block: &mut &mut [u8], prefix_bits: u8) -> Option<usize> {
    let first = *block.split_off_first_mut()?;
    continued(first, block, prefix_bits)
}

fn continued(first: u8, block: &mut &mut [u8], prefix_bits: u8) -> Option<usize> {
    let most = (1 << prefix_bits) - 1;
    let mut number = usize::from(first & most);
    if first & most < most {
        return Some(number);
    }
    for shift in [0, 7, 14] {
        let byte = *block.split_off_first_mut()?;
        number += usize::from(byte & 0x7F) << shift;
        if byte < 0x80 {
            return Some(number);
        }
    }
    None
}

/// The byte that says how it is coded, and its content.
fn string<'a>(block: &mut &'a mut [u8]) -> Option<(&'a mut u8, &'a mut [u8])> {
    let first = block.split_off_first_mut()?;
    let length = continued(*first, block, 7)?;
    Some((first, block.split_off_mut(..length)?))
}

impl AsyncRead for AnyAuthority {
    fn poll_read(
        self: Pin<&mut Self>,
        context: &mut Context<'_>,
        out: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        let Self { socket, received, cleared } = self.get_mut();
        let room = out.remaining();
        while out.remaining() > 0 {
            if *cleared == 0 {
                *cleared = clear_frame(received).unwrap_or(0);
            }
            let count = received.len().min(*cleared).min(out.remaining());
            out.put_slice(&received[..count]);
            received.advance(count);
            *cleared -= count;
            if count > 0 {
                continue;
            }
            if out.remaining() < room {
                break;
            }
            received.reserve(MAX_PAYLOAD_BYTES);
            if ready!(tokio_util::io::poll_read_buf(Pin::new(socket), context, received))? == 0 {
                break;
            }
        }
        Poll::Ready(Ok(()))
    }
}

impl AsyncWrite for AnyAuthority {
    fn poll_write(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.socket).poll_write(context, bytes)
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        parts: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.socket).poll_write_vectored(context, parts)
    }

    fn is_write_vectored(&self) -> bool {
        self.socket.is_write_vectored()
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.socket).poll_flush(context)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.socket).poll_shutdown(context)
    }
}

impl Connected for AnyAuthority {
    type ConnectInfo = <UnixStream as Connected>::ConnectInfo;

    fn connect_info(&self) -> Self::ConnectInfo {
        self.socket.connect_info()
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use tokio::io::{AsyncReadExt, AsyncWriteExt};

    use super::*;

    fn frame(kind: u8, flags: u8, payload: &[u8]) -> Vec<u8> {
        [&(payload.len() as u32).to_be_bytes()[1..], &[kind, flags, 0, 0, 0, 1], payload].concat()
    }

    fn traffic(authority: &[u8]) -> Vec<u8> {
        let path = [&b"\x04\x7F\x03"[..], &[1; 130]].concat();
        let like_one = b"\x41\x04/a/b";
        [
            vec![1; PREFACE_BYTES],
            frame(HEADERS, 0, &[b"\x3F\xE1\x1F\x83", &path[..], b"\x41", authority].concat()),
            frame(0, 0, &frame(HEADERS, 0, like_one).repeat(3000)),
            frame(HEADERS, PADDED | PRIORITY, &[b"\0AAAAA\x40\x0A:authority", authority].concat()),
            frame(HEADERS, 0, b"\x40\x01a\x04/a/b"),
        ]
        .concat()
    }

    #[tokio::test]
    async fn only_the_authority_changes_however_the_bytes_arrive() {
        for (authority, piece) in [(b"\x04a%2F", 1), (b"\x84abcd", 7), (b"\x04/a/b", 100_000)] {
            let (mut client, server) = UnixStream::pair().unwrap();
            tokio::spawn(async move {
                for bytes in traffic(authority).chunks(piece) {
                    client.write_all(bytes).await.unwrap();
                    tokio::task::yield_now().await;
                }
            });
            let mut read = Vec::new();
            AnyAuthority::new(server).read_to_end(&mut read).await.unwrap();
            assert!(read == traffic(b"\x04xxxx"));
        }
    }

    proptest! {
        #![proptest_config(crate::testing::seeded(256))]
        #[test]
        fn no_header_block_makes_it_touch_the_next_frame(flags: u8, block: Vec<u8>) {
            let mut bytes = [frame(HEADERS, flags, &block), vec![0x41; 300]].concat();
            assert_eq!(clear_frame(&mut bytes), Some(FRAME_HEAD_BYTES + block.len()));
            assert!(bytes.ends_with(&[0x41; 300]));
        }
    }
}
