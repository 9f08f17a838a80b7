//! Latency statistics as tiles and table cells, marking those that too few samples support.

use maud::{Markup, html};

use crate::format::ABSENT;
use crate::page::frame::tile;
use crate::stats::CensoredLatency;

pub const HEADINGS: [&str; 8] = [
    "Min",
    "Median",
    "95% CI of the median",
    "p95",
    "p99",
    "Max",
    "Mean",
    "Std dev",
];

/// `name` is `p50`, `p95` or `p99`.
pub fn percentile(latency: &CensoredLatency, name: &str) -> Markup {
    let value = latency.text(match name {
        "p50" => latency.figures.p50,
        "p95" => latency.figures.p95,
        _ => latency.figures.p99,
    });
    html! {
        @if latency.is_unsupported(name) {
            span.weak title="Too few samples support this percentile" { (value) "†" }
        } @else { (value) }
    }
}

/// The median's confidence interval.
pub fn interval(latency: &CensoredLatency) -> String {
    let Some(ends) = latency.figures.p50_ci95 else {
        return ABSENT.into();
    };
    let [low, high] = ends.map(|ms| latency.text(Some(ms)));
    match low.split_once(' ') {
        _ if ends[0].is_infinite() => low,
        Some((number, unit)) if ends[1].is_finite() && high.ends_with(&format!(" {unit}")) => {
            format!("{number}–{high}")
        }
        _ => format!("{low} – {high}"),
    }
}

/// The cells under [`HEADINGS`].
pub fn cells(latency: &CensoredLatency) -> Markup {
    let figures = &latency.figures;
    html! {
        td { (latency.text(figures.min)) }
        td { (percentile(latency, "p50")) }
        td { (interval(latency)) }
        td { (percentile(latency, "p95")) }
        td { (percentile(latency, "p99")) }
        td { (latency.text(figures.max)) }
        td { (latency.text(figures.mean)) }
        td { (latency.text(figures.stddev)) }
    }
}

pub fn tiles(latency: &CensoredLatency) -> Markup {
    let remark = |name, otherwise: &str| match latency.figures.p50 {
        None => "nothing measured".into(),
        _ if latency.is_unsupported(name) => "† too few samples".into(),
        _ => otherwise.to_owned(),
    };
    let confidence = format!("95% CI {}", interval(latency));
    html! {
        (tile("Median latency", percentile(latency, "p50"), &remark("p50", &confidence)))
        (tile("p95", percentile(latency, "p95"), &remark("p95", "1 in 20 is slower")))
        (tile("p99", percentile(latency, "p99"), &remark("p99", "1 in 100 is slower")))
    }
}

/// Explains the dagger and the word "over", if any of these shows them. `failure` is what one is
/// called.
pub fn footnote(latencies: &[CensoredLatency], failure: &str) -> Markup {
    html! {
        @if latencies.iter().any(|latency| latency.failed > 0) {
            p.note {
                "A " (failure) " counts as slower than any delivery. A figure that falls among \
                 them is only known to be over the timeout, and they leave no mean."
            }
        }
        @if latencies.iter().any(|latency| latency.is_unsupported("p99")) {
            p.note {
                "† Too few samples to bound this percentile with 95% confidence. The median takes 6, \
                 p95 takes 72 and p99 takes 368."
            }
        }
    }
}
