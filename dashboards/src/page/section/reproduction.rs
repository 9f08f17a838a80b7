//! Our medians beside the paper's published ones.

use maud::{Markup, html};

use crate::format::{change, count, counted, decimal, excerpt, millis};
use crate::page::frame::{MESSAGE, interval, omitted, table};
use crate::page::labels::Named;
use crate::paper::{Reproduction, TOLERANCE, published, reproduce};

const MOST_ROWS: usize = 60;
const HEADINGS: [&str; 7] = [
    "Configuration",
    "Delivered",
    "Our median",
    "95% CI",
    "Paper: median ± std dev",
    "Difference",
    "Verdict",
];

/// Empty if no run has a published cell's settings.
pub fn reproduction(runs: &[Named]) -> Markup {
    let found: Vec<_> = runs
        .iter()
        .filter_map(|(label, run)| Some((label, reproduce(run)?)))
        .collect();
    let judged: Vec<_> = found
        .iter()
        .filter(|(_, row)| row.is_expected_to_match())
        .collect();
    let within = judged
        .iter()
        .filter(|(_, row)| row.within_tolerance())
        .count();
    let is_empty =
        |(_, run): &&Named| published(&run.config).is_some() && run.latencies_ms().is_empty();
    let empty = runs.iter().filter(is_empty).count();
    let rows = html! {
        @for (label, row) in found.iter().take(MOST_ROWS) {
            tr {
                td.text { (excerpt(label, MESSAGE)) }
                td { (count(row.rounds)) @if row.failed > 0 { " of " (count(row.rounds + row.failed)) } }
                td { b { (millis(row.median_ms)) } }
                td { @if row.ci95_ms.is_some() { (interval(row.ci95_ms)) } @else { span.weak { "too few rounds" } } }
                td { (millis(row.paper.median_ms)) " ± " (millis(row.paper.stddev_ms)) }
                td { (change(row.deviation)) }
                td { (verdict(row)) }
            }
        }
    };
    html! {
        @if !found.is_empty() {
            h2 { "Beside the paper" }
            @if judged.len() > 1 {
                p { (count(within)) " of " (count(judged.len())) " medians lie within " (tolerance()) " of the published ones." }
            }
            @if empty > 0 {
                p.flag { "Missing here, for want of a delivered round: " (counted(empty, "run")) "." }
            }
            (table(&HEADINGS, 1, rows))
            (omitted(found.len(), MOST_ROWS, "comparable runs"))
            p.note {
                "The paper's medians come from 16 rounds each over the public Nym network, so \
                 they are loose themselves."
                @if judged.len() < found.len() {
                    " Only a public network or a model of one gets a verdict, as others may lack \
                     its delays. To reproduce the paper, use "
                    code { "--network paper" } "."
                }
            }
        }
    }
}

fn tolerance() -> String {
    format!("{}%", decimal(TOLERANCE * 100.0, 0))
}

fn verdict(row: &Reproduction) -> Markup {
    let band = [1.0 - TOLERANCE, 1.0 + TOLERANCE].map(|factor| factor * row.paper.median_ms);
    let reaches = row
        .ci95_ms
        .is_some_and(|[low, high]| low <= band[1] && high >= band[0]);
    html! {
        @if !row.is_expected_to_match() {
            span.weak { "not comparable" }
        } @else if row.within_tolerance() {
            span.pass { "✓ within " (tolerance()) }
        } @else {
            span.flag { "✗ outside " (tolerance()) }
            @if reaches { br; span.note { "but its CI reaches in" } }
        }
    }
}
