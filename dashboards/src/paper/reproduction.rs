//! One run beside the published cell with the same settings.

use serde::Serialize;

use super::figures::{EndToEnd, end_to_end};
use crate::record::NetworkKind;
use crate::spec::Channel;
use crate::stats::Sorted;
use crate::{Run, Spec};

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
fn same_protocol(spec: &Spec) -> bool {
    spec.actual == 1
        && spec.channel == Channel::Nym
        && spec.copies == 1
        && !spec.prepared
        && spec.faults.is_empty()
}

/// Whether rounds ran one at a time, on new links that nothing shaped, as the paper's did.
pub(super) fn same_scenario(spec: &Spec) -> bool {
    let harmless = [
        "warmup",
        "fresh-clients",
        "image",
        "gateway",
        "tls-only",
        "trace",
    ];
    same_protocol(spec)
        && spec
            .extras()
            .all(|setting| harmless.contains(&setting.name))
}

/// Whether the paper's figures say anything of this experiment: it ran as the paper's did, on the
/// paper's network or on our model of it.
pub(crate) fn applies(spec: &Spec) -> bool {
    let fits = |cover: bool| mismatch(&spec.network.name, spec.network.kind, cover).is_none();
    same_scenario(spec) && (fits(true) || fits(false))
}

pub(super) fn published(spec: &Spec) -> Option<EndToEnd> {
    end_to_end(spec.receivers, spec.size).filter(|_| same_protocol(spec))
}

/// The median if every failed round had been the fastest.
pub(super) fn lowest_median(samples: &Sorted) -> Option<f64> {
    let as_fastest = |&ms: &f64| if ms.is_finite() { ms } else { 0.0 };
    Sorted::new(samples.values().iter().map(as_fastest).collect()).midpoint_median()
}

pub(crate) fn reproduce(run: &Run) -> Option<Reproduction> {
    let spec = &run.spec;
    let paper = published(spec)?;
    let samples = run.samples();
    let median_ms = samples.midpoint_median()?;
    let [below, above] =
        [lowest_median(&samples)?, median_ms].map(|ms| (ms - paper.median_ms) / paper.median_ms);
    Some(Reproduction {
        receivers: spec.receivers,
        size: spec.size,
        rounds: samples.finite().len(),
        failed: samples.failed(),
        median_ms,
        ci95_ms: samples.latency().p50_ci95,
        paper,
        deviation: if -below > above { below } else { above },
        network: spec.network.name.clone(),
        network_kind: spec.network.kind,
        cover: spec.cover == Some(true),
    })
}
