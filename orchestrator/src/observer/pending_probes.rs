//! The probes whose outcome is not final, and how each comes to one.

use std::{collections::BTreeMap, time::Duration};

use panini_results::record::ProbeOutcome;
use rusqlite::Result;

use super::{ProbeMetrics, store::Store, watch::path_of};
use crate::control::HORIZON;

struct Sent {
    pair: u64,
    due: Duration,
    lag: Duration,
    /// The prober has it. Until then, it is not the network's to lose.
    is_taken: bool,
}

pub struct PendingProbes {
    timeout: Duration,
    open: BTreeMap<i64, Sent>,
    /// Stored as lost, but their clients still listen, so they may yet turn out late.
    overdue: BTreeMap<i64, Sent>,
}

impl PendingProbes {
    pub fn new(timeout: Duration) -> Self {
        Self {
            timeout,
            open: BTreeMap::new(),
            overdue: BTreeMap::new(),
        }
    }

    pub fn add(&mut self, probe: i64, pair: u64, due: Duration, lag: Duration) {
        self.open.insert(
            probe,
            Sent {
                pair,
                due,
                lag,
                is_taken: false,
            },
        );
    }

    /// The lag runs until the prober has started the probe's clock, and the timeout from then on.
    pub fn taken(&mut self, probe: i64, now: Duration, metrics: &ProbeMetrics) {
        self.open.extend(self.overdue.remove_entry(&probe));
        if let Some(sent) = self.open.get_mut(&probe) {
            (sent.lag, sent.is_taken) = (now.saturating_sub(sent.due), true);
            metrics.lag.observe(sent.lag.as_secs_f64());
        }
    }

    /// Returns the pair that carried the probe, unless it has arrived before.
    pub fn arrived(
        &mut self,
        probe: i64,
        latency: Duration,
        store: &Store,
        metrics: &ProbeMetrics,
    ) -> Result<Option<u64>> {
        let (is_late, was_open) = (latency > self.timeout, self.open.contains_key(&probe));
        let Some(sent) = self
            .open
            .remove(&probe)
            .or_else(|| self.overdue.remove(&probe))
        else {
            return Ok(None);
        };
        let outcome = if is_late {
            ProbeOutcome::Late
        } else {
            ProbeOutcome::Received
        };
        store.close_probe(probe, outcome, sent.lag, Some(latency))?;
        if is_late && was_open {
            metrics.timed_out(path_of(sent.pair));
        }
        metrics.arrived(path_of(sent.pair), outcome, latency);
        Ok(Some(sent.pair))
    }

    pub fn next_timeout(&self) -> Option<Duration> {
        self.open
            .first_key_value()
            .map(|(_, sent)| sent.due + sent.lag + self.timeout)
    }

    pub fn time_out(&mut self, now: Duration, store: &Store, metrics: &ProbeMetrics) -> Result<()> {
        while self.next_timeout().is_some_and(|timeout| now >= timeout)
            && let Some((probe, sent)) = self.open.pop_first()
        {
            let outcome = if sent.is_taken {
                ProbeOutcome::Lost
            } else {
                ProbeOutcome::Interrupted
            };
            store.close_probe(probe, outcome, sent.lag, None)?;
            if sent.is_taken {
                metrics.timed_out(path_of(sent.pair));
            }
            self.overdue.insert(probe, sent);
        }
        Ok(())
    }

    /// A counter cannot go down, so a probe is counted as lost only once it can no longer arrive.
    pub fn write_off(
        &mut self,
        now: Duration,
        listens: impl Fn(u64) -> bool,
        metrics: &ProbeMetrics,
    ) {
        self.count_as_lost(metrics, |sent| {
            !listens(sent.pair) || now - sent.due >= HORIZON
        });
    }

    /// For when the observer's own side fails: the network cannot be blamed for the open probes.
    /// Nobody listens for the overdue ones any more.
    pub fn interrupt(&mut self, store: &Store, metrics: &ProbeMetrics) -> Result<()> {
        self.open.clear();
        self.count_as_lost(metrics, |_| true);
        store.interrupt_open_probes()
    }

    pub fn awaits_late_probes(&self) -> bool {
        !self.overdue.is_empty()
    }

    fn count_as_lost(&mut self, metrics: &ProbeMetrics, is_hopeless: impl Fn(&Sent) -> bool) {
        let hopeless = self.overdue.extract_if(.., |_, sent| is_hopeless(sent));
        for (_, sent) in hopeless.filter(|(_, sent)| sent.is_taken) {
            metrics.count(path_of(sent.pair), ProbeOutcome::Lost, 1);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{
        observer::{Settings, store::Reader},
        settings::Network,
    };

    #[test]
    fn a_probe_that_arrives_after_its_timeout_and_twice_is_recorded_once_as_late() {
        let folder = tempfile::tempdir().unwrap();
        let (path, network, second) = (
            folder.path().join("o.db"),
            Network::parse("local").unwrap(),
            Duration::from_secs(1),
        );
        let mut store = Store::open(&path, &network).unwrap();
        let settings = Settings {
            network,
            cover: false,
            paths: 1,
            spacing: crate::observer::Spacing::Fixed,
            interval: second,
            count: None,
            duration: None,
            size: 32,
            timeout: second,
        };
        store.begin_invocation(0, &settings).unwrap();
        let metrics = ProbeMetrics::new(&mut crate::metrics::registry(), second, 1);
        let connection = store
            .add_connection(0, &["a".into(), "b".into()], false)
            .unwrap();
        let probe = store
            .add_probe(0, 0, Duration::ZERO, Some(connection))
            .unwrap();
        let stored = || {
            let probes = Reader::open(&path).unwrap().observation().unwrap().probes;
            probes
                .iter()
                .map(|probe| (probe.outcome, probe.latency_us))
                .collect::<Vec<_>>()
        };
        let mut pending = PendingProbes::new(second);
        pending.add(probe, 1, Duration::ZERO, Duration::ZERO);
        pending.taken(probe, Duration::ZERO, &metrics);
        assert_eq!(stored(), [(ProbeOutcome::Open, None)]);
        pending.time_out(second, &store, &metrics).unwrap();
        assert_eq!(stored(), [(ProbeOutcome::Lost, None)]);
        assert_eq!(
            pending
                .arrived(probe, second * 3, &store, &metrics)
                .unwrap(),
            Some(1)
        );
        assert_eq!(
            pending
                .arrived(probe, second * 5, &store, &metrics)
                .unwrap(),
            None
        );
        assert_eq!(stored(), [(ProbeOutcome::Late, Some(3_000_000))]);
        assert_eq!(metrics.timeouts.get(), 1);
    }
}
