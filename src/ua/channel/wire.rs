//! A socket with its buffers.

use bytes::{Buf, BytesMut};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;

use super::frame::{self, broken};
use crate::failure::Failure;

const READ_BYTES: usize = 4096;

pub(crate) struct Wire {
    pub socket: TcpStream,
    pub input: BytesMut,
    pub output: BytesMut,
    pub max_frame_bytes: usize,
}

impl Wire {
    /// Writes what it can and reads once. Safe to cancel.
    pub async fn exchange(&mut self) -> Result<(), Failure> {
        if self.input.capacity() - self.input.len() < READ_BYTES / 4 {
            self.input.reserve(READ_BYTES.max(self.input.len()));
        }
        let (mut reader, mut writer) = self.socket.split();
        tokio::select! {
            biased;
            read = reader.read_buf(&mut self.input) => match read.map_err(broken)? {
                0 => Err(broken("the device closed it")),
                _ => Ok(()),
            },
            written = writer.write_buf(&mut self.output), if !self.output.is_empty() => {
                written.map(drop).map_err(broken)
            }
        }
    }

    pub async fn next_frame(&mut self) -> Result<BytesMut, Failure> {
        loop {
            match frame::take(&mut self.input, self.max_frame_bytes)? {
                Some(frame) => return Ok(frame),
                None => self.exchange().await?,
            }
        }
    }

    /// Whether more had come. An error or the end shows at the next `exchange`.
    pub fn read_now(&mut self) -> bool {
        self.input.reserve(READ_BYTES);
        self.socket.try_read_buf(&mut self.input).is_ok_and(|read| read > 0)
    }

    /// An idle link keeps no buffer that one large message needed.
    pub fn shrink(&mut self) {
        for buffer in [&mut self.input, &mut self.output] {
            if buffer.is_empty() && buffer.try_reclaim(4 * READ_BYTES) {
                *buffer = BytesMut::new();
            }
        }
    }

    /// An error shows at the next `exchange`, after what the device still had to say.
    pub fn write_now(&mut self) {
        if let Ok(written) = self.socket.try_write(&self.output) {
            self.output.advance(written);
        }
    }
}
