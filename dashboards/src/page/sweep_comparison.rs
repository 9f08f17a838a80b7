//! The report that sets one sweep against another.

use maud::{Markup, html};

use super::figure::trends;
use super::frame::{Frame, MESSAGE, NAME, Tone, listing, notice, omitted, table};
use super::labels::{Labeller, Named};
use super::section::{caveats, runs::MOST_ROWS};
use crate::compare::{self, Compared, Comparison, Side};
use crate::format::{ABSENT, change, count, counted, excerpt, millis, p_value};
use crate::{Error, Sweep};

const HEADINGS: [&str; 7] = [
    "Cell",
    "Finding",
    "First median",
    "Second median",
    "Change",
    "Failed rounds",
    "Test",
];

/// The page of two sweeps, each with what the user calls it.
pub fn of_sweeps(both: [(&str, &Sweep); 2]) -> Result<String, Error> {
    let compared = compare::sweeps(both);
    let pairs = &compared.comparisons;
    let named: Vec<Named> = both
        .iter()
        .flat_map(|(name, sweep)| compare::cells_of(name, sweep))
        .collect();
    let labeller = Labeller::of_cells(both[0].1.runs.iter().map(|run| &run.spec));
    let label = |side: &Side| {
        named
            .iter()
            .find(|(name, _)| *name == side.label)
            .map(|(_, run)| labeller.label(&run.spec))
    };
    let rows = html! {
        @for Compared { comparison, .. } in pairs.iter().take(MOST_ROWS) {
            (row(&label(&comparison.baseline).unwrap_or_default(), comparison))
        }
    };
    let different = pairs
        .iter()
        .filter(|pair| pair.comparison.exceeds_noise)
        .count();
    let content = html! {
        (notice(Tone::Plain, &format!("{} of {} differ by more than the noise.", count(different), counted(pairs.len(), "cell")),
            "Each has a two-sided Mann-Whitney test on all its rounds, at the 5% level, with Holm's correction."))
        @if !compared.unmatched.is_empty() {
            (notice(Tone::Warning, "In one sweep only.", &excerpt(&compared.unmatched.join("; "), MESSAGE)))
        }
        (caveats::of_runs(&named))
        h2 { "Cell by cell" }
        (table(&HEADINGS, 2, rows))
        (omitted(pairs.len(), MOST_ROWS, "cells"))
        (trends::along_each_axis(&both, &[])?)
        (differences(pairs))
        h2 { "How to repeat them" }
        @for (_, sweep) in both { (listing(&sweep.command)) }
    };
    let [first, second] = both.map(|(name, _)| excerpt(name, NAME / 2 - 5));
    let title = format!("{second} against {first}");
    let lead = "Each cell of the second sweep is set against the same cell of the first.";
    Ok(Frame {
        kind: "comparison",
        title: &title,
        lead,
        live: false,
    }
    .around(content))
}

fn row(label: &str, comparison: &Comparison) -> Markup {
    let sides = [&comparison.baseline, &comparison.candidate];
    html! {
        tr {
            td.text { (excerpt(label, MESSAGE)) }
            @match (comparison.exceeds_noise, comparison.too_few_rounds) {
                (true, _) if comparison.chance_slower > Some(0.5) => td.left.flag { "slower" },
                (true, _) => td.left.flag { "faster" },
                (_, true) => td.left.weak { "too few rounds" },
                _ => td.left { "within the noise" },
            }
            @for side in sides { td { (side.median_ms.map_or("over the timeout".into(), millis)) } }
            td { (comparison.relative_difference.map_or(ABSENT.into(), change)) }
            td { (count(sides[0].failed)) ", " (count(sides[1].failed)) }
            td { (comparison.p_value.map_or(ABSENT.into(), p_value)) }
        }
    }
}

/// What differs between matching cells, once each.
fn differences(pairs: &[Compared]) -> Markup {
    let mut all = Vec::new();
    for difference in pairs.iter().flat_map(|pair| {
        pair.comparison
            .differing_settings
            .iter()
            .chain(&pair.differing_sampling)
    }) {
        if all.len() < MOST_ROWS && !all.contains(&difference) {
            all.push(difference);
        }
    }
    let rows = html! {
        @for difference in &all {
            tr {
                td.left { (difference.setting) }
                td.text { (excerpt(&difference.baseline, MESSAGE / 4)) }
                td.text { (excerpt(&difference.candidate, MESSAGE / 4)) }
            }
        }
    };
    html! {
        @if !all.is_empty() {
            h2 { "What differs" }
            (table(&["Setting", "In the first", "In the second"], 3, rows))
        }
    }
}
