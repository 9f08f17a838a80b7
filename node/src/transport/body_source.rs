//! The ciphertext that follows a request, on its way to one receiver.

use std::{io, time::Duration};

use panini_protocol::limits::MAX_PIECE;
use tokio::time::timeout;

use super::link::Writer;
use crate::system::{File, blocking};

/// The pieces in flight to all receivers take about this much memory together.
const PIECES_BUDGET: usize = 8 << 20;

#[derive(Clone, Copy)]
pub(crate) struct BodySource<'a> {
    pub(crate) file: &'a File,
    pub(crate) length: u64,
    /// How many are sent it at once.
    pub(crate) receivers: usize,
    /// Is told how far into the body this receiver is.
    pub(crate) progress: &'a (dyn Fn(u64) + Sync),
}

impl BodySource<'_> {
    /// Writes it from `offset` on. A receiver that acknowledges is judged by that. For any other,
    /// each piece has `limit`, and counts as progress once it is written.
    pub(super) async fn write(
        &self,
        writer: &mut Writer,
        mut offset: u64,
        limit: Option<Duration>,
    ) -> io::Result<()> {
        let piece = (PIECES_BUDGET / self.receivers.max(1)).clamp(16 << 10, MAX_PIECE) as u64;
        let mut buffer = Vec::new();
        while offset < self.length {
            let (file, length) = (self.file.clone(), piece.min(self.length - offset));
            let read = blocking(move || {
                buffer.resize(length as usize, 0);
                file.read_at(&mut buffer, offset).map(|()| buffer)
            });
            buffer = read.await.map_err(|error| {
                io::Error::other(format!("the ciphertext here cannot be read: {error}"))
            })?;
            offset += length;
            match limit {
                Some(limit) => {
                    timeout(limit, writer.frame(&buffer[..])).await??;
                    (self.progress)(offset);
                }
                None => writer.frame(&buffer[..]).await?,
            }
        }
        Ok(())
    }
}
