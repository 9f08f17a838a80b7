//! What each pair of gateways adds up to, and which of them differ from the rest.

use serde::Serialize;

use super::{CensoredLatency, Sorted, games::interval};
use crate::{
    format::{millis, percent, short_identity},
    record::{Latency, PathSeries, Paths, Probe, ProbeOutcome},
};

/// A path with fewer probes of known fate is not judged, nor used to judge others.
const FEWEST_PROBES: usize = 10;

/// A path stands out if it loses this much more than the typical other one, or is this much slower.
const MORE_LOSS: f64 = 0.1;
const SLOWER: f64 = 1.5;

/// One pair of gateways in numbers.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct PathSummary {
    /// The identity of the sending client's gateway.
    pub from: String,
    /// That of the receiving client's.
    pub to: String,
    /// The paths that took it, numbered from 1 as in the metrics and the CSV.
    pub paths: Vec<usize>,
    /// All probes that took this way.
    pub sent: usize,
    /// Those that arrived within the timeout.
    pub received: usize,
    /// Those that arrived after it.
    pub late: usize,
    /// Those that never arrived.
    pub lost: usize,
    /// How often the pair stalled, or lost a gateway.
    pub outages: usize,
    /// Over the received and the late probes.
    pub latency_ms: Latency,
    /// With the lost ones ranked above those.
    pub censored_latency_ms: CensoredLatency,
    /// How it is worse than the other paths, if it clearly is.
    pub stands_out: Option<String>,
}

impl PathSummary {
    fn of(path: &PathSeries, timeout_ms: u64) -> Self {
        let count = |outcome: ProbeOutcome| {
            path.probes
                .iter()
                .filter(|probe| probe.outcome == outcome)
                .count()
        };
        let settled = path.probes.iter().filter(|probe| probe.is_settled());
        Self {
            from: path.from.clone(),
            to: path.to.clone(),
            paths: path.paths.clone(),
            sent: path.probes.len(),
            received: count(ProbeOutcome::Received),
            late: count(ProbeOutcome::Late),
            lost: count(ProbeOutcome::Lost),
            outages: path.outages,
            latency_ms: Sorted::new(path.probes.iter().filter_map(Probe::latency_ms).collect())
                .latency(),
            censored_latency_ms: CensoredLatency::of(
                &Sorted::with_failures(settled.map(Probe::latency_ms)),
                timeout_ms,
            ),
            stands_out: None,
        }
    }

    /// The starts of its gateways' identities.
    pub fn name(&self) -> String {
        format!(
            "{} → {}",
            short_identity(&self.from),
            short_identity(&self.to)
        )
    }

    fn settled(&self) -> usize {
        self.received + self.late + self.lost
    }

    /// The lost share of the probes whose fate is known.
    pub fn loss(&self) -> Option<f64> {
        (self.settled() > 0).then(|| self.lost as f64 / self.settled() as f64)
    }

    /// The 95% interval of [`Self::loss`].
    fn loss_interval(&self) -> [f64; 2] {
        interval(self.lost, self.settled(), 0.025)
    }

    /// Both figures are uncertain, so the intervals must be apart.
    fn against(&self, usual_loss: Usual, usual_median: Option<Usual>) -> Option<String> {
        let loss = self.loss().filter(|_| self.settled() >= FEWEST_PROBES)?;
        if loss > usual_loss.value + MORE_LOSS && self.loss_interval()[0] > usual_loss.at_most {
            return Some(format!(
                "it lost {}, where other paths lost {}",
                percent(loss),
                percent(usual_loss.value)
            ));
        }
        let (usual, [at_least, _]) = usual_median.zip(self.latency_ms.p50_ci95)?;
        let is_slower = at_least > usual.at_most * SLOWER;
        let median = self.latency_ms.p50.filter(|_| is_slower)?;
        Some(format!(
            "its median is {}, where that of other paths is {}",
            millis(median),
            millis(usual.value)
        ))
    }
}

/// A healthy path's figure, and the upper end of its interval.
#[derive(Clone, Copy)]
struct Usual {
    value: f64,
    at_most: f64,
}

impl Paths {
    /// One for each pair, in their order.
    pub fn summaries(&self, timeout_ms: u64) -> Vec<PathSummary> {
        let mut all: Vec<PathSummary> = self
            .pairs
            .iter()
            .map(|path| PathSummary::of(path, timeout_ms))
            .collect();
        let judged = || all.iter().filter(|path| path.settled() >= FEWEST_PROBES);
        // The lower quartile is a healthy path's figure even if a bad gateway spoils half of the pairs.
        let usual = |figure: fn(&PathSummary) -> Option<f64>| {
            let mut figures: Vec<f64> = judged().filter_map(figure).collect();
            figures.sort_by(f64::total_cmp);
            figures.get(figures.len().saturating_sub(1) / 4).copied()
        };
        let loss = usual(PathSummary::loss).zip(usual(|path| Some(path.loss_interval()[1])));
        let median =
            usual(|path| path.latency_ms.p50).zip(usual(|path| Some(path.latency_ms.p50_ci95?[1])));
        let [loss, median] =
            [loss, median].map(|pair| pair.map(|(value, at_most)| Usual { value, at_most }));
        for path in &mut all {
            path.stands_out = loss.and_then(|loss| path.against(loss, median));
        }
        all
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn path(latency_ms: u64, lost: usize) -> PathSeries {
        let probe = |index: usize| Probe {
            at_ms: index as i64,
            lag_us: 0,
            latency_us: (index >= lost).then_some(latency_ms * 1000 + index as u64),
            outcome: if index >= lost {
                ProbeOutcome::Received
            } else {
                ProbeOutcome::Lost
            },
        };
        PathSeries {
            from: "a".into(),
            to: "b".into(),
            probes: (0..40).map(probe).collect(),
            paths: vec![1],
            in_use_ms: Vec::new(),
            outages: 0,
        }
    }

    fn summaries(pairs: Vec<PathSeries>) -> Vec<PathSummary> {
        Paths {
            side_by_side: 1,
            spacing: "fixed".into(),
            pairs,
        }
        .summaries(1000)
    }

    #[test]
    fn a_slow_or_lossy_path_stands_out_and_leaves_the_others_figures_alone() {
        let all = summaries(vec![path(50, 0), path(60, 1), path(200, 0), path(50, 40)]);
        assert_eq!(all[0], summaries(vec![path(50, 0)])[0]);
        let verdicts: Vec<_> = all
            .iter()
            .map(|path| path.stands_out.as_deref().map(|text| &text[..7]))
            .collect();
        assert_eq!(verdicts, [None, None, Some("its med"), Some("it lost")]);
    }

    #[test]
    fn a_few_lucky_probes_do_not_make_another_path_stand_out() {
        let mut lucky = path(20, 0);
        lucky.probes.truncate(10);
        for probe in &mut lucky.probes[..4] {
            probe.latency_us = Some(60_000);
        }
        let all = summaries(vec![lucky, path(50, 5)]);
        assert!(all.iter().all(|path| path.stands_out.is_none()), "{all:?}");
    }

    #[test]
    fn where_all_paths_are_bad_none_stands_out() {
        let all = summaries(vec![path(900, 20), path(950, 21)]);
        assert!(all.iter().all(|path| path.stands_out.is_none()));
    }
}
