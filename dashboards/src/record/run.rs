//! One experiment's result: the contents of `result.json`.

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

/// The version of `result.json` that this release writes.
pub const RESULT_FORMAT: u32 = 1;

/// Everything that one experiment measured, and how.
///
/// Its JSON also has `censored_latency_ms`, which is worked out from the rounds whenever it is
/// written: see [`RunResult::censored_latency`].
#[derive(Clone, Debug, PartialEq, Deserialize)]
pub struct RunResult {
    pub format: u32,
    pub id: String,
    pub started_at: Timestamp,
    /// The run ended before all of `config.rounds` were done.
    pub partial: bool,
    /// A command that repeats the experiment.
    pub command: String,
    pub config: Config,
    pub versions: Versions,
    pub host: Host,
    #[serde(default)]
    pub placement: Option<super::Placement>,
    /// From the command to the first round.
    pub setup_ms: f64,
    pub delivered: usize,
    pub failed: usize,
    /// The latency of the delivered rounds alone. It can improve when slow rounds fail, so judge a
    /// run by [`RunResult::censored_latency`].
    pub latency_ms: Latency,
    pub rounds: Vec<Round>,
    pub resources: Resources,
    pub warnings: Vec<String>,
    /// One sentence for each threshold that the run missed.
    pub thresholds_missed: Vec<String>,
}

/// The settings in force, with every `auto` resolved.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Config {
    pub receivers: usize,
    pub size: usize,
    pub actual: usize,
    pub rounds: usize,
    pub timeout_ms: u64,
    pub runtime: String,
    pub network: String,
    pub network_kind: NetworkKind,
    /// The text of the private network's profile, if there was one.
    pub profile: Option<String>,
    pub channel: String,
    pub cover: bool,
    pub copies: usize,
    /// Keys were collected beforehand, and only the distribution was timed.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub prepared: bool,
    /// Each `--fault`, as in `tamper@3`.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub faults: Vec<String>,
    pub seed: u64,
}

/// What a network's numbers stand for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum NetworkKind {
    /// Started by the testbed, with no link delay or loss added.
    Private,
    /// Started by the testbed, with link delay or loss from a profile.
    Modelled,
    /// Nym's mainnet or sandbox.
    Public,
    /// Reached through a directory's URL. The testbed cannot tell what stands behind it.
    External,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Versions {
    pub testbed: String,
    pub nym_sdk: String,
    pub docker: Option<String>,
}

/// The machine that ran the nodes.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Host {
    pub os: String,
    pub arch: String,
    pub cpu: String,
    pub cores: usize,
    pub memory_mib: u64,
}

/// A latency distribution in milliseconds. Every value is null when nothing was measured.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Latency {
    pub min: Option<f64>,
    pub p50: Option<f64>,
    pub p95: Option<f64>,
    pub p99: Option<f64>,
    pub max: Option<f64>,
    pub mean: Option<f64>,
    pub stddev: Option<f64>,
    /// A 95% confidence interval for the median; null below six samples.
    pub p50_ci95: Option<[f64; 2]>,
    /// The percentiles, by field name, that too few samples support.
    pub unsupported: Vec<String>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Round {
    pub outcome: Outcome,
    pub started_at: Timestamp,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub latency_ms: Option<f64>,
    /// The receivers, from 0, that reported the plaintext.
    pub actual: Vec<usize>,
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

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Outcome {
    Delivered,
    Failed,
}

/// A round's latency, split so that the parts add up to it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Phases {
    /// Until the ring is sent.
    pub init: f64,
    /// Until the last key arrives.
    pub submit: f64,
    /// Until all are verified.
    pub verify: f64,
    /// Until the plaintext is out.
    pub distribute: f64,
}

impl Phases {
    /// Each phase with its name, in protocol order.
    pub fn named(&self) -> [(&'static str, f64); 4] {
        [
            ("init", self.init),
            ("submit", self.submit),
            ("verify", self.verify),
            ("distribute", self.distribute),
        ]
    }
}

/// Null where the platform does not tell.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Resources {
    /// The host's busy share, 0 to 1, during the rounds.
    pub cpu_busy: Option<f64>,
    /// The largest peak resident size among the sender and the receivers.
    pub max_node_rss_mib: Option<f64>,
}
