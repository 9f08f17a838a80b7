//! Reading and writing the lines of a control link.

use futures::StreamExt;
use serde::{Serialize, de::DeserializeOwned};
use std::{io, time::Duration};
use tokio::{
    io::{AsyncRead, AsyncWrite, AsyncWriteExt},
    net::TcpStream,
};
use tokio_util::codec::{FramedRead, LinesCodec, LinesCodecError};

/// A link ends when the kernel at its other end has been silent for this long. A frozen node's
/// kernel still answers, so this tells a lost host from it.
pub const LINK_TIMEOUT: Duration = Duration::from_secs(8);

/// Has room for the addresses of the most receivers, and for the state of a corrupted party.
pub(crate) const MAX_LINE: usize = 4 << 20;

/// Makes a connection between the hub and a node prompt, and bounds its silence.
pub fn tune(stream: &TcpStream) -> io::Result<()> {
    stream.set_nodelay(true)?;
    if stream.peer_addr()?.ip().is_loopback() {
        return Ok(());
    }
    let (socket, pause) = (socket2::SockRef::from(stream), LINK_TIMEOUT / 4);
    #[cfg(target_os = "linux")]
    socket.set_tcp_user_timeout(Some(LINK_TIMEOUT))?;
    socket.set_tcp_keepalive(
        &socket2::TcpKeepalive::new()
            .with_time(pause)
            .with_interval(pause / 2),
    )
}

pub struct Reader<R> {
    lines: FramedRead<R, LinesCodec>,
    /// The link ended in silence, and not because the other end closed it.
    pub timed_out: bool,
}

impl<R: AsyncRead + Unpin> Reader<R> {
    pub fn new(source: R) -> Self {
        Self {
            lines: FramedRead::new(source, LinesCodec::new_with_max_length(MAX_LINE)),
            timed_out: false,
        }
    }

    /// Nothing once the link has closed, or has carried something else than a `T`. Safe to cancel.
    pub async fn next<T: DeserializeOwned>(&mut self) -> Option<T> {
        use io::ErrorKind::{HostUnreachable, NetworkUnreachable, TimedOut};
        let line = self.lines.next().await?;
        self.timed_out = matches!(&line, Err(LinesCodecError::Io(error))
            if matches!(error.kind(), TimedOut | HostUnreachable | NetworkUnreachable));
        serde_json::from_str(&line.ok()?).ok()
    }
}

pub async fn write(sink: &mut (impl AsyncWrite + Unpin), value: &impl Serialize) -> io::Result<()> {
    write_all(sink, std::slice::from_ref(value)).await
}

/// Writes several lines at once, so that they wake the reader once.
pub async fn write_all(
    sink: &mut (impl AsyncWrite + Unpin),
    values: &[impl Serialize],
) -> io::Result<()> {
    let mut lines = Vec::new();
    for value in values {
        serde_json::to_writer(&mut lines, value)?;
        lines.push(b'\n');
    }
    sink.write_all(&lines).await?;
    sink.flush().await
}

/// Writes all that is queued, until the queue or the link closes.
pub async fn write_queue<T: Serialize>(
    mut sink: impl AsyncWrite + Unpin,
    mut queue: tokio::sync::mpsc::UnboundedReceiver<T>,
) {
    while let Some(value) = queue.recv().await {
        if write(&mut sink, &value).await.is_err() {
            return;
        }
    }
    sink.shutdown().await.ok();
}
