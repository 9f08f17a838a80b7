//! A latency distribution as a table and as a histogram.

use panini_dashboards::{format::millis, record::Latency, stats::CensoredLatency};

use crate::cli::terminal::table;

const HISTOGRAM_ROWS: usize = 8;
const HISTOGRAM_WIDTH: usize = 36;
pub(super) const STAR_NOTE: &str = "  * too few samples to support this percentile";

/// `failure` is what one is called. `delivered` is the latency without them.
pub(super) fn latency(latency: &CensoredLatency, failure: &str, delivered: &Latency) -> String {
    let figures = &latency.figures;
    let mut columns = vec![
        ("min", figures.min),
        ("p50", figures.p50),
        ("p95", figures.p95),
        ("p99", figures.p99),
        ("max", figures.max),
    ];
    if latency.failed == 0 {
        columns.extend([("mean", figures.mean), ("stddev", figures.stddev)]);
    }
    let rows = [
        columns.iter().map(|column| column.0.to_owned()).collect(),
        columns
            .iter()
            .map(|(name, value)| marked(latency, name, *value))
            .collect(),
    ];
    let mut lines = vec!["Latency".to_owned(), table(&rows)];
    if figures.p50_ci95.is_some() {
        lines.push(format!(
            "  95% confidence interval of the median: {}",
            interval(latency)
        ));
    }
    lines.extend((!figures.unsupported.is_empty()).then(|| STAR_NOTE.into()));
    if latency.failed > 0 {
        let mean = delivered
            .mean
            .map(|ms| format!(" Without them, the mean is {}.", millis(ms)));
        lines.push(format!(
            "  Each {failure} counts as slower than any delivery.{}",
            mean.unwrap_or_default()
        ));
    }
    lines.join("\n")
}

/// A value, with a star if too few samples support it.
pub(super) fn marked(latency: &CensoredLatency, name: &str, value: Option<f64>) -> String {
    match value {
        None => "-".into(),
        _ if latency.is_unsupported(name) => latency.text(value) + "*",
        _ => latency.text(value),
    }
}

/// The median's confidence interval.
pub(super) fn interval(latency: &CensoredLatency) -> String {
    match latency.figures.p50_ci95 {
        None => "-".into(),
        Some([f64::INFINITY, _]) => latency.text(Some(f64::INFINITY)),
        Some(ends) => ends.map(|ms| latency.text(Some(ms))).join(" to "),
    }
}

/// Rows grow by a fixed ratio, so that one resend does not squeeze all other rounds into one row.
/// The failed rounds of `latency` get a last row.
pub(super) fn histogram(samples: &[f64], latency: &CensoredLatency) -> String {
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
    let tallest: usize = counts
        .iter()
        .copied()
        .fold(latency.failed.max(1), usize::max);
    let ranges = (0..rows).map(|row| format!("{:>8} to {:>8}", edge(row), edge(row + 1)));
    let failed = (latency.failed > 0).then(|| (latency.text(Some(f64::INFINITY)), latency.failed));
    let line = |(range, count): (String, usize)| {
        let bar = "#".repeat((count * HISTOGRAM_WIDTH).div_ceil(tallest));
        format!("  {range:>20} |{bar:HISTOGRAM_WIDTH$}| {count}")
    };
    let lines: Vec<String> = ranges.zip(counts).chain(failed).map(line).collect();
    lines.join("\n")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_histogram_counts_every_sample_once() {
        let stored = include_str!("../../../tests/fixtures/result-1.json");
        let run: panini_results::record::RunResult = serde_json::from_str(stored).unwrap();
        let mut latency = run.censored_latency();
        latency.failed = 2;
        for samples in [
            &[5.0][..],
            &[5.0; 3],
            &[0.0, 1.0],
            &[80.0, 81.0, 90.0, 95.0, 100.0, 120.0, 130.0, 150.0, 3000.0],
        ] {
            let counts = histogram(samples, &latency)
                .lines()
                .map(|line| line.rsplit(' ').next().unwrap().parse::<usize>().unwrap())
                .sum::<usize>();
            assert_eq!(counts, samples.len() + 2);
        }
    }
}
