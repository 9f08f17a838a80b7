//! What one cell has measured so far, and the result that follows from it.

use std::{borrow::Cow, time::Duration};

use jiff::Timestamp;
use panini_dashboards::format::millis;
use panini_dashboards::record::{
    Config, Host, Latency, NetworkKind, Placement, RESULT_FORMAT, Resources, Round, RunResult,
    Versions,
};
use serde::{Deserialize, Serialize};

use super::Experiment;
use crate::{
    cluster::list,
    host::{self, CpuTime},
    runtime::Platform,
    settings::{Cell, Channel, Network, name_of},
};

/// Above this busy share, packets mostly wait for a core.
const SATURATED: f64 = 0.85;

/// A clock error above this share of the fastest round is warned of.
const LOOSE_CLOCKS: f64 = 0.05;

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
    },
    Memory {
        peak_rss_mib: f64,
    },
    Placed(Placement),
}

pub struct Tally {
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
    cpu: CpuTime,
    peak_rss_mib: Option<f64>,
    placement: Option<Placement>,
}

impl Tally {
    pub fn new(cell: Cell, cover: bool) -> Self {
        let cover = cover && cell.channel == Channel::Nym;
        Self {
            cell,
            cover,
            warnings: Vec::new(),
            started: None,
            is_mixed: false,
            has_moved: false,
            rounds: Vec::new(),
            cpu: CpuTime::default(),
            peak_rss_mib: None,
            placement: None,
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
            Entry::Round { round, cpu } => {
                self.rounds.push(round);
                self.cpu = self.cpu.plus(cpu);
            }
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
            command: command(&config),
            config,
            versions: Versions {
                testbed: env!("CARGO_PKG_VERSION").into(),
                nym_sdk: panini_node::nym::SDK_VERSION.into(),
                docker: experiment.platform.docker_version(),
            },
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

    fn placement_warnings(&self, placement: &Placement) -> Vec<String> {
        // The hub's host is judged round by round.
        let others = placement.hosts.iter().skip(1);
        let saturated = others.filter_map(|host| {
            let busy = host.cpu_busy.filter(|busy| *busy > SATURATED)?;
            Some(format!("{} ({:.0}% busy)", host.name, busy * 100.0))
        });
        let (saturated, mut warnings): (Vec<_>, _) = (saturated.collect(), Vec::new());
        if !saturated.is_empty() {
            warnings.push(format!(
                "Other hosts were saturated, so these latencies measure them rather than the network: {}. Use fewer receivers, or more hosts.",
                list(saturated.iter())
            ));
        }
        let fastest = self
            .rounds
            .iter()
            .filter_map(|round| round.latency_ms)
            .reduce(f64::min);
        if fastest.is_some_and(|ms| placement.clock_bound_ms > ms * LOOSE_CLOCKS) {
            warnings.push(format!(
                "The hosts' clocks could be matched only to within {}, and each latency may be wrong by that much. Use hosts that are nearer to each other, or less busy.",
                millis(placement.clock_bound_ms)
            ));
        }
        if self.has_moved {
            warnings.push("The hosts changed between this cell's clusters, and these figures pool the rounds of all. The placement is the first cluster's.".into());
        }
        warnings
    }

    fn all_warnings(&self) -> Vec<String> {
        let mut warnings = self.warnings.clone();
        if let Some(busy) = self.cpu.busy_share().filter(|busy| *busy > SATURATED) {
            let advice = if self.cover {
                "--cover off, fewer receivers"
            } else {
                "fewer receivers, a quieter host"
            };
            warnings.push(format!(
                "The host was saturated: its cores were {:.0}% busy, so these latencies measure the host rather than the network. Use {advice} or more cores.",
                busy * 100.0
            ));
        }
        if !self.cover
            && self
                .cell
                .nym()
                .is_some_and(|network| network.kind() == NetworkKind::Public)
        {
            warnings.push("Cover traffic was off on a public network. Default clients pace their packets, and are slower.".into());
        }
        warnings.extend(
            self.placement
                .iter()
                .flat_map(|placement| self.placement_warnings(placement)),
        );
        if self.is_mixed {
            warnings.push("The sweep was resumed by another build or on another host, and these figures pool the rounds of both.".into());
        }
        if cfg!(debug_assertions) {
            warnings.push("This is an unoptimised build, whose cryptography is many times slower. Build with --release.".into());
        }
        warnings
    }
}

fn command(config: &Config) -> String {
    let Config {
        receivers,
        size,
        actual,
        rounds,
        channel,
        copies,
        seed,
        ..
    } = config;
    let timeout = humantime::format_duration(Duration::from_millis(config.timeout_ms)).to_string();
    let runtime = match config.runtime.as_str() {
        "compose" => "docker",
        other => other,
    };
    let mut command = format!(
        "orchestrator run --receivers {receivers} --size {size} --actual {actual} --rounds {rounds} --timeout {} --runtime {runtime} --channel {channel}",
        crate::results::shell_word(&timeout)
    );
    if *channel == name_of(&Channel::Nym) {
        let network: Cow<'_, str> = crate::results::shell_word(&config.network);
        command += &format!(
            " --network {network} --cover {} --copies {copies}",
            if config.cover { "on" } else { "off" }
        );
    }
    if config.prepared {
        command += " --prepared";
    }
    for fault in &config.faults {
        command += &format!(" --fault {}", crate::results::shell_word(fault));
    }
    command + &format!(" --seed {seed}")
}
