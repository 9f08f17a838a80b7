//! The end-to-end rows of docs/how-it-works/performance.md, each against a baseline from the same run.
//!
//! Arguments choose rows by name. Without any, all are measured.

mod rounds;

use std::{env, process::ExitCode};

use anyhow::{Context, Result};
use panini_dashboards::record::RunResult;
use rounds::{
    KEPT, ORCHESTRATOR, RECEIVERS, ROUNDS_A_TURN, Rounds, TURNS, against_bare_messages, in_turns,
    measure_rows, print_row,
    ratio::{median, quantile},
    run,
};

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
/// A p95 needs 72 rounds for a confidence interval.
const PAPER_ROUNDS: usize = 100;

/// Each takes seconds.
const LARGE_ROUNDS: usize = 7;

/// A rate is carried if its p95 stays under a second for this long, and it is kept up.
const LOAD_SECONDS: f64 = 15.0;

#[tokio::main]
async fn main() -> ExitCode {
    measure_rows(&ROWS, async |name: &str| match name {
        "latency" => against_bare_messages(&[]).await,
        "throughput" => throughput().await,
        "released" => released().await,
        "copies" => copies().await,
        "prepared" => prepared().await,
        "shuffle" => shuffle().await,
        "accountable" => accountable().await,
        _ => groups().await,
    })
    .await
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
