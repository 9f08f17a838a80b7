//! From latency samples to percentiles and a confidence interval for the median.

use hdrhistogram::Histogram;

use super::binomial::{TAIL, lower_limit};
use crate::record::Latency;

/// Some 36,000 years, and within what a histogram can grow to.
const LARGEST_US: u64 = 1 << 60;

/// Whether a number can be a latency at all.
pub(super) fn is_duration(ms: f64) -> bool {
    ms.is_finite() && ms >= 0.0
}

/// The samples in microseconds, to three significant digits.
pub fn latency_histogram(samples_ms: &[f64]) -> Histogram<u64> {
    let mut histogram = Histogram::new(3).expect("three digits are within the allowed five");
    for ms in samples_ms.iter().filter(|&&ms| is_duration(ms)) {
        let us = ((ms * 1e3).round() as u64).min(LARGEST_US);
        // Only `record` grows the histogram.
        if histogram.record(us).is_err() {
            histogram.saturating_record(us);
        }
    }
    histogram
}

/// Whether so many samples can bound an upper quantile with a 95% confidence interval: the chance
/// that all of them fall below it must be 2.5% at most.
#[doc(hidden)]
pub fn supports(samples: usize, quantile: f64) -> bool {
    quantile.powf(samples as f64) <= TAIL
}

impl Latency {
    /// Summarises samples in milliseconds, ignoring any that is negative or not finite.
    ///
    /// A percentile is the sample of nearest rank, to 0.1%. It is `unsupported` while the samples
    /// cannot bound it with a 95% confidence interval: p50 needs 6, p95 needs 72 and p99 needs 368.
    pub fn of(samples_ms: &[f64]) -> Self {
        Sorted::new(samples_ms.to_vec()).latency()
    }
}

/// Latencies in milliseconds, in ascending order. A failure is an infinite one, so it comes last.
#[doc(hidden)]
pub struct Sorted(Vec<f64>);

impl Sorted {
    /// Keeps the samples that can be latencies at all.
    pub fn new(mut samples_ms: Vec<f64>) -> Self {
        samples_ms.retain(|&ms| is_duration(ms));
        samples_ms.sort_unstable_by(f64::total_cmp);
        Self(samples_ms)
    }

    /// One sample for each round or probe: its latency, or nothing if it failed.
    pub fn with_failures(outcomes: impl IntoIterator<Item = Option<f64>>) -> Self {
        let mut failed = 0;
        let counted = outcomes
            .into_iter()
            .inspect(|ms| failed += usize::from(ms.is_none()));
        let mut samples = Self::new(counted.flatten().collect());
        samples.0.extend(std::iter::repeat_n(f64::INFINITY, failed));
        samples
    }

    pub fn values(&self) -> &[f64] {
        &self.0
    }

    /// The samples that are not failures.
    pub fn finite(&self) -> &[f64] {
        &self.0[..self.0.partition_point(|ms| ms.is_finite())]
    }

    pub fn len(&self) -> usize {
        self.0.len()
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn failed(&self) -> usize {
        self.len() - self.finite().len()
    }

    pub fn range(&self) -> Option<(f64, f64)> {
        Some((*self.0.first()?, *self.0.last()?))
    }

    /// The median as most papers take it: with an even number of samples, the mean of the middle two.
    pub fn midpoint_median(&self) -> Option<f64> {
        Some(self.quantile(0.5)?.midpoint(self.0[self.len() / 2]))
    }

    /// The smallest sample that at least this share of the samples do not exceed.
    pub fn quantile(&self, share: f64) -> Option<f64> {
        let rank = (share * self.len() as f64).ceil() as usize;
        self.0.get(rank.min(self.len()).saturating_sub(1)).copied()
    }

    pub fn up_to(&self, limit_ms: f64) -> Self {
        Self(self.0[..self.0.partition_point(|&ms| ms <= limit_ms)].to_vec())
    }

    pub fn latency(&self) -> Latency {
        let unsupported = [("p50", 0.5), ("p95", 0.95), ("p99", 0.99)]
            .into_iter()
            .filter(|&(_, quantile)| !supports(self.len(), quantile))
            .map(|(name, _)| name.to_owned())
            .collect();
        let Some((min, max)) = self.range() else {
            return Latency {
                unsupported,
                ..Latency::default()
            };
        };
        let percentile = |share| {
            let exact = self.quantile(share).unwrap_or(max);
            // Rounded as in a histogram of all the samples, so that the two agree.
            let rounded = latency_histogram(&[exact]).max() as f64 / 1e3;
            if exact.is_finite() {
                rounded.clamp(min, max)
            } else {
                exact
            }
        };
        let p50 = percentile(0.5);
        let n = self.len() as f64;
        // Summing from the minimum keeps identical samples at a deviation of exactly zero.
        let mean = min + self.0.iter().map(|ms| ms - min).sum::<f64>() / n;
        let squares: f64 = self.0.iter().map(|ms| (ms - mean).powi(2)).sum();
        Latency {
            min: Some(min),
            p50: Some(p50),
            p95: Some(percentile(0.95)),
            p99: Some(percentile(0.99)),
            max: Some(max),
            mean: Some(mean).filter(|mean| mean.is_finite()),
            stddev: Some((squares / (n - 1.0)).sqrt()).filter(|stddev| stddev.is_finite()),
            // The histogram's rounding can carry p50 just past an exact sample.
            p50_ci95: self
                .interval(0.5)
                .map(|[low, high]| [low.min(p50), high.max(p50)]),
            unsupported,
        }
    }

    /// The 95% confidence interval of a quantile, if the samples bound it on both sides. The number of
    /// samples below the true quantile is binomial, whatever their distribution.
    pub fn interval(&self, share: f64) -> Option<[f64; 2]> {
        let [below, above] = [share, 1.0 - share].map(|share| lower_limit(self.len(), share));
        Some([
            *self.0.get(below.checked_sub(1)?)?,
            *self.0.get(self.len() - above)?,
        ])
    }
}
