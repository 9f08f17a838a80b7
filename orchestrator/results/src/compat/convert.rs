//! From the frozen types to today's, and back.

use serde::{Serialize, Serializer};

use super::{
    frozen::{self, AuditResult, Config, RunResult, Scenario, SweepResult, Versions},
    upgrade,
};
use crate::{
    Audit, AuditSpec, FailedCell, Round, Run, Software, Spec, Sweep,
    record::{Phases, Placement},
    spec::Network,
    stats::CensoredLatency,
};

/// Builds `$to` with copies of the fields that `$from` has too, and then the rest.
macro_rules! copy {
    ($from:ident => $($to:ident)::+ { $($field:ident),*; $($rest:tt)* }) => {
        $($to)::+ { $($field: $from.$field.to_owned(),)* $($rest)* }
    };
}

impl From<&Config> for Spec {
    fn from(config: &Config) -> Self {
        copy!(config => Self {
            receivers, size, actual, rounds, timeout_ms, copies, prepared, faults;
            runtime: config.runtime.clone().into(),
            channel: config.channel.clone().into(),
            network: Network {
                name: config.network.clone(),
                kind: config.network_kind,
                profile: config.profile.clone(),
            },
            cover: Some(config.cover),
            seed: Some(config.seed),
            ..Self::default()
        })
    }
}

impl From<&Spec> for Config {
    fn from(spec: &Spec) -> Self {
        copy!(spec => Self {
            receivers, size, actual, rounds, timeout_ms, copies, prepared, faults;
            runtime: spec.runtime.to_string(),
            channel: spec.channel.to_string(),
            network: spec.network.name.clone(),
            network_kind: spec.network.kind,
            profile: spec.network.profile.clone(),
            cover: spec.cover == Some(true),
            seed: spec.seed.unwrap_or_default(),
        })
    }
}

fn software(versions: &Versions) -> Software {
    copy!(versions => Software { testbed, nym_sdk, docker; commit: None })
}

impl From<&RunResult> for Run {
    fn from(old: &RunResult) -> Self {
        let round = |old: &frozen::Round| {
            copy!(old => Round {
                outcome, latency_ms, actual, phases_ms, cause, detail, faults;
                ..Round::begun(old.started_at)
            })
        };
        copy!(old => Self {
            format, started_at, partial, command, placement, setup_ms, delivered, failed,
            latency_ms, resources, warnings, thresholds_missed;
            rounds: old.rounds.iter().map(round).collect(),
            ..Self::new(old.id.clone(), old.spec(), software(&old.versions), old.host.clone())
        })
    }
}

impl From<&Run> for RunResult {
    fn from(run: &Run) -> Self {
        let round = |round: &Round| {
            copy!(round => frozen::Round {
                outcome, started_at, latency_ms, actual, phases_ms, cause, detail, faults;
            })
        };
        let versions = &run.versions;
        copy!(run => Self {
            format, id, started_at, partial, command, host, placement, setup_ms, delivered, failed,
            latency_ms, resources, warnings, thresholds_missed;
            config: (&run.spec).into(),
            versions: copy!(versions => Versions { testbed, nym_sdk, docker; }),
            rounds: run.rounds.iter().map(round).collect(),
        })
    }
}

impl From<&SweepResult> for Sweep {
    fn from(old: &SweepResult) -> Self {
        let failed =
            |cell: &frozen::FailedCell| FailedCell::new((&cell.config).into(), cell.error.clone());
        copy!(old => Self {
            format, name, command, plan, partial;
            runs: old.runs.iter().map(Run::from).collect(),
            failed_cells: old.failed_cells.iter().map(failed).collect(),
            separate: false,
        })
    }
}

impl From<&AuditResult> for Audit {
    fn from(old: &AuditResult) -> Self {
        let config = &old.config;
        let spec = AuditSpec {
            spec: copy!(config => Spec {
                receivers, rounds, timeout_ms, copies;
                runtime: config.runtime.clone().into(),
                network: config.network.as_str().into(),
                seed: Some(config.seed),
                ..AuditSpec::default().spec
            }),
            corrupt: Some(config.corrupt),
            ..AuditSpec::default()
        };
        let mut audit = copy!(old => Self {
            format, id, started_at, partial, command, host, false_alarm_rate, games, warnings;
            spec,
            versions: software(&old.versions), estimates: Default::default(),
        });
        upgrade::audit(&mut audit);
        audit
    }
}

impl RunResult {
    fn spec(&self) -> Spec {
        let mut spec = Spec::from(&self.config);
        upgrade::complete(&mut spec, &self.command);
        spec
    }

    /// Its distance and load, which are read from its `command`.
    pub fn scenario(&self) -> Scenario {
        let spec = self.spec();
        copy!(spec => Scenario { rtt_ms, bandwidth_bits_per_s, rate, warmup, keep_links, fresh_clients; })
    }

    /// As [`Run::own_cluster`].
    pub fn own_cluster(&self) -> Option<&Placement> {
        self.placement
            .as_ref()
            .filter(|placement| placement.receivers() == self.config.receivers)
    }

    /// As [`Run::delivered_per_second`].
    pub fn delivered_per_second(&self) -> Option<f64> {
        Run::from(self).delivered_per_second()
    }

    /// As [`Run::latencies_ms`].
    pub fn latencies_ms(&self) -> Vec<f64> {
        Run::from(self).latencies_ms()
    }

    /// As [`Run::median_phases`].
    pub fn median_phases(&self) -> Option<Phases> {
        Run::from(self).median_phases()
    }

    /// As [`Run::mean_phases`].
    pub fn mean_phases(&self) -> Option<Phases> {
        Run::from(self).mean_phases()
    }

    /// As [`Run::censored_latency`].
    pub fn censored_latency(&self) -> CensoredLatency {
        Run::from(self).censored_latency()
    }
}

impl Serialize for RunResult {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        Run::from(self).serialize(serializer)
    }
}
