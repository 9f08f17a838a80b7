//! What a run's rounds add up to.

use serde::ser::{Serialize, SerializeStruct, Serializer};

use super::latency::is_duration;
use super::{CensoredLatency, Sorted};
use crate::record::{Config, Outcome, Phases, Round, RunResult, Scenario};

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

    /// The latency over all rounds, with each failed one ranked above every delivery. Thresholds,
    /// verdicts and reports go by this.
    pub fn censored_latency(&self) -> CensoredLatency {
        CensoredLatency::of(&self.samples(), self.config.timeout_ms)
    }

    /// One sample for each round, failed or not.
    #[doc(hidden)]
    pub fn samples(&self) -> Sorted {
        Sorted::with_failures(self.rounds.iter().map(Round::delivered_ms))
    }

    #[doc(hidden)]
    pub fn delivered_rounds(&self) -> impl Iterator<Item = &Round> {
        self.rounds
            .iter()
            .filter(|round| round.outcome == Outcome::Delivered)
    }

    #[doc(hidden)]
    pub fn failed_rounds(&self) -> usize {
        self.rounds.len() - self.delivered_rounds().count()
    }
}

/// Adds `censored_latency_ms` to the stored fields.
impl Serialize for RunResult {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        self.serialize_with(&self.rounds, serializer)
    }
}

impl RunResult {
    /// Writes it with these in the place of its rounds.
    #[doc(hidden)]
    pub fn serialize_with<S: Serializer>(
        &self,
        rounds: &impl Serialize,
        serializer: S,
    ) -> Result<S::Ok, S::Error> {
        #[derive(serde::Serialize)]
        struct Settings<'a> {
            #[serde(flatten)]
            config: &'a Config,
            #[serde(flatten)]
            scenario: Scenario,
        }
        // A new field fails to compile here until it is written too.
        let Self {
            format,
            id,
            started_at,
            partial,
            command,
            config,
            versions,
            host,
            placement,
            setup_ms,
            delivered,
            failed,
            latency_ms,
            rounds: _,
            resources,
            warnings,
            thresholds_missed,
        } = self;
        let mut fields = serializer.serialize_struct("RunResult", 17 + placement.iter().len())?;
        fields.serialize_field("format", format)?;
        fields.serialize_field("id", id)?;
        fields.serialize_field("started_at", started_at)?;
        fields.serialize_field("partial", partial)?;
        fields.serialize_field("command", command)?;
        fields.serialize_field(
            "config",
            &Settings {
                config,
                scenario: self.scenario(),
            },
        )?;
        fields.serialize_field("versions", versions)?;
        fields.serialize_field("host", host)?;
        if let Some(placement) = placement {
            fields.serialize_field("placement", placement)?;
        }
        fields.serialize_field("setup_ms", setup_ms)?;
        fields.serialize_field("delivered", delivered)?;
        fields.serialize_field("failed", failed)?;
        fields.serialize_field("latency_ms", latency_ms)?;
        fields.serialize_field("censored_latency_ms", &self.censored_latency())?;
        if let Some(rate) = self.delivered_per_second() {
            fields.serialize_field("delivered_per_second", &rate)?;
        }
        fields.serialize_field("rounds", rounds)?;
        fields.serialize_field("resources", resources)?;
        fields.serialize_field("warnings", warnings)?;
        fields.serialize_field("thresholds_missed", thresholds_missed)?;
        fields.end()
    }
}

impl Round {
    /// Its latency, unless it failed.
    #[doc(hidden)]
    pub fn delivered_ms(&self) -> Option<f64> {
        self.latency_ms
            .filter(|_| self.outcome == Outcome::Delivered)
    }
}

impl Phases {
    #[doc(hidden)]
    pub fn mean(rounds: &[Round]) -> Option<Self> {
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
