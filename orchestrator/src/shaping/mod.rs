//! Distance and a narrow uplink between the sender and its receivers, without privileges.
//!
//! The sender dials a proxy on loopback for each receiver. It holds the bytes back as a link of
//! that length and width would. It has no packets and no slow start: a loss is only the wait that it
//! would cause.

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

use panini_simulator::{Bottleneck, Path};
use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;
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
/// The most that a link without a limit takes at once.
const READ_BYTES: usize = 64 << 10;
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
    rtt: Duration,
    /// By the address of a receiver that has a path of its own.
    paths: HashMap<String, Path>,
    bottleneck: Bottleneck,
    /// The bottleneck's times count from here.
    began: Instant,
    rng: ChaCha8Rng,
}

/// A receiver's number among the proxies, and its address.
#[derive(Clone)]
struct Target(usize, String);

impl Shaper {
    pub fn new() -> Self {
        Self {
            uplink: Arc::new(Mutex::new(Uplink {
                rtt: Duration::ZERO,
                paths: HashMap::new(),
                bottleneck: Bottleneck::default(),
                began: Instant::now(),
                rng: ChaCha8Rng::from_entropy(),
            })),
            proxies: HashMap::new(),
        }
    }

    /// It holds for the links that are open too.
    pub fn set_shape(&self, shape: Shape) {
        let uplink = &mut *lock(&self.uplink);
        (uplink.rtt, uplink.bottleneck.bits_per_second) = (shape.rtt, shape.bits_per_second);
    }

    /// Gives receivers, by their addresses, paths of their own.
    pub fn set_paths(&self, paths: impl IntoIterator<Item = (String, Path)>) {
        lock(&self.uplink).paths.extend(paths);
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
            Target(self.proxies.len(), receiver.into()),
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
    target: Target,
    uplink: Arc<Mutex<Uplink>>,
) -> io::Result<()> {
    if lock(&uplink).path(&target).is_offline {
        return tokio::io::copy(&mut sender, &mut tokio::io::sink())
            .await
            .map(drop);
    }
    // TCP's handshake takes a round trip, and the sender's first bytes wait for it.
    let connected = Instant::now() + lock(&uplink).connecting(&target);
    let receiver = TcpStream::connect(&target.1).await;
    sleep_until(connected).await;
    let mut receiver = receiver?;
    sender.set_nodelay(true)?;
    receiver.set_nodelay(true)?;
    let ((from_sender, to_sender), (from_receiver, to_receiver)) =
        (sender.split(), receiver.split());
    tokio::join!(
        pump(from_sender, to_receiver, (&uplink, &target), true),
        pump(from_receiver, to_sender, (&uplink, &target), false)
    );
    Ok(())
}

/// Carries one direction of a link, up to its end, which takes as long as any byte.
async fn pump(
    mut from: ReadHalf<'_>,
    mut to: WriteHalf<'_>,
    (uplink, target): (&Mutex<Uplink>, &Target),
    is_from_sender: bool,
) {
    let (window, (on_the_way, mut arriving)) = (&Semaphore::new(WINDOW), mpsc::unbounded_channel());
    let take = async move {
        loop {
            // An idle link holds no buffer, since there may be thousands.
            from.readable().await.ok();
            let mut bytes = Vec::with_capacity(lock(uplink).turn_bytes(target, is_from_sender));
            let size = from.read_buf(&mut bytes).await.unwrap_or(0);
            bytes.shrink_to_fit();

            let room = window.acquire_many(size as u32).await;
            let (sent, arrival) = lock(uplink).send(target, size, is_from_sender);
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
    fn path(&self, target: &Target) -> Path {
        self.paths.get(&target.1).copied().unwrap_or(Path {
            rtt: self.rtt,
            ..Path::default()
        })
    }

    fn connecting(&mut self, target: &Target) -> Duration {
        self.path(target).connecting(&mut self.rng)
    }

    fn turn_bytes(&self, target: &Target, is_from_sender: bool) -> usize {
        self.bottleneck
            .turn_bytes(&self.path(target), is_from_sender)
            .unwrap_or(READ_BYTES)
    }

    /// When so many bytes will have left, and when they will arrive.
    fn send(&mut self, target: &Target, bytes: usize, is_from_sender: bool) -> (Instant, Instant) {
        let (path, now) = (self.path(target), self.began.elapsed());
        let (sent, arrival) = self.bottleneck.send(
            (target.0, &path),
            (bytes, is_from_sender),
            now,
            &mut self.rng,
        );
        (self.began + sent, self.began + arrival)
    }
}
