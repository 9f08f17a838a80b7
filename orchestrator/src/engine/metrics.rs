//! A run's metrics. Their names are a public interface.

use panini_results::{Round, Spec};
use prometheus_client::{
    metrics::{family::Family, gauge::Gauge, histogram::Histogram},
    registry::Registry,
};

use crate::metrics::{Counters, Label, register, seconds_histogram};

pub struct RunMetrics {
    latency: Histogram,
    phases: Family<Label, Histogram, fn() -> Histogram>,
    rounds: Counters,
    failures: Counters,
}

impl RunMetrics {
    pub fn new(registry: &mut Registry, spec: &Spec) -> Self {
        for (name, help, value) in [
            ("run_receivers", "Possible receivers", spec.receivers),
            (
                "run_planned_rounds",
                "Rounds that the run is to do",
                spec.rounds,
            ),
        ] {
            register(registry, name, help, Gauge::<i64>::default()).set(value as i64);
        }
        let metrics = Self {
            latency: register(
                registry,
                "round_latency_seconds",
                "From the order to the plaintext at the last actual receiver",
                seconds_histogram(),
            ),
            phases: register(
                registry,
                "round_phase_seconds",
                "Time in each phase of a delivered round",
                Family::new_with_constructor(seconds_histogram),
            ),
            rounds: register(registry, "rounds", "Finished rounds", Counters::default()),
            failures: register(
                registry,
                "round_failures",
                "Failed rounds",
                Counters::default(),
            ),
        };
        // A series that starts at zero lets `increase` see its first event.
        for outcome in ["delivered", "failed"] {
            metrics
                .rounds
                .get_or_create(&[("outcome", outcome.into())])
                .inc_by(0);
        }
        metrics
            .failures
            .get_or_create(&[("cause", "timeout".into())])
            .inc_by(0);
        metrics
    }

    pub fn count(&self, round: &Round) {
        let outcome = if round.cause.is_some() {
            "failed"
        } else {
            "delivered"
        };
        self.rounds
            .get_or_create(&[("outcome", outcome.into())])
            .inc();
        if let Some(cause) = &round.cause {
            self.failures
                .get_or_create(&[("cause", cause.clone())])
                .inc();
        }
        if let Some((latency_ms, phases)) = round.latency_ms.zip(round.phases_ms) {
            self.latency.observe(latency_ms / 1e3);
            for (phase, ms) in phases.named() {
                self.phases
                    .get_or_create(&[("phase", phase.into())])
                    .observe(ms / 1e3);
            }
        }
    }
}
