//! An observer's series, by the pair of gateways that its probes took.

use jiff::tz::TimeZone;
use maud::html;

use crate::format::{ABSENT, count, excerpt, percent};
use crate::page::figure::{Figure, Timeouts, paths as figures};
use crate::page::frame::{NAME, Tone, notice, omitted, table};
use crate::record::{Observation, PathSeries, Paths};
use crate::stats::paths::PathSummary;

const MOST_PATHS: usize = 32;
const MOST_NOTICES: usize = 3;

pub fn paths(series: &Observation, paths: &Paths, (zone, zone_name): (&TimeZone, &str)) -> Figure {
    let summaries = paths.summaries(series.timeout_ms);
    let mut shown: Vec<(&PathSeries, &PathSummary)> = paths.pairs.iter().zip(&summaries).collect();
    if shown.len() > MOST_PATHS {
        shown.sort_by_key(|(_, path)| (path.stands_out.is_none(), std::cmp::Reverse(path.sent)));
        shown.truncate(MOST_PATHS);
    }
    shown.sort_by_key(|(pair, _)| &pair.paths);
    let rows = html! {
        @for (number, (_, path)) in figures::names(&shown).iter().zip(&shown) {
            @let latency = &path.censored_latency_ms;
            tr {
                td.left { (number) }
                td.left title={ (excerpt(&path.from, NAME)) " → " (excerpt(&path.to, NAME)) } { (path.name()) }
                td { (count(path.sent)) }
                td { (count(path.late)) }
                td { (path.loss().map_or(ABSENT.into(), percent)) }
                td { (count(path.outages)) }
                td { (latency.text(latency.figures.p50)) }
                td { (latency.text(latency.figures.p95)) }
            }
        }
    };
    let odd = shown
        .iter()
        .filter_map(|(_, path)| Some((path.name(), path.stands_out.as_ref()?)));
    Ok(html! {
        @if !shown.is_empty() {
            h2 { "Paths" }
            @for (name, how) in odd.take(MOST_NOTICES) {
                (notice(Tone::Warning, &format!("{name} stands out:"), &format!("{how}. That points \
                    at one of its gateways, and not at the network.")))
            }
            (table(&["Path", "Gateways", "Sent", "Late", "Loss", "Outages", "Median", "p95"], 2, rows))
            (omitted(summaries.len(), MOST_PATHS, "pairs"))
            @if let [_, _, ..] = shown[..] {
                p.note { "Paths have the numbers of the metrics and the CSV. One that moved to other \
                    gateways has a row for each pair, with letters in the order of their use." }
                div.figures {
                    (figures::over_time(series, &shown, zone, zone_name)?)
                    (figures::medians(&shown, Timeouts::of_probes(series))?)
                }
            } @else {
                p.note { "All probes took this one path, so its gateways cannot be told from the \
                    network. Use --paths for that." }
            }
        }
    })
}
