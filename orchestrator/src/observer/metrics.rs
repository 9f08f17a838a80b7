//! The observer's metrics. Their names are a public interface.

use std::{
    sync::atomic::AtomicU64,
    time::{Duration, SystemTime},
};

use panini_results::record::ProbeOutcome;
use prometheus_client::{
    metrics::{counter::Counter, gauge::Gauge, histogram::Histogram},
    registry::Registry,
};

use crate::metrics::{Counters, register, seconds_histogram};

type Seconds = Gauge<f64, AtomicU64>;

pub struct ProbeMetrics {
    pub(super) sent: Counter,
    pub(super) timeouts: Counter,
    pub(super) reconnects: Counter,
    pub(super) connected: Gauge,
    pub(super) lag: Histogram,
    latency: Histogram,
    outcomes: Counters,
    last_success: Seconds,
}

impl ProbeMetrics {
    pub fn new(registry: &mut Registry, interval: Duration) -> Self {
        register(
            registry,
            "probe_interval_seconds",
            "Time between probes",
            Seconds::default(),
        )
        .set(interval.as_secs_f64());
        register(
            registry,
            "observer_start_time_seconds",
            "When the observer started",
            Seconds::default(),
        )
        .set(unix_seconds());
        let metrics = Self {
            sent: register(
                registry,
                "probes_sent",
                "Probes handed to Nym",
                Counter::default(),
            ),
            timeouts: register(
                registry,
                "probe_timeouts",
                "Probes that missed the timeout, whether they prove late or lost",
                Counter::default(),
            ),
            reconnects: register(
                registry,
                "observer_reconnects",
                "Times that the Nym clients were replaced",
                Counter::default(),
            ),
            connected: register(
                registry,
                "observer_connected",
                "1 while the clients are connected and pass messages",
                Gauge::default(),
            ),
            lag: register(
                registry,
                "probe_lag_seconds",
                "How far behind the schedule probes left",
                seconds_histogram(),
            ),
            latency: register(
                registry,
                "probe_latency_seconds",
                "One-way latency of the probes that arrived, late ones too",
                seconds_histogram(),
            ),
            outcomes: register(
                registry,
                "probes",
                "Probes whose outcome is final",
                Counters::default(),
            ),
            last_success: register(
                registry,
                "probe_last_success_timestamp_seconds",
                "When a probe last arrived; 0 if none has",
                Seconds::default(),
            ),
        };
        for outcome in [
            ProbeOutcome::Received,
            ProbeOutcome::Late,
            ProbeOutcome::Lost,
            ProbeOutcome::Unreachable,
        ] {
            metrics.count(outcome, 0);
        }
        metrics
    }

    pub(super) fn count(&self, outcome: ProbeOutcome, probes: usize) {
        self.outcomes
            .get_or_create(&[("outcome", outcome.name().into())])
            .inc_by(probes as u64);
    }

    pub(super) fn arrived(&self, outcome: ProbeOutcome, latency: Duration) {
        self.count(outcome, 1);
        self.latency.observe(latency.as_secs_f64());
        self.last_success.set(unix_seconds());
    }
}

fn unix_seconds() -> f64 {
    SystemTime::UNIX_EPOCH
        .elapsed()
        .unwrap_or_default()
        .as_secs_f64()
}
