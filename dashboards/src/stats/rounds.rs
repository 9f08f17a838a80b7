//! What a run's rounds add up to.

use super::Sorted;
use super::latency::is_duration;
use crate::record::{Outcome, Phases, Round, RunResult};

impl RunResult {
    /// The delivered rounds' latencies, in the order of the rounds.
    pub fn latencies_ms(&self) -> Vec<f64> {
        let latencies = self.delivered_rounds().filter_map(|round| round.latency_ms);
        latencies.filter(|&ms| is_duration(ms)).collect()
    }

    /// Each phase's own median over the delivered rounds. These need not add up to any latency.
    pub fn median_phases(&self) -> Option<Phases> {
        Phases::reduce(&self.rounds, |samples| samples.quantile(0.5))
    }

    /// Each phase's mean over the delivered rounds. These add up to the mean latency.
    pub fn mean_phases(&self) -> Option<Phases> {
        Phases::mean(&self.rounds)
    }

    pub(crate) fn sorted_latencies(&self) -> Sorted {
        Sorted::new(self.latencies_ms())
    }

    pub(crate) fn delivered_rounds(&self) -> impl Iterator<Item = &Round> {
        self.rounds
            .iter()
            .filter(|round| round.outcome == Outcome::Delivered)
    }

    pub(crate) fn failed_rounds(&self) -> usize {
        self.rounds.len() - self.delivered_rounds().count()
    }
}

impl Phases {
    pub(crate) fn mean(rounds: &[Round]) -> Option<Self> {
        Self::reduce(rounds, |samples| {
            let mean = samples.values().iter().sum::<f64>() / samples.len() as f64;
            mean.is_finite().then_some(mean)
        })
    }

    fn reduce(rounds: &[Round], statistic: impl Fn(Sorted) -> Option<f64>) -> Option<Self> {
        let over = |phase: fn(Self) -> f64| {
            let delivered = rounds
                .iter()
                .filter(|round| round.outcome == Outcome::Delivered);
            let samples = delivered.filter_map(|round| round.phases_ms.map(phase));
            // A phase that ends on another node's clock can come out a hair below zero.
            statistic(Sorted::new(samples.map(|ms| ms.max(0.0)).collect()))
        };
        Some(Self {
            init: over(|phases| phases.init)?,
            submit: over(|phases| phases.submit)?,
            verify: over(|phases| phases.verify)?,
            distribute: over(|phases| phases.distribute)?,
        })
    }
}
