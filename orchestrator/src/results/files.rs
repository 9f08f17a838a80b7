//! Writes the files of a run, a sweep or an audit, and reads them back.

use std::{
    fs::{self, File},
    io::Read,
    path::Path,
    time::{Duration, SystemTime},
};

use anyhow::{Context, bail, ensure};
use hdrhistogram::serialization::{V2DeflateSerializer, interval_log::IntervalLogWriterBuilder};
use panini_dashboards::{
    page,
    record::{AUDIT_FORMAT, AuditResult, RESULT_FORMAT, RunResult, SWEEP_FORMAT, SweepResult},
    table,
};
use serde::{Deserialize, Serialize, de::IgnoredAny};

use super::write_whole;
use crate::{exit::Failure, terminal};

const RESULT: &str = "result.json";
const SWEEP: &str = "sweep.json";
const AUDIT: &str = "audit.json";
pub const REPORT: &str = "report.html";

/// Has room for the most rounds that a run may have.
const MAX_JSON: u64 = 2 << 30;

/// Each line of the interval log covers this much of the run.
const LOG_INTERVAL: Duration = Duration::from_secs(10);

pub enum Stored {
    Run(Box<RunResult>),
    Sweep(SweepResult),
    Audit(Box<AuditResult>),
}

pub fn save_audit(folder: &Path, audit: &AuditResult) -> Result<(), Failure> {
    let save = || {
        save_json(&folder.join(AUDIT), audit)?;
        Ok(write_whole(
            &folder.join(REPORT),
            page::audit(&[audit])?.as_bytes(),
        )?)
    };
    save().map_err(|error| rescue(folder, &error, audit))
}

pub fn save_run(folder: &Path, result: &RunResult) -> Result<(), Failure> {
    let saved = save_numbers(folder, result).and_then(|()| {
        Ok(write_whole(
            &folder.join(REPORT),
            page::run(result)?.as_bytes(),
        )?)
    });
    saved.map_err(|error| rescue(folder, &error, result))
}

/// Cells' folders are named by number, so that no name in a plan can steer a path.
pub fn save_sweep(folder: &Path, sweep: &SweepResult, numbers: &[usize]) -> Result<(), Failure> {
    let save = || {
        save_csv(folder, &sweep.runs.iter().collect::<Vec<_>>())?;
        write_whole(&folder.join(REPORT), page::sweep(sweep)?.as_bytes())?;
        for (number, run) in numbers.iter().zip(&sweep.runs) {
            let cell = folder.join("cells").join(number.to_string());
            fs::create_dir_all(&cell)?;
            save_numbers(&cell, run)?;
        }
        // Last, because it marks the sweep as finished.
        save_json(&folder.join(SWEEP), sweep)
    };
    save().map_err(|error| rescue(folder, &error, sweep))
}

/// The disk may fill up during a long run. Its measurements then go wherever they still can.
fn rescue(folder: &Path, error: &anyhow::Error, result: &impl Serialize) -> Failure {
    let spare = std::env::temp_dir().join(format!(
        "panini-result-{}.json",
        crate::experiment::new_id()
    ));
    let place = match save_json(&spare, result) {
        Ok(()) => format!("in {}", spare.display()),
        Err(_) => {
            terminal::note(serde_json::to_string(result).unwrap_or_default());
            "printed above".into()
        }
    };
    Failure::running(format!(
        "cannot write the results to {}: {error:#}. The measurements are {place}; `orchestrator report` reads that JSON",
        folder.display()
    ))
}

fn save_numbers(folder: &Path, result: &RunResult) -> anyhow::Result<()> {
    save_json(&folder.join(RESULT), result)?;
    save_csv(folder, &[result])?;
    Ok(write_whole(
        &folder.join("latency.hlog"),
        &interval_log(result)?,
    )?)
}

fn save_json(path: &Path, value: &impl Serialize) -> anyhow::Result<()> {
    let mut json = serde_json::to_vec_pretty(value)?;
    json.push(b'\n');
    Ok(write_whole(path, &json)?)
}

fn save_csv(folder: &Path, runs: &[&RunResult]) -> anyhow::Result<()> {
    let mut csv = Vec::new();
    table::rounds_csv(runs, &mut csv)?;
    Ok(write_whole(&folder.join("rounds.csv"), &csv)?)
}

/// Values are nanoseconds, which HdrHistogram's tools assume when they print milliseconds.
fn interval_log(result: &RunResult) -> anyhow::Result<Vec<u8>> {
    let start_ms = result.started_at.as_millisecond();
    let start = SystemTime::UNIX_EPOCH + Duration::from_millis(start_ms.try_into()?);
    let (mut text, mut serializer) = (Vec::new(), V2DeflateSerializer::new());
    let mut log = IntervalLogWriterBuilder::new()
        .add_comment("[Histogram log format version 1.3]")
        .add_comment("Latency of delivered rounds, in nanoseconds")
        .with_start_time(start)
        .with_base_time(start)
        .with_max_value_divisor(1e6)
        .begin_log_with(&mut text, &mut serializer)?;
    let interval = |at: jiff::Timestamp| {
        (at.as_millisecond() - start_ms).max(0) as u64 / 1000 / LOG_INTERVAL.as_secs()
    };
    let samples: Vec<(u64, f64)> = result
        .rounds
        .iter()
        .filter_map(|round| Some((interval(round.started_at), round.latency_ms?)))
        .collect();
    for group in samples.chunk_by(|a, b| a.0 == b.0) {
        let mut histogram = hdrhistogram::Histogram::<u64>::new(3)?;
        group
            .iter()
            .try_for_each(|sample| histogram.record((sample.1 * 1e6).round() as u64))?;
        log.write_histogram(
            &histogram,
            Duration::from_secs(group[0].0 * LOG_INTERVAL.as_secs()),
            LOG_INTERVAL,
            None,
        )?;
    }
    Ok(text)
}

/// Reads a results folder, or the JSON file in it.
pub fn load(path: &Path) -> anyhow::Result<Stored> {
    let file = if path.is_dir() {
        let found = [RESULT, SWEEP, AUDIT]
            .map(|name| path.join(name))
            .into_iter()
            .find(|file| file.exists());
        found.with_context(|| {
            format!(
                "{} holds neither {RESULT} nor {SWEEP} nor {AUDIT}; name the folder of one run, sweep or audit",
                path.display()
            )
        })?
    } else {
        path.into()
    };
    let name = file.display();
    let mut bytes = Vec::new();
    File::open(&file)
        .and_then(|file| file.take(MAX_JSON + 1).read_to_end(&mut bytes))
        .with_context(|| format!("cannot read {name}"))?;
    ensure!(
        bytes.len() as u64 <= MAX_JSON,
        "{name} is over the limit of 2 GiB"
    );
    // PowerShell saves redirected output as UTF-16.
    let text = encoding_rs::UTF_8.decode(&bytes).0;
    let damaged = || {
        format!(
            "{name} is not a result of this testbed, or is damaged; name a results folder or an observer's database"
        )
    };
    #[derive(Deserialize)]
    struct Header {
        format: u32,
        runs: Option<IgnoredAny>,
        games: Option<IgnoredAny>,
    }
    let header: Header = serde_json::from_str(&text).with_context(damaged)?;
    Ok(match (header.format, header.runs) {
        (AUDIT_FORMAT, None) if header.games.is_some() => {
            Stored::Audit(serde_json::from_str(&text).with_context(damaged)?)
        }
        (RESULT_FORMAT, None) => Stored::Run(serde_json::from_str(&text).with_context(damaged)?),
        (SWEEP_FORMAT, Some(_)) => {
            Stored::Sweep(serde_json::from_str(&text).with_context(damaged)?)
        }
        (format, _) => {
            bail!("{name} has format {format}, which this release does not know; upgrade it")
        }
    })
}
