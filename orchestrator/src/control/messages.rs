//! The commands and events of the control link. Their names are those that released images expect.

use std::{path::PathBuf, time::Duration};

use panini_mixnet::{Behaviour, Geography, Listing, Outage, Profile, Sighting};
use panini_node::nym;
use panini_protocol::Abort;
use panini_results::record::Host;
use serde::{Deserialize, Serialize};

use super::{
    attack_order::{AttackOrder, Linked},
    stamps::{ReceiverStamps, SenderStamps},
    workload::{MOST_OPEN, Workload, message_size},
};
use crate::{host::CpuTime, injection};

/// Tells an image from another release apart.
pub const VERSION: u32 = 2;

/// Counts the additions to this version, which `cluster::compat` lists.
pub const REVISION: u32 = 5;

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
        #[serde(default)]
        behaviour: Behaviour,
    },
    /// Answered with [`Event::Ready`].
    BeNymNodes(NymNodes),
    /// For the node with the directory, which answers with [`Event::Ready`].
    SetListed {
        gateway: String,
        is_listed: bool,
    },
    /// Tells a part of the mixnet of the nodes of all parts.
    Connect(Vec<Listing>),
    /// For the mixnet, which answers with [`Event::MostClients`].
    CountClients,
    /// Tells the mixnet where its nodes are, and the clients with these Nym addresses. It answers with
    /// [`Event::Ready`].
    Place(Geography, Vec<String>),
    /// For the mixnet, which answers with [`Event::Sightings`].
    TakeSightings,
    /// Asks a receiver for its stamps of the anycast with this digest, which has failed.
    ReadStamps(String),
    BeParty(Party),
    BeProber(Prober),
    /// Tells the sender who the receivers are.
    Meet(Vec<Contact>),
    /// Tells it who the dedicated mixers are.
    MeetMixers(Vec<Contact>),
    Anycast(Workload),
    /// A party replaces its Nym client with a new one, and answers with [`Event::Ready`].
    RenewClient,
    /// Has the sender cheat. It answers with [`Event::Attacked`].
    Attack(AttackOrder),
    /// Asks for a sign of life, to be given with this number.
    #[serde(rename = "RollCall")]
    Ping(u64),
    /// Asks for the node's own processor time, to be given with this number.
    ReadCpu(u64),
    /// The hub fills in its own time as it passes this on.
    ReadClock {
        asked: Duration,
    },
    /// Asks what machine the node is on, and what it takes of it.
    Survey,
    /// For the mixnet, which answers with [`Event::Ready`].
    #[serde(rename = "Suffer")]
    SetOutage(Outage),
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
        #[serde(default)]
        revision: u32,
    },
    Joined,
    /// Its host has been silent for [`LINK_TIMEOUT`](super::LINK_TIMEOUT). [`Event::Left`] follows.
    Unreachable,
    Clock(Reading),
    Surveyed(Survey),
    Bound(Vec<Listing>),
    MostClients(usize),
    /// What the mixnet has seen up to this time, unless that was too much to keep.
    Sightings(Duration, Option<Vec<(Duration, Sighting)>>),
    Stamps(String, Box<ReceiverStamps>),
    /// Its control link closed.
    Left,
    Ready(Contact),
    /// Only from a party whose role has a [`GatewayUse`].
    Moved(nym::GatewayChange),
    Failed(String),
    Present {
        number: u64,
        cpu: Option<CpuTime>,
        peak_rss_mib: Option<f64>,
    },
    CpuRead {
        number: u64,
        spent: Duration,
    },
    Sent(Sent),
    /// Nothing, if the receivers took no message at all.
    Attacked(Option<Linked>),
    /// A receiver tried a ciphertext. `digest` is that of the plaintext, if it got one.
    Opened {
        anycast: String,
        at: Duration,
        digest: Option<String>,
        #[serde(default)]
        stamps: Option<Box<ReceiverStamps>>,
    },
    #[serde(rename = "Rig")]
    Injection(injection::Response),
    Prober(ProberEvent),
}

/// The role of a sender or a receiver.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Party {
    /// A receiver has its sender's key.
    pub sender: Option<String>,
    pub nym: Option<nym::Settings>,
    /// How long it may take to join the network.
    #[serde(rename = "patience")]
    pub time_limit: Duration,
    pub copies: usize,
    /// Its Nym client is to run at the lowest priority.
    pub yields: bool,
    #[serde(rename = "rigging")]
    pub injection: Option<injection::InjectionSettings>,
    #[serde(default)]
    pub gateways: Option<GatewayUse>,
    /// Its anonymous channel is the program's own.
    #[serde(default)]
    pub has_custom_channel: bool,
    /// A receiver also takes the messages of baselines.
    #[serde(default)]
    pub has_baselines: bool,
    /// The keys of the dedicated mixers that a receiver insists on.
    #[serde(default)]
    pub trusted_mixers: Vec<String>,
}

/// The role of the observer's clients.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Prober {
    #[serde(flatten)]
    pub nym: nym::Settings,
    #[serde(default)]
    pub gateways: Option<GatewayUse>,
}

/// How clients choose and check their gateways. An orchestrator that does not say gets no checks,
/// and no events that it might not know.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct GatewayUse {
    pub choice: nym::GatewayChoice,
    pub upkeep: nym::Upkeep,
}

impl Default for GatewayUse {
    fn default() -> Self {
        Self {
            choice: nym::GatewayChoice::default(),
            upkeep: nym::Upkeep::TRUSTING,
        }
    }
}

/// A private network whose mixes and gateways are copies of `program`.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct NymNodes {
    pub program: PathBuf,
    pub profile: Profile,
    pub behaviour: Behaviour,
    pub seed: u64,
}

/// A node's clock, read between two readings of the hub's.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Reading {
    /// See `host::clock_name`.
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
    /// The identity of a party's gateway.
    #[serde(default)]
    pub gateway: Option<String>,
    #[serde(default)]
    pub nym_address: Option<String>,
    /// Where a receiver takes the messages of baselines.
    #[serde(default)]
    pub baseline_address: Option<String>,
}

/// The sender's account of a round.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Sent {
    pub number: u64,
    /// A digest of the id, which is itself for the parties alone.
    pub anycast: String,
    /// Started, ring sent, keys arrived, keys verified.
    pub outcome: Result<[Duration; 4], Aborted>,
    #[serde(default)]
    pub stamps: Option<Box<SenderStamps>>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Aborted {
    pub cause: String,
    pub detail: String,
    pub receivers: Vec<usize>,
    /// Against each of them, if they cheated in the shuffle.
    #[serde(default)]
    pub evidence: Vec<injection::Blob>,
    /// How long the round had run.
    #[serde(default)]
    pub elapsed: Option<Duration>,
}

impl Aborted {
    pub fn new(cause: &str, detail: String) -> Self {
        Self {
            cause: cause.into(),
            detail,
            receivers: Vec::new(),
            evidence: Vec::new(),
            elapsed: None,
        }
    }

    pub fn of(abort: Abort, elapsed: Duration) -> Self {
        let aborted = Self {
            receivers: abort.receivers().into(),
            elapsed: Some(elapsed),
            ..Self::new(abort.cause(), abort.to_string())
        };
        match abort {
            Abort::Cheated { evidence, .. } => Self {
                evidence: evidence.into_iter().map(injection::Blob).collect(),
                ..aborted
            },
            _ => aborted,
        }
    }

    /// A scheduled round that has waited so long for its start.
    pub fn overload(elapsed: Duration) -> Self {
        let detail = format!(
            "it could not start within T of its time, since {MOST_OPEN} earlier rounds were still running"
        );
        Self {
            elapsed: Some(elapsed),
            ..Self::new("overload", detail)
        }
    }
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
        /// The gateways that were tried first, and did not pass a message in time.
        #[serde(default)]
        passed_over: Vec<String>,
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
    /// One of the pair's gateways has left the directory, and still serves for the moment.
    Delisted {
        pair: u64,
    },
    /// While no probe was on its way, the pair's keep-alives stopped arriving.
    DiedIdle {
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
