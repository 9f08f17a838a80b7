//! What one cell has measured so far, and the result that follows from it.

mod repeat;
mod warnings;

use jiff::Timestamp;
use panini_results::record::{
    Config, Gateways, Host, Latency, NetworkKind, Placement, RESULT_FORMAT, Resources, Round,
    RunResult,
};
use serde::{Deserialize, Serialize};

use super::Experiment;
use crate::{
    documents::{Details, ShuffleUsed},
    host::{self, CpuTime},
    runtime::Platform,
    settings::{Carrier, Cell, Network, name_of},
};

/// One thing learnt about a cell. A sweep's journal stores these.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Entry {
    Started {
        setup_ms: f64,
        host: Host,
        /// A digest of the orchestrator's executable.
        build: Option<String>,
    },
    Round {
        round: Round,
        cpu: CpuTime,
        #[serde(default, skip_serializing_if = "Vec::is_empty")]
        culprits: Vec<usize>,
    },
    Warmup(Round),
    Memory {
        peak_rss_mib: f64,
    },
    Placed(Placement),
    Gateways(Gateways),
}

pub struct CellResults {
    pub cell: Cell,
    /// With `auto` resolved.
    pub cover: bool,
    pub warnings: Vec<String>,
    started: Option<(f64, Host, Option<String>)>,
    /// It was resumed on another host, or by another build.
    is_mixed: bool,
    /// A later cluster ran on other hosts than the first.
    has_moved: bool,
    rounds: Vec<Round>,
    warmup: Vec<Round>,
    cpu: CpuTime,
    peak_rss_mib: Option<f64>,
    placement: Option<Placement>,
    gateways: Gateways,
    /// For each round.
    culprits: Vec<Vec<usize>>,
}

impl CellResults {
    pub fn new(mut cell: Cell, cover: bool) -> Self {
        cell.scenario.fresh_clients &= cell.channel == Carrier::NYM;
        let cover = cover && cell.channel == Carrier::NYM;
        Self {
            cell,
            cover,
            warnings: Vec::new(),
            started: None,
            is_mixed: false,
            has_moved: false,
            rounds: Vec::new(),
            warmup: Vec::new(),
            cpu: CpuTime::default(),
            peak_rss_mib: None,
            placement: None,
            gateways: Gateways::default(),
            culprits: Vec::new(),
        }
    }

    pub fn add(&mut self, entry: Entry) {
        match entry {
            Entry::Started {
                setup_ms,
                host,
                build,
            } => match &self.started {
                Some(first) if !self.rounds.is_empty() => {
                    self.is_mixed |= (&first.1, &first.2) != (&host, &build)
                }
                _ => self.started = Some((setup_ms, host, build)),
            },
            Entry::Round {
                round,
                cpu,
                culprits,
            } => {
                self.culprits.push(culprits);
                self.rounds.push(round);
                self.cpu = self.cpu.plus(cpu);
            }
            Entry::Warmup(round) => self.warmup.push(round),
            Entry::Gateways(later) => self.gateways.extend(later),
            Entry::Placed(placement) => self.place(placement),
            Entry::Memory { peak_rss_mib } => {
                self.peak_rss_mib = Some(self.peak_rss_mib.unwrap_or(0.0).max(peak_rss_mib))
            }
        }
    }

    /// A cell may outlive a cluster. The first placement stays, as the first set-up time does, but
    /// its bound must hold for all rounds.
    fn place(&mut self, later: Placement) {
        let Some(first) = &mut self.placement else {
            return self.placement = Some(later);
        };
        let names = |placement: &Placement| -> Vec<String> {
            placement
                .hosts
                .iter()
                .map(|host| host.name.clone())
                .collect()
        };
        self.has_moved |= names(first) != names(&later);
        first.clock_bound_ms = first.clock_bound_ms.max(later.clock_bound_ms);
    }

    pub fn done(&self) -> usize {
        self.rounds.len()
    }

    pub fn missing(&self) -> usize {
        self.cell.rounds.saturating_sub(self.done())
    }

    pub fn config(&self, platform: &Platform, seed: u64) -> Config {
        let cell = &self.cell;
        Config {
            receivers: cell.receivers,
            size: cell.size,
            actual: cell.actual,
            rounds: cell.rounds,
            timeout_ms: cell.timeout.as_millis().try_into().unwrap_or(u64::MAX),
            runtime: platform.name(),
            // The shuffle crosses no Nym network, so a result must not claim one.
            network: cell.nym().map_or("none".into(), Network::name),
            network_kind: cell.nym().map_or(NetworkKind::Private, Network::kind),
            profile: cell
                .nym()
                .and_then(Network::profile)
                .map(|profile| profile.text.clone()),
            channel: name_of(&cell.channel),
            cover: self.cover,
            copies: cell.copies,
            prepared: cell.prepared,
            faults: cell.faults.iter().map(ToString::to_string).collect(),
            seed,
        }
    }

    pub fn details(&self) -> Details {
        let Cell {
            shuffle, receivers, ..
        } = self.cell;
        Details {
            gateways: self.gateways.clone(),
            shuffle: self
                .cell
                .nym()
                .is_none()
                .then(|| ShuffleUsed::of(shuffle, receivers)),
            culprits: self.culprits.clone(),
            warmup_rounds: self.warmup.clone(),
            cpu_ms_per_round: self.cpu_ms_per_round(),
        }
    }

    /// All that the hub's host did while the rounds ran, shared out among them.
    fn cpu_ms_per_round(&self) -> Option<f64> {
        (self.cpu.total > 0)
            .then(|| (self.cpu.busy_ms() / self.done() as f64 * 10.0).round() / 10.0)
    }

    pub fn result(&self, experiment: &Experiment, id: String) -> RunResult {
        let config = self.config(&experiment.platform, experiment.seed);
        let latencies: Vec<f64> = self
            .rounds
            .iter()
            .filter_map(|round| round.latency_ms)
            .collect();
        let (setup_ms, host, _) = self
            .started
            .clone()
            .unwrap_or_else(|| (0.0, host::describe(), None));
        RunResult {
            format: RESULT_FORMAT,
            id,
            started_at: self
                .rounds
                .first()
                .map_or_else(Timestamp::now, |round| round.started_at),
            partial: self.missing() > 0,
            command: repeat::command(&config, &self.cell),
            config,
            versions: experiment.versions(),
            host,
            placement: self.placement.clone(),
            setup_ms,
            delivered: latencies.len(),
            failed: self.done() - latencies.len(),
            latency_ms: Latency::of(&latencies),
            rounds: self.rounds.clone(),
            resources: Resources {
                cpu_busy: self.cpu.busy_share(),
                max_node_rss_mib: self.peak_rss_mib,
            },
            warnings: self.all_warnings(),
            thresholds_missed: Vec::new(),
        }
    }
}
