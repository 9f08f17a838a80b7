//! Whether our medians reproduce the paper's, as far as its figures can tell.
//!
//! The paper's six cells pin down three things:
//!
//! | Receivers | Reference | Why |
//! |---|---|---|
//! | 4 | The published median | |
//! | 8 | The mean of four published medians | The message never crosses Nym, so the four sizes measure one distribution |
//! | 16 | A range, from the single-message figures | The published median contradicts those figures |

use std::collections::HashMap;

use super::figures::{END_TO_END, NYM_ALONE};
use super::reproduction::{TOLERANCE, applies, lowest_median, mismatch, published, same_scenario};
use crate::format::{change, millis};
use crate::record::Config;
use crate::stats::{CensoredLatency, Sorted};
use crate::{Round, Run, Spec};

/// Our rounds with one number of receivers, against what the paper says of that number.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Finding {
    /// The settings of the first of the pooled runs. The others differ only in their size.
    pub spec: Spec,
    /// As many of those as a [`Config`] holds.
    pub config: Config,
    /// The message size of each pooled run.
    pub sizes: Vec<usize>,
    /// The number of pooled rounds, delivered or failed.
    pub rounds: usize,
    /// The pooled rounds' latency.
    pub latency: CensoredLatency,
    /// Their median as the paper takes it: the mean of the two middle samples. It is infinite if
    /// it falls among the failed rounds.
    pub median_ms: f64,
    /// The lowest and the highest median that the paper's figures allow. They may be equal.
    pub reference_ms: [f64; 2],
    /// Whether our median is within [`TOLERANCE`] of the reference.
    pub verdict: Verdict,
}

/// How a median compares with its reference.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Verdict {
    /// It is within the tolerance, however the failed rounds are counted.
    Within,
    /// It is outside the tolerance.
    Outside,
    /// It is within the tolerance only because failed rounds lift it there. That is no pass.
    Undecided,
    /// The settings are not comparable with the paper's, for the reason given.
    Withheld(&'static str),
}

impl Finding {
    /// The reference in words.
    pub fn reference_text(&self) -> String {
        match self.reference_ms {
            [low, high] if low == high => millis(low),
            [low, high] => format!("{} to {}", millis(low), millis(high)),
        }
    }

    /// How far our median lies from the nearest end of the reference, in words.
    pub fn difference_text(&self) -> String {
        let [low, high] = self.reference_ms;
        if low < self.median_ms && self.median_ms < high {
            return "in range".into();
        }
        change(self.median_ms / self.median_ms.clamp(low, high) - 1.0)
    }

    /// Whether the median's confidence interval overlaps the tolerated medians.
    pub fn interval_reaches_tolerance(&self) -> bool {
        let [least, most] = tolerated(self.reference_ms);
        let interval = self.latency.figures.p50_ci95;
        interval.is_some_and(|[low, high]| low <= most && high >= least)
    }
}

/// One finding for each number of receivers that the paper measured. Runs that differ only in their
/// size are pooled, and those to which the paper's figures do not apply are left out.
pub fn verdicts<'a>(runs: impl IntoIterator<Item = &'a Run>) -> Vec<Finding> {
    judge_all(runs.into_iter().filter(|run| applies(&run.spec)))
}

pub(crate) fn judge_all<'a>(runs: impl IntoIterator<Item = &'a Run>) -> Vec<Finding> {
    let (mut places, mut pools) = (HashMap::new(), Vec::<Vec<&Run>>::new());
    for run in runs {
        if published(&run.spec).is_none() || !same_scenario(&run.spec) {
            continue;
        }
        let mut rest = run.conditions();
        rest.retain(|(name, _)| *name != "size");
        let place = *places.entry(rest).or_insert(pools.len());
        pools.resize_with(pools.len().max(place + 1), Vec::new);
        pools[place].push(run);
    }
    pools.iter().filter_map(|pool| judge(pool)).collect()
}

fn judge(pool: &[&Run]) -> Option<Finding> {
    let spec = &pool.first()?.spec;
    let rounds = pool.iter().flat_map(|run| &run.rounds);
    let samples = Sorted::with_failures(rounds.map(Round::delivered_ms));
    let (median_ms, reference_ms) = (samples.midpoint_median()?, reference(spec.receivers));
    let [least, most] = tolerated(reference_ms);
    let verdict = match mismatch(
        &spec.network.name,
        spec.network.kind,
        spec.cover == Some(true),
    ) {
        Some(reason) => Verdict::Withheld(reason),
        None if !(least..=most).contains(&median_ms) => Verdict::Outside,
        None if lowest_median(&samples)? < least => Verdict::Undecided,
        None => Verdict::Within,
    };
    Some(Finding {
        spec: spec.clone(),
        config: spec.into(),
        sizes: pool.iter().map(|run| run.spec.size).collect(),
        rounds: samples.len(),
        latency: CensoredLatency::of(&samples, spec.timeout_ms),
        median_ms,
        reference_ms,
        verdict,
    })
}

fn reference(receivers: usize) -> [f64; 2] {
    // A round waits for the slowest of its keys. If those travel independently, its median is this
    // quantile of single messages: 0.958 for 16 receivers. The paper gives the two around it.
    let quantile = 0.5_f64.powf(1.0 / receivers as f64);
    if (0.95..=0.99).contains(&quantile) {
        return [NYM_ALONE.p95, NYM_ALONE.p99];
    }
    let cells = END_TO_END.iter().filter(|cell| cell.0 == receivers);
    [cells.clone().map(|cell| cell.2).sum::<f64>() / cells.count() as f64; 2]
}

fn tolerated([low, high]: [f64; 2]) -> [f64; 2] {
    [low - low * TOLERANCE, high + high * TOLERANCE]
}
