//! Latency over all rounds, the failed ones included.
//!
//! A failed round is a *censored* sample: all that is known of it is that the message had not
//! arrived after the timeout T. It ranks above every delivery, so that no figure gets better
//! because a round failed.

use serde::{Serialize, Serializer};

use super::latency::Sorted;
use crate::format::{ABSENT, millis};
use crate::record::Latency;

/// The latency of all rounds of a run, or of all probes of an observer whose fate is known.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct CensoredLatency {
    /// A figure that falls among the failures is infinite. With any failure there is no mean and
    /// no standard deviation.
    pub figures: Latency,
    /// The number of failed rounds, or of lost probes.
    pub failed: usize,
    /// The timeout T in milliseconds.
    pub timeout_ms: f64,
    /// T bounds each step of a round, so a delivery may take longer. A failure ranks above that too.
    slowest_ms: f64,
}

impl CensoredLatency {
    #[doc(hidden)]
    pub fn of(samples: &Sorted, timeout_ms: u64) -> Self {
        Self {
            figures: samples.latency(),
            failed: samples.failed(),
            timeout_ms: timeout_ms as f64,
            slowest_ms: samples.finite().last().copied().unwrap_or(0.0),
        }
    }

    /// Figures from samples that were all delivered within `timeout_ms`.
    pub fn without_failures(figures: Latency, timeout_ms: f64) -> Self {
        Self {
            figures,
            failed: 0,
            timeout_ms,
            slowest_ms: 0.0,
        }
    }

    /// One of the figures as text: `84.2 ms`, or `over 10.0 s` if it falls among the failures.
    pub fn text(&self, ms: Option<f64>) -> String {
        match ms {
            None => ABSENT.into(),
            Some(f64::INFINITY) => format!("over {}", millis(self.timeout_ms.max(self.slowest_ms))),
            Some(ms) => millis(ms),
        }
    }

    /// Whether there are too few samples to bound the percentile `name`, such as `p95`.
    pub fn is_unsupported(&self, name: &str) -> bool {
        self.figures.p50.is_some() && self.figures.unsupported.iter().any(|weak| weak == name)
    }
}

/// JSON has no infinity. Such a figure is null, and is named in `over_timeout`.
impl Serialize for CensoredLatency {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        #[derive(Serialize)]
        struct Written<'a> {
            p50: Option<f64>,
            p95: Option<f64>,
            p99: Option<f64>,
            p50_ci95: Option<[Option<f64>; 2]>,
            over_timeout: Vec<&'a str>,
            unsupported: &'a [String],
        }
        let Latency { p50, p95, p99, .. } = self.figures;
        let finite = |ms: f64| ms.is_finite().then_some(ms);
        let named = [("p50", p50), ("p95", p95), ("p99", p99)].into_iter();
        Written {
            p50: p50.and_then(finite),
            p95: p95.and_then(finite),
            p99: p99.and_then(finite),
            p50_ci95: self.figures.p50_ci95.map(|ends| ends.map(finite)),
            over_timeout: named
                .filter_map(|(name, ms)| ms?.is_infinite().then_some(name))
                .collect(),
            unsupported: &self.figures.unsupported,
        }
        .serialize(serializer)
    }
}
