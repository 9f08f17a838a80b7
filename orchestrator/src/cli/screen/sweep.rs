//! A sweep as one screen of text.

use std::collections::BTreeSet;

use panini_dashboards::{
    Run, Sweep,
    format::bytes,
    spec::{SETTINGS, Setting},
};

use super::{
    latency::{STAR_NOTE, interval, marked},
    network, paper, placement,
};
use crate::{cli::terminal::table, text::list};

/// These settings always have a column. Any other has one if it varies, or if some cell has set it.
const ALWAYS: [&str; 6] = ["receivers", "size", "actual", "channel", "network", "cover"];

pub fn sweep(sweep: &Sweep) -> String {
    let varied = Setting::varied(sweep.runs.iter().map(|run| &run.spec));
    let is_telling = |setting: &&Setting| {
        let is_set = !setting.is_basic() && sweep.runs.iter().any(|run| setting.is_set(&run.spec));
        !ALWAYS.contains(&setting.name)
            && (is_set || varied.iter().any(|other| other.name == setting.name))
    };
    let columns = Vec::from_iter(
        ALWAYS
            .into_iter()
            .filter_map(Setting::named)
            .chain(SETTINGS.iter().filter(is_telling)),
    );
    let heads = columns.iter().map(|setting| setting.label).chain([
        "delivered",
        "failed",
        "median",
        "95% interval",
        "p95",
    ]);
    let mut rows: Vec<Vec<String>> = vec![heads.map(String::from).collect()];
    rows.extend(sweep.runs.iter().map(|run| {
        let latency = run.censored_latency();
        let figures = [
            run.delivered.to_string(),
            run.failed.to_string(),
            marked(&latency, "p50", latency.figures.p50),
            interval(&latency),
            marked(&latency, "p95", latency.figures.p95),
        ];
        columns
            .iter()
            .map(|setting| setting.words(&run.spec))
            .chain(figures)
            .collect()
    }));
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
            cell.spec.receivers, cell.spec.network.name, cell.error
        )
    });
    lines.extend(distinct(failed));
    let warned: Vec<&Run> = sweep
        .runs
        .iter()
        .filter(|run| !run.warnings.is_empty())
        .collect();
    let warnings = warned.iter().take(5).map(|run| {
        let others = varied.iter().filter(|setting| {
            !matches!(setting.name, "receivers" | "size") && setting.applies_to(&run.spec)
        });
        format!(
            "\nWarning, {} receivers, {}{}: {}",
            run.spec.receivers,
            bytes(run.spec.size),
            String::from_iter(others.map(|setting| format!(", {}", setting.phrase(&run.spec)))),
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
