//! Writes the files of a run, a sweep or an audit.

use std::{fs, io, path::Path};

use panini_cli::output::{self, IfExists};
use panini_dashboards::{Audit, Run, Sweep, page, table};
use serde::Serialize;

use super::{
    AUDIT, Details, INTERVAL_LOG, KEYS, REPORT, RESULT, ROUNDS, SWEEP, TRACE,
    interval_log::interval_log, trace,
};
use crate::{exit::Failure, progress};

pub fn save_audit(folder: &Path, audit: &Audit) -> Result<(), Failure> {
    let save = || {
        save_json(&folder.join(AUDIT), audit)?;
        Ok(write_whole(
            &folder.join(REPORT),
            page::of_audits(&[audit])?.as_bytes(),
        )?)
    };
    save().map_err(|error| rescue(folder, &error, audit))
}

pub fn save_run(folder: &Path, result: &Run, details: &Details) -> Result<(), Failure> {
    let saved = save_numbers(folder, result, details).and_then(|()| {
        Ok(write_whole(
            &folder.join(REPORT),
            page::of_run(result)?.as_bytes(),
        )?)
    });
    saved.map_err(|error| rescue(folder, &error, result))
}

/// Cells' folders are named by number, so that no name in a plan can steer a path.
pub fn save_sweep(folder: &Path, sweep: &Sweep, cells: &[(usize, Details)]) -> Result<(), Failure> {
    let save = || {
        save_csv(folder, &sweep.runs)?;
        write_whole(&folder.join(REPORT), page::of_sweep(sweep)?.as_bytes())?;
        for ((number, details), run) in cells.iter().zip(&sweep.runs) {
            let cell = folder.join("cells").join(number.to_string());
            fs::create_dir_all(&cell)?;
            save_numbers(&cell, run, details)?;
        }
        // Last, because it marks the sweep as finished.
        save_json(&folder.join(SWEEP), sweep)
    };
    save().map_err(|error| rescue(folder, &error, sweep))
}

/// The disk may fill up during a long run. Its measurements then go wherever they still can.
fn rescue(folder: &Path, error: &anyhow::Error, result: &impl Serialize) -> Failure {
    let spare = std::env::temp_dir().join(format!("panini-result-{}.json", crate::ids::new_id()));
    let place = match save_json(&spare, result) {
        Ok(()) => format!("in {}", spare.display()),
        Err(_) => {
            progress::note(serde_json::to_string(result).unwrap_or_default());
            "printed above".into()
        }
    };
    Failure::running(format!(
        "cannot write the results to {}: {error:#}. The measurements are {place}; `orchestrator report` reads that JSON",
        folder.display()
    ))
}

fn write_whole(path: &Path, bytes: &[u8]) -> io::Result<()> {
    output::write_bytes(path, IfExists::Replace, bytes)
}

fn save_numbers(folder: &Path, result: &Run, details: &Details) -> anyhow::Result<()> {
    save_json(&folder.join(RESULT), result)?;
    save_csv(folder, std::slice::from_ref(result))?;
    let mut bytes = Vec::new();
    details.write_keys(&mut bytes)?;
    write_whole(&folder.join(KEYS), &std::mem::take(&mut bytes))?;
    if result.spec.trace {
        trace::write(result, details, &mut bytes)?;
        write_whole(&folder.join(TRACE), &bytes)?;
    }
    Ok(write_whole(
        &folder.join(INTERVAL_LOG),
        &interval_log(result)?,
    )?)
}

fn save_json(path: &Path, value: &impl Serialize) -> anyhow::Result<()> {
    let mut json = serde_json::to_vec_pretty(value)?;
    json.push(b'\n');
    Ok(write_whole(path, &json)?)
}

fn save_csv(folder: &Path, runs: &[Run]) -> anyhow::Result<()> {
    let mut csv = Vec::new();
    table::write_rounds(runs, &mut csv)?;
    Ok(write_whole(&folder.join(ROUNDS), &csv)?)
}
