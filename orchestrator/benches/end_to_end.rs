//! The end-to-end rows of docs/performance.md, each against a baseline from the same run.
//!
//! Arguments choose rows by name. Without any, all are measured.

use std::{
    env,
    process::{ExitCode, Stdio},
    thread,
    time::{Duration, Instant},
};

use anyhow::{Context, Result, anyhow, ensure};
use futures::future::try_join_all;
use panini_dashboards::{
    format::millis,
    record::{Latency, Phases, RunResult},
};
use panini_node::{
    AnonymousChannel,
    nym::{Client, Settings},
};
use tokio::{
    io::{AsyncBufReadExt, BufReader},
    process::{Child, Command},
    time::timeout,
};

const ORCHESTRATOR: &str = env!("CARGO_BIN_EXE_orchestrator");
const ROWS: [&str; 4] = ["latency", "copies", "prepared", "shuffle"];
const RECEIVERS: usize = 16;
const BARE_MESSAGE: [u8; 1000] = [0x5a; 1000];

/// The two sides take turns, so that a drift in the host's speed falls on both.
const TURNS: usize = 4;
const ROUNDS_A_TURN: usize = 40;

/// A p95 needs 72 rounds for a confidence interval.
const PAPER_ROUNDS: usize = 100;

const PATIENCE: Duration = Duration::from_secs(30);

/// A line of the table.
struct Row {
    what: &'static str,
    ours: String,
    baseline: String,
    ratio: String,
    target: &'static str,
    met: bool,
}

#[tokio::main]
async fn main() -> ExitCode {
    // Cargo passes `--bench`.
    let chosen: Vec<String> = env::args().skip(1).filter(|a| a != "--bench").collect();
    if let Some(unknown) = chosen.iter().find(|name| !ROWS.contains(&name.as_str())) {
        eprintln!("there is no row {unknown}; choose from {}", ROWS.join(", "));
        return ExitCode::from(2);
    }
    // Two providers are linked in, so the SDK cannot pick one by itself.
    rustls::crypto::aws_lc_rs::default_provider()
        .install_default()
        .ok();
    let cores = thread::available_parallelism().map_or(1, usize::from);
    println!("Both sides of each row had all {cores} cores.\n");
    println!("| What | Ours | Baseline | Ratio | Target | |\n|---|---|---|---|---|---|");
    let mut status = ExitCode::SUCCESS;
    for name in ROWS {
        if !chosen.is_empty() && !chosen.iter().any(|chosen| chosen == name) {
            continue;
        }
        let rows = match name {
            "latency" => latency().await,
            "copies" => copies().await,
            "prepared" => prepared().await,
            _ => shuffle().await,
        };
        match rows {
            Ok(rows) => rows.iter().for_each(print),
            Err(error) => {
                eprintln!("{name} was not measured: {error:#}");
                status = ExitCode::FAILURE;
            }
        }
    }
    status
}

fn print(row: &Row) {
    let verdict = if row.met { "met" } else { "**missed**" };
    println!(
        "| {} | {} | {} | {} | {} | {verdict} |",
        row.what, row.ours, row.baseline, row.ratio, row.target
    );
}

async fn latency() -> Result<Vec<Row>> {
    let (mut bare, mut rounds) = (Vec::new(), Rounds::default());
    for _ in 0..TURNS {
        bare.extend(slowest_bare_messages(ROUNDS_A_TURN).await?);
        rounds.add(ROUNDS_A_TURN, &[]).await?;
    }
    let (ours, bare) = (Summary::of(&rounds.latencies)?, Summary::of(&bare)?);
    let ratio = ours.median / bare.median;
    // Means add up to the whole round, which medians do not.
    let mean = |phase: fn(&Phases) -> f64| {
        rounds.phases.iter().map(phase).sum::<f64>() / rounds.phases.len() as f64
    };
    let own = [mean(|p| p.init), mean(|p| p.verify), mean(|p| p.distribute)];
    let whole = own.iter().sum::<f64>() + mean(|p| p.submit);
    let share = own.iter().sum::<f64>() / whole;
    Ok(vec![
        Row {
            what: "Median end to end, 16 receivers, 2 KiB, `local`",
            ours: ours.median_text(),
            baseline: format!("Slowest of 16 bare messages: {}", bare.median_text()),
            ratio: format!("{ratio:.2}×"),
            target: "1.25× or less",
            met: ratio <= 1.25,
        },
        Row {
            what: "Mean `init` + `verify` + `distribute` in that run",
            ours: own.map(millis).join(" + "),
            baseline: format!("The whole round: {}", millis(whole)),
            ratio: format!("{:.1}%", share * 100.0),
            target: "15% or less",
            met: share <= 0.15,
        },
    ])
}

async fn copies() -> Result<Vec<Row>> {
    let (mut one, mut two) = (Rounds::default(), Rounds::default());
    // Both spend most of their time waiting for the modelled links, so they run side by side.
    tokio::try_join!(
        one.add(PAPER_ROUNDS, &["--network", "paper", "--copies", "1"]),
        two.add(PAPER_ROUNDS, &["--network", "paper", "--copies", "2"]),
    )?;
    let (one, two) = (Summary::of(&one.latencies)?, Summary::of(&two.latencies)?);
    Ok(vec![
        Row {
            what: "p95, 16 receivers, `paper`, `--copies 2`",
            ours: millis(two.p95),
            baseline: format!("`--copies 1`: {}", millis(one.p95)),
            ratio: format!("{:.2}× lower", one.p95 / two.p95),
            target: "2× lower",
            met: one.p95 / two.p95 >= 2.0,
        },
        Row {
            what: "The median in that run",
            ours: two.median_text(),
            baseline: format!("`--copies 1`: {}", one.median_text()),
            ratio: format!("{:.2}× lower", one.median / two.median),
            target: "Lower",
            met: two.median < one.median,
        },
    ])
}

async fn prepared() -> Result<Vec<Row>> {
    let (mut with, mut without) = (Rounds::default(), Rounds::default());
    for _ in 0..TURNS / 2 {
        with.add(ROUNDS_A_TURN, &["--prepared"]).await?;
        without.add(ROUNDS_A_TURN, &[]).await?;
    }
    let with = Summary::of(&with.latencies)?;
    let without = Summary::of(&without.latencies)?;
    let ratio = without.median / with.median;
    Ok(vec![Row {
        what: "Median with `--prepared`, 16 receivers, 2 KiB",
        ours: with.median_text(),
        baseline: format!("Unprepared: {}", without.median_text()),
        ratio: format!("{ratio:.1}× lower"),
        target: "15× lower",
        met: ratio >= 15.0,
    }])
}

async fn shuffle() -> Result<Vec<Row>> {
    let mut rounds = Rounds::default();
    rounds.add(ROUNDS_A_TURN, &["--channel", "shuffle"]).await?;
    let ours = Summary::of(&rounds.latencies)?;
    Ok(vec![Row {
        what: "Median with `--channel shuffle`, 16 receivers, 2 KiB",
        ours: ours.median_text(),
        baseline: String::new(),
        ratio: String::new(),
        target: "150 ms or less on two cores",
        met: ours.median <= 150.0,
    }])
}

/// The rounds of one or more runs with the same flags.
#[derive(Default)]
struct Rounds {
    latencies: Vec<f64>,
    phases: Vec<Phases>,
}

impl Rounds {
    /// A failed round fails the run, so none is left out of a figure.
    async fn add(&mut self, rounds: usize, flags: &[&str]) -> Result<()> {
        let folder = tempfile::tempdir()?;
        let output = Command::new(ORCHESTRATOR)
            .args("run --size 2048 --cover off --runtime process --json".split(' '))
            .args(["--receivers", &RECEIVERS.to_string()])
            .args(["--rounds", &rounds.to_string()])
            .args(flags)
            .arg("--out")
            .arg(folder.path())
            .kill_on_drop(true)
            .output()
            .await?;
        let log = String::from_utf8_lossy(&output.stderr);
        ensure!(output.status.success(), "the run failed:\n{log}");
        let result: RunResult = serde_json::from_slice(&output.stdout)?;
        for warning in &result.warnings {
            eprintln!("run {}: {warning}", flags.join(" "));
        }
        for round in result.rounds {
            self.latencies.extend(round.latency_ms);
            self.phases.extend(round.phases_ms);
        }
        Ok(())
    }
}

struct Summary {
    median: f64,
    interval: [f64; 2],
    p95: f64,
}

impl Summary {
    fn of(samples_ms: &[f64]) -> Result<Self> {
        let latency = Latency::of(samples_ms);
        Ok(Self {
            median: latency.p50.context("no round was timed")?,
            interval: latency.p50_ci95.context("too few rounds were timed")?,
            p95: latency.p95.context("no round was timed")?,
        })
    }

    fn median_text(&self) -> String {
        let [low, high] = self.interval.map(millis);
        format!("{} ({low} to {high})", millis(self.median))
    }
}

/// In each round, 16 stock clients send one message each to a 17th, all at once. The clients share
/// this process, and the mixes have another.
async fn slowest_bare_messages(rounds: usize) -> Result<Vec<f64>> {
    let (mut mixnet, url) = timeout(PATIENCE, start_mixnet()).await??;
    let settings = Settings {
        network: url.parse().map_err(|error: String| anyhow!(error))?,
        cover: false,
        mix_delay: None,
    };
    let joining = try_join_all((0..=RECEIVERS).map(|_| Client::connect(&settings)));
    let mut clients = timeout(PATIENCE, joining).await??;
    let addressee = clients.pop().context("no client joined")?;
    let address = addressee.address();
    let mut slowest = Vec::new();
    for _ in 0..rounds {
        let start = Instant::now();
        let sending = clients.iter().map(|c| c.send(&address, &BARE_MESSAGE));
        try_join_all(sending).await?;
        for _ in &clients {
            let message = timeout(PATIENCE, addressee.receive()).await?;
            ensure!(
                message.is_some_and(|m| m == BARE_MESSAGE),
                "a message was lost"
            );
        }
        slowest.push(start.elapsed().as_secs_f64() * 1e3);
    }
    drop((clients, addressee));
    mixnet.kill().await?;
    Ok(slowest)
}

async fn start_mixnet() -> Result<(Child, String)> {
    let mut mixnet = Command::new(ORCHESTRATOR)
        .args(["mixnet", "--network", "local"])
        .stdout(Stdio::piped())
        .stderr(Stdio::null())
        .kill_on_drop(true)
        .spawn()?;
    let output = mixnet.stdout.take().context("the mixnet has no output")?;
    let url = BufReader::new(output).lines().next_line().await?;
    Ok((mixnet, url.context("`orchestrator mixnet` did not start")?))
}
