//! Several runs in one table and in shared plots.

use maud::{Markup, html};

use super::latency;
use crate::format::{ABSENT, count, decimal, excerpt, percent};
use crate::page::figure::{Figure, Timeouts, distribution};
use crate::page::frame::{MESSAGE, omitted, table, tile};
use crate::page::labels::Named;
use crate::record::Resources;

pub const MOST_ROWS: usize = 300;

/// `noun` heads the column of labels.
pub fn overview(runs: &[Named], noun: &str) -> Markup {
    let shown = &runs[..runs.len().min(MOST_ROWS)];
    let latencies: Vec<_> = shown
        .iter()
        .map(|(_, run)| run.censored_latency())
        .collect();
    let rows = html! {
        @for (number, ((label, run), stats)) in (1..).zip(shown.iter().zip(&latencies)) {
            tr {
                td.left { (number) }
                td.text { (excerpt(label, MESSAGE)) @if run.partial { " " span.flag { "partial" } } }
                td { (count(run.delivered_rounds().count())) }
                td.flag[run.failed_rounds() > 0] { (count(run.failed_rounds())) }
                td { b { (latency::percentile(stats, "p50")) } }
                td { (latency::interval(stats)) }
                td { (latency::percentile(stats, "p95")) }
                td { (latency::percentile(stats, "p99")) }
                td { (stats.text(stats.figures.max)) }
                td { (cpu(&run.resources)) }
                td { (memory(&run.resources)) }
            }
        }
    };
    let headings = [
        "#",
        noun,
        "Delivered",
        "Failed",
        "Median",
        "95% CI",
        "p95",
        "p99",
        "Max",
        "Host CPU",
        "Node memory",
    ];
    html! {
        (table(&headings, 2, rows))
        (omitted(runs.len(), MOST_ROWS, "runs"))
        (latency::footnote(&latencies, "failed round"))
    }
}

pub fn percentile_curves(runs: &[Named]) -> Figure {
    let samples: Vec<_> = runs.iter().map(|(_, run)| run.samples()).collect();
    // The table's number tells runs apart when the legend cuts their labels short.
    let labels: Vec<_> = (1..)
        .zip(runs)
        .map(|(number, (label, _))| format!("{number}: {label}"))
        .collect();
    let series: Vec<_> = labels.iter().map(String::as_str).zip(&samples).collect();
    let timeouts = Timeouts::of(runs.iter().map(|(_, run)| *run));
    distribution::percentiles(&series, timeouts, false)
}

pub fn delivered_tile(rounds: usize, failed: usize) -> Markup {
    let remark = format!("of {}; {} failed", count(rounds), count(failed));
    tile("Rounds delivered", count(rounds - failed), &remark)
}

pub fn cpu(resources: &Resources) -> String {
    resources.cpu_busy.map_or(ABSENT.into(), percent)
}

pub fn memory(resources: &Resources) -> String {
    resources
        .max_node_rss_mib
        .map_or(ABSENT.into(), |mib| format!("{} MiB", decimal(mib, 1)))
}
