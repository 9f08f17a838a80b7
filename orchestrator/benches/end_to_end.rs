//! The end-to-end rows of docs/how-it-works/performance.md, each against a baseline from the same run.
//!
//! Arguments choose rows by name. Without any, all are measured.

#[path = "../../node/protocol/benches/ratio/mod.rs"]
mod ratio;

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
use ratio::{Ratio, median, quantile};
use tokio::{
    io::{AsyncBufReadExt, BufReader},
    process::{Child, Command},
    time::timeout,
};

const ORCHESTRATOR: &str = env!("CARGO_BIN_EXE_orchestrator");
const ROWS: [&str; 8] = [
    "latency",
    "throughput",
    "released",
    "copies",
    "prepared",
    "shuffle",
    "accountable",
    "groups",
];
const RECEIVERS: usize = 16;
const BARE_MESSAGE: [u8; 1000] = [0x5a; 1000];

/// The two sides take turns, so that a drift in the host's speed falls on both.
const TURNS: usize = 4;
const ROUNDS_A_TURN: usize = 40;

/// A p95 needs 72 rounds for a confidence interval.
const PAPER_ROUNDS: usize = 100;

/// Each takes seconds.
const LARGE_ROUNDS: usize = 7;

const KEPT: [&str; 3] = ["--keep-links", "--warmup", "1"];
/// A rate is carried if its p95 stays under a second for this long, and it is kept up.
const LOAD_SECONDS: f64 = 15.0;
const TIMEOUT: Duration = Duration::from_secs(30);

const HANDICAPS: &str = "
The bare messages and the rounds do not do the same work.

- Against the rounds: they also dial, sign, verify and distribute, and each of their 17 nodes is a \
process that competes for the cores.
- Against the bare messages: their 17 clients share one process, and so one pool of threads.";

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
    println!("| Figure | A | B | A over B (95% interval) |\n|---|---|---|---|");
    let (mut status, mut notes) = (ExitCode::SUCCESS, Vec::new());
    for name in ROWS {
        if !chosen.is_empty() && !chosen.iter().any(|chosen| chosen == name) {
            continue;
        }
        let measured = match name {
            "latency" => latency().await.map(|note| notes.push(note)),
            "throughput" => throughput().await,
            "released" => released().await,
            "copies" => copies().await,
            "prepared" => prepared().await,
            "shuffle" => shuffle().await,
            "accountable" => accountable().await,
            _ => groups().await,
        };
        if let Err(error) = measured {
            eprintln!("{name} was not measured: {error:#}");
            status = ExitCode::FAILURE;
        }
    }
    notes.iter().for_each(|note| println!("\n{note}"));
    status
}

/// Each side is a name with its samples.
fn print_row(figure: &str, sides: [(&str, &[f64]); 2], statistic: fn(&[f64]) -> f64) {
    let [a, b] = sides.map(|(name, samples)| format!("{name}: {}", millis(statistic(samples))));
    let ratio = Ratio::of(sides[0].1, sides[1].1, statistic);
    println!("| {figure} | {a} | {b} | {ratio} |");
}

/// Returns a note for below the table.
async fn latency() -> Result<String> {
    let (mut bare, mut rounds, mut kept) = (Vec::new(), Rounds::default(), Rounds::default());
    for _ in 0..TURNS {
        bare.extend(slowest_bare_messages(ROUNDS_A_TURN).await?);
        rounds.add(ROUNDS_A_TURN, &[]).await?;
        kept.add(ROUNDS_A_TURN, &KEPT).await?;
    }
    let mut note = String::new();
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
        note += &format!(
            "{name}: of a mean of {}, `init`, `verify` and `distribute` take {}, or {:.1}% together. The rest is spent waiting for keys.\n",
            millis(whole),
            own.map(millis).join(" + "),
            100.0 * own.iter().sum::<f64>() / whole
        );
    }
    Ok(note + HANDICAPS)
}

/// Raises the rate by a quarter of that of single rounds, until it is no longer carried.
async fn throughput() -> Result<()> {
    let single =
        1e3 / millis_between_starts(&run(ORCHESTRATOR, RECEIVERS, 2 * ROUNDS_A_TURN, &[]).await?);
    for (name, flags) in [("`--rate`", &[][..]), ("`--rate --keep-links`", &KEPT)] {
        let mut carried = 0.0;
        for quarters in 6.. {
            let rate = single * f64::from(quarters) / 4.0;
            let (text, rounds) = (format!("{rate:.2}"), (rate * LOAD_SECONDS) as usize);
            let result = run(
                ORCHESTRATOR,
                RECEIVERS,
                rounds,
                &[flags, &["--rate", &text]].concat(),
            )
            .await?;
            if result.latency_ms.p95 >= Some(1000.0)
                || result.delivered_per_second() < Some(0.98 * rate)
            {
                break;
            }
            carried = rate;
        }
        println!(
            "| Rounds a second, with a p95 under 1 s | {name}: {carried:.1} | One at a time: {single:.1} | {:.2} |",
            carried / single
        );
    }
    Ok(())
}

/// Against the build in the folder `PANINI_RELEASED`, which `.ci/compat` makes.
async fn released() -> Result<()> {
    let Ok(folder) = env::var("PANINI_RELEASED") else {
        eprintln!("skipped: released needs PANINI_RELEASED, the folder of the released programs");
        return Ok(());
    };
    let released = format!("{folder}/orchestrator");
    let sides = [
        (&*released, &[][..]),
        (ORCHESTRATOR, &[]),
        (ORCHESTRATOR, &KEPT),
    ];
    let (mut processor, mut large): ([Vec<f64>; 3], [Vec<f64>; 3]) = Default::default();
    for turn in 0..TURNS {
        for (side, (program, flags)) in sides.iter().enumerate() {
            let result = run(program, RECEIVERS, ROUNDS_A_TURN, flags).await?;
            let busy = result
                .resources
                .cpu_busy
                .context("the host does not say how busy it is")?;
            processor[side].push(busy * result.host.cores as f64 * millis_between_starts(&result));
            if turn % 2 == 0 {
                large[side].extend(
                    run(
                        program,
                        256,
                        4,
                        &[flags, &["--timeout", "60s"][..]].concat(),
                    )
                    .await?
                    .latencies_ms(),
                );
            }
        }
    }
    for (figure, samples) in [
        ("Processor time for a round", processor),
        ("Median at 256 receivers", large),
    ] {
        for (name, own) in ["This build", "With `--keep-links`"]
            .iter()
            .zip(&samples[1..])
        {
            print_row(
                figure,
                [(name, own), ("The released build", &samples[0])],
                median,
            );
        }
    }
    Ok(())
}

fn millis_between_starts(result: &RunResult) -> f64 {
    let (first, last) = (&result.rounds[0], &result.rounds[result.rounds.len() - 1]);
    last.started_at
        .duration_since(first.started_at)
        .as_secs_f64()
        * 1e3
        / (result.rounds.len() - 1) as f64
}

async fn copies() -> Result<()> {
    let (mut one, mut two) = (Rounds::default(), Rounds::default());
    // Both spend most of their time waiting for the modelled links, so they run side by side.
    tokio::try_join!(
        one.add(PAPER_ROUNDS, &["--network", "paper", "--copies", "1"]),
        two.add(PAPER_ROUNDS, &["--network", "paper", "--copies", "2"]),
    )?;
    let sides: [(&str, &[f64]); 2] = [
        ("`--copies 1`", &one.latencies),
        ("`--copies 2`", &two.latencies),
    ];
    print_row("Median on `paper`", sides, median);
    print_row("p95 on `paper`", sides, |samples| quantile(samples, 0.95));
    Ok(())
}

async fn prepared() -> Result<()> {
    in_turns(["Unprepared", "`--prepared`"], [&[], &["--prepared"]]).await?;
    let names = ["`--keep-links`", "`--prepared --keep-links`"];
    in_turns(names, [&KEPT, &[&KEPT[..], &["--prepared"]].concat()]).await
}

async fn shuffle() -> Result<()> {
    let names = ["`--channel nym`", "`--channel shuffle`"];
    in_turns(names, [&[], &["--channel", "shuffle"]]).await
}

async fn accountable() -> Result<()> {
    let (shuffle, plain) = (
        ["--channel", "shuffle"],
        ["--channel", "shuffle", "--plain-shuffle"],
    );
    in_turns(["The shuffle", "`--plain-shuffle`"], [&shuffle, &plain]).await
}

/// Large groups, by the shuffle.
async fn groups() -> Result<()> {
    let mut latencies = Vec::new();
    for (receivers, group) in [
        (128, None),
        (1024, None),
        (256, Some("--open-group")),
        (1024, Some("--dedicated-mixers=3")),
    ] {
        let mut rounds = Rounds::default();
        let flags: Vec<&str> = ["--channel", "shuffle", "--timeout", "60s"]
            .into_iter()
            .chain(group)
            .collect();
        rounds.add_among(receivers, LARGE_ROUNDS, &flags).await?;
        latencies.push(rounds.latencies);
    }
    for (name, large) in [
        ("1,024, closed", &latencies[1]),
        ("256, open", &latencies[2]),
    ] {
        print_row(
            "Median of the shuffle",
            [(name, large), ("128, closed", &latencies[0])],
            median,
        );
    }
    print_row(
        "Median of the shuffle, for 1,024",
        [
            ("3 dedicated mixers", &latencies[3]),
            ("64 receivers mix", &latencies[1]),
        ],
        median,
    );
    Ok(())
}

/// Rounds with each of two sets of flags.
async fn in_turns(names: [&str; 2], flags: [&[&str]; 2]) -> Result<()> {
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
struct Rounds {
    latencies: Vec<f64>,
    phases: Vec<Phases>,
}

impl Rounds {
    async fn add(&mut self, rounds: usize, flags: &[&str]) -> Result<()> {
        self.add_among(RECEIVERS, rounds, flags).await
    }

    async fn add_among(&mut self, receivers: usize, rounds: usize, flags: &[&str]) -> Result<()> {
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
async fn run(program: &str, receivers: usize, rounds: usize, flags: &[&str]) -> Result<RunResult> {
    let folder = tempfile::tempdir()?;
    let output = Command::new(program)
        .args("run --size 2048 --cover off --runtime process --json".split(' '))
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
