//! A sweep as one screen of text.

use std::collections::BTreeSet;

use panini_dashboards::{
    format::bytes,
    record::{RunResult, Scenario, SweepResult},
};

use super::{
    latency::{STAR_NOTE, interval, marked},
    network, on_off, paper, placement,
};
use crate::{cli::terminal::table, text::list};

/// The first so many columns are settings.
const SETTINGS: usize = 6;

pub fn sweep(sweep: &SweepResult) -> String {
    let heads = [
        "receivers",
        "size",
        "actual",
        "channel",
        "network",
        "cover",
        "delivered",
        "failed",
        "median",
        "95% interval",
        "p95",
    ];
    let mut rows: Vec<Vec<String>> = vec![heads.map(String::from).into()];
    rows.extend(sweep.runs.iter().map(|run| {
        let (config, latency) = (&run.config, run.censored_latency());
        vec![
            config.receivers.to_string(),
            bytes(config.size),
            config.actual.to_string(),
            config.channel.clone(),
            config.network.clone(),
            on_off(config.cover).into(),
            run.delivered.to_string(),
            run.failed.to_string(),
            marked(&latency, "p50", latency.figures.p50),
            interval(&latency),
            marked(&latency, "p95", latency.figures.p95),
        ]
    }));
    // A setting of the scenario gets a column, before the counts, if any cell has it.
    let chosen: BTreeSet<&str> = sweep
        .runs
        .iter()
        .flat_map(|run| run.scenario().chosen())
        .map(|setting| setting.0)
        .collect();
    let columns = |scenario: Scenario| {
        scenario
            .settings()
            .into_iter()
            .filter(|setting| chosen.contains(setting.0))
    };
    rows[0].splice(
        SETTINGS..SETTINGS,
        columns(Scenario::default()).map(|setting| setting.0.to_owned()),
    );
    for (row, run) in rows[1..].iter_mut().zip(&sweep.runs) {
        row.splice(
            SETTINGS..SETTINGS,
            columns(run.scenario()).map(|setting| setting.1),
        );
    }
    let mut lines = vec![
        format!(
            "Sweep: {}{}",
            sweep.name,
            if sweep.partial { " (partial)" } else { "" }
        ),
        table(&rows),
    ];
    lines.extend(
        rows.iter()
            .flatten()
            .any(|cell| cell.ends_with("s*"))
            .then(|| STAR_NOTE.into()),
    );
    lines.extend(distinct(
        sweep
            .runs
            .iter()
            .map(|run| format!("  network {}", network(run))),
    ));
    lines.extend(placement::of_sweep(&sweep.runs));
    lines.extend(paper::verdicts(&sweep.runs));
    let failed = sweep.failed_cells.iter().map(|cell| {
        format!(
            "\nNot run, {} receivers on {}: {}",
            cell.config.receivers, cell.config.network, cell.error
        )
    });
    lines.extend(distinct(failed));
    let warned: Vec<&RunResult> = sweep
        .runs
        .iter()
        .filter(|run| !run.warnings.is_empty())
        .collect();
    let warnings = warned.iter().take(5).map(|run| {
        let rate = run
            .scenario()
            .rate
            .map(|rate| format!(", {} at {rate} a second", run.config.channel));
        format!(
            "\nWarning, {} receivers, {}{}: {}",
            run.config.receivers,
            bytes(run.config.size),
            rate.unwrap_or_default(),
            list(run.warnings.iter())
        )
    });
    lines.extend(
        warnings.chain((warned.len() > 5).then(|| "\nThe report has further warnings.".into())),
    );
    lines.join("\n")
}

fn distinct(lines: impl Iterator<Item = String>) -> BTreeSet<String> {
    lines.collect()
}
