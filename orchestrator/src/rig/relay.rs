//! The adversary's seat on one TCP link. It cannot read TLS, so it knows messages by whose turn it is.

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

use super::{Flight, Holds, Link, lock};

/// The flights before the ring: two hellos, the key request and the offer. In a shuffle, the onion
/// follows the ring.
const RING_FLIGHT: usize = 4;

const CHUNK: usize = 64 << 10;

/// How much is kept of a flight, and of a stream for its replay.
const KEPT: usize = 4 << 10;

/// For a receiver to close its side, and to answer a probe or a replay.
const PATIENCE: Duration = Duration::from_secs(2);

const PROBE_PAUSE: Duration = Duration::from_millis(1);

/// A TLS record of no known type, which makes the receiver's network thread answer and close.
const PROBE: [u8; 6] = [0, 3, 3, 0, 1, 0];

/// The relays have a thread of their own, so that a busy node does not blur their time stamps.
static THREAD: LazyLock<io::Result<Runtime>> = LazyLock::new(|| {
    Builder::new_multi_thread()
        .worker_threads(1)
        .thread_name("relay")
        .enable_all()
        .build()
});

/// What the relay does to the next round.
#[derive(Clone, Copy, Default)]
pub struct Meddling {
    pub holds: Holds,
    pub probing: Duration,
    pub keeps_bytes: bool,
    pub tampers: bool,
}

pub struct Relay {
    address: SocketAddr,
    seat: Arc<Seat>,
    _accepting: AbortOnDropHandle<()>,
}

struct Seat {
    receiver: Mutex<String>,
    thread: &'static Runtime,
    tasks: TaskTracker,
    round: Mutex<Round>,
}

#[derive(Default)]
struct Round {
    meddling: Meddling,
    looks_away: bool,
    link: Link,
    /// What the sender has written, in this round and in the one before.
    streams: [Vec<u8>; 2],
}

impl Relay {
    /// Listens on loopback, and passes each connection on to `receiver`.
    pub fn start(receiver: String) -> io::Result<Self> {
        let thread = THREAD.as_ref().map_err(|error| error.kind())?;
        let _within = thread.enter();
        let socket = std::net::TcpListener::bind((Ipv4Addr::LOCALHOST, 0))?;
        socket.set_nonblocking(true)?;
        let socket = TcpListener::from_std(socket)?;
        let seat = Arc::new(Seat {
            receiver: Mutex::new(receiver),
            thread,
            tasks: TaskTracker::new(),
            round: Mutex::default(),
        });
        // Closed from the start, so that waiting on it ends whenever it is empty.
        seat.tasks.close();
        let (address, serving) = (socket.local_addr()?, seat.clone());
        let accepting = thread.spawn(async move {
            while let Ok((stream, _)) = socket.accept().await {
                serving.tasks.spawn(serving.clone().carry(stream));
            }
        });
        Ok(Self {
            address,
            seat,
            _accepting: AbortOnDropHandle::new(accepting),
        })
    }

    pub fn address(&self) -> SocketAddr {
        self.address
    }

    pub fn redirect(&self, receiver: String) {
        *lock(&self.seat.receiver) = receiver;
    }

    /// Until the next briefing, new connections pass unwatched.
    pub fn look_away(&self) {
        lock(&self.seat.round).looks_away = true;
    }

    pub fn brief(&self, meddling: Meddling) {
        let mut round = lock(&self.seat.round);
        let earlier = std::mem::take(&mut round.streams[0]);
        *round = Round {
            meddling,
            looks_away: false,
            link: Link::default(),
            streams: [Vec::new(), earlier],
        };
    }

    /// What it saw since it was briefed, once the link has closed and the probes are done.
    pub async fn debrief(&self) -> Link {
        let probing = lock(&self.seat.round).meddling.probing;
        timeout(probing + PATIENCE, self.seat.tasks.wait())
            .await
            .ok();
        lock(&self.seat.round).link.clone()
    }

    /// From now until the next briefing, flips one bit in all that goes to the receiver.
    pub(super) fn tamper(&self) {
        tracing::info!("fault: flipping a bit of the ciphertext on TCP");
        lock(&self.seat.round).meddling.tampers = true;
    }

    /// Sends the receiver what the sender has written, on connections of its own.
    pub(super) fn replay(&self) {
        let streams = lock(&self.seat.round).streams.clone();
        for (stream, which) in streams.into_iter().zip(["this", "an earlier"]) {
            let seat = self.seat.clone();
            let replay = async move {
                if !stream.is_empty() && seat.knock(&stream).await.is_some() {
                    tracing::info!("fault: replayed the TCP stream of {which} round");
                }
            };
            self.seat.tasks.spawn_on(replay, self.seat.thread.handle());
        }
    }
}

impl Seat {
    async fn dial(&self) -> io::Result<TcpStream> {
        let address = lock(&self.receiver).clone();
        let stream = TcpStream::connect(address).await?;
        stream.set_nodelay(true).map(|()| stream)
    }

    async fn carry(self: Arc<Self>, mut sender: TcpStream) -> io::Result<()> {
        let mut receiver = self.dial().await?;
        sender.set_nodelay(true)?;
        if lock(&self.round).looks_away {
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
        let end = Instant::now() + lock(&self.round).meddling.probing;
        while Instant::now() < end {
            let took = self.knock(&PROBE).await.unwrap_or(PATIENCE);
            lock(&self.round).link.probes.push(took);
            sleep(PROBE_PAUSE).await;
        }
    }

    /// How long the receiver takes to turn away a stranger who says `bytes`.
    async fn knock(&self, bytes: &[u8]) -> Option<Duration> {
        let began = Instant::now();
        let exchange = async {
            let mut stream = self.dial().await?;
            stream.write_all(bytes).await?;
            // A reset ends it as well as an orderly close does.
            stream.read_to_end(&mut Vec::new()).await.ok();
            io::Result::Ok(began.elapsed())
        };
        timeout(PATIENCE, exchange).await.ok()?.ok()
    }
}

impl Round {
    fn begins_flight(&self, to_receiver: bool) -> bool {
        let last = self.link.flights.last();
        last.is_none_or(|flight| flight.to_receiver != to_receiver)
    }

    fn hold(&self, to_receiver: bool) -> Duration {
        match self.link.flights.len() {
            _ if !self.begins_flight(to_receiver) => Duration::ZERO,
            RING_FLIGHT => self.meddling.holds.ring,
            flights if flights == RING_FLIGHT + 1 => self.meddling.holds.uplink,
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
            if self.meddling.keeps_bytes {
                keep(&mut flight.head.0);
            }
        }
        if to_receiver {
            keep(&mut self.streams[0]);
            chunk[chunk.len() / 2] ^= u8::from(self.meddling.tampers);
        }
    }
}

impl Link {
    /// When the receiver's onion went out, if the anycast used the shuffle.
    pub fn onion_sent(&self) -> Option<Duration> {
        // Without the shuffle, this flight is the acknowledgement, and the last.
        self.flights.get(RING_FLIGHT + 2)?;
        Some(self.flights[RING_FLIGHT + 1].first)
    }
}
