//! Results as one screen of text.

use panini_dashboards::{
    format::{bytes, millis},
    paper,
    record::{Latency, RunResult, SweepResult},
    stats::Summary,
};

use super::placement;
use crate::{cluster::list, terminal::table};

const HISTOGRAM_ROWS: usize = 8;
const HISTOGRAM_WIDTH: usize = 36;

pub fn run(result: &RunResult) -> String {
    let config = &result.config;
    let mut lines = vec![
        format!(
            "Panini: {} to {} of {} receivers",
            bytes(config.size),
            config.actual,
            config.receivers
        ),
        format!("  network   {}", network(result)),
        format!(
            "  settings  runtime {}, channel {}, cover {}, copies {}, timeout {}, seed {}",
            config.runtime,
            config.channel,
            on_off(config.cover),
            config.copies,
            millis(config.timeout_ms as f64),
            config.seed
        ),
        format!(
            "  host      {} cores, {} busy; largest node {}; set-up {}",
            result.host.cores,
            result
                .resources
                .cpu_busy
                .map_or("not known how".into(), |busy| format!(
                    "{:.0}%",
                    busy * 100.0
                )),
            result
                .resources
                .max_node_rss_mib
                .map_or("not known".into(), |mib| format!("{mib:.1} MiB")),
            millis(result.setup_ms)
        ),
    ];
    lines.extend(config.prepared.then(|| {
        "  prepared  keys were collected beforehand; only the distribution is timed".into()
    }));
    lines.extend(
        (!config.faults.is_empty()).then(|| format!("  faults    {}", config.faults.join(", "))),
    );
    lines.extend(result.placement.iter().flat_map(placement::of_run));
    lines.extend([
        String::new(),
        format!(
            "Rounds: {} delivered, {} failed{}",
            result.delivered,
            result.failed,
            if result.partial {
                format!(" (partial: {} were planned)", config.rounds)
            } else {
                String::new()
            }
        ),
    ]);
    let failures: Vec<_> = (1..)
        .zip(&result.rounds)
        .filter_map(|(number, round)| Some((number, round.cause.as_ref()?, round.detail.as_ref()?)))
        .collect();
    lines.extend(
        failures
            .iter()
            .take(3)
            .map(|(number, cause, detail)| format!("  round {number}, {cause}: {detail}")),
    );
    if let Some(phases) = result.mean_phases() {
        lines.extend([
            String::new(),
            latency(&result.latency_ms),
            String::new(),
            histogram(&result.latencies_ms()),
        ]);
        let phases: Vec<String> = phases
            .named()
            .iter()
            .map(|(name, ms)| format!("{name} {}", millis(*ms)))
            .collect();
        lines.push(format!("\nMean by phase: {}", phases.join(", ")));
    }
    lines.extend(
        result
            .warnings
            .iter()
            .map(|warning| format!("\nWarning: {warning}")),
    );
    lines.extend(
        result
            .thresholds_missed
            .iter()
            .map(|missed| format!("\nThreshold missed: {missed}")),
    );
    lines.join("\n")
}

fn network(result: &RunResult) -> String {
    match result.config.channel.as_str() {
        "nym" => format!(
            "{} ({})",
            result.config.network,
            result.config.network_kind.describe()
        ),
        _ => "none (the shuffle runs over the nodes' own links)".into(),
    }
}

fn on_off(on: bool) -> &'static str {
    if on { "on" } else { "off" }
}

/// A value, with a star if too few samples support it.
fn marked(latency: &Latency, name: &str, value: Option<f64>) -> String {
    let star = if latency
        .unsupported
        .iter()
        .any(|unsupported| unsupported == name)
    {
        "*"
    } else {
        ""
    };
    value.map_or("-".into(), |ms| millis(ms) + star)
}

fn interval(bounds: Option<[f64; 2]>) -> String {
    bounds.map_or("-".into(), |[low, high]| {
        format!("{} to {}", millis(low), millis(high))
    })
}

const STAR_NOTE: &str = "  * too few samples to support this percentile";

fn latency(latency: &Latency) -> String {
    let Latency {
        min,
        p50,
        p95,
        p99,
        max,
        mean,
        stddev,
        ..
    } = *latency;
    let columns = [
        ("min", min),
        ("p50", p50),
        ("p95", p95),
        ("p99", p99),
        ("max", max),
        ("mean", mean),
        ("stddev", stddev),
    ];
    let rows = [
        columns.map(|column| column.0.to_owned()).into(),
        columns
            .map(|(name, value)| marked(latency, name, value))
            .into(),
    ];
    let mut lines = vec!["Latency".to_owned(), table(&rows)];
    lines.extend(latency.p50_ci95.map(|bounds| {
        format!(
            "  95% confidence interval of the median: {}",
            interval(Some(bounds))
        )
    }));
    lines.extend((!latency.unsupported.is_empty()).then(|| STAR_NOTE.into()));
    lines.join("\n")
}

/// Rows grow by a fixed ratio, so that one resend does not squeeze all other rounds into one row.
fn histogram(samples: &[f64]) -> String {
    let (low, high) = samples.iter().fold((f64::MAX, 0.0_f64), |(low, high), ms| {
        (low.min(*ms), high.max(*ms))
    });
    let (low, high) = (low.max(0.001), high.max(0.001));
    let mut counts = vec![
        0;
        if high > low {
            HISTOGRAM_ROWS.min(samples.len())
        } else {
            1
        }
    ];
    let rows = counts.len();
    for ms in samples {
        let row = ((ms / low).ln() / (high / low).ln() * rows as f64) as usize;
        counts[row.min(rows - 1)] += 1;
    }
    let edge = |row: usize| millis(low * (high / low).powf(row as f64 / rows as f64));
    let tallest: usize = counts.iter().copied().max().unwrap_or(0).max(1);
    let line = |(row, count): (usize, &usize)| {
        let bar = "#".repeat((count * HISTOGRAM_WIDTH).div_ceil(tallest));
        format!(
            "  {:>8} to {:>8} |{bar:HISTOGRAM_WIDTH$}| {count}",
            edge(row),
            edge(row + 1)
        )
    };
    counts
        .iter()
        .enumerate()
        .map(line)
        .collect::<Vec<_>>()
        .join("\n")
}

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

fn distinct(lines: impl Iterator<Item = String>) -> std::collections::BTreeSet<String> {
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

pub fn observation(summary: &Summary) -> String {
    let Summary {
        sent,
        received,
        late,
        lost,
        unreachable,
        interrupted,
        open,
        reconnects,
        ..
    } = summary;
    let mut lines = vec![
        format!(
            "Nym latency on {} ({})",
            summary.network,
            summary.network_kind.describe()
        ),
        format!(
            "  {sent} sent: {received} received, {late} late, {lost} lost, {interrupted} interrupted, {open} open"
        ),
        format!(
            "  {unreachable} not sent while the network was unreachable; gaps: {}; reconnects: {reconnects}",
            summary.gaps.len()
        ),
    ];
    lines.extend(summary.mixed_settings.then(|| {
        "  The series mixes probes of different --size or --cover; the CSV tells them apart.".into()
    }));
    lines.extend(
        summary
            .latency_ms
            .p50
            .map(|_| format!("\n{}", latency(&summary.latency_ms))),
    );
    lines.join("\n")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_histogram_counts_every_sample_once() {
        for samples in [
            &[5.0][..],
            &[5.0; 3],
            &[0.0, 1.0],
            &[80.0, 81.0, 90.0, 95.0, 100.0, 120.0, 130.0, 150.0, 3000.0],
        ] {
            let counts = histogram(samples)
                .lines()
                .map(|line| line.rsplit(' ').next().unwrap().parse::<usize>().unwrap())
                .sum::<usize>();
            assert_eq!(counts, samples.len());
        }
    }
}
