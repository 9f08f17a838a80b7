//! The faults that a run was given, and what came of the rounds that had them.

use std::collections::BTreeMap;

use maud::{Markup, html};

use crate::format::{count, excerpt};
use crate::page::frame::{MESSAGE, omitted, table};
use crate::stats::{CensoredLatency, Sorted};
use crate::{Round, Run};

const MOST_ROWS: usize = 40;
const MOST_NUMBERS: usize = 6;

pub fn of_run(run: &Run) -> Markup {
    if run.rounds.iter().all(|round| round.faults.is_empty()) {
        return html! {};
    }
    let mut sets: BTreeMap<&[String], Vec<(usize, &Round)>> = BTreeMap::new();
    for (number, round) in (1..).zip(&run.rounds) {
        sets.entry(&round.faults).or_default().push((number, round));
    }
    let mut sets: Vec<_> = sets.into_iter().collect();
    sets.sort_by_key(|(faults, rounds)| (faults.is_empty(), rounds[0].0));
    let rows = html! { @for (faults, rounds) in sets.iter().take(MOST_ROWS) { (row(faults, rounds, run.spec.timeout_ms)) } };
    html! {
        h2 { "Faults" }
        (table(&["Fault", "In rounds", "First failure", "Delivered", "Failed", "Median"], 3, rows))
        (omitted(sets.len(), MOST_ROWS, "faults"))
    }
}

fn row(faults: &[String], rounds: &[(usize, &Round)], timeout_ms: u64) -> Markup {
    let numbers: Vec<String> = rounds
        .iter()
        .take(MOST_NUMBERS)
        .map(|round| count(round.0))
        .collect();
    let samples = Sorted::with_failures(rounds.iter().map(|round| round.1.delivered_ms()));
    let latency = CensoredLatency::of(&samples, timeout_ms);
    let failure = rounds
        .iter()
        .find_map(|(_, round)| round.cause.as_ref().zip(round.detail.as_ref()));
    html! {
        tr {
            @if faults.is_empty() { td.text.weak { "none" } } @else { td.text { b { (excerpt(&faults.join(", "), MESSAGE)) } } }
            td.text { (numbers.join(", ")) @if rounds.len() > MOST_NUMBERS { ", …" } }
            td.text { @if let Some((cause, detail)) = failure { (excerpt(&format!("{cause}: {detail}"), MESSAGE)) } }
            td { (count(rounds.len() - latency.failed)) }
            td { (count(latency.failed)) }
            td { (latency.text(latency.figures.p50)) }
        }
    }
}
