//! A TCP proxy on one link, which watches, delays and alters what passes.
//!
//! It cannot read TLS, so it tells the messages apart by whose turn it is to speak.

use std::{
    io,
    net::{Ipv4Addr, SocketAddr},
    sync::{Arc, LazyLock, Mutex},
    time::Duration,
};

use panini_node::clock;
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::{
        TcpListener, TcpStream,
        tcp::{ReadHalf, WriteHalf},
    },
    runtime::{Builder, Runtime},
    time::{Instant, sleep, timeout},
};
use tokio_util::task::{AbortOnDropHandle, TaskTracker};

use super::{
    capture::{Flight, Link, Opening},
    lock::lock,
    script::HoldTimes,
};

const CHUNK: usize = 64 << 10;

/// This many bytes are kept of each flight, and of each stream for its replay.
const KEPT: usize = 4 << 10;

/// A receiver has this long to close its side, and to answer a probe or a replay.
const ANSWER_TIMEOUT: Duration = Duration::from_secs(2);

const PROBE_PAUSE: Duration = Duration::from_millis(1);

/// A TLS record of no known type, which makes the receiver's network thread answer and close.
const PROBE: [u8; 6] = [0, 3, 3, 0, 1, 0];

/// The proxies have a thread of their own, so that a busy node does not blur their time stamps.
static THREAD: LazyLock<io::Result<Runtime>> = LazyLock::new(|| {
    Builder::new_multi_thread()
        .worker_threads(1)
        .thread_name("proxy")
        .enable_all()
        .build()
});

/// What the proxy does to the next round.
#[derive(Clone, Copy, Default)]
pub struct ProxySettings {
    /// How long the ring and the submission are held back.
    pub holds: HoldTimes,
    /// How long the receiver's port is probed once it has closed the link.
    pub probing: Duration,
    /// The first bytes of each flight are recorded.
    pub keeps_bytes: bool,
    /// A bit is flipped in all that goes to the receiver.
    pub tampers: bool,
    /// The link does not close, so the proxy is told when the round ends.
    pub keeps_links: bool,
    /// How the round begins.
    pub opening: Opening,
}

/// A proxy in front of one receiver. It stops listening when it is dropped.
pub struct LinkProxy {
    address: SocketAddr,
    forwarder: Arc<Forwarder>,
    _accepting: AbortOnDropHandle<()>,
}

struct Forwarder {
    receiver: Mutex<String>,
    thread: &'static Runtime,
    tasks: TaskTracker,
    /// The probes that follow a round on a kept link.
    probes: TaskTracker,
    round: Mutex<ProxyRound>,
}

#[derive(Default)]
struct ProxyRound {
    settings: ProxySettings,
    is_unwatched: bool,
    link: Link,
    /// What the sender has written, in this round and in the one before.
    streams: [Vec<u8>; 2],
}

impl LinkProxy {
    /// Listens on loopback, and passes each connection on to `receiver`.
    pub fn start(receiver: String) -> io::Result<Self> {
        let thread = THREAD.as_ref().map_err(|error| error.kind())?;
        let _within = thread.enter();
        let socket = std::net::TcpListener::bind((Ipv4Addr::LOCALHOST, 0))?;
        socket.set_nonblocking(true)?;
        let socket = TcpListener::from_std(socket)?;
        let forwarder = Arc::new(Forwarder {
            receiver: Mutex::new(receiver),
            thread,
            tasks: TaskTracker::new(),
            probes: TaskTracker::new(),
            round: Mutex::default(),
        });
        // The tracker is closed from the start, so that waiting on it ends whenever it is empty.
        forwarder.tasks.close();
        forwarder.probes.close();
        let (address, serving) = (socket.local_addr()?, forwarder.clone());
        let accepting = thread.spawn(async move {
            while let Ok((stream, _)) = socket.accept().await {
                serving.tasks.spawn(serving.clone().carry(stream));
            }
        });
        Ok(Self {
            address,
            forwarder,
            _accepting: AbortOnDropHandle::new(accepting),
        })
    }

    /// The address that the sender is to dial.
    pub fn address(&self) -> SocketAddr {
        self.address
    }

    /// Passes further connections on to another address.
    pub fn redirect(&self, receiver: String) {
        *lock(&self.forwarder.receiver) = receiver;
    }

    /// Lets new connections pass unwatched until the next round begins.
    pub fn stop_watching(&self) {
        lock(&self.forwarder.round).is_unwatched = true;
    }

    /// Forgets the last round, and treats the next one as `settings` say.
    pub fn begin_round(&self, settings: ProxySettings) {
        let mut round = lock(&self.forwarder.round);
        let earlier = std::mem::take(&mut round.streams[0]);
        *round = ProxyRound {
            settings,
            is_unwatched: false,
            link: Link {
                opening: settings.opening,
                ..Link::default()
            },
            streams: [Vec::new(), earlier],
        };
        // The flights of the handshake are counted, although an earlier round has had them.
        if settings.keeps_links && !self.forwarder.tasks.is_empty() {
            let now = clock::now();
            round
                .link
                .flights
                .extend([true, false].map(|to_receiver| Flight {
                    to_receiver,
                    first: now,
                    last: now,
                    ..Flight::default()
                }));
        }
    }

    /// The receiver has acknowledged on a kept link, which stands for its closing.
    pub(super) fn end_round(&self) {
        let forwarder = self.forwarder.clone();
        lock(&forwarder.round).link.closed = Some(clock::now());
        self.forwarder.probes.spawn_on(
            async move { forwarder.probe().await },
            self.forwarder.thread.handle(),
        );
    }

    /// Waits until the link has closed and the probes are done, and returns what this round showed.
    pub async fn capture(&self) -> Link {
        let ProxySettings {
            probing,
            keeps_links,
            ..
        } = lock(&self.forwarder.round).settings;
        let awaited = if keeps_links {
            &self.forwarder.probes
        } else {
            &self.forwarder.tasks
        };
        timeout(probing + ANSWER_TIMEOUT, awaited.wait()).await.ok();
        lock(&self.forwarder.round).link.clone()
    }

    /// Flips one bit in all that goes to the receiver, until the next round begins.
    pub(super) fn tamper(&self) {
        tracing::info!("fault: flipping a bit of the ciphertext on TCP");
        lock(&self.forwarder.round).settings.tampers = true;
    }

    /// Sends the receiver what the sender has written, on connections of its own.
    pub(super) fn replay(&self) {
        let streams = lock(&self.forwarder.round).streams.clone();
        for (stream, which) in streams.into_iter().zip(["this", "an earlier"]) {
            let forwarder = self.forwarder.clone();
            let replay = async move {
                if !stream.is_empty() && forwarder.time_refusal(&stream).await.is_some() {
                    tracing::info!("fault: replayed the TCP stream of {which} round");
                }
            };
            self.forwarder
                .tasks
                .spawn_on(replay, self.forwarder.thread.handle());
        }
    }
}

impl Forwarder {
    async fn dial(&self) -> io::Result<TcpStream> {
        let address = lock(&self.receiver).clone();
        let stream = TcpStream::connect(address).await?;
        stream.set_nodelay(true).map(|()| stream)
    }

    async fn carry(self: Arc<Self>, mut sender: TcpStream) -> io::Result<()> {
        let mut receiver = self.dial().await?;
        sender.set_nodelay(true)?;
        if lock(&self.round).is_unwatched {
            return tokio::io::copy_bidirectional(&mut sender, &mut receiver)
                .await
                .map(drop);
        }
        let ((from_sender, to_sender), (from_receiver, to_receiver)) =
            (sender.split(), receiver.split());
        let upstream = async {
            self.pump(from_receiver, to_sender, false).await;
            lock(&self.round).link.closed = Some(clock::now());
            self.probe().await;
        };
        tokio::join!(self.pump(from_sender, to_receiver, true), upstream);
        Ok(())
    }

    /// Reads on even when nobody listens any more, so that late bytes are seen too.
    async fn pump(&self, mut from: ReadHalf<'_>, mut to: WriteHalf<'_>, to_receiver: bool) {
        let mut buffer = vec![0; CHUNK];
        while let Ok(size @ 1..) = from.read(&mut buffer).await {
            let chunk = &mut buffer[..size];
            let hold = lock(&self.round).hold(to_receiver);
            if !hold.is_zero() {
                sleep(hold).await;
            }
            lock(&self.round).pass(chunk, to_receiver);
            to.write_all(chunk).await.ok();
        }
        to.shutdown().await.ok();
    }

    async fn probe(&self) {
        let end = Instant::now() + lock(&self.round).settings.probing;
        while Instant::now() < end {
            let took = self.time_refusal(&PROBE).await.unwrap_or(ANSWER_TIMEOUT);
            lock(&self.round).link.probes.push(took);
            sleep(PROBE_PAUSE).await;
        }
    }

    /// How long the receiver takes to turn away a stranger who says `bytes`.
    async fn time_refusal(&self, bytes: &[u8]) -> Option<Duration> {
        let began = Instant::now();
        let exchange = async {
            let mut stream = self.dial().await?;
            stream.write_all(bytes).await?;
            // rustls looks at what came with a client's hello only after its next read.
            stream.shutdown().await.ok();
            // A reset ends it as well as an orderly close does.
            stream.read_to_end(&mut Vec::new()).await.ok();
            io::Result::Ok(began.elapsed())
        };
        timeout(ANSWER_TIMEOUT, exchange).await.ok()?.ok()
    }
}

impl ProxyRound {
    fn begins_flight(&self, to_receiver: bool) -> bool {
        let last = self.link.flights.last();
        last.is_none_or(|flight| flight.to_receiver != to_receiver)
    }

    fn hold(&self, to_receiver: bool) -> Duration {
        match self.link.flights.len().checked_sub(self.link.ring_flight()) {
            _ if !self.begins_flight(to_receiver) => Duration::ZERO,
            Some(0) => self.settings.holds.ring,
            Some(1) => self.settings.holds.uplink,
            _ => Duration::ZERO,
        }
    }

    fn pass(&mut self, chunk: &mut [u8], to_receiver: bool) {
        let now = clock::now();
        if self.begins_flight(to_receiver) {
            self.link.flights.push(Flight {
                to_receiver,
                first: now,
                ..Flight::default()
            });
        }
        let keep = |kept: &mut Vec<u8>| kept.extend(chunk.iter().take(KEPT - kept.len()));
        if let Some(flight) = self.link.flights.last_mut() {
            (flight.last, flight.size) = (now, flight.size + chunk.len());
            if self.settings.keeps_bytes {
                keep(&mut flight.head.0);
            }
        }
        if to_receiver {
            keep(&mut self.streams[0]);
            chunk[chunk.len() / 2] ^= u8::from(self.settings.tampers);
        }
    }
}
