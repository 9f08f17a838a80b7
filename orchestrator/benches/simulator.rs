//! The simulator's speed and memory, as docs/experiments/simulator.md gives them.
//!
//! It fails if a figure misses its target. Run it on a quiet machine.

use std::{
    process::{Command, ExitCode},
    time::Instant,
};

use anyhow::{Context, Result, ensure};
use panini_results::Run;

const ORCHESTRATOR: &str = env!("CARGO_BIN_EXE_orchestrator");
const CROWD: &str = "--network nym --users 1000";

struct Measured {
    run: Run,
    seconds: f64,
    peak_mib: f64,
}

fn main() -> Result<ExitCode> {
    let rounds = measure("--rounds 2000")?;
    let [short, long] = [
        measure(&format!("{CROWD} --rounds 100"))?,
        measure(&format!("{CROWD} --rounds 1000"))?,
    ];
    let large = measure("--network nym --users 100000 --rounds 8")?;
    let rows = [
        (
            "Seconds for 2,000 rounds of 8 receivers",
            rounds.seconds,
            0.0..5.0,
        ),
        (
            "Million packets for each second of processor time, 1,000 users",
            speed(&long)?,
            1.0..f64::INFINITY,
        ),
        (
            "The same with 100,000 users",
            speed(&large)?,
            1.0..f64::INFINITY,
        ),
        (
            "MiB for 100 rounds among 1,000 users",
            short.peak_mib,
            0.0..f64::INFINITY,
        ),
        (
            "MiB for ten times as many",
            long.peak_mib,
            0.0..2.0 * short.peak_mib,
        ),
        ("MiB with 100,000 users", large.peak_mib, 0.0..f64::INFINITY),
    ];
    println!("| Figure | Measured |\n|---|---|");
    for (figure, measured, target) in &rows {
        println!(
            "| {figure} | {measured:.1}{} |",
            if target.contains(measured) {
                ""
            } else {
                ", a miss"
            }
        );
    }
    Ok(ExitCode::from(u8::from(
        rows.iter()
            .any(|(_, measured, target)| !target.contains(measured)),
    )))
}

fn speed(Measured { run, .. }: &Measured) -> Result<f64> {
    let simulation = run
        .simulation
        .as_ref()
        .context("the run was not simulated")?;
    Ok(simulation.packets as f64 / simulation.cpu_seconds / 1e6)
}

/// The whole command, with its observers and its report.
fn measure(flags: &str) -> Result<Measured> {
    let (folder, start) = (tempfile::tempdir()?, Instant::now());
    let mut child = Command::new(ORCHESTRATOR)
        .args("run --runtime simulated --seed 1 --max-failed 10 --out".split(' '))
        .arg(folder.path())
        .args(flags.split(' '))
        .stdout(std::process::Stdio::null())
        .stderr(std::process::Stdio::null())
        .spawn()?;
    let mut peak_mib = 0.0;
    let status = loop {
        if let Some(status) = child.try_wait()? {
            break status;
        }
        peak_mib = high_water_mark(child.id()).unwrap_or(peak_mib);
        std::thread::sleep(std::time::Duration::from_millis(5));
    };
    ensure!(
        status.success(),
        "`orchestrator run --runtime simulated {flags}` failed"
    );
    let seconds = start.elapsed().as_secs_f64();
    Ok(Measured {
        run: serde_json::from_slice(&std::fs::read(folder.path().join("result.json"))?)?,
        seconds,
        peak_mib,
    })
}

fn high_water_mark(pid: u32) -> Option<f64> {
    let status = std::fs::read_to_string(format!("/proc/{pid}/status")).ok()?;
    let kib: f64 = status
        .split_once("VmHWM:")?
        .1
        .split_whitespace()
        .next()?
        .parse()
        .ok()?;
    Some(kib / 1024.0)
}
