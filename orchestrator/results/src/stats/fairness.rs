//! How often each possible receiver was picked, and whether that fits a uniform draw.

use super::binomial::lower_limit;
use super::chi_squared::{exact_tail, fitted_tail};
use crate::Run;

/// A result file may claim any number of receivers, and each takes a counter.
pub const MOST_RECEIVERS: usize = 4_096;

/// Below this expected count for each receiver, there are too few rounds to test.
pub const LEAST_EXPECTED: f64 = 5.0;

pub struct Picks {
    /// By receiver.
    pub counts: Vec<usize>,
    /// The delivered rounds that were counted.
    pub rounds: usize,
    /// Delivered rounds that did not name exactly n different possible receivers.
    pub irregular: usize,
    actual: usize,
}

pub struct Uniformity {
    pub statistic: f64,
    pub degrees: usize,
    pub p_value: f64,
}

impl Picks {
    /// None if there are no receivers, or too many to count.
    pub fn of(run: &Run) -> Option<Self> {
        let (receivers, actual) = (run.spec.receivers, run.spec.actual);
        if !(1..=MOST_RECEIVERS).contains(&receivers) {
            return None;
        }
        let mut picks = Self {
            counts: vec![0; receivers],
            rounds: 0,
            irregular: 0,
            actual,
        };
        for round in run.delivered_rounds() {
            let mut picked = round.actual.clone();
            picked.retain(|&receiver| receiver < receivers);
            picked.sort_unstable();
            picked.dedup();
            if actual == 0 || picked.len() != actual || round.actual.len() != actual {
                picks.irregular += 1;
                continue;
            }
            picks.rounds += 1;
            for receiver in picked {
                picks.counts[receiver] += 1;
            }
        }
        Some(picks)
    }

    /// The counts of rounds that had one actual receiver each.
    pub fn single(counts: &[usize]) -> Self {
        Self {
            counts: counts.into(),
            rounds: counts.iter().sum(),
            irregular: 0,
            actual: 1,
        }
    }

    fn chance(&self) -> f64 {
        self.actual as f64 / self.counts.len() as f64
    }

    pub fn expected(&self) -> f64 {
        self.rounds as f64 * self.chance()
    }

    pub fn everyone_is_picked(&self) -> bool {
        self.actual >= self.counts.len()
    }

    /// Where one receiver's count falls at least 95 times in 100 under a fair draw.
    pub fn usual_range(&self) -> Option<[usize; 2]> {
        (self.rounds > 0 && !self.everyone_is_picked()).then(|| {
            let passed_over = lower_limit(self.rounds, 1.0 - self.chance());
            [
                lower_limit(self.rounds, self.chance()),
                self.rounds - passed_over,
            ]
        })
    }

    /// Pearson's test, where the counts allow it.
    pub fn uniformity(&self) -> Option<Uniformity> {
        let expected = self.expected();
        if self.everyone_is_picked() || expected < LEAST_EXPECTED {
            return None;
        }
        let squares = self
            .counts
            .iter()
            .map(|&count| (count as f64 - expected).powi(2));
        let degrees = self.counts.len() - 1;
        // Drawing n without replacement evens the counts out by a factor of (l - n) / (l - 1).
        let correction = degrees as f64 / (self.counts.len() - self.actual) as f64;
        let statistic = squares.sum::<f64>() / expected * correction;
        let exact = (self.actual == 1).then(|| exact_tail(&self.counts));
        let p_value = exact
            .flatten()
            .or_else(|| fitted_tail(statistic, self.counts.len(), self.actual, self.rounds))?;
        Some(Uniformity {
            statistic,
            degrees,
            p_value,
        })
    }
}

#[cfg(test)]
mod tests {
    use std::collections::HashMap;

    use rand::{SeedableRng, seq::index};

    use super::*;

    /// The share of fair runs whose p-value is at most each level, divided by that level.
    fn alarms(receivers: usize, actual: usize, rounds: usize, runs: usize) -> [f64; 3] {
        let mut rng = rand_chacha::ChaCha8Rng::seed_from_u64(1);
        let (levels, mut alarms) = ([0.05, 0.001, 0.0001], [0.0; 3]);
        let mut p_values = HashMap::new();
        for _ in 0..runs {
            let mut counts = vec![0; receivers];
            for _ in 0..rounds {
                let drawn = index::sample(&mut rng, receivers, actual);
                drawn.iter().for_each(|receiver| counts[receiver] += 1);
            }
            let squares: usize = counts.iter().map(|count| count * count).sum();
            let picks = Picks {
                counts,
                rounds,
                irregular: 0,
                actual,
            };
            let p_value = *p_values
                .entry(squares)
                .or_insert_with(|| picks.uniformity().unwrap().p_value);
            for (alarms, level) in alarms.iter_mut().zip(levels) {
                *alarms += f64::from(p_value <= level) / (runs as f64 * level);
            }
        }
        alarms
    }

    #[test]
    fn fair_draws_raise_alarms_at_the_stated_rate_even_with_few_rounds() {
        for (receivers, actual, rounds) in [(8, 1, 40), (16, 1, 80), (8, 2, 20)] {
            let ratios = alarms(receivers, actual, rounds, 400_000);
            // The statistic moves in steps, so a level is seldom reached exactly. The margins are
            // three standard errors of the simulation.
            for (ratio, most) in ratios.iter().zip([1.1, 1.2, 1.5]) {
                assert!(
                    (0.5..most).contains(ratio),
                    "{receivers} {actual}: {ratios:?}"
                );
            }
        }
    }
}
