//! Distance and a narrow uplink between the sender and its receivers, without privileges.
//!
//! The sender dials a proxy on loopback for each receiver. It holds the bytes back as a link of
//! that length and width would. It has no packets, so it loses none, and has no slow start.

mod timer;

#[cfg(test)]
mod tests;

use std::{
    collections::HashMap,
    io,
    net::Ipv4Addr,
    sync::{Arc, LazyLock, Mutex},
    time::{Duration, Instant},
};

use serde::{Deserialize, Serialize};
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::{
        TcpListener, TcpStream,
        tcp::{ReadHalf, WriteHalf},
    },
    runtime::{Builder, Runtime},
    sync::{Semaphore, mpsc},
};
use tokio_util::task::AbortOnDropHandle;

pub use self::timer::sleep_until;
use crate::injection::lock;

/// Bytes on their way in one direction of one link, like TCP's largest usual window.
const WINDOW: usize = 4 << 20;
/// The uplink serves the links in turn, each for about this long, and with this many bytes.
const TURN: Duration = Duration::from_millis(1);
const TURN_BYTES: std::ops::RangeInclusive<usize> = 1460..=64 << 10;
/// A link takes its next bytes this long before the uplink is done with its last, so that the uplink
/// does not stand idle while the proxy wakes up.
const READ_AHEAD: Duration = Duration::from_millis(5);

/// The proxies have a thread of their own, so that a busy node does not add to their delays.
static THREAD: LazyLock<io::Result<Runtime>> = LazyLock::new(|| {
    Builder::new_multi_thread()
        .worker_threads(1)
        .thread_name("shaper")
        .enable_all()
        .build()
});

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Shape {
    pub rtt: Duration,
    /// For all that the sender sends, in bits of TCP's payload.
    pub bits_per_second: Option<u64>,
}

/// One sender's proxies. They stop listening when it is dropped.
pub struct Shaper {
    uplink: Arc<Mutex<Uplink>>,
    /// By the receiver's address.
    proxies: HashMap<String, (String, AbortOnDropHandle<()>)>,
}

struct Uplink {
    shape: Shape,
    busy_until: Instant,
}

impl Shaper {
    pub fn new() -> Self {
        Self {
            uplink: Arc::new(Mutex::new(Uplink {
                shape: Shape::default(),
                busy_until: Instant::now(),
            })),
            proxies: HashMap::new(),
        }
    }

    /// It holds for the links that are open too.
    pub fn set_shape(&self, shape: Shape) {
        lock(&self.uplink).shape = shape;
    }

    /// The address to dial in the place of `receiver`.
    pub fn proxy_for(&mut self, receiver: &str) -> io::Result<String> {
        if let Some((address, _)) = self.proxies.get(receiver) {
            return Ok(address.clone());
        }
        let thread = THREAD.as_ref().map_err(io::Error::kind)?;
        let _within = thread.enter();
        let socket = std::net::TcpListener::bind((Ipv4Addr::LOCALHOST, 0))?;
        socket.set_nonblocking(true)?;
        let socket = TcpListener::from_std(socket)?;
        let (address, uplink, target) = (
            socket.local_addr()?.to_string(),
            self.uplink.clone(),
            receiver.to_owned(),
        );
        let accepting = thread.spawn(async move {
            loop {
                match socket.accept().await {
                    Ok((sender, _)) => {
                        drop(tokio::spawn(carry(sender, target.clone(), uplink.clone())))
                    }
                    Err(error) => {
                        tracing::warn!("could not accept a link to shape: {error}");
                        tokio::time::sleep(Duration::from_millis(200)).await;
                    }
                }
            }
        });
        self.proxies.insert(
            receiver.into(),
            (address.clone(), AbortOnDropHandle::new(accepting)),
        );
        Ok(address)
    }
}

async fn carry(
    mut sender: TcpStream,
    receiver: String,
    uplink: Arc<Mutex<Uplink>>,
) -> io::Result<()> {
    // TCP's handshake takes a round trip, and the sender's first bytes wait for it.
    let connected = Instant::now() + lock(&uplink).shape.rtt;
    let receiver = TcpStream::connect(receiver).await;
    sleep_until(connected).await;
    let mut receiver = receiver?;
    sender.set_nodelay(true)?;
    receiver.set_nodelay(true)?;
    let ((from_sender, to_sender), (from_receiver, to_receiver)) =
        (sender.split(), receiver.split());
    tokio::join!(
        pump(from_sender, to_receiver, &uplink, true),
        pump(from_receiver, to_sender, &uplink, false)
    );
    Ok(())
}

/// Carries one direction of a link, up to its end, which takes as long as any byte.
async fn pump(
    mut from: ReadHalf<'_>,
    mut to: WriteHalf<'_>,
    uplink: &Mutex<Uplink>,
    is_from_sender: bool,
) {
    let (window, (on_the_way, mut arriving)) = (&Semaphore::new(WINDOW), mpsc::unbounded_channel());
    let take = async move {
        loop {
            // An idle link holds no buffer, since there may be thousands.
            from.readable().await.ok();
            let mut bytes = Vec::with_capacity(lock(uplink).turn_bytes(is_from_sender));
            let size = from.read_buf(&mut bytes).await.unwrap_or(0);
            bytes.shrink_to_fit();
            let room = window.acquire_many(size as u32).await;
            let (sent, arrival) = lock(uplink).send(size, is_from_sender);
            if on_the_way.send((arrival, bytes, room)).is_err() || size == 0 {
                return std::future::pending().await;
            }
            sleep_until(sent.checked_sub(READ_AHEAD).unwrap_or(sent)).await;
        }
    };
    let deliver = async {
        while let Some((arrival, bytes, _room)) = arriving.recv().await {
            sleep_until(arrival).await;
            if bytes.is_empty() || to.write_all(&bytes).await.is_err() {
                break;
            }
        }
        to.shutdown().await.ok();
    };
    tokio::select! { () = take => {}, () = deliver => {} }
}

impl Uplink {
    fn turn_bytes(&self, is_from_sender: bool) -> usize {
        let bytes = |bits: u64| (bits as f64 / 8.0 * TURN.as_secs_f64()) as usize;
        let limit = self.shape.bits_per_second.filter(|_| is_from_sender);
        limit
            .map_or(usize::MAX, bytes)
            .clamp(*TURN_BYTES.start(), *TURN_BYTES.end())
    }

    /// When so many bytes will have left, and when they will arrive.
    fn send(&mut self, bytes: usize, is_from_sender: bool) -> (Instant, Instant) {
        let mut sent = Instant::now();
        if let Some(bits) = self.shape.bits_per_second.filter(|_| is_from_sender) {
            sent = sent.max(self.busy_until)
                + Duration::from_secs_f64(bytes as f64 * 8.0 / bits.max(1) as f64);
            self.busy_until = sent;
        }
        (sent, sent + self.shape.rtt / 2)
    }
}
