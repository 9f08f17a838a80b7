//! Made-up results with a realistic shape, the same on every run.

use jiff::Timestamp;
use panini_dashboards::record::*;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

/// Monday, 2 March 2026, at midnight UTC.
pub const START_MS: i64 = 1_772_409_600_000;

pub fn at(ms: i64) -> Timestamp {
    Timestamp::from_millisecond(ms).unwrap()
}

pub fn rng(seed: u64) -> ChaCha8Rng {
    ChaCha8Rng::seed_from_u64(seed)
}

/// Log-normal around 450 ms, with a rare resend.
pub fn message_ms(rng: &mut impl Rng) -> f64 {
    let normal = (0..12).map(|_| rng.gen_range(0.0..1.0)).sum::<f64>() - 6.0;
    let resend = if rng.gen_bool(0.02) {
        rng.gen_range(1_800.0..3_000.0)
    } else {
        0.0
    };
    99.0 + 345.0 * (0.42 * normal).exp() + resend
}

pub fn delivered(ms: f64, receiver: usize) -> Round {
    Round {
        outcome: Outcome::Delivered,
        started_at: at(START_MS),
        latency_ms: Some(ms),
        actual: vec![receiver],
        phases_ms: Some(Phases {
            init: ms / 16.0,
            submit: ms * 0.75,
            verify: ms / 8.0,
            distribute: ms / 16.0,
        }),
        cause: None,
        detail: None,
        faults: Vec::new(),
    }
}

pub fn failed(cause: &str, detail: &str) -> Round {
    Round {
        outcome: Outcome::Failed,
        started_at: at(START_MS),
        latency_ms: None,
        actual: Vec::new(),
        phases_ms: None,
        cause: Some(cause.into()),
        detail: Some(detail.into()),
        faults: Vec::new(),
    }
}

/// Eight receivers and 512 bytes on the modelled network.
pub fn run_of(rounds: Vec<Round>) -> RunResult {
    let mut run = RunResult {
        format: RESULT_FORMAT,
        id: "5f3a9c1e".into(),
        started_at: at(START_MS),
        partial: false,
        command: "orchestrator run --network paper --seed 7".into(),
        config: Config {
            receivers: 8,
            size: 512,
            actual: 1,
            rounds: rounds.len(),
            timeout_ms: 10_000,
            runtime: "process".into(),
            network: "paper".into(),
            network_kind: NetworkKind::Modelled,
            profile: Some("gateways = 2\n".into()),
            channel: "nym".into(),
            cover: false,
            copies: 1,
            prepared: false,
            faults: Vec::new(),
            seed: 7,
        },
        versions: Versions {
            testbed: "0.1.0".into(),
            nym_sdk: "1.21.6".into(),
            docker: None,
        },
        host: Host {
            os: "linux".into(),
            arch: "x86_64".into(),
            cpu: "Example CPU".into(),
            cores: 2,
            memory_mib: 8_192,
        },
        placement: None,
        setup_ms: 2_400.0,
        delivered: 0,
        failed: 0,
        latency_ms: Latency::default(),
        rounds,
        resources: Resources {
            cpu_busy: Some(0.31),
            max_node_rss_mib: Some(27.4),
        },
        warnings: Vec::new(),
        thresholds_missed: Vec::new(),
    };
    run.delivered = run.latencies_ms().len();
    run.failed = run.rounds.len() - run.delivered;
    run.latency_ms = Latency::of(&run.latencies_ms());
    run
}

pub fn run_with(latencies: &[f64]) -> RunResult {
    let rounds = latencies
        .iter()
        .enumerate()
        .map(|(index, &ms)| delivered(ms, index % 8));
    run_of(rounds.collect())
}

/// Each round waits for the slowest of its receivers' messages, and one in a hundred fails.
pub fn cell(receivers: usize, size: usize, rounds: usize) -> RunResult {
    let mut rng = rng((receivers * size + rounds) as u64);
    let round = |_| {
        if rng.gen_bool(0.01) {
            return failed("timeout", "one key was still missing after 10 s");
        }
        let slowest = (0..receivers)
            .map(|_| message_ms(&mut rng))
            .fold(0.0, f64::max);
        delivered(slowest, rng.gen_range(0..receivers))
    };
    let mut run = run_of((0..rounds).map(round).collect());
    (run.config.receivers, run.config.size) = (receivers, size);
    run
}

pub fn sweep_of(runs: Vec<RunResult>) -> SweepResult {
    SweepResult {
        format: SWEEP_FORMAT,
        name: "The paper's six configurations".into(),
        command: "orchestrator sweep paper".into(),
        plan: "receivers = [4, 8, 16]\n".into(),
        partial: false,
        runs,
        failed_cells: Vec::new(),
    }
}

pub fn paper_sweep(rounds: usize) -> SweepResult {
    let cells = [
        (4, 512),
        (8, 512),
        (16, 512),
        (8, 256),
        (8, 1_024),
        (8, 2_048),
    ];
    sweep_of(
        cells
            .map(|(receivers, size)| cell(receivers, size, rounds))
            .into(),
    )
}

pub fn probe(at_ms: i64, outcome: ProbeOutcome, latency_ms: Option<f64>) -> Probe {
    Probe {
        at_ms,
        lag_us: 800,
        latency_us: latency_ms.map(|ms| (ms * 1e3) as u64),
        outcome,
    }
}

pub fn observation_of(probes: Vec<Probe>) -> Observation {
    Observation {
        network: "paper".into(),
        network_kind: NetworkKind::Modelled,
        running: false,
        interval_ms: 600_000,
        timeout_ms: 60_000,
        size: 32,
        cover: true,
        mixed_settings: false,
        sdk_versions: vec!["1.21.6".into()],
        reconnects: 2,
        probes,
        gaps: Vec::new(),
    }
}

/// So many slots of a schedule, with one gap of each kind.
pub fn series(slots: i64, interval_ms: i64) -> Observation {
    let mut rng = rng(slots as u64);
    let time = |slot| START_MS + slot * interval_ms;
    let gaps = [
        (
            GapKind::NotRunning,
            slots * 20 / 100..slots * 30 / 100,
            "the observer was stopped",
        ),
        (
            GapKind::Unreachable,
            slots * 55 / 100..slots * 60 / 100,
            "the gateway refused to connect",
        ),
        (
            GapKind::Stalled,
            slots * 84 / 100..slots * 85 / 100,
            "no probe came back",
        ),
    ];
    let slot = |slot| {
        let (outcome, latency) = match gaps
            .iter()
            .find(|gap| gap.1.contains(&slot))
            .map(|gap| gap.0)
        {
            Some(GapKind::NotRunning) => return None,
            Some(GapKind::Unreachable) => (ProbeOutcome::Unreachable, None),
            Some(GapKind::Stalled) => (ProbeOutcome::Lost, None),
            None if rng.gen_bool(0.002) => (ProbeOutcome::Late, Some(rng.gen_range(6e4..9e4))),
            None => (ProbeOutcome::Received, Some(message_ms(&mut rng))),
        };
        Some(probe(time(slot), outcome, latency))
    };
    let mut series = observation_of((0..slots).filter_map(slot).collect());
    series.interval_ms = interval_ms as u64;
    for (kind, slots, detail) in gaps {
        let (from, to) = (at(time(slots.start)), at(time(slots.end)));
        series.gaps.push(Gap {
            kind,
            from,
            to,
            detail: detail.into(),
        });
    }
    series
}

/// Markup, a formula, and characters that XML forbids.
pub const HOSTILE: &str =
    "=1+1</title></svg></pre><script>alert(\"x\")</script><img src=x>&amp;\u{1}\u{ffff}";

/// A run with [`HOSTILE`] in every text field.
pub fn hostile_run() -> RunResult {
    let mut rounds = cell(8, 512, 12).rounds;
    rounds.push(failed(HOSTILE, HOSTILE));
    let mut run = run_of(rounds);
    let (config, host) = (&mut run.config, &mut run.host);
    for text in [
        &mut run.id,
        &mut run.command,
        &mut config.network,
        &mut config.channel,
        &mut config.runtime,
        &mut host.cpu,
        &mut run.versions.nym_sdk,
    ] {
        *text = HOSTILE.into();
    }
    config.profile = Some(HOSTILE.into());
    run.warnings.push(HOSTILE.into());
    run.thresholds_missed.push(format!("{HOSTILE}."));
    run
}

pub fn labelled(runs: impl IntoIterator<Item = RunResult>) -> Vec<(String, RunResult)> {
    ('A'..='Z').map(String::from).zip(runs).collect()
}
