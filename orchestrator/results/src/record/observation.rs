//! An observer's series, as read from its database.

use jiff::Timestamp;
use serde::Serialize;

use super::NetworkKind;

/// All that an observer has recorded of one network.
#[derive(Clone, Debug, PartialEq)]
pub struct Observation {
    /// The network's name.
    pub network: String,
    /// What its numbers stand for.
    pub network_kind: NetworkKind,
    /// An observer is writing to the series now.
    pub running: bool,
    /// The settings of the latest invocation.
    pub interval_ms: u64,
    /// After how many milliseconds a probe counted as lost.
    pub timeout_ms: u64,
    /// The bytes in a probe.
    pub size: usize,
    /// Whether cover traffic was on.
    pub cover: bool,
    /// Earlier probes were sent with another size or cover setting.
    pub mixed_settings: bool,
    /// Every SDK version that sent probes, oldest first.
    pub sdk_versions: Vec<String>,
    /// How often the clients were replaced.
    pub reconnects: u64,
    /// Oldest first.
    pub probes: Vec<Probe>,
    /// Oldest first.
    pub gaps: Vec<Gap>,
}

/// The ways by which a series' probes went.
#[derive(Clone, Debug, PartialEq)]
pub struct Paths {
    /// How many pairs of clients the latest invocation had at once.
    pub side_by_side: usize,
    /// How it spread its probes in time: `fixed` or `poisson`.
    pub spacing: String,
    /// By the number of their path, and then in the order of their first use.
    pub pairs: Vec<PathSeries>,
}

/// The probes that went from one gateway to another.
#[derive(Clone, Debug, PartialEq)]
pub struct PathSeries {
    /// The identity of the sending client's gateway.
    pub from: String,
    /// That of the receiving client's.
    pub to: String,
    /// In the order in which they were sent.
    pub probes: Vec<Probe>,
    /// The paths that took it, numbered from 1 as in the metrics and the CSV.
    pub paths: Vec<usize>,
    /// The times of the first and the last probe on each of its connections.
    pub in_use_ms: Vec<[i64; 2]>,
    /// How often the pair stalled, or lost a gateway.
    pub outages: usize,
}

/// One slot of the schedule. It is small, because a report holds millions.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Probe {
    /// Milliseconds since the Unix epoch.
    pub at_ms: i64,
    /// How far behind the schedule it left.
    pub lag_us: i64,
    /// Present for a received or a late probe.
    pub latency_us: Option<u64>,
    /// What became of it.
    pub outcome: ProbeOutcome,
}

/// What became of a probe.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum ProbeOutcome {
    /// It arrived within the timeout.
    Received,
    /// It arrived after the timeout.
    Late,
    /// It was sent, and has not arrived although the timeout passed.
    Lost,
    /// It was due while the network could not be reached, and never sent.
    Unreachable,
    /// The observer stopped before the timeout, so its fate is unknown.
    Interrupted,
    /// It is in flight.
    Open,
}

impl ProbeOutcome {
    /// Every outcome.
    pub const ALL: [Self; 6] = [
        Self::Received,
        Self::Late,
        Self::Lost,
        Self::Unreachable,
        Self::Interrupted,
        Self::Open,
    ];

    /// Its name in the database, CSV, JSON and metrics.
    pub fn name(self) -> &'static str {
        match self {
            Self::Received => "received",
            Self::Late => "late",
            Self::Lost => "lost",
            Self::Unreachable => "unreachable",
            Self::Interrupted => "interrupted",
            Self::Open => "open",
        }
    }
}

/// A time without measurements.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Gap {
    /// Why nothing was measured.
    pub kind: GapKind,
    /// When the gap began.
    pub from: Timestamp,
    /// When it ended.
    pub to: Timestamp,
    /// The reason, in words.
    pub detail: String,
}

/// Why an observer measured nothing for a while.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum GapKind {
    /// The observer was not running.
    NotRunning,
    /// The observer ran, but could not connect to the network.
    Unreachable,
    /// The clients were connected, but passed no messages.
    Stalled,
}

impl GapKind {
    #[doc(hidden)]
    pub fn words(self) -> &'static str {
        match self {
            Self::NotRunning => "Not running",
            Self::Unreachable => "Unreachable",
            Self::Stalled => "Stalled",
        }
    }
}
