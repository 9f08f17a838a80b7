//! A sweep as one screen of text.

use std::collections::BTreeSet;

use panini_dashboards::{
    Run, Sweep,
    format::{bits, bytes, mean_bytes, millis},
    spec::{Observer, SETTINGS, Setting},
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
    let entropy =
        |run: &Run, observer: Observer| Some(run.anonymity.as_ref()?.of(observer)?.entropy_bits);
    let observers = Vec::from_iter(Observer::ALL.into_iter().filter(|observer| {
        sweep
            .runs
            .iter()
            .any(|run| entropy(run, *observer).is_some())
    }));
    let frontiers = Vec::from_iter(observers.iter().map(|observer| sweep.frontier(*observer)));
    let compares_protocols = varied.iter().any(|setting| setting.name == "protocol");
    let costs = ["sent", "processor time"]
        .into_iter()
        .filter(|_| compares_protocols);
    let heads = heads
        .chain(costs)
        .chain(observers.iter().map(|observer| observer.name()));
    let mut rows: Vec<Vec<String>> = vec![heads.map(String::from).collect()];
    rows.extend(sweep.runs.iter().enumerate().map(|(place, run)| {
        let costs = [
            run.traffic
                .as_ref()
                .map(|traffic| mean_bytes(traffic.bytes_per_round)),
            run.cpu_ms_per_round.map(millis),
        ];
        let entropies = observers
            .iter()
            .zip(&frontiers)
            .map(|(observer, frontier)| {
                Some(
                    bits(entropy(run, *observer)?)
                        + if frontier.contains(&place) {
                            " <"
                        } else {
                            "  "
                        },
                )
            });
        let more = costs
            .into_iter()
            .filter(|_| compares_protocols)
            .chain(entropies)
            .map(|cell| cell.unwrap_or("-".into()));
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
            .chain(more)
            .collect()
    }));
    let mut lines = vec![
        format!(
            "Sweep: {}{}{}",
            sweep.name,
            if sweep.runs.iter().any(|run| run.simulation.is_some()) {
                " (simulated)"
            } else {
                ""
            },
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
    lines.extend((!observers.is_empty()).then(|| "  The last columns give each observer's entropy in bits. < marks the frontier: no faster cell leaves it as much.".into()));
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
