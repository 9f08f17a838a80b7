//! What a reader must know before trusting the numbers: missed thresholds, warnings, oddities.

use std::collections::{HashMap, HashSet};

use maud::{Markup, html};

use crate::Run;
use crate::format::{count, counted, excerpt};
use crate::page::frame::{MESSAGE, Tone, notice, omitted};
use crate::page::labels::Named;
use crate::record::NetworkKind;
use crate::stats::fairness::Picks;

const MOST_NOTICES: usize = 20;

/// Says what the networks' numbers stand for, where that is not the public network.
pub fn networks(kinds: impl Iterator<Item = NetworkKind> + Clone) -> Markup {
    let notices = [
        (
            NetworkKind::Private,
            "Private network.",
            "It lacks the public Nym network's delays, so its latencies are not expected to match \
             the paper's.",
        ),
        (
            NetworkKind::Modelled,
            "A model.",
            "Link delay and loss come from a profile. These are not measurements of the public Nym \
             network.",
        ),
        (
            NetworkKind::External,
            "External network.",
            "It was reached by its directory's address. If it is a private one without the public \
             network's delays, it is not expected to match the paper.",
        ),
    ];
    html! {
        @for (kind, heading, text) in notices {
            @if kinds.clone().any(|used| used == kind) { (notice(Tone::Plain, heading, text)) }
        }
    }
}

/// Each distinct caveat once, naming the runs that it concerns if there are several.
pub fn of_runs(runs: &[Named]) -> Markup {
    let mut places = HashMap::new();
    let mut found: Vec<(Caveat, Vec<&str>)> = Vec::new();
    for (label, run) in runs {
        for caveat in caveats(run) {
            let place = *places.entry(caveat.text.clone()).or_insert(found.len());
            if place == found.len() {
                found.push((caveat, Vec::new()));
            }
            found[place].1.push(label);
        }
    }
    found.sort_by_key(|(caveat, ..)| !matches!(caveat.tone, Tone::Bad));
    html! {
        @for (caveat, labels) in found.iter().take(MOST_NOTICES) {
            @let scope = match labels.len() {
                _ if runs.len() == 1 => String::new(),
                1 => format!(" ({})", excerpt(labels[0], MESSAGE)),
                times if times == runs.len() => format!(" (in all {} runs)", count(times)),
                times => format!(" (in {} of {} runs: {})", count(times), count(runs.len()), excerpt(&labels.join("; "), MESSAGE)),
            };
            (notice(caveat.tone, caveat.heading, &format!("{}{scope}", excerpt(&caveat.text, MESSAGE))))
        }
        (omitted(found.len(), MOST_NOTICES, "warnings"))
    }
}

struct Caveat {
    tone: Tone,
    heading: &'static str,
    text: String,
}

fn caveats(run: &Run) -> Vec<Caveat> {
    let mut all: Vec<Caveat> = Vec::new();
    let mut add = |tone, heading, text| {
        all.push(Caveat {
            tone,
            heading,
            text,
        })
    };
    if run.partial {
        let (done, planned) = (count(run.rounds.len()), counted(run.spec.rounds, "round"));
        add(
            Tone::Warning,
            "Partial.",
            format!("The run ended after {done} of {planned}."),
        );
    }
    if !run.spec.faults.is_empty() {
        add(
            Tone::Warning,
            "Faults.",
            format!(
                "This run was broken on purpose: {}. Its figures include those rounds.",
                run.spec.faults.join(", ")
            ),
        );
    }
    if run.spec.runtime == crate::spec::Runtime::Simulated {
        add(Tone::Plain, "Simulated.", "The protocol's own code ran, but time, links and the mixnet were modelled. No figure here was measured on real nodes.".into());
    }
    if run.spec.prepared {
        add(
            Tone::Plain,
            "Prepared.",
            "Keys were collected before each round. Only the distribution was timed.".into(),
        );
    }
    let (measured, failed) = (run.latencies_ms().len(), run.failed_rounds());
    if (run.delivered, run.failed) != (measured, failed) {
        let text = format!(
            "It claims {} delivered and {} failed rounds, but lists {measured} with a latency and \
             {failed} failed. This page goes by the list.",
            run.delivered, run.failed
        );
        add(Tone::Bad, "Inconsistent result.", text);
    }
    if let Some(picks) = Picks::of(run).filter(|picks| picks.irregular > 0) {
        let text = format!(
            "{} did not name exactly {} of the possible receivers. The picks leave them out.",
            counted(picks.irregular, "delivered round"),
            run.spec.actual
        );
        add(Tone::Bad, "Inconsistent result.", text);
    }
    for missed in &run.thresholds_missed {
        add(Tone::Bad, "Threshold missed.", missed.clone());
    }
    for warning in &run.warnings {
        add(Tone::Warning, "Warning.", warning.clone());
    }
    let mut seen = HashSet::new();
    all.retain(|caveat| seen.insert(caveat.text.clone()));
    all
}
