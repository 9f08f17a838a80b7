//! One run beside the published cell with the same settings.

use serde::Serialize;

use super::figures::{EndToEnd, end_to_end};
use crate::record::{Config, NetworkKind, RunResult};
use crate::stats::Sorted;

/// How far a median may lie from the paper's figure and still count as reproducing it.
pub const TOLERANCE: f64 = 0.2;

/// One of our runs beside the published cell with the same settings.
///
/// A single cell says little. [`findings`](super::findings) gives the verdicts that reports show.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Reproduction {
    /// The number of possible receivers.
    pub receivers: usize,
    /// The message's size in bytes.
    pub size: usize,
    /// The number of delivered rounds.
    pub rounds: usize,
    /// The number of failed rounds.
    pub failed: usize,
    /// The median of all rounds, taken as the paper takes it: the mean of the two middle samples.
    /// It is infinite if it falls among the failed rounds, which rank above every delivery.
    pub median_ms: f64,
    /// The median's 95% confidence interval, from six rounds on.
    pub ci95_ms: Option<[f64; 2]>,
    /// The published cell.
    pub paper: EndToEnd,
    /// Our median over the paper's, minus one. A failed round must not lift a low median towards
    /// the paper's, so it counts as fastest or as slowest, whichever gives the larger deviation.
    pub deviation: f64,
    /// The network's name.
    pub network: String,
    /// What the network's numbers stand for.
    pub network_kind: NetworkKind,
    /// Whether cover traffic was on.
    pub cover: bool,
}

impl Reproduction {
    /// Whether the deviation is within [`TOLERANCE`].
    pub fn within_tolerance(&self) -> bool {
        self.deviation.abs() <= TOLERANCE
    }

    /// Whether the run had the paper's network: `mainnet` with cover traffic, or our model of it,
    /// which holds only without.
    pub fn is_expected_to_match(&self) -> bool {
        mismatch(&self.network, self.network_kind, self.cover).is_none()
    }
}

/// A row for each run that has a published cell's settings and at least one round.
pub fn reproduction(runs: &[RunResult]) -> Vec<Reproduction> {
    runs.iter().filter_map(reproduce).collect()
}

/// Why figures from this network cannot be held against the paper's, if they cannot.
pub(super) fn mismatch(network: &str, kind: NetworkKind, cover: bool) -> Option<&'static str> {
    Some(match (kind, network, cover) {
        (NetworkKind::Modelled, "paper", false) | (NetworkKind::Public, "mainnet", true) => {
            return None;
        }
        (NetworkKind::Modelled, "paper", true) => {
            "The paper profile was fitted with cover traffic off; use --cover off."
        }
        (NetworkKind::Public, "mainnet", false) => {
            "The paper's clients had cover traffic on; use --cover on."
        }
        _ => "This is neither the paper's network nor our model of it; use --network paper.",
    })
}

/// Whether the protocol ran as it did for the paper, whatever the receivers and the size.
pub(crate) fn same_protocol(config: &Config) -> bool {
    config.actual == 1
        && config.channel == "nym"
        && config.copies == 1
        && !config.prepared
        && config.faults.is_empty()
}

pub(super) fn published(config: &Config) -> Option<EndToEnd> {
    end_to_end(config.receivers, config.size).filter(|_| same_protocol(config))
}

/// The median if every failed round had been the fastest.
pub(super) fn lowest_median(samples: &Sorted) -> Option<f64> {
    let as_fastest = |&ms: &f64| if ms.is_finite() { ms } else { 0.0 };
    Sorted::new(samples.values().iter().map(as_fastest).collect()).midpoint_median()
}

pub(crate) fn reproduce(run: &RunResult) -> Option<Reproduction> {
    let config = &run.config;
    let paper = published(config)?;
    let samples = run.samples();
    let median_ms = samples.midpoint_median()?;
    let [below, above] =
        [lowest_median(&samples)?, median_ms].map(|ms| (ms - paper.median_ms) / paper.median_ms);
    Some(Reproduction {
        receivers: config.receivers,
        size: config.size,
        rounds: samples.finite().len(),
        failed: samples.failed(),
        median_ms,
        ci95_ms: samples.latency().p50_ci95,
        paper,
        deviation: if -below > above { below } else { above },
        network: config.network.clone(),
        network_kind: config.network_kind,
        cover: config.cover,
    })
}
