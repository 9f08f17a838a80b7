//! What an observer's probes add up to.

use serde::Serialize;

use super::{CensoredLatency, Sorted};
use crate::record::{Gap, Latency, NetworkKind, Observation, Probe, ProbeOutcome};

/// The version of the summary's JSON that this release writes.
const SUMMARY_FORMAT: u32 = 1;

/// An observer's series in numbers.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Summary {
    /// The version of this summary's JSON.
    pub format: u32,
    /// The network's name.
    pub network: String,
    /// What its numbers stand for.
    pub network_kind: NetworkKind,
    /// Whether an observer is still adding to the series.
    pub running: bool,
    /// The figures pool probes of more than one size or cover setting.
    pub mixed_settings: bool,
    /// Every probe but the unreachable ones.
    pub sent: usize,
    /// Those that arrived within the timeout.
    pub received: usize,
    /// The probes that arrived after their timeout.
    pub late: usize,
    /// The probes that never arrived.
    pub lost: usize,
    /// The probes that could not be sent, since the network was out of reach.
    pub unreachable: usize,
    /// The probes whose fate is unknown, since the observer stopped.
    pub interrupted: usize,
    /// The probes that are still on their way.
    pub open: usize,
    /// How often the clients had to join again.
    pub reconnects: u64,
    /// The stretches in which nothing was measured.
    pub gaps: Vec<Gap>,
    /// Over the received and the late probes.
    pub latency_ms: Latency,
    /// The furthest that a sent probe fell behind the schedule; null if none was sent.
    pub max_lag_ms: Option<f64>,
}

impl Summary {
    /// The lost share of the probes whose fate is known.
    pub fn loss(&self) -> Option<f64> {
        let settled = self.received + self.late + self.lost;
        (settled > 0).then(|| self.lost as f64 / settled as f64)
    }
}

impl Observation {
    /// The latency over the received, late and lost probes. A lost one ranks above all that arrived.
    pub fn censored_latency(&self) -> CensoredLatency {
        CensoredLatency::of(&self.samples(), self.timeout_ms)
    }

    /// One sample for each probe whose fate is known.
    #[doc(hidden)]
    pub fn samples(&self) -> Sorted {
        let settled = self.probes.iter().filter(|probe| probe.is_settled());
        Sorted::with_failures(settled.map(Probe::latency_ms))
    }

    /// Counts the probes by outcome, and summarises those that arrived.
    pub fn summary(&self) -> Summary {
        let latencies = Sorted::new(self.probes.iter().filter_map(Probe::latency_ms).collect());
        let count = |outcome| {
            self.probes
                .iter()
                .filter(|probe| probe.outcome == outcome)
                .count()
        };
        let sent = self
            .probes
            .iter()
            .filter(|probe| probe.outcome != ProbeOutcome::Unreachable);
        Summary {
            format: SUMMARY_FORMAT,
            network: self.network.clone(),
            network_kind: self.network_kind,
            running: self.running,
            mixed_settings: self.mixed_settings,
            sent: sent.clone().count(),
            received: count(ProbeOutcome::Received),
            late: count(ProbeOutcome::Late),
            lost: count(ProbeOutcome::Lost),
            unreachable: count(ProbeOutcome::Unreachable),
            interrupted: count(ProbeOutcome::Interrupted),
            open: count(ProbeOutcome::Open),
            reconnects: self.reconnects,
            gaps: self.gaps.clone(),
            latency_ms: latencies.latency(),
            max_lag_ms: sent
                .map(|probe| probe.lag_us)
                .max()
                .map(|us| us as f64 / 1e3),
        }
    }
}

impl Probe {
    /// Whether it was sent, and is known to have arrived or to be lost.
    #[doc(hidden)]
    pub fn is_settled(&self) -> bool {
        matches!(
            self.outcome,
            ProbeOutcome::Received | ProbeOutcome::Late | ProbeOutcome::Lost
        )
    }

    /// Its latency, if it arrived.
    #[doc(hidden)]
    pub fn latency_ms(&self) -> Option<f64> {
        let arrived = matches!(self.outcome, ProbeOutcome::Received | ProbeOutcome::Late);
        self.latency_us
            .filter(|_| arrived)
            .map(|us| us as f64 / 1e3)
    }
}
