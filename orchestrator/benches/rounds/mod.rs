//! What the benchmarks of whole rounds share: running them, their baselines, and the table.

#[path = "../../../node/protocol/benches/ratio/mod.rs"]
pub mod ratio;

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
    record::{Phases, RunResult},
};
use panini_node::{
    AnonymousChannel,
    nym::{Client, Settings},
};
use ratio::{Ratio, median};
use tokio::{
    io::{AsyncBufReadExt, BufReader},
    process::{Child, Command},
    time::timeout,
};

pub const ORCHESTRATOR: &str = env!("CARGO_BIN_EXE_orchestrator");
pub const RECEIVERS: usize = 16;
const BARE_MESSAGE: [u8; 1000] = [0x5a; 1000];

/// The two sides take turns, so that a drift in the host's speed falls on both.
pub const TURNS: usize = 4;
pub const ROUNDS_A_TURN: usize = 40;

pub const KEPT: [&str; 3] = ["--keep-links", "--warmup", "1"];
const TIMEOUT: Duration = Duration::from_secs(30);

/// Measures the rows that the arguments name, or else all.
pub async fn measure_rows(rows: &[&str], measure: impl AsyncFn(&str) -> Result<()>) -> ExitCode {
    // Cargo passes `--bench`.
    let chosen: Vec<String> = env::args().skip(1).filter(|a| a != "--bench").collect();
    if let Some(unknown) = chosen.iter().find(|name| !rows.contains(&name.as_str())) {
        eprintln!("there is no row {unknown}; choose from {}", rows.join(", "));
        return ExitCode::from(2);
    }
    // Two providers are linked in, so the SDK cannot pick one by itself.
    rustls::crypto::aws_lc_rs::default_provider()
        .install_default()
        .ok();
    let cores = thread::available_parallelism().map_or(1, usize::from);
    println!("Both sides of each row had all {cores} cores.\n");
    println!("| Figure | A | B | A over B (95% interval) |\n|---|---|---|---|");
    let mut status = ExitCode::SUCCESS;
    for &name in rows {
        if !chosen.is_empty() && !chosen.iter().any(|chosen| chosen == name) {
            continue;
        }
        if let Err(error) = measure(name).await {
            eprintln!("{name} was not measured: {error:#}");
            status = ExitCode::FAILURE;
        }
    }

    status
}

/// Each side is a name with its samples.
pub fn print_row(figure: &str, sides: [(&str, &[f64]); 2], statistic: fn(&[f64]) -> f64) {
    let [a, b] = sides.map(|(name, samples)| format!("{name}: {}", millis(statistic(samples))));
    let ratio = Ratio::of(sides[0].1, sides[1].1, statistic);
    println!("| {figure} | {a} | {b} | {ratio} |");
}

/// The two sides do not do the same work. Rounds also dial, sign, verify and distribute, and each of their
/// 17 nodes competes for the cores. The bare clients share one process, and so one pool of threads.
pub async fn against_bare_messages(flags: &[&str]) -> Result<()> {
    let (mut bare, mut rounds, mut kept) = (Vec::new(), Rounds::default(), Rounds::default());
    for _ in 0..TURNS {
        bare.extend(slowest_bare_messages(ROUNDS_A_TURN).await?);
        rounds.add(ROUNDS_A_TURN, flags).await?;
        kept.add(ROUNDS_A_TURN, &[flags, &KEPT].concat()).await?;
    }

    for (name, rounds) in [("A round", rounds), ("With `--keep-links`", kept)] {
        print_row(
            "Median on `local`",
            [
                (name, &rounds.latencies),
                ("The slowest of 16 bare messages", &bare),
            ],
            median,
        );
        // Means add up to the whole round, which medians do not.
        let mean = |phase: fn(&Phases) -> f64| {
            rounds.phases.iter().map(phase).sum::<f64>() / rounds.phases.len() as f64
        };
        let own = [mean(|p| p.init), mean(|p| p.verify), mean(|p| p.distribute)];
        let whole = own.iter().sum::<f64>() + mean(|p| p.submit);
        println!(
            "| The protocol's share | `init`, `verify` and `distribute`: {} | The mean: {} | {:.1}% |",
            own.map(millis).join(" + "),
            millis(whole),
            100.0 * own.iter().sum::<f64>() / whole
        );
    }
    Ok(())
}

/// Rounds with each of two sets of flags.
pub async fn in_turns(names: [&str; 2], flags: [&[&str]; 2]) -> Result<()> {
    let (mut a, mut b) = (Rounds::default(), Rounds::default());
    for _ in 0..TURNS / 2 {
        a.add(ROUNDS_A_TURN, flags[0]).await?;
        b.add(ROUNDS_A_TURN, flags[1]).await?;
    }
    print_row(
        "Median",
        [(names[0], &a.latencies), (names[1], &b.latencies)],
        median,
    );
    Ok(())
}

/// The rounds of one or more runs with the same flags.
#[derive(Default)]
pub struct Rounds {
    pub latencies: Vec<f64>,
    phases: Vec<Phases>,
}

impl Rounds {
    pub async fn add(&mut self, rounds: usize, flags: &[&str]) -> Result<()> {
        self.add_among(RECEIVERS, rounds, flags).await
    }

    pub async fn add_among(
        &mut self,
        receivers: usize,
        rounds: usize,
        flags: &[&str],
    ) -> Result<()> {
        let result = run(ORCHESTRATOR, receivers, rounds, flags).await?;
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

/// A failed round fails the run, so none is left out of a figure.
pub async fn run(
    program: &str,
    receivers: usize,
    rounds: usize,
    flags: &[&str],
) -> Result<RunResult> {
    let folder = tempfile::tempdir()?;
    let output = Command::new(program)
        .args("run --size 2048 --cover off --json".split(' '))
        .args(
            (!flags.iter().any(|flag| flag.starts_with("--runtime")))
                .then_some("--runtime=process"),
        )
        .args(["--receivers", &receivers.to_string()])
        .args(["--rounds", &rounds.to_string()])
        .args(flags)
        .arg("--out")
        .arg(folder.path())
        .kill_on_drop(true)
        .output()
        .await?;
    let log = String::from_utf8_lossy(&output.stderr);
    ensure!(output.status.success(), "the run failed:\n{log}");
    Ok(serde_json::from_slice(&output.stdout)?)
}

/// In each round, 16 stock clients send one message each to a 17th, all at once. The clients share
/// this process, and the mixes have another.
async fn slowest_bare_messages(rounds: usize) -> Result<Vec<f64>> {
    let (mut mixnet, url) = timeout(TIMEOUT, start_mixnet()).await??;
    let settings = Settings {
        network: url.parse().map_err(|error: String| anyhow!(error))?,
        cover: false,
        mix_delay: None,
    };
    let joining = try_join_all((0..=RECEIVERS).map(|_| Client::connect(&settings)));
    let mut clients = timeout(TIMEOUT, joining).await??;
    let addressee = clients.pop().context("no client joined")?;
    let address = addressee.address();
    let mut slowest = Vec::new();
    for _ in 0..rounds {
        let start = Instant::now();
        let sending = clients.iter().map(|c| c.send(&address, &BARE_MESSAGE));
        try_join_all(sending).await?;
        for _ in &clients {
            let message = timeout(TIMEOUT, addressee.receive()).await?;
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
