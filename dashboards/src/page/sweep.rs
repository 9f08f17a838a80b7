//! The report of a matrix of experiments.

use maud::{Markup, html};

use super::figure::scaling::{Against, scaling};
use super::figure::{Figure, Timeouts, distribution, growth, phases, picks, trends};
use super::frame::{Frame, MESSAGE, NAME, Tone, facts, listing, notice, omitted, table, tile};
use super::labels::{Described, Labeller, Named, phrases};
use super::section::{caveats, failures, latency, placement, reproduction, runs};
use crate::Error;
use crate::format::{count, counted, excerpt};
use crate::record::{FailedCell, SweepResult};

/// A cell in detail can take some 200 kB, so cells are added only until this much is spent.
const DETAIL_BYTES: usize = 900_000;
const MOST_DETAILED: usize = 12;
const MOST_FAILED_CELLS: usize = 50;
const MOST_PROFILES: usize = 4;

/// The page of a sweep.
pub fn sweep(sweep: &SweepResult) -> Result<String, Error> {
    let failed_configs = sweep.failed_cells.iter().map(|cell| &cell.config);
    let configs = sweep
        .runs
        .iter()
        .map(|run| &run.config)
        .chain(failed_configs);
    let failed = sweep
        .failed_cells
        .iter()
        .map(|cell| &cell.config as &dyn Described);
    let cells = sweep
        .runs
        .iter()
        .map(|run| run as &dyn Described)
        .chain(failed);
    let labeller = Labeller::new(cells.clone());
    let named: Vec<Named> = sweep
        .runs
        .iter()
        .map(|run| (labeller.label(run), run))
        .collect();
    let all: Vec<_> = sweep.runs.iter().collect();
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
        (caveats::networks(configs.clone().map(|config| config.network_kind)))
        (reproduction::reproduction(&named))
        @if !named.is_empty() {
            h2 { "Latency" }
            (trends::by_round_trip(&all)?)
            (trends::by_rate(&all)?)
            (trends::phases_by_size(&all)?)
            div.figures {
                (scaling(&all, Against::Receivers)?)
                (scaling(&all, Against::Size)?)
                (runs::percentile_curves(&named)?)
                (phases::by_run(&named, "Cell")?)
            }
            (growth::growth(&all)?)
            h2 { "Cells" }
            (runs::overview(&named, "Cell"))
            (details(&named)?)
        }
        (failed_cells(&sweep.failed_cells, &labeller))
        (failures::by_cause(&named))
        (placement::hosts(&all))
        (recipe(sweep, &labeller))
    };
    let mut lead = counted(sweep.runs.len() + sweep.failed_cells.len(), "cell");
    if let Some(cell) = cells.clone().next() {
        let scenario = sweep
            .runs
            .first()
            .map(|run| run.scenario())
            .unwrap_or_default();
        let unset: Vec<&str> = scenario
            .settings()
            .iter()
            .filter(|setting| !scenario.chosen().contains(setting))
            .map(|setting| setting.0)
            .collect();
        let shared = phrases(cell, |name| {
            !labeller.varies(name) && !unset.contains(&name)
        });
        lead += &if shared.is_empty() {
            ".".into()
        } else {
            format!(", all with: {shared}.")
        };
    }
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

fn tiles(sweep: &SweepResult) -> Markup {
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
            tr { td.text { (labeller.label(&cell.config)) } td.text { (excerpt(&cell.error, MESSAGE)) } }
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

fn recipe(sweep: &SweepResult, labeller: &Labeller) -> Markup {
    // A resumed sweep may have moved to another machine or release.
    let mut shared = sweep
        .runs
        .first()
        .map(|run| run.conditions())
        .unwrap_or_default();
    shared.retain(|(name, _)| !labeller.varies(name));
    let mut profiles = Vec::new();
    for run in &sweep.runs {
        let conditions = run.conditions();
        for fact in shared.iter_mut().filter(|fact| !conditions.contains(fact)) {
            fact.1 = "differs between cells".into();
        }
        let profile = run
            .config
            .profile
            .as_ref()
            .map(|text| (&run.config.network, text));
        if profiles.len() < MOST_PROFILES {
            profiles.extend(profile.filter(|profile| !profiles.contains(profile)));
        }
    }
    html! {
        h2 { "How to repeat it" }
        (listing(&sweep.command))
        @if !shared.is_empty() { (facts(&shared)) }
        details { summary { "Plan" } (listing(&sweep.plan)) }
        @for (network, text) in profiles {
            details { summary { "Network profile: " (excerpt(network, NAME)) } (listing(text)) }
        }
    }
}
