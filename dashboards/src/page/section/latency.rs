//! Latency statistics as tiles and table cells, marking those that too few samples support.

use maud::{Markup, html};

use crate::page::frame::{interval, optional_millis, tile};
use crate::record::Latency;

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

fn is_weak(latency: &Latency, name: &str) -> bool {
    latency.p50.is_some() && latency.unsupported.iter().any(|weak| weak == name)
}

/// `name` is `p50`, `p95` or `p99`.
pub fn percentile(latency: &Latency, name: &str) -> Markup {
    let value = optional_millis(match name {
        "p50" => latency.p50,
        "p95" => latency.p95,
        _ => latency.p99,
    });
    html! {
        @if is_weak(latency, name) {
            span.weak title="Too few samples support this percentile" { (value) "†" }
        } @else { (value) }
    }
}

/// The cells under [`HEADINGS`].
pub fn cells(latency: &Latency) -> Markup {
    html! {
        td { (optional_millis(latency.min)) }
        td { (percentile(latency, "p50")) }
        td { (interval(latency.p50_ci95)) }
        td { (percentile(latency, "p95")) }
        td { (percentile(latency, "p99")) }
        td { (optional_millis(latency.max)) }
        td { (optional_millis(latency.mean)) }
        td { (optional_millis(latency.stddev)) }
    }
}

pub fn tiles(latency: &Latency) -> Markup {
    let remark = |name, otherwise: &str| match latency.p50 {
        None => "nothing measured".into(),
        _ if is_weak(latency, name) => "† too few samples".into(),
        _ => otherwise.to_owned(),
    };
    let confidence = format!("95% CI {}", interval(latency.p50_ci95));
    html! {
        (tile("Median latency", percentile(latency, "p50"), &remark("p50", &confidence)))
        (tile("p95", percentile(latency, "p95"), &remark("p95", "1 in 20 is slower")))
        (tile("p99", percentile(latency, "p99"), &remark("p99", "1 in 100 is slower")))
    }
}

/// Explains the dagger, if any of these shows one.
pub fn footnote<'a>(latencies: impl IntoIterator<Item = &'a Latency>) -> Markup {
    html! {
        @if latencies.into_iter().any(|latency| is_weak(latency, "p99")) {
            p.note {
                "† Too few samples to bound this percentile with 95% confidence. The median takes 6, \
                 p95 takes 72 and p99 takes 368."
            }
        }
    }
}
