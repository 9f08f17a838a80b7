//! The report of a matrix of experiments.

use maud::{Markup, html};

use super::figure::anonymity::calibration;
use super::figure::scaling::{Against, scaling};
use super::figure::{Figure, Timeouts, distribution, growth, phases, picks, trends};
use super::frame::{Frame, MESSAGE, NAME, Tone, facts, listing, notice, omitted, table, tile};
use super::labels::{Labeller, Named, phrases};
use super::section::{anonymity, caveats, failures, latency, placement, reproduction, runs};
use crate::Error;
use crate::format::{count, counted, excerpt};
use crate::spec::{SETTINGS, Setting};
use crate::{FailedCell, Sweep};

/// A cell in detail can take some 200 kB, so cells are added only until this much is spent.
const DETAIL_BYTES: usize = 900_000;
const MOST_DETAILED: usize = 12;
const MOST_FAILED_CELLS: usize = 50;
const MOST_PROFILES: usize = 4;

/// The page of a sweep.
pub fn of_sweep(sweep: &Sweep) -> Result<String, Error> {
    let failed = sweep.failed_cells.iter().map(|cell| &cell.spec);
    let cells = sweep.runs.iter().map(|run| &run.spec).chain(failed);
    let labeller = Labeller::of_cells(cells.clone());
    let named: Vec<Named> = sweep
        .runs
        .iter()
        .map(|run| (labeller.label(&run.spec), run))
        .collect();
    let all: Vec<_> = sweep.runs.iter().collect();
    let shared: Vec<&Setting> = SETTINGS
        .iter()
        .filter(|setting| !labeller.varies(setting.label))
        .filter(|setting| {
            cells.clone().any(|spec| {
                setting.applies_to(spec) && (setting.is_basic() || setting.is_set(spec))
            })
        })
        .collect();
    let affected = |setting: &Setting| cells.clone().find(|spec| setting.applies_to(spec));
    let facts = shared
        .iter()
        .filter_map(|setting| Some((setting.label, setting.words(affected(setting)?))));
    let anonymity = anonymity::of_sweep(sweep, &named)?;
    let is_about_anonymity = [
        "mix delay",
        "hold",
        "alignment",
        "other users",
        "corrupt mixes",
    ]
    .into_iter()
    .any(|label| labeller.varies(label));
    let content = html! {
        (tiles(sweep))
        @if sweep.partial {
            (notice(Tone::Warning, "Partial.", "Some cells still lack rounds."))
        }
        @if !sweep.failed_cells.is_empty() {
            (notice(Tone::Bad, "Failed cells.", &format!("{} could not be started; see \
                below.", counted(sweep.failed_cells.len(), "cell"))))
        }
        (caveats::of_runs(&named))
        (caveats::networks(cells.clone().filter(|spec| spec.network.name != "none").map(|spec| spec.network.kind)))
        (reproduction::reproduction(&named))
        @if !named.is_empty() {
            @if is_about_anonymity { (anonymity) }
            h2 { "Latency" }
            (trends::along_each_axis(&[("", sweep)], &["receivers", "size"])?)
            (trends::phases_by_size(sweep)?)
            div.figures {
                @if labeller.varies("receivers") { (scaling(&all, Against::Receivers)?) }
                @if labeller.varies("size") { (scaling(&all, Against::Size)?) }
                (runs::percentile_curves(&named)?)
                (phases::by_run(&named, "Cell")?)
            }
            (growth::growth(&all)?)
            @if !is_about_anonymity { (anonymity) }
            h2 { "Cells" }
            (runs::overview(&named, "Cell"))
            (details(&named)?)
        }
        (failed_cells(&sweep.failed_cells, &labeller))
        (failures::by_cause(&named))
        (placement::hosts(&all))
        (recipe(sweep, facts.collect()))
    };
    let mut lead = counted(sweep.runs.len() + sweep.failed_cells.len(), "cell");
    let phrase =
        |setting: &&Setting| Some(phrases(affected(setting)?, |label| label == setting.label));
    lead += &match Vec::from_iter(shared.iter().filter_map(phrase)).join(", ") {
        shared if shared.is_empty() => ".".into(),
        shared => format!(", all with: {shared}."),
    };
    let kind = if sweep.partial {
        "sweep (partial)"
    } else {
        "sweep"
    };
    Ok(Frame {
        kind,
        title: &sweep.name,
        lead: &lead,
        live: false,
    }
    .around(content))
}

fn tiles(sweep: &Sweep) -> Markup {
    let rounds: usize = sweep.runs.iter().map(|run| run.rounds.len()).sum();
    let failed: usize = sweep.runs.iter().map(|run| run.failed_rounds()).sum();
    let latencies = sweep.runs.iter().map(|run| run.censored_latency());
    let measured = (1..)
        .zip(latencies)
        .filter_map(|(cell, stats)| Some((stats.figures.p50?, cell, stats)));
    let mut medians: Vec<_> = measured.collect();
    medians.sort_by(|a, b| a.0.total_cmp(&b.0));
    html! {
        div.tiles {
            (tile("Cells measured", count(sweep.runs.len()), &format!("{} could not \
                start", count(sweep.failed_cells.len()))))
            (runs::delivered_tile(rounds, failed))
            @for (name, cell) in [("Lowest median", medians.first()), ("Highest \
                median", medians.last())] {
                @if let Some((_, number, stats)) = cell {
                    (tile(name, latency::percentile(stats, "p50"), &format!("cell {number}")))
                }
            }
        }
    }
}

fn details(cells: &[Named]) -> Figure {
    let mut shown = Vec::new();
    let mut bytes = 0;
    for (number, (label, run)) in (1..).zip(cells).take(MOST_DETAILED) {
        let cell = html! {
            details {
                summary { "Cell " (number) " in detail: " (excerpt(label, MESSAGE)) }
                div.figures {
                    (distribution::histogram(&run.samples(), Timeouts::of([*run]), "delivered round", "Rounds")?)
                    (picks::picks(run)?)
                    @if let Some(anonymity) = &run.anonymity { (calibration(anonymity)?) }
                    (phases::by_round(&run.rounds)?)
                }
                pre { (excerpt(&run.command, 2 * MESSAGE)) }
            }
        };
        bytes += cell.0.len();
        if bytes > DETAIL_BYTES {
            break;
        }
        shown.push(cell);
    }
    Ok(html! {
        @for cell in &shown { (cell) }
        (omitted(cells.len(), shown.len(), "cells in detail"))
    })
}

fn failed_cells(cells: &[FailedCell], labeller: &Labeller) -> Markup {
    let rows = html! {
        @for cell in cells.iter().take(MOST_FAILED_CELLS) {
            tr { td.text { (labeller.label(&cell.spec)) } td.text { (excerpt(&cell.error, MESSAGE)) } }
        }
    };
    html! {
        @if !cells.is_empty() {
            h2 { "Cells that could not start" }
            (table(&["Cell", "Error"], 2, rows))
            (omitted(cells.len(), MOST_FAILED_CELLS, "failed cells"))
        }
    }
}

fn recipe(sweep: &Sweep, mut settings: Vec<(&'static str, String)>) -> Markup {
    // A resumed sweep may have moved to another machine or release.
    let mut shared = Vec::from_iter(
        sweep
            .runs
            .first()
            .into_iter()
            .flat_map(|run| run.environment()),
    );
    let mut profiles = Vec::new();
    for run in &sweep.runs {
        let conditions = run.environment();
        for fact in shared.iter_mut().filter(|fact| !conditions.contains(fact)) {
            fact.1 = "differs between cells".into();
        }
        let profile = run
            .spec
            .network
            .profile
            .as_ref()
            .map(|text| (&run.spec.network.name, text));
        if profiles.len() < MOST_PROFILES {
            profiles.extend(profile.filter(|profile| !profiles.contains(profile)));
        }
    }
    settings.extend(shared);
    html! {
        h2 { "How to repeat it" }
        (listing(&sweep.command))
        @if !settings.is_empty() { (facts(&settings)) }
        details { summary { "Plan" } (listing(&sweep.plan)) }
        @for (network, text) in profiles {
            details { summary { "Network profile: " (excerpt(network, NAME)) } (listing(text)) }
        }
    }
}
