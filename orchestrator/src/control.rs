//! The control link: one JSON line for each command to a node, and for each event from one.
//!
//! No secret crosses it. Nodes report public keys, and digests of what they sent or read. The
//! one exception is the state of parties that an audit has corrupted.

use std::{io, time::Duration};

use futures::StreamExt;
use panini_dashboards::record::Host;
use panini_mixnet::{Listing, Outage, Profile};
use panini_node::nym;
use panini_protocol::limits::MAX_MESSAGE;
use rand::{RngCore, SeedableRng};
use serde::{
    Deserialize, Deserializer, Serialize,
    de::{DeserializeOwned, Error},
};
use sha2::{Digest, Sha256};
use tokio::{
    io::{AsyncRead, AsyncWrite, AsyncWriteExt},
    net::TcpStream,
};
use tokio_util::codec::{FramedRead, LinesCodec, LinesCodecError};

use crate::{host::CpuTime, injection, roles::Party, settings::Channel};

/// Tells an image from another release apart.
pub const VERSION: u32 = 2;

/// The variable that holds the run's token. Arguments and labels would show it to other users.
pub const TOKEN_VARIABLE: &str = "PANINI_TOKEN";

pub const HUB: &str = "hub";
pub const MIXNET: &str = "mixnet";
pub const SENDER: &str = "sender";
pub const PROBER: &str = "prober";

pub fn receiver(index: usize) -> String {
    format!("receiver-{index}")
}

/// On a Swarm each host runs a part of the mixnet. The first has the directory.
pub fn mixnet_part(index: usize) -> String {
    match index {
        0 => MIXNET.into(),
        _ => format!("{MIXNET}-{}", index + 1),
    }
}

pub fn mixnet_part_of(node: &str) -> Option<usize> {
    match node.strip_prefix(MIXNET)? {
        "" => Some(0),
        rest => rest
            .strip_prefix('-')?
            .parse::<usize>()
            .ok()?
            .checked_sub(1),
    }
}

/// A link ends when the kernel at its other end has been silent for this long. A frozen node's
/// kernel still answers, so this tells a lost host from it.
pub const LINK_PATIENCE: Duration = Duration::from_secs(8);

/// Has room for the addresses of the most receivers, and for the state of a corrupted party.
const MAX_LINE: usize = 4 << 20;

/// A node's first line to the hub.
#[derive(Serialize, Deserialize)]
pub struct Hello {
    pub node: String,
    pub token: String,
}

/// A line between the hub and the orchestrator, with the node that it is for or from.
#[derive(Debug, Serialize, Deserialize)]
pub struct Routed<T> {
    pub node: String,
    pub body: T,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Command {
    /// Answered with [`Event::Bound`].
    BeMixnet {
        profile: Profile,
        seed: u64,
        part: usize,
        parts: usize,
    },
    /// Tells a part of the mixnet of the nodes of all parts.
    Connect(Vec<Listing>),
    /// For the mixnet, which answers with [`Event::MostClients`].
    CountClients,
    BeParty(Party),
    BeProber(nym::Settings),
    /// Tells the sender who the receivers are.
    Meet(Vec<Contact>),
    Anycast(Workload),
    /// Asks for a sign of life, to be given with this number.
    RollCall(u64),
    /// The hub fills in its own time as it passes this on.
    ReadClock {
        asked: Duration,
    },
    /// Asks what machine the node is on, and what it takes of it.
    Survey,
    /// For the mixnet, which answers with [`Event::Ready`].
    Suffer(Outage),
    #[serde(rename = "Rig")]
    Injection(injection::Request),
    Prober(ProberCommand),
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Event {
    Listening {
        version: u32,
        port: u16,
        host: Host,
        #[serde(default)]
        clock: Option<String>,
        /// How many files a node may have open.
        #[serde(default)]
        file_limit: Option<u64>,
    },
    Joined,
    /// Its host has been silent for [`LINK_PATIENCE`]. [`Event::Left`] follows.
    Unreachable,
    Clock(Reading),
    Surveyed(Survey),
    Bound(Vec<Listing>),
    MostClients(usize),
    /// Its control link closed.
    Left,
    Ready(Contact),
    Failed(String),
    Present {
        number: u64,
        cpu: Option<CpuTime>,
        peak_rss_mib: Option<f64>,
    },
    Sent(Sent),
    /// A receiver tried a ciphertext. `digest` is that of the plaintext, if it got one.
    Opened {
        anycast: String,
        at: Duration,
        digest: Option<String>,
    },
    #[serde(rename = "Rig")]
    Injection(injection::Response),
    Prober(ProberEvent),
}

/// A node's clock, read between two readings of the hub's.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Reading {
    /// See [`crate::host::clock_name`].
    pub clock: Option<String>,
    pub asked: Duration,
    pub read: Duration,
    pub answered: Duration,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Survey {
    pub machine: Host,
    pub cpu: Option<CpuTime>,
    pub memory_mib: Option<f64>,
}

/// A node's public key and where it listens, as far as it has them.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Contact {
    pub identity: String,
    pub address: String,
}

/// One round: an anycast to the first `receivers` of the sender's contacts.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Workload {
    pub number: u64,
    pub receivers: usize,
    pub actual: usize,
    #[serde(deserialize_with = "message_size")]
    pub size: usize,
    pub seed: u64,
    pub timeout: Duration,
    pub channel: Channel,
    /// Keys are collected first, and only the distribution is timed.
    pub prepared: bool,
}

impl Workload {
    /// The sender and the orchestrator each derive the message, so it never crosses the link.
    pub fn message(&self) -> Vec<u8> {
        message(self.seed, self.size)
    }
}

/// A node makes a message of this size, so the limit holds on the link too.
fn message_size<'de, D: Deserializer<'de>>(deserializer: D) -> Result<usize, D::Error> {
    Some(usize::deserialize(deserializer)?)
        .filter(|size| *size <= MAX_MESSAGE)
        .ok_or_else(|| D::Error::custom("a message over the limit"))
}

pub fn message(seed: u64, size: usize) -> Vec<u8> {
    let mut message = vec![0; size];
    rand_chacha::ChaCha8Rng::seed_from_u64(seed).fill_bytes(&mut message);
    message
}

/// The sender's account of a round.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Sent {
    pub number: u64,
    /// A digest of the id, which is itself for the parties alone.
    pub anycast: String,
    /// Started, ring sent, keys arrived, keys verified.
    pub outcome: Result<[Duration; 4], Aborted>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Aborted {
    pub cause: String,
    pub detail: String,
    pub receivers: Vec<usize>,
}

/// A pair is two Nym clients, one sending to the other. The observer numbers pairs and probes.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum ProberCommand {
    Connect {
        pair: u64,
    },
    Drop {
        pair: u64,
    },
    Send {
        pair: u64,
        probe: i64,
        #[serde(deserialize_with = "message_size")]
        size: usize,
    },
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum ProberEvent {
    Connected {
        pair: u64,
        gateways: [String; 2],
    },
    /// Without an error, the attempt got no answer in time.
    NotConnected {
        pair: u64,
        error: Option<String>,
    },
    /// One of the pair's clients shut itself down.
    Closed {
        pair: u64,
    },
    /// The probe's clock has started.
    Taken {
        probe: i64,
    },
    Arrived {
        probe: i64,
        latency: Duration,
    },
}

pub fn digest(bytes: impl AsRef<[u8]>) -> String {
    hex::encode(Sha256::digest(bytes))
}

/// Makes a connection between the hub and a node prompt, and bounds its silence.
pub fn tune(stream: &TcpStream) -> io::Result<()> {
    stream.set_nodelay(true)?;
    if stream.peer_addr()?.ip().is_loopback() {
        return Ok(());
    }
    let (socket, pause) = (socket2::SockRef::from(stream), LINK_PATIENCE / 4);
    #[cfg(target_os = "linux")]
    socket.set_tcp_user_timeout(Some(LINK_PATIENCE))?;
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
    let mut line = serde_json::to_vec(value)?;
    line.push(b'\n');
    sink.write_all(&line).await?;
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
