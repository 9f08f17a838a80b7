//! A latency distribution as a table and as a histogram.

use panini_dashboards::{format::millis, record::Latency};

use crate::terminal::table;

const HISTOGRAM_ROWS: usize = 8;
const HISTOGRAM_WIDTH: usize = 36;
pub(super) const STAR_NOTE: &str = "  * too few samples to support this percentile";

pub(super) fn latency(latency: &Latency) -> String {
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

/// A value, with a star if too few samples support it.
pub(super) fn marked(latency: &Latency, name: &str, value: Option<f64>) -> String {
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

pub(super) fn interval(bounds: Option<[f64; 2]>) -> String {
    bounds.map_or("-".into(), |[low, high]| {
        format!("{} to {}", millis(low), millis(high))
    })
}

/// Rows grow by a fixed ratio, so that one resend does not squeeze all other rounds into one row.
pub(super) fn histogram(samples: &[f64]) -> String {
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
