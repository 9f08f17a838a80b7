//! A ratio of two measurements with its confidence interval, as every benchmark prints it.

use std::fmt;

use rand::{Rng, SeedableRng, rngs::StdRng};

/// How often the bootstrap draws both sides again.
const RESAMPLES: usize = 4_000;

/// An estimate with its 95% interval, from a percentile bootstrap.
pub struct Ratio {
    estimate: f64,
    interval: [f64; 2],
}

impl Ratio {
    /// `statistic` of the first samples over `statistic` of the second. Neither may be empty.
    pub fn of(first: &[f64], second: &[f64], statistic: fn(&[f64]) -> f64) -> Self {
        let mut rng = StdRng::seed_from_u64(0);
        let mut resampled = |samples: &[f64]| {
            let draw = |_| samples[rng.gen_range(0..samples.len())];
            statistic(&samples.iter().map(draw).collect::<Vec<f64>>())
        };
        let ratios: Vec<f64> = (0..RESAMPLES)
            .map(|_| resampled(first) / resampled(second))
            .collect();
        Self {
            estimate: statistic(first) / statistic(second),
            interval: [0.025, 0.975].map(|share| quantile(&ratios, share)),
        }
    }
}

impl fmt::Display for Ratio {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        let decimals = if self.estimate < 10.0 { 2 } else { 1 };
        let (estimate, [low, high]) = (self.estimate, self.interval);
        write!(
            out,
            "{estimate:.decimals$} ({low:.decimals$} to {high:.decimals$})"
        )
    }
}

/// The middle sample, or the lower of the two middle ones.
pub fn median(samples: &[f64]) -> f64 {
    quantile(samples, 0.5)
}

/// The smallest sample that at least `share` of the samples do not exceed.
pub fn quantile(samples: &[f64], share: f64) -> f64 {
    let mut sorted = samples.to_vec();
    sorted.sort_by(f64::total_cmp);
    sorted[((share * sorted.len() as f64).ceil() as usize).max(1) - 1]
}
