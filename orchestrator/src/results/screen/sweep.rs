//! A sweep as one screen of text.

use std::collections::BTreeSet;

use panini_dashboards::{
    format::{bytes, millis},
    paper,
    record::{RunResult, SweepResult},
};

use super::{
    latency::{STAR_NOTE, interval, marked},
    network, on_off, placement,
};
use crate::terminal::{list, table};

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
    rows.extend(sweep.runs.iter().map(
        |RunResult {
             config,
             delivered,
             failed,
             latency_ms,
             ..
         }| {
            vec![
                config.receivers.to_string(),
                bytes(config.size),
                config.actual.to_string(),
                config.channel.clone(),
                config.network.clone(),
                on_off(config.cover).into(),
                delivered.to_string(),
                failed.to_string(),
                marked(latency_ms, "p50", latency_ms.p50),
                interval(latency_ms.p50_ci95),
                marked(latency_ms, "p95", latency_ms.p95),
            ]
        },
    ));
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
    lines.extend(reproduction(&sweep.runs));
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
        format!(
            "\nWarning, {} receivers, {}: {}",
            run.config.receivers,
            bytes(run.config.size),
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

fn reproduction(runs: &[RunResult]) -> Option<String> {
    let mut compared = paper::reproduction(runs);
    compared.retain(paper::Reproduction::is_expected_to_match);
    let heads = [
        "receivers",
        "size",
        "rounds",
        "our median",
        "95% interval",
        "paper's median",
        "difference",
        "within 20%",
    ];
    let mut rows: Vec<Vec<String>> = vec![heads.map(String::from).into()];
    rows.extend(compared.iter().map(|row| {
        vec![
            row.receivers.to_string(),
            bytes(row.size),
            row.rounds.to_string(),
            millis(row.median_ms),
            interval(row.ci95_ms),
            millis(row.paper.median_ms),
            format!("{:+.1}%", row.deviation * 100.0),
            if row.within_tolerance() { "yes" } else { "NO" }.into(),
        ]
    }));
    let caveat = if compared.iter().all(paper::Reproduction::within_tolerance) {
        ""
    } else {
        "\n  The paper's medians are of 16 rounds each, on a network that drifted between its cells, so they\n  are loose too. More --rounds narrow our interval, but not theirs."
    };
    (!compared.is_empty()).then(|| {
        format!(
            "\nBeside the paper (public Nym, other hardware)\n{}{caveat}",
            table(&rows)
        )
    })
}
