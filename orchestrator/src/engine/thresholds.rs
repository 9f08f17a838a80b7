//! Holds a run against the user's limits.

use std::time::Duration;

use panini_results::{
    Run,
    format::{bits, millis},
    record::Anonymity,
};

/// The limits that a run is held to. A failed round counts as slower than any delivery.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct Thresholds {
    /// For the median latency.
    pub max_p50: Option<Duration>,
    /// For the 95th percentile.
    pub max_p95: Option<Duration>,
    /// For the number of failed rounds.
    pub max_failed: usize,
    /// The least entropy, in bits, for the observer of the links. It is missed if that observer could
    /// not be computed, or if its model proved wrong.
    pub min_entropy: Option<f64>,
}

/// How one condition came out.
pub struct Check {
    pub name: &'static str,
    pub is_met: bool,
    pub sentence: String,
}

impl Check {
    pub fn all_rounds_run(result: &Run) -> Self {
        Self {
            name: "all rounds run",
            is_met: !result.partial,
            sentence: format!(
                "{} of {} rounds were run.",
                result.rounds.len(),
                result.spec.rounds
            ),
        }
    }
}

impl Thresholds {
    /// A percentile that falls among the failed rounds misses every limit, even one above the timeout.
    pub(crate) fn check(&self, result: &Run) -> Vec<Check> {
        let latency = result.censored_latency();
        let failed = Check {
            name: "failed rounds",
            is_met: latency.failed <= self.max_failed,
            sentence: format!(
                "{} of the rounds failed, and --max-failed is {}.",
                latency.failed, self.max_failed
            ),
        };
        let percentiles = [
            ("p50", self.max_p50, latency.figures.p50),
            ("p95", self.max_p95, latency.figures.p95),
        ];
        let percentiles = percentiles.into_iter().filter_map(|(name, limit, measured)| {
            let limit = limit?.as_secs_f64() * 1e3;
            let (text, limit_text) = (latency.text(measured), millis(limit));
            Some(Check {
                name,
                is_met: measured.is_some_and(|ms| ms <= limit),
                sentence: match measured {
                    None => format!("no round was run, so --max-{name} is not met."),
                    Some(f64::INFINITY) => format!(
                        "{name} is {text}, among the failed rounds, and --max-{name} is {limit_text}."
                    ),
                    Some(_) => format!("{name} is {text}, and --max-{name} is {limit_text}."),
                },
            })
        });
        let entropy = self.min_entropy.map(|least| entropy(result, least));
        [failed]
            .into_iter()
            .chain(percentiles)
            .chain(entropy)
            .collect()
    }
}

fn entropy(result: &Run, least: f64) -> Check {
    let (links, limit) = (
        result
            .anonymity
            .as_ref()
            .and_then(|anonymity| anonymity.links.as_ref()),
        bits(least),
    );
    Check {
        name: "entropy",
        is_met: links.is_some_and(|links| links.is_calibrated && links.entropy_bits >= least),
        sentence: match links {
            Some(links) if links.is_calibrated => format!("the links observer has {} bits of entropy, and --min-entropy is {limit} bits.", bits(links.entropy_bits)),
            Some(_) => "the links observer did not win as often as it expected to, so its entropy cannot be trusted, and --min-entropy is not met.".into(),
            None => format!(
                "the links observer could not be computed, so --min-entropy is not met. It takes {} delivered anycasts, and with cover traffic the private network and no --rate.",
                Anonymity::LEAST_ROUNDS
            ),
        },
    }
}

#[cfg(test)]
mod tests {
    use panini_results::record::Outcome;
    use rand::{Rng, SeedableRng, seq::SliceRandom};

    use super::*;

    #[test]
    fn turning_a_delivered_round_into_a_timeout_never_turns_a_miss_into_a_pass() {
        let stored = include_str!("../../tests/fixtures/result-1.json");
        let mut run: Run = serde_json::from_str(stored).unwrap();
        let (model, mut flips) = (run.rounds[0].clone(), 0);
        for seed in 0..300 {
            let mut rng = rand_chacha::ChaCha8Rng::seed_from_u64(seed);
            run.rounds = vec![model.clone(); rng.gen_range(1..40)];
            // Some deliveries take longer than the timeout, and some limits sit right on a sample.
            let micros: Vec<u64> = (run.rounds.iter_mut())
                .map(|round| {
                    let micros = rng.gen_range(1..2_000 * run.spec.timeout_ms);
                    round.latency_ms = Some(micros as f64 / 1e3);
                    micros
                })
                .collect();
            let mut limit = || micros.choose(&mut rng).copied().map(Duration::from_micros);
            let thresholds = Thresholds {
                max_p50: limit(),
                max_p95: limit(),
                max_failed: rng.gen_range(0..50),
                min_entropy: None,
            };
            let mut order: Vec<usize> = (0..micros.len()).collect();
            order.shuffle(&mut rng);
            for index in order {
                let before = thresholds.check(&run);
                run.rounds[index].outcome = Outcome::Failed;
                run.rounds[index].latency_ms = None;
                for (before, after) in before.iter().zip(thresholds.check(&run)) {
                    assert!(
                        before.is_met || !after.is_met,
                        "seed {seed}: {}",
                        after.sentence
                    );
                    flips += usize::from(before.is_met && !after.is_met);
                }
            }
        }
        assert!(flips > 200, "the limits were hardly ever in play");
    }
}
