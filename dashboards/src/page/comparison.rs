//! The report that sets later runs against a first one.

use maud::{Markup, html};

use super::figure::scaling::{Against, scaling};
use super::figure::{medians, phases};
use super::frame::{Frame, MESSAGE, NAME, Tone, notice, omitted, table};
use super::labels::{Labeller, Named};
use super::run::recipe;
use super::section::{caveats, failures, runs};
use crate::Error;
use crate::compare::{self, Compared, Comparison};
use crate::format::{counted, excerpt, percent};

const MOST_FINDINGS: usize = 40;
const MOST_RECIPES: usize = 8;

/// The page of two or more runs, each later one against the first.
pub fn of_runs(named: &[Named]) -> Result<String, Error> {
    let [(first, _), (second, _), more @ ..] = named else {
        return Err(Error::TooFewRuns(named.len()));
    };
    let all: Vec<_> = named.iter().map(|(_, run)| *run).collect();
    let labeller = Labeller::new(all.iter().map(|run| &run.spec));
    let comparisons = compare::runs(named);
    let shown = &comparisons[..comparisons.len().min(MOST_FINDINGS)];
    let content = html! {
        @for comparison in shown { (finding(&comparison.comparison)) }
        (omitted(comparisons.len(), MOST_FINDINGS, "comparisons"))
        p.note {
            "A two-sided Mann-Whitney test on all rounds, at the 5% level"
            @if !more.is_empty() { ", with Holm's correction for several comparisons" }
            ". “Noise” is the spread between rounds. A host or network that drifted between the runs \
             also shows as a difference, and “within the noise” does not prove that there is none."
        }
        (caveats::of_runs(named))
        (caveats::networks(all.iter().map(|run| run.spec.network.kind)))

        h2 { "The runs" }
        (runs::overview(named, "Run"))
        div.figures {
            (medians::medians(&named[..named.len().min(runs::MOST_ROWS)])?)
            (runs::percentile_curves(named)?)
            (phases::by_run(named, "Run")?)
            @if labeller.varies("receivers") { (scaling(&all, Against::Receivers)?) }
            @if labeller.varies("size") { (scaling(&all, Against::Size)?) }
        }
        (differences(shown))
        (failures::by_cause(named))
        h2 { "How to repeat them" }
        @for (number, (label, run)) in (1..).zip(named).take(MOST_RECIPES) {
            details { summary { (number) ": " (excerpt(label, NAME)) } (recipe(run)) }
        }
        (omitted(named.len(), MOST_RECIPES, "commands"))
    };
    let later = if more.is_empty() {
        excerpt(second, NAME / 2 - 5).into_owned()
    } else {
        counted(comparisons.len(), "run")
    };
    let title = format!("{later} against {}", excerpt(first, NAME / 2 - 5));
    let lead = "Each later run is set against the first.";
    Ok(Frame {
        kind: "comparison",
        title: &title,
        lead,
        live: false,
    }
    .around(content))
}

fn finding(comparison: &Comparison) -> Markup {
    let (tone, heading) = match (comparison.exceeds_noise, comparison.too_few_rounds) {
        (true, _) => (Tone::Plain, "Different."),
        (_, true) => (Tone::Warning, "Too few rounds."),
        _ => (Tone::Plain, "No difference shown."),
    };
    let mut text = comparison.sentence();
    if let Some(chance) = comparison
        .chance_slower
        .filter(|_| comparison.exceeds_noise)
    {
        text += &format!(
            " Of all pairs of rounds, the later run's is the slower in {}.",
            percent(chance)
        );
    }
    notice(tone, heading, &text)
}

fn differences(comparisons: &[Compared]) -> Markup {
    let rows = html! {
        @for (number, Compared { comparison, differing_sampling, .. }) in (2..).zip(comparisons) {
            @if comparison.differing_settings.is_empty() {
                tr {
                    td.left { (number) }
                    td.text.weak colspan="3" {
                        "Same settings, software and host"
                        @if !differing_sampling.is_empty() { ", apart from the sample:" }
                    }
                }
            }
            @for difference in comparison.differing_settings.iter().chain(differing_sampling) {
                tr {
                    td.left { (number) }
                    td.left { (difference.setting) }
                    td.text { (excerpt(&difference.baseline, MESSAGE / 4)) }
                    td.text { (excerpt(&difference.candidate, MESSAGE / 4)) }
                }
            }
        }
    };
    html! {
        h2 { "What differs" }
        (table(&["Run", "Setting", "In run 1", "In this run"], 4, rows))
        @if comparisons.iter().any(|pair| pair.comparison.differing_settings.len() > 1) {
            p.note { "Where several things changed, the test cannot say which made the difference." }
        }
    }
}
