//! What a run's rounds add up to.

use serde::ser::{Serialize, SerializeMap, Serializer};

use super::latency::is_duration;
use super::{CensoredLatency, Sorted};
use crate::{
    Round, Run,
    record::{Outcome, Phases},
    spec::Channel,
};

impl Run {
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
        CensoredLatency::of(&self.samples(), self.spec.timeout_ms)
    }

    /// With a rate: how many rounds were delivered in a second. The first and the last tenth of the
    /// deliveries are left out, so that one late round does not stretch the time that they took.
    pub fn delivered_per_second(&self) -> Option<f64> {
        let rate = self.spec.rate?;
        let end = |(place, round): (u32, &Round)| {
            Some(f64::from(place) / rate + round.delivered_ms()? / 1e3)
        };
        let ends = Sorted::new((0..).zip(&self.rounds).filter_map(end).collect());
        let middle = &ends.values()[ends.len() / 10..ends.len() - ends.len() / 10];
        let span = middle.last()? - middle.first()?;
        // Rounds that failed at either end took their time too.
        let offered = rate * (ends.len() - 1) as f64 / (self.rounds.len() - 1) as f64;
        (span > 0.0).then(|| offered.min((middle.len() - 1) as f64 / span))
    }

    /// How many parties took a turn, if it used the shuffle.
    #[doc(hidden)]
    pub fn mixers(&self) -> usize {
        match self.spec.open_group || self.spec.plain_shuffle {
            _ if self.spec.dedicated_mixers > 0 => self.spec.dedicated_mixers,
            true => self.spec.receivers,
            false => self.spec.receivers.min(self.spec.mixers),
        }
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

/// Adds the figures that follow from the stored fields.
impl Serialize for Run {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut fields = serializer.serialize_map(None)?;
        // A new field fails to compile here until it is written too.
        macro_rules! write_all {
            ($($field:ident),*; $($rest:ident),*) => {
                let Self { $($field,)* $($rest: _,)* } = self;
                $(fields.serialize_entry(stringify!($field), $field)?;)*
            };
        }
        write_all!(
            format, id, started_at, partial, command, versions, host, setup_ms, delivered, failed,
            latency_ms, resources, streamed, warnings, thresholds_missed;
            spec, placement, gateways, cpu_ms_per_round, warmup_rounds, rounds,
            anonymity, traffic, simulation, waterfalls
        );
        let spec = &self.spec;
        fields.serialize_entry("config", spec)?;
        fields.serialize_entry("signed_ahead", &spec.signs_ahead())?;
        fields.serialize_entry("censored_latency_ms", &self.censored_latency())?;
        if let Some(anonymity) = &self.anonymity {
            fields.serialize_entry("anonymity", anonymity)?;
        }
        if let Some(traffic) = &self.traffic {
            fields.serialize_entry("traffic", traffic)?;
        }
        if let Some(simulation) = &self.simulation {
            fields.serialize_entry("simulation", simulation)?;
        }
        if let Some(rate) = self.delivered_per_second() {
            fields.serialize_entry("delivered_per_second", &rate)?;
        }
        if let Some(ms) = self.cpu_ms_per_round {
            fields.serialize_entry("cpu_ms_per_round", &ms)?;
        }
        if spec.channel == Channel::Shuffle {
            let shuffle = serde_json::json!({
                "open_group": spec.open_group,
                "mixers": self.mixers(),
                "plain": spec.plain_shuffle,
                "dedicated": spec.dedicated_mixers > 0,
            });
            fields.serialize_entry("shuffle", &shuffle)?;
        }
        fields.serialize_entry("gateways", &self.gateways.of_nodes)?;
        fields.serialize_entry("gateway_moves", &self.gateways.moves)?;
        if let Some(placement) = &self.placement {
            fields.serialize_entry("placement", placement)?;
        }
        if !self.warmup_rounds.is_empty() {
            fields.serialize_entry("warmup_rounds", &self.warmup_rounds)?;
        }
        if !self.waterfalls.is_empty() {
            fields.serialize_entry("waterfalls", &self.waterfalls)?;
        }
        fields.serialize_entry("rounds", &self.rounds)?;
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
