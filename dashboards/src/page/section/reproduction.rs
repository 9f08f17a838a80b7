//! Our medians beside the paper's published ones.

use std::collections::BTreeSet;

use maud::{Markup, html};

use super::latency::interval;
use crate::format::{change, count, decimal, excerpt, millis};
use crate::page::frame::{MESSAGE, omitted, table};
use crate::page::labels::{Labeller, Named, phrases};
use crate::paper::{Finding, NYM_ALONE, TOLERANCE, Verdict, applies, reproduce};

const MOST_ROWS: usize = 60;

/// Empty if the paper's figures apply to none of the runs.
pub fn reproduction(runs: &[Named]) -> Markup {
    let found = crate::paper::verdicts(runs.iter().map(|(_, run)| *run));
    let is_judged = |finding: &&Finding| !matches!(finding.verdict, Verdict::Withheld(_));
    let judged = found.iter().filter(is_judged).count();
    let is_within = |finding: &&Finding| finding.verdict == Verdict::Within;
    let within = found.iter().filter(is_within).count();
    html! {
        @if !found.is_empty() {
            h2 { "Beside the paper" }
            @if judged > 1 {
                p { (count(within)) " of " (count(judged)) " medians lie within " (tolerance()) " of what the paper's figures allow." }
            }
            (verdicts(&found))
            (notes(&found))
            details { summary { "Each cell beside its published median" } (cells(runs)) }
        }
    }
}

fn tolerance() -> String {
    format!("{}%", decimal(TOLERANCE * 100.0, 0))
}

fn verdicts(found: &[Finding]) -> Markup {
    let labeller = Labeller::new(found.iter().map(|finding| &finding.spec));
    let label = |Finding { spec, sizes, .. }: &Finding| match sizes.len() {
        1 => labeller.label(spec),
        sizes => {
            let named =
                |name: &str| name == "receivers" || (name != "size" && labeller.varies(name));
            format!("{}, {sizes} sizes pooled", phrases(spec, named))
        }
    };
    let rows = html! {
        @for finding in found.iter().take(MOST_ROWS) {
            @let latency = &finding.latency;
            tr {
                td.text { (excerpt(&label(finding), MESSAGE)) }
                td { (delivered(finding.rounds, latency.failed)) }
                td { b { (latency.text(Some(finding.median_ms))) } }
                td { @if latency.figures.p50_ci95.is_some() { (interval(latency)) } @else { span.weak { "too few rounds" } } }
                td { (finding.reference_text()) }
                td { (finding.difference_text()) }
                td { (verdict(finding)) }
            }
        }
    };
    let headings = [
        "Configuration",
        "Delivered",
        "Our midpoint median",
        "95% CI",
        "The paper allows",
        "Difference",
        "Verdict",
    ];
    html! {
        (table(&headings, 1, rows))
        (omitted(found.len(), MOST_ROWS, "verdicts"))
    }
}

fn delivered(rounds: usize, failed: usize) -> Markup {
    html! { (count(rounds - failed)) @if failed > 0 { " of " (count(rounds)) } }
}

fn verdict(finding: &Finding) -> Markup {
    html! {
        @match finding.verdict {
            Verdict::Withheld(_) => span.weak { "not comparable" },
            Verdict::Within => span.pass { "✓ within " (tolerance()) },
            Verdict::Undecided => {
                span.flag { "✗ undecided" } br; span.note { "only failed rounds lift it that high" }
            },
            Verdict::Outside => {
                span.flag { "✗ outside " (tolerance()) }
                @if finding.interval_reaches_tolerance() { br; span.note { "but its CI reaches in" } }
            },
        }
    }
}

fn notes(found: &[Finding]) -> Markup {
    let has = |receivers| found.iter().any(|it| it.spec.receivers == receivers);
    let withheld: BTreeSet<&str> = found
        .iter()
        .filter_map(|finding| match finding.verdict {
            Verdict::Withheld(reason) => Some(reason),
            _ => None,
        })
        .collect();
    html! {
        @for reason in withheld { p.note { b { "No verdict. " } (reason) } }
        p.note {
            "A midpoint median lies midway between the two middle rounds, as the paper's do. Every other \
            median on this page is the faster of those two rounds. The paper's rest on 16 rounds each, so they are loose themselves."
            @if has(8) {
                " The message never crosses Nym, so the paper's four sizes at 8 receivers measure \
                 the same thing, and their mean is the reference."
            }
            @if has(16) {
                " A round with 16 receivers waits for the slowest of 16 messages, so its median is \
                 their 95.8th percentile. The paper only tells that this lies between its p95 of "
                (millis(NYM_ALONE.p95)) " and its p99 of " (millis(NYM_ALONE.p99)) ". Its own \
                 median for 16 receivers is below both."
            }
        }
    }
}

fn cells(runs: &[Named]) -> Markup {
    let found: Vec<_> = runs
        .iter()
        .filter(|(_, run)| applies(&run.spec))
        .filter_map(|(label, run)| Some((label, run, reproduce(run)?)))
        .collect();
    let rows = html! {
        @for (label, run, row) in found.iter().take(MOST_ROWS) {
            @let latency = run.censored_latency();
            tr {
                td.text { (excerpt(label, MESSAGE)) }
                td { (delivered(row.rounds + row.failed, row.failed)) }
                td { (latency.text(Some(row.median_ms))) }
                td { (interval(&latency)) }
                td { (millis(row.paper.median_ms)) " ± " (millis(row.paper.stddev_ms)) }
                td { (change(row.median_ms / row.paper.median_ms - 1.0)) }
            }
        }
    };
    let headings = [
        "Configuration",
        "Delivered",
        "Our midpoint median",
        "95% CI",
        "Paper: median ± std dev",
        "Difference",
    ];
    html! {
        (table(&headings, 1, rows))
        (omitted(found.len(), MOST_ROWS, "comparable runs"))
    }
}
