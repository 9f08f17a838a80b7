//! One experiment's result: the contents of `result.json`.

use super::{
    Anonymity, Gateways, Placement, Simulation, Straggler, Traffic, Waterfall,
    machine::{Host, Software},
};
use crate::Spec;
use jiff::Timestamp;
use serde::{Deserialize, Serialize};

/// The version of `result.json` that this release writes.
pub const RESULT_FORMAT: u32 = 1;

/// Everything that one experiment measured, and how.
///
/// Its JSON also has `censored_latency_ms`, which is worked out from the rounds whenever it is
/// written: see [`Run::censored_latency`].
#[derive(Clone, Debug, PartialEq, Deserialize)]
#[non_exhaustive]
pub struct Run {
    /// The file's version: [`RESULT_FORMAT`].
    pub format: u32,
    /// The run's random name.
    pub id: String,
    /// When it began.
    pub started_at: Timestamp,
    /// The run ended before all of its rounds were done.
    pub partial: bool,
    /// A command that repeats the experiment.
    pub command: String,
    /// Its settings.
    #[serde(rename = "config")]
    pub spec: Spec,
    /// The software that ran it.
    pub versions: Software,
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
    /// run by [`Run::censored_latency`].
    pub latency_ms: Latency,
    /// Every round, in order.
    pub rounds: Vec<Round>,
    /// How busy the host was, and how large the nodes.
    pub resources: Resources,
    /// Sentences that a reader of the figures should see.
    pub warnings: Vec<String>,
    /// One sentence for each threshold that the run missed.
    pub thresholds_missed: Vec<String>,
    /// Which gateway each node used. It is empty for the shuffle.
    #[serde(flatten)]
    pub gateways: Gateways,
    /// The rounds that were run first, and count in no figure.
    #[serde(default)]
    pub warmup_rounds: Vec<Round>,
    /// The processor time that the run's own nodes took for each round that started.
    pub cpu_ms_per_round: Option<f64>,
    /// The ciphertext was streamed, as `panini` sends it. Otherwise it went in one frame, which takes
    /// a round trip less.
    #[serde(default)]
    pub streamed: bool,
    /// How well it hid who was picked. A baseline has none, nor have the nodes of an earlier release.
    pub anonymity: Option<Anonymity>,
    /// What the parties sent, where all of it could be counted.
    pub traffic: Option<Traffic>,
    /// Present if it was simulated.
    pub simulation: Option<Simulation>,
    /// Its median round and its slowest.
    #[serde(default)]
    pub waterfalls: Vec<Waterfall>,
}

/// One anycast.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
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
    /// How long a round that failed had run by then.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub elapsed_ms: Option<f64>,
    /// The receivers who were proved to cheat. Dedicated mixers have the numbers after the last receiver.
    #[serde(default)]
    pub culprits: Vec<usize>,
    /// How often it was tried again. Its times then count from the first try.
    #[serde(default, skip_serializing_if = "is_zero")]
    pub retries: usize,
    /// Who held it up most, and why. After a retry, that is who made the first try fail.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub straggler: Option<Straggler>,
}

fn is_zero(number: &usize) -> bool {
    *number == 0
}

/// A latency distribution in milliseconds. Every value is null when nothing was measured.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Latency {
    /// The fastest sample.
    pub min: Option<f64>,
    /// The median.
    pub p50: Option<f64>,
    /// The 95th percentile.
    pub p95: Option<f64>,
    /// The 99th percentile.
    pub p99: Option<f64>,
    /// The slowest sample.
    pub max: Option<f64>,
    /// The mean.
    pub mean: Option<f64>,
    /// The standard deviation.
    pub stddev: Option<f64>,
    /// A 95% confidence interval for the median; null below six samples.
    pub p50_ci95: Option<[f64; 2]>,
    /// The percentiles, by field name, that too few samples support.
    pub unsupported: Vec<String>,
}

/// How a round ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Outcome {
    /// Exactly the actual receivers got the right message.
    Delivered,
    /// Anything else happened.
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

impl Run {
    /// A run that has measured nothing yet.
    #[doc(hidden)]
    pub fn new(id: String, spec: Spec, versions: Software, host: Host) -> Self {
        Self {
            format: RESULT_FORMAT,
            id,
            started_at: Timestamp::now(),
            partial: true,
            command: String::new(),
            spec,
            versions,
            host,
            placement: None,
            setup_ms: 0.0,
            delivered: 0,
            failed: 0,
            latency_ms: Latency::default(),
            rounds: Vec::new(),
            resources: Resources::default(),
            warnings: Vec::new(),
            thresholds_missed: Vec::new(),
            gateways: Gateways::default(),
            warmup_rounds: Vec::new(),
            cpu_ms_per_round: None,
            streamed: false,
            anonymity: None,
            traffic: None,
            simulation: None,
            waterfalls: Vec::new(),
        }
    }

    /// Its placement, if its cluster had no receivers beyond its own. Only then are the set-up time
    /// and the memory those of its size.
    pub fn own_cluster(&self) -> Option<&Placement> {
        self.placement
            .as_ref()
            .filter(|placement| placement.receivers() == self.spec.receivers)
    }
}

impl Round {
    /// A round of which nothing is known but its start. It counts as failed.
    #[doc(hidden)]
    pub fn begun(started_at: Timestamp) -> Self {
        Self {
            outcome: Outcome::Failed,
            started_at,
            latency_ms: None,
            actual: Vec::new(),
            phases_ms: None,
            cause: None,
            detail: None,
            faults: Vec::new(),
            elapsed_ms: None,
            culprits: Vec::new(),
            retries: 0,
            straggler: None,
        }
    }
}
