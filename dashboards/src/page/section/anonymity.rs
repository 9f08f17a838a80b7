//! How well a run, or each cell of a sweep, hid who was picked.

use maud::{Markup, html};

use super::runs::MOST_ROWS;
use crate::format::{
    ABSENT, bits, count, counted, decimal, excerpt, mean_bytes, millis, percent, span,
};
use crate::page::figure::{Figure, anonymity as plots};
use crate::page::frame::{MESSAGE, Tone, facts, notice, omitted, table, tile};
use crate::page::labels::Named;
use crate::record::{Anonymity, CorruptPaths, Guesses};
use crate::spec::Observer;
use crate::{Run, Sweep};

const MEANING: &str = "An observer works out, for each receiver, how likely it is that the drawn key is its own. \
    Entropy says how evenly that is spread: the most is no knowledge at all, and 0 is certainty. \
    The best guess is how often it expects its favourite to be right.";

/// The headline is that of the links, on which a run can be gated, or else that of the sender.
pub fn headline(run: &Run) -> Markup {
    let anonymity = run.anonymity.as_ref();
    let shown = [Observer::Links, Observer::Sender]
        .into_iter()
        .find_map(|observer| Some((observer, anonymity?.of(observer)?)));
    html! {
        @if let Some((anonymity, (observer, guesses))) = anonymity.zip(shown) {
            (tile("Anonymity", format!("{} bits", bits(guesses.entropy_bits)), &format!("of {}; {} observer", bits(anonymity.max_bits), observer.name())))
        }
    }
}

pub fn of_run(run: &Run) -> Figure {
    let Some(anonymity) = &run.anonymity else {
        return Ok(html! {});
    };
    let rows = html! {
        @for (observer, guesses) in anonymity.observers() {
            tr {
                td.text { b { (observer.name()) } br; span.note { (observer.describe()) } }
                td { (bits(guesses.entropy_bits)) }
                td { (percent(guesses.best_guess)) }
                td { (percent(guesses.win_rate)) }
                td { (percent(guesses.interval[0])) " – " (percent(guesses.interval[1])) }
                td { (guesses.epsilon.map_or(ABSENT.into(), bits)) }
                td { (percent(guesses.delta)) }
                @if guesses.is_calibrated { td.pass { "yes" } } @else { td.flag { "no" } }
            }
        }
    };
    let headings = [
        "Observer",
        "Entropy (bits)",
        "Best guess",
        "Was right",
        "95% interval",
        "ε",
        "δ",
        "Calibrated",
    ];
    Ok(html! {
        h2 { "Anonymity" }
        @if anonymity.too_few_rounds { (notice(Tone::Warning, "Too few rounds.", &too_few(anonymity))) }
        @if anonymity.observers().next().is_some() {
            (table(&headings, 1, rows))
            div.figures {
                (plots::calibration(anonymity)?)
                section.panel {
                    h3 { "What the figures mean" }
                    p { (MEANING) " Blind guessing has " (bits(anonymity.max_bits)) " bits, and wins " (percent(anonymity.chance)) "." }
                    p { "ε is the mean natural logarithm of how much likelier the picked receiver seemed than another. \
                        δ is the share of those others who were ruled out, and who are not in ε. For both, 0 is best." }
                    p.note { "An observer that could not be computed is left out. A cleverer one could know more: none here uses Nym's acknowledgements, which tell a watcher much where cover traffic is off." }
                }
            }
        }
        @let more = further_figures(anonymity);
        @if !more.is_empty() { (facts(&more)) }
    })
}

fn too_few(anonymity: &Anonymity) -> String {
    let rounds = counted(anonymity.rounds, "round");
    match anonymity.rounds < Anonymity::LEAST_ROUNDS {
        true => format!(
            "Only {rounds} got as far as the draw. An observer needs {} to learn from.",
            Anonymity::LEAST_ROUNDS
        ),
        false => format!(
            "From {rounds} an observer learns less than it could, and its wins say little. Run {} or more.",
            Anonymity::ENOUGH_ROUNDS
        ),
    }
}

fn further_figures(anonymity: &Anonymity) -> Vec<(&'static str, String)> {
    let mut all = Vec::from_iter(
        anonymity
            .packet_entropy_bits
            .map(|entropy| ("entropy of one packet", format!("{} bits", bits(entropy)))),
    );
    if let Some(CorruptPaths {
        keys,
        share,
        first_round,
        first_after_seconds,
        ..
    }) = anonymity.corrupt_paths
    {
        let first = first_round
            .zip(first_after_seconds)
            .map(|(round, seconds)| {
                format!("after {}, in round {}", span(seconds * 1e3), count(round))
            });
        all.push((
            "keys whose whole path was corrupt",
            format!("{} of {}", percent(share), count(keys)),
        ));
        all.push(("first such key", first.unwrap_or("none in this run".into())));
    }
    all
}

pub fn of_sweep(sweep: &Sweep, cells: &[Named]) -> Figure {
    if sweep
        .runs
        .iter()
        .all(|run| run.anonymity.is_none() && run.traffic.is_none())
    {
        return Ok(html! {});
    }
    let frontiers = Observer::ALL.map(|observer| sweep.frontier(observer));
    let figures = |guesses: Option<&Guesses>, is_best: bool| {
        html! {
            @match guesses {
                None => td { (ABSENT) },
                Some(guesses) => td.flag[!guesses.is_calibrated].pass[is_best] { (bits(guesses.entropy_bits)) " (" (percent(guesses.best_guess)) ")" },
            }
        }
    };
    let rows = html! {
        @for (place, (label, run)) in cells.iter().enumerate().take(MOST_ROWS) {
            tr {
                td.left { (place + 1) }
                td.text { (excerpt(label, MESSAGE)) }
                @for (observer, frontier) in Observer::ALL.into_iter().zip(&frontiers) {
                    (figures(run.anonymity.as_ref().and_then(|anonymity| anonymity.of(observer)), frontier.contains(&place)))
                }
                td { (run.anonymity.as_ref().and_then(|anonymity| anonymity.packet_entropy_bits).map_or(ABSENT.into(), |entropy| decimal(entropy, 1))) }
                td { (run.traffic.as_ref().map_or(ABSENT.into(), |traffic| mean_bytes(traffic.bytes_per_round))) }
                td { (run.cpu_ms_per_round.map_or(ABSENT.into(), millis)) }
            }
        }
    };
    let has_few = sweep
        .runs
        .iter()
        .filter_map(|run| run.anonymity.as_ref())
        .any(|anonymity| anonymity.too_few_rounds);
    Ok(html! {
        h2 { "Anonymity, and what it costs" }
        @if has_few {
            (notice(Tone::Warning, "Too few rounds.", &format!("Anonymity is only roughly known in cells with fewer than {}.", Anonymity::ENOUGH_ROUNDS)))
        }
        @for observer in [Observer::Links, Observer::Global, Observer::Sender] { (plots::against_latency(sweep, observer)?) }
        (table(&["#", "Cell", "Sender", "Links", "Global", "One packet", "Sent a round", "CPU a round"], 2, rows))
        (omitted(cells.len(), MOST_ROWS, "cells"))
        p.note { "Each observer's entropy is in bits, with its best guess in brackets. " (MEANING)
            " Blue figures are on that observer's frontier. For red ones, its wins did not match its ratings." }
    })
}
