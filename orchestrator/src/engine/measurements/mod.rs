//! What one run has measured so far, and the result that follows from it.

mod anonymity;
mod warnings;

use panini_results::{
    Round, Run, Spec,
    record::{Gateways, Host, Latency, Placement, Resources, Simulation, Traffic, Waterfall},
    spec::Runtime,
};
use serde::{Deserialize, Serialize};

use super::context::Experiment;
use crate::{
    backend::{Span, Timeline},
    host::{self, CpuTime},
    results::Details,
    settings::RunSettings,
};

/// One thing learnt about a run. A sweep's journal stores these.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Entry {
    Started {
        setup_ms: f64,
        host: Host,
        /// A digest of the orchestrator's executable.
        build: Option<String>,
        #[serde(default)]
        streamed: bool,
        /// The nodes could sign ahead.
        #[serde(default)]
        signs_ahead: bool,
    },
    Round {
        round: Round,
        cpu: CpuTime,
        #[serde(default, skip_serializing_if = "Option::is_none")]
        own_cpu: Option<OwnCpu>,
        /// Some journals have them here, and not in the round.
        #[serde(default, skip_serializing)]
        culprits: Vec<usize>,
        #[serde(default, skip_serializing_if = "Option::is_none")]
        timeline: Option<Box<Timeline>>,
        #[serde(skip)]
        spans: Vec<Span>,
    },
    Warmup(Round),
    Memory {
        peak_rss_mib: f64,
    },
    Placed(Placement),
    Gateways(Gateways),
    Simulated(Simulation),
}

/// The processor time that a run's own nodes took for so many rounds.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct OwnCpu {
    pub ms: f64,
    pub rounds: usize,
}

pub struct Measurements {
    /// With the runtime and the cover traffic decided.
    pub settings: RunSettings,
    started: Option<(f64, Host, Option<String>)>,
    streamed: bool,
    /// Some of its nodes could not sign ahead.
    has_older_nodes: bool,
    /// It was resumed on another host, or by another build.
    is_mixed: bool,
    /// Some of its rounds were streamed, and some were not.
    has_both_deliveries: bool,
    /// A later cluster ran on other hosts than the first.
    has_moved: bool,
    rounds: Vec<Round>,
    warmup: Vec<Round>,
    cpu: CpuTime,
    peak_rss_mib: Option<f64>,
    placement: Option<Placement>,
    gateways: Gateways,
    own_cpu: OwnCpu,
    pub details: Details,
    simulation: Option<Simulation>,
}

impl Measurements {
    pub fn new(settings: RunSettings) -> Self {
        Self {
            settings,
            started: None,
            streamed: false,
            has_older_nodes: false,
            is_mixed: false,
            has_both_deliveries: false,
            has_moved: false,
            rounds: Vec::new(),
            warmup: Vec::new(),
            cpu: CpuTime::default(),
            peak_rss_mib: None,
            placement: None,
            gateways: Gateways::default(),
            own_cpu: OwnCpu::default(),
            details: Details::default(),
            simulation: None,
        }
    }

    /// Rounds at a rate share a queue, which a new cluster would not have. So a run with a rate that was
    /// cut short starts again. So does a simulated one, or its seed would not decide it.
    pub fn starts_again(&self) -> bool {
        (self.settings.rate.is_some() || self.settings.is_simulated()) && self.missing() > 0
    }

    pub fn add(&mut self, entry: Entry) {
        if matches!(entry, Entry::Started { .. }) && self.starts_again() {
            *self = Self::new(self.settings.clone());
        }
        self.has_older_nodes |= matches!(
            entry,
            Entry::Started {
                signs_ahead: false,
                ..
            }
        );
        match entry {
            Entry::Started {
                setup_ms,
                host,
                build,
                streamed,
                ..
            } => match &self.started {
                Some(first) if !self.rounds.is_empty() => {
                    self.is_mixed |= (&first.1, &first.2) != (&host, &build);
                    self.has_both_deliveries |= self.streamed != streamed;
                    self.streamed |= streamed;
                }
                _ => (self.started, self.streamed) = (Some((setup_ms, host, build)), streamed),
            },
            Entry::Round {
                mut round,
                cpu,
                own_cpu,
                culprits,
                timeline,
                spans,
            } => {
                round.culprits.extend(culprits);
                self.rounds.push(round);
                self.details
                    .add(self.rounds.len(), timeline.map(|timeline| *timeline), spans);
                self.cpu = self.cpu.plus(cpu);
                let OwnCpu { ms, rounds } = own_cpu.unwrap_or_default();
                self.own_cpu = OwnCpu {
                    ms: self.own_cpu.ms + ms,
                    rounds: self.own_cpu.rounds.saturating_add(rounds),
                };
            }
            Entry::Warmup(round) => self.warmup.push(round),
            Entry::Gateways(later) => self.gateways.extend(later),
            Entry::Placed(placement) => self.place(placement),
            Entry::Simulated(extent) => self.simulation = Some(extent),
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
        self.settings.rounds.saturating_sub(self.done())
    }

    /// Its median round and its slowest. One that failed counts as slower than any other.
    fn waterfalls(&self) -> Vec<Waterfall> {
        let mut timed = Vec::from_iter(
            self.details
                .timelines
                .iter()
                .filter(|(_, timeline)| !timeline.keys.is_empty()),
        );
        let latency = |round: usize| self.rounds[round - 1].latency_ms.unwrap_or(f64::INFINITY);
        timed.sort_by(|a, b| latency(a.0).total_cmp(&latency(b.0)));
        let chosen = [
            ("median", timed.get(timed.len().saturating_sub(1) / 2)),
            ("slowest", timed.last()),
        ];
        let waterfall = |(name, chosen): (&str, Option<&&(usize, Timeline)>)| {
            let mut waterfall = chosen?.1.waterfall();
            (waterfall.name, waterfall.round) = (name.into(), chosen?.0);
            Some(waterfall)
        };
        chosen.into_iter().filter_map(waterfall).collect()
    }

    fn traffic(&self) -> Option<Traffic> {
        let all = Some(&self.details.timelines).filter(|all| !all.is_empty())?;
        let mean = |bytes: u64| (bytes as f64 / all.len() as f64).round();
        let mut traffic = Traffic::default();
        traffic.link_bytes_per_round =
            mean(all.iter().map(|(_, timeline)| timeline.link_bytes).sum());
        traffic.channel_bytes_per_round = mean(
            all.iter()
                .map(|(_, timeline)| timeline.channel_bytes)
                .sum::<Option<u64>>()?,
        );
        traffic.bytes_per_round = traffic.link_bytes_per_round + traffic.channel_bytes_per_round;
        Some(traffic)
    }

    /// Its settings as a result stores them.
    pub fn spec(&self, experiment: &Experiment) -> Spec {
        let mut spec = self.settings.stored();
        spec.seed.get_or_insert(experiment.seed);
        spec.sign_in_round |= spec.signs_ahead() && self.has_older_nodes;
        spec
    }

    pub fn result(&self, experiment: &Experiment, id: String) -> Run {
        let (setup_ms, host, _) = self
            .started
            .clone()
            .unwrap_or_else(|| (0.0, host::describe(), None));
        let mut run = Run::new(id, self.spec(experiment), experiment.versions(), host);
        let mut repeated = RunSettings {
            spec: run.spec.clone(),
            ..self.settings.clone()
        };
        if repeated.runtime == Runtime::Compose {
            repeated.spec.runtime = Runtime::Docker;
        }
        run.command = format!("orchestrator run{}", repeated.flags(|_| true));
        // A simulation's rounds count from 1970, so that they are the same whenever it runs.
        run.started_at = self
            .rounds
            .first()
            .filter(|_| !self.settings.is_simulated())
            .map_or(run.started_at, |round| round.started_at);
        (run.partial, run.setup_ms, run.streamed) = (self.missing() > 0, setup_ms, self.streamed);
        (run.rounds, run.warmup_rounds) = (self.rounds.clone(), self.warmup.clone());
        (run.placement, run.gateways) = (self.placement.clone(), self.gateways.clone());
        let latencies = run.latencies_ms();
        (run.delivered, run.failed) = (latencies.len(), self.done() - latencies.len());
        run.latency_ms = Latency::of(&latencies);
        run.resources = Resources {
            cpu_busy: self.cpu.busy_share(),
            max_node_rss_mib: self.peak_rss_mib,
        };
        let OwnCpu { ms, rounds } = self.own_cpu;
        run.cpu_ms_per_round = (rounds > 0).then(|| (ms / rounds as f64 * 10.0).round() / 10.0);
        (run.waterfalls, run.traffic, run.simulation) =
            (self.waterfalls(), self.traffic(), self.simulation.clone());
        run.anonymity = anonymity::of(&self.details.timelines, &self.settings);
        run.warnings = warnings::of_run(&run, &self.settings);
        run.warnings.extend(self.details.warnings());
        run.warnings.extend(self.has_moved.then(|| "The hosts changed between this cell's clusters, and these figures pool the rounds of all. The placement is the first cluster's.".into()));
        run.warnings.extend(self.is_mixed.then(|| "The sweep was resumed by another build or on another host, and these figures pool the rounds of both.".into()));
        run.warnings.extend(self.has_both_deliveries.then(|| "Some of these rounds sent the ciphertext in one frame, and the others streamed it, which takes a round trip more. For figures of one kind, sweep into a new --out.".into()));
        run
    }
}
