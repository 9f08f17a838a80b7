//! The first types for results. Programs build them field by field, so they can gain no field, and
//! hold less than the files do. They convert to and from [`Run`](crate::Run), [`Sweep`](crate::Sweep)
//! and [`Audit`](crate::Audit), which new programs should use.

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use crate::record::{Game, Host, Latency, NetworkKind, Outcome, Phases, Placement, Resources};

/// Everything that one experiment measured, and how.
///
/// Its JSON also has `censored_latency_ms`, which is worked out from the rounds whenever it is
/// written: see [`RunResult::censored_latency`].
#[derive(Clone, Debug, PartialEq, Deserialize)]
pub struct RunResult {
    /// The file's version.
    pub format: u32,
    /// The run's random name.
    pub id: String,
    /// When it began.
    pub started_at: Timestamp,
    /// The run ended before all of `config.rounds` were done.
    pub partial: bool,
    /// A command that repeats the experiment.
    pub command: String,
    /// Its settings.
    pub config: Config,
    /// The software that ran it.
    pub versions: Versions,
    /// The machine that ran the nodes.
    pub host: Host,
    /// Which node ran on which host.
    #[serde(default)]
    pub placement: Option<Placement>,
    /// From the command to the first round.
    pub setup_ms: f64,
    /// The rounds in which exactly the actual receivers got the message.
    pub delivered: usize,
    /// All other rounds.
    pub failed: usize,
    /// The latency of the delivered rounds alone. It can improve when slow rounds fail, so judge a
    /// run by [`RunResult::censored_latency`].
    pub latency_ms: Latency,
    /// Every round, in order.
    pub rounds: Vec<Round>,
    /// How busy the host was, and how large the nodes.
    pub resources: Resources,
    /// Sentences that a reader of the figures should see.
    pub warnings: Vec<String>,
    /// One sentence for each threshold that the run missed.
    pub thresholds_missed: Vec<String>,
}

/// The settings in force, with every `auto` resolved.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Config {
    /// The possible receivers: the paper's l.
    pub receivers: usize,
    /// The message's size in bytes.
    pub size: usize,
    /// The actual receivers: the paper's n.
    pub actual: usize,
    /// The rounds that were asked for.
    pub rounds: usize,
    /// The protocol's timeout T, in milliseconds.
    pub timeout_ms: u64,
    /// Where the nodes ran, such as `docker`.
    pub runtime: String,
    /// The Nym network's name, as in `--network`.
    pub network: String,
    /// What that network's numbers stand for.
    pub network_kind: NetworkKind,
    /// The text of the private network's profile, if there was one.
    pub profile: Option<String>,
    /// `nym` or `shuffle`.
    pub channel: String,
    /// Whether Nym's cover traffic was on.
    pub cover: bool,
    /// How many times each key was sent over Nym.
    pub copies: usize,
    /// Keys were collected beforehand, and only the distribution was timed.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub prepared: bool,
    /// Each `--fault`, as in `tamper@3`.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub faults: Vec<String>,
    /// What drove the messages and the network's model.
    pub seed: u64,
}

/// The settings in `result.json`'s `config` that [`Config`] has no field for. Each is
/// written only if it is set.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Scenario {
    /// The round trip that was added between the sender and each receiver, in milliseconds.
    #[serde(skip_serializing_if = "is_default")]
    pub rtt_ms: f64,
    /// The limit on what the sender sends to all receivers together.
    #[serde(skip_serializing_if = "is_default")]
    pub bandwidth_bits_per_s: Option<u64>,
    /// Rounds were started on a schedule, this many a second.
    #[serde(skip_serializing_if = "is_default")]
    pub rate: Option<f64>,
    /// The rounds that were run first, and count in no figure.
    #[serde(skip_serializing_if = "is_default")]
    pub warmup: usize,
    /// The sender kept its links open between rounds.
    #[serde(skip_serializing_if = "is_default")]
    pub keep_links: bool,
    /// Every round had new Nym clients.
    #[serde(skip_serializing_if = "is_default")]
    pub fresh_clients: bool,
}

/// One anycast.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Round {
    /// Whether it was delivered.
    pub outcome: Outcome,
    /// When it began.
    pub started_at: Timestamp,
    /// From the sender's start until the last actual receiver had the plaintext.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub latency_ms: Option<f64>,
    /// The receivers, from 0, that reported the plaintext.
    pub actual: Vec<usize>,
    /// The parts of that time.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub phases_ms: Option<Phases>,
    /// A failure's kind, such as `timeout`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub cause: Option<String>,
    /// A failure in words, naming the node where that is known.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub detail: Option<String>,
    /// The kinds of fault that were in force.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub faults: Vec<String>,
}

/// The software that made a result.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Versions {
    /// The testbed's version.
    pub testbed: String,
    /// The version of nym-sdk in it.
    pub nym_sdk: String,
    /// The container engine's version, if one was used.
    pub docker: Option<String>,
}

/// Everything that one sweep measured.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct SweepResult {
    /// The file's version.
    pub format: u32,
    /// The plan's name: its author's text.
    pub name: String,
    /// A command that repeats the sweep.
    pub command: String,
    /// The plan's text.
    pub plan: String,
    /// Some cell still lacks rounds.
    pub partial: bool,
    /// One for each cell that has at least one round, in the plan's order.
    pub runs: Vec<RunResult>,
    /// The cells that were given up.
    pub failed_cells: Vec<FailedCell>,
}

/// A cell whose nodes could not be started.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct FailedCell {
    /// The cell's settings.
    pub config: Config,
    /// Why it was given up.
    pub error: String,
}

/// Everything that one audit found, and how.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct AuditResult {
    /// The file's version.
    pub format: u32,
    /// The audit's random name.
    pub id: String,
    /// When it began.
    pub started_at: Timestamp,
    /// The audit ended before every game had all its trials.
    pub partial: bool,
    /// A command that repeats the audit.
    pub command: String,
    /// Its settings.
    pub config: AuditConfig,
    /// The software that ran it.
    pub versions: Versions,
    /// The machine that ran the nodes.
    pub host: Host,
    /// The most that the chance can be of any `leak` verdict here, if nothing leaks.
    pub false_alarm_rate: f64,
    /// One game for each adversary and channel.
    pub games: Vec<Game>,
    /// Sentences that a reader of the verdicts should see.
    pub warnings: Vec<String>,
}

/// An audit's settings.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct AuditConfig {
    /// The possible receivers.
    pub receivers: usize,
    /// The corrupt receivers in the confidentiality game.
    pub corrupt: usize,
    /// The trials in each game.
    pub rounds: usize,
    /// The protocol's timeout T, in milliseconds.
    pub timeout_ms: u64,
    /// Where the nodes ran.
    pub runtime: String,
    /// The network under the `nym` channel.
    pub network: String,
    /// How many times each key was sent over Nym.
    pub copies: usize,
    /// What drove the adversaries and the network's model.
    pub seed: u64,
}

fn is_default<T: Default + PartialEq>(value: &T) -> bool {
    *value == T::default()
}

/// A setting's name, its value, and a phrase that holds both.
#[doc(hidden)]
pub type Setting = (&'static str, String, String);
