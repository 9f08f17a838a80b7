//! Failed rounds, by cause.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use maud::{Markup, html};

use crate::Round;
use crate::format::{count, counted, excerpt, millis, percent};
use crate::page::frame::{MESSAGE, NAME, omitted, table};
use crate::page::labels::Named;
use crate::record::Outcome;

const MOST_CAUSES: usize = 20;

struct Cause<'a> {
    rounds: usize,
    /// Its first case: the run's label, the round's number, and the round.
    first: (&'a str, usize, &'a Round),
}

pub fn by_cause(runs: &[Named]) -> Markup {
    let mut causes = BTreeMap::new();
    for (label, run) in runs {
        let failed = (1..)
            .zip(&run.rounds)
            .filter(|(_, round)| round.outcome == Outcome::Failed);
        for (number, round) in failed {
            let first = (label.as_str(), number, round);
            let name = round.cause.as_deref().unwrap_or("unknown");
            causes
                .entry(name)
                .or_insert(Cause { rounds: 0, first })
                .rounds += 1;
        }
    }
    let mut causes: Vec<_> = causes.into_iter().collect();
    causes.sort_by_key(|(_, cause)| Reverse(cause.rounds));
    let total: usize = runs.iter().map(|(_, run)| run.rounds.len()).sum();
    let rows = html! {
        @for (name, Cause { rounds, first: (label, number, round) }) in causes.iter().take(MOST_CAUSES) {
            tr {
                td.text.flag { (excerpt(name, NAME)) }
                td.text {
                    "Round " (count(*number))
                    @if runs.len() > 1 { " (" (excerpt(label, MESSAGE)) ")" }
                    @if let Some(ms) = round.elapsed_ms { ", after " (millis(ms)) }
                    ": " (excerpt(round.detail.as_deref().unwrap_or("no detail"), MESSAGE))
                }
                td { (count(*rounds)) }
                td { (percent(*rounds as f64 / total as f64)) }
            }
        }
    };
    html! {
        h2 { "Failures by cause" }
        @if causes.is_empty() {
            p { "None in " (counted(total, "round")) "." }
        } @else {
            (table(&["Cause", "First case", "Rounds", "Share of all rounds"], 2, rows))
            (omitted(causes.len(), MOST_CAUSES, "causes"))
        }
    }
}
