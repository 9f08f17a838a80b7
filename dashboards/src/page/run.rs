//! The report of one experiment.

use jiff::tz::TimeZone;
use maud::{Markup, html};

use super::figure::scaling::{Against, scaling};
use super::figure::{Timeouts, distribution, phases, picks, waterfall::waterfall};
use super::frame::{Frame, NAME, facts, listing, moment, table, tile};
use super::labels::{Labeller, described};
use super::section::{anonymity, caveats, failures, faults, latency, reproduction, runs};
use crate::Error;
use crate::format::{bytes, count, counted, excerpt, mean_bytes, millis, percent};

use crate::{Run, spec::Channel};

const PHASE_ENDS: [&str; 4] = [
    "the ring is sent",
    "the last key arrives",
    "all keys are verified",
    "the plaintext is out",
];

/// Every statistic on the page is worked out afresh from the run's rounds.
pub fn of_run(run: &Run) -> Result<String, Error> {
    let spec = &run.spec;
    let named = [(Labeller::new([spec].into_iter()).label(spec), run)];
    let samples = run.samples();
    let (stats, timeouts) = (run.censored_latency(), Timeouts::of([run]));
    let content = html! {
        div.tiles {
            (latency::tiles(&stats))
            (runs::delivered_tile(run.rounds.len(), run.failed_rounds()))
            @if let Some(rate) = run.delivered_per_second() {
                (tile("Throughput", format!("{rate:.1}"), "rounds delivered a second"))
            }
            (anonymity::headline(run))
            @if run.simulation.is_none() {
                (tile("Host CPU", runs::cpu(&run.resources), "busy in the rounds"))
                (tile("Node memory", runs::memory(&run.resources), "highest peak RSS"))
            }
        }
        (caveats::of_runs(&named))
        (caveats::networks((spec.network.name != "none").then_some(spec.network.kind).into_iter()))

        (faults::of_run(run))

        h2 { "Latency" }
        @if samples.finite().is_empty() {
            p { "No round was delivered, so there is no latency to show." }
            (reproduction::reproduction(&named))
        } @else {
            div.figures {
                (distribution::histogram(&samples, timeouts, "delivered round", "Rounds")?)
                (distribution::percentiles(&[(&named[0].0, &samples)], timeouts, false)?)
                (phases::by_round(&run.rounds)?)
            }
            (table(&latency::HEADINGS, 0, html! { tr { (latency::cells(&stats)) } }))
            (latency::footnote(&[stats], "failed round"))

            (anonymity::of_run(run)?)
            h2 { "Phases and fairness" }
            div.figures { (phase_table(run)) (picks::picks(run)?) }

            (reproduction::reproduction(&named))
            @if crate::paper::applies(spec) {
                div.figures { (scaling(&[run], Against::Receivers)?) (scaling(&[run], Against::Size)?) }
            }
        }
        @if !run.waterfalls.is_empty() {
            h2 { "Why rounds took as long as they did" }
            @for round in run.waterfalls.iter().take(2) { (waterfall(run, round)?) }
            p.note { "rounds.csv names the straggler of every round, and keys.csv has the times of every key." }
        }
        (failures::by_cause(&named))
        (super::section::gateways::gateways(&run.gateways))
        (super::section::placement::hosts(&[run]))
        h2 { "How to repeat it" }
        (recipe(run))
    };
    let title = format!(
        "{} to {} of {}",
        bytes(spec.size),
        count(spec.actual),
        counted(spec.receivers, "receiver")
    );
    let network = match spec.network.name.as_str() {
        "none" => ", which needs no Nym network".into(),
        name => format!(
            " on “{}”, {}",
            excerpt(name, NAME),
            spec.network.kind.describe()
        ),
    };
    let scenario: String = spec
        .extras()
        .map(|setting| format!("; {}", excerpt(&setting.phrase(spec), NAME)))
        .collect();
    let way = match spec.channel {
        Channel::None => "of a baseline".into(),
        _ => format!(
            "over the {} channel{network}",
            excerpt(spec.channel.name(), NAME)
        ),
    };
    let lead = format!(
        "{} {way}{scenario}. Started {}.",
        counted(
            run.rounds.len(),
            if run.simulation.is_some() {
                "simulated round"
            } else {
                "round"
            }
        ),
        moment(run.started_at, &TimeZone::UTC)
    );
    let kind = if run.partial { "run (partial)" } else { "run" };
    Ok(Frame {
        kind,
        title: &title,
        lead: &lead,
        live: false,
    }
    .around(content))
}

fn phase_table(run: &Run) -> Markup {
    let Some((medians, means)) = run.median_phases().zip(run.mean_phases()) else {
        return html! {};
    };
    let total: f64 = means.named().iter().map(|(_, ms)| ms).sum();
    let phases = medians
        .named()
        .into_iter()
        .zip(means.named())
        .zip(PHASE_ENDS);
    let rows = html! {
        @for (((name, median), (_, mean)), end) in phases {
            tr {
                td.text { b { (name) } br; span.note { "until " (end) } }
                td { (millis(median)) }
                td { (millis(mean)) }
                td { (percent(mean / total)) }
            }
        }
    };
    html! {
        section.panel {
            h3 { "Where the time goes" }
            (table(&["Phase", "Median", "Mean", "Share"], 1, rows))
            p.note { "Only delivered rounds have phases. The means add up to their mean latency, and \
                the shares are of that. Medians do not add up." }
        }
    }
}

/// The command, and everything that it does not pin down.
pub(super) fn recipe(run: &Run) -> Markup {
    let mut all = described(&run.spec);
    all.extend(run.environment());
    all.extend(
        run.versions
            .docker
            .clone()
            .map(|version| ("Docker", version)),
    );
    all.extend(
        run.traffic
            .as_ref()
            .map(|traffic| ("sent in a round", mean_bytes(traffic.bytes_per_round))),
    );
    all.extend(
        run.cpu_ms_per_round
            .map(|ms| ("processor time of a round", millis(ms))),
    );
    all.extend([
        ("set-up time", millis(run.setup_ms)),
        ("run id", run.id.clone()),
    ]);
    html! {
        (listing(&run.command))
        (facts(&all))
        @if let Some(profile) = &run.spec.network.profile {
            details { summary { "Network profile" } (listing(profile)) }
        }
        @for (name, text) in [("Sites", &run.spec.sites.text), ("Round trips", &run.spec.sites.matrix)] {
            @if let Some(text) = text { details { summary { (name) } (listing(text)) } }
        }
    }
}
