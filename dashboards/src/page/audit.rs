//! The report of one audit, or of several side by side.

use jiff::tz::TimeZone;
use maud::{Markup, html};

use super::figure::games::{beside_chance, by_delay};
use super::frame::{Frame, NAME, Tone, facts, listing, moment, notice, omitted, table, tile};
use super::labels::described;
use crate::Audit;
use crate::Error;
use crate::format::{ABSENT, bits, count, counted, decimal, excerpt, percent};
use crate::record::{Conclusion, Game};

const MOST_GROUPS: usize = 48;
const MOST_ROWS: usize = 70;

const HEADINGS: [&str; 9] = [
    "Adversary",
    "Verdict",
    "Trials",
    "Failed rounds",
    "Wins",
    "Won",
    "Chance",
    "Interval",
    "Could find",
];

/// The games of one audit on one channel.
struct Group<'a> {
    name: String,
    games: Vec<&'a Game>,
}

/// The page of one audit, or of several together.
pub fn of_audits(audits: &[&Audit]) -> Result<String, Error> {
    let all = groups(audits);
    let groups = &all[..all.len().min(MOST_GROUPS)];
    let games = || audits.iter().flat_map(|audit| &audit.games);
    let [leaks, open] = [Conclusion::Leak, Conclusion::Inconclusive]
        .map(|wanted| games().filter(|game| game.conclusion() == wanted).count());
    let trials = games().fold(0_usize, |sum, game| sum.saturating_add(game.trials));
    let content = html! {
        div.tiles {
            (tile("Leaks", count(leaks), &format!("in {}", counted(games().count(), "game"))))
            (tile("Trials", count(trials), "in all games together"))
            @if let Some(rate) = audits.iter().map(|audit| audit.false_alarm_rate).reduce(f64::max) {
                (tile("False alarms", percent(rate), "at most, for one audit"))
            }
        }
        (notice(Tone::Plain, "An audit can find leaks, and cannot prove that there are none.",
            "“None found” means that these adversaries did no better than chance in this many trials."))
        @if open > 0 {
            (notice(Tone::Bad, "Inconclusive.",
                &format!("In {}, so many rounds failed that they could hide a leak.", counted(open, "game"))))
        }
        @for (number, audit) in (1_usize..).zip(audits) {
            @let whose = if audits.len() > 1 { format!(" (audit {number})") } else { String::new() };
            @if audit.partial { (notice(Tone::Warning, &format!("Partial{whose}."), "The audit ended before every game had all its trials.")) }
            @for warning in audit.warnings.iter().take(MOST_ROWS) { (notice(Tone::Warning, &format!("Warning{whose}."), warning)) }
        }
        @if games().any(|game| !game.by_delay.is_empty()) {
            h2 { "Does delay help the adversary?" }
            div.figures { @for group in groups { (by_delay(&group.name, &group.games)?) } }
        }
        (estimates(audits))
        @for group in groups {
            h2 { "The games on " (group.name) }
            (verdicts(&group.games))
            div.figures { (beside_chance(&group.name, &group.games)?) }
            details { summary { "Each tactic's wins" } (tactics(&group.games)) }
        }
        (omitted(all.len(), groups.len(), "channels"))
        p.note {
            "Wins are those of the adversary's best tactic, so without a leak they tend to lie a \
             little above chance. The intervals allow for that, and for all the games of an audit. \
             “Could find” is the smallest advantage over chance, in percentage points, that this \
             many trials find four times in five."
        }
        h2 { "How to repeat it" }
        @for (number, audit) in (1_usize..).zip(audits) {
            @if audits.len() > 1 { h3 { "Audit " (number) } }
            (recipe(audit))
        }
    };
    let title = match leaks {
        0 if open > 0 => "Inconclusive".into(),
        0 => "No leak found".into(),
        _ => format!("{} found", counted(leaks, "leak")),
    };
    let lead = match audits {
        [audit] => format!(
            "The paper's privacy games, played against a sender and {}. Started {}.",
            counted(audit.spec.spec.receivers, "receiver"),
            moment(audit.started_at, &TimeZone::UTC)
        ),
        _ => format!(
            "The paper's privacy games, in {}.",
            counted(audits.len(), "audit")
        ),
    };
    Ok(Frame {
        kind: "audit",
        title: &title,
        lead: &lead,
        live: false,
    }
    .around(content))
}

fn groups<'a>(audits: &[&'a Audit]) -> Vec<Group<'a>> {
    let mut groups = Vec::new();
    for (number, audit) in (1..).zip(audits) {
        for games in audit.games.chunk_by(|a, b| a.channel == b.channel) {
            let mut name = excerpt(&games[0].channel, 40).into_owned();
            if audits.len() > 1 {
                name += &format!(" (audit {number})");
            }
            groups.push(Group {
                name,
                games: games.iter().take(MOST_ROWS).collect(),
            });
        }
    }
    groups
}

fn verdicts(games: &[&Game]) -> Markup {
    let rows = html! {
        @for game in games {
            tr {
                td.text { (excerpt(&game.adversary, NAME)) }
                @match game.conclusion() {
                    Conclusion::NoneFound => td.left.pass { (Conclusion::NoneFound.label()) },
                    other => td.left.flag { (other.label()) },
                }
                td { (count(game.trials)) }
                td { (count(game.failed_rounds)) }
                td { (count(game.wins)) }
                td { (percent(game.wins as f64 / game.trials as f64)) }
                td { (percent(game.chance)) }
                td { (percent(game.interval[0])) " – " (percent(game.interval[1])) }
                td { (game.detectable_advantage.map_or(ABSENT.into(), |share| format!("+{}", decimal(share * 100.0, 1)))) }
            }
        }
    };
    html! {
        (table(&HEADINGS, 2, rows))
        @for finding in games.iter().flat_map(|game| &game.findings).take(MOST_ROWS) {
            (notice(Tone::Bad, "Finding.", finding))
        }
    }
}

fn estimates(audits: &[&Audit]) -> Markup {
    let all = audits.iter().flat_map(|audit| {
        audit
            .estimates
            .iter()
            .filter_map(|(place, estimate)| Some((audit.games.get(*place)?, estimate)))
    });
    let rows = html! {
        @for (game, estimate) in all.clone().take(MOST_ROWS) {
            tr {
                td.text { (excerpt(&game.adversary, NAME)) }
                td.text { (excerpt(&game.channel, NAME)) }
                td.text { (estimate.observer.name()) }
                td { (bits(estimate.entropy_bits)) " of " (bits(-game.chance.log2())) }
                td { (percent(estimate.best_guess)) }
                @if estimate.is_calibrated { td.pass { "yes" } } @else { td.flag { "no" } }
            }
        }
    };
    html! {
        @if all.clone().next().is_some() {
            h2 { "How much the adversaries knew" }
            (table(&["Adversary", "Channel", "Observer", "Entropy (bits)", "Best guess", "Calibrated"], 3, rows))
        }
    }
}

fn tactics(games: &[&Game]) -> Markup {
    let rows = html! {
        @for game in games { @for tactic in game.tactics.iter().take(MOST_ROWS) {
            tr {
                td.text { (excerpt(&game.adversary, NAME)) }
                td.text { (excerpt(&tactic.name, NAME)) }
                td { (count(tactic.wins)) }
                td { (percent(tactic.wins as f64 / game.trials as f64)) }
            }
        } }
    };
    table(&["Adversary", "Tactic", "Wins", "Won"], 2, rows)
}

fn recipe(audit: &Audit) -> Markup {
    let (spec, host) = (&audit.spec.spec, &audit.host);
    let mut all = described(spec);
    // Each channel has a section of its own.
    all.retain(|(label, _)| *label != "channel");
    all.extend(audit.spec.corrupt.map(|corrupt| {
        (
            "corrupt receivers",
            format!("{}, in the confidentiality game", count(corrupt)),
        )
    }));
    all.extend(
        audit
            .versions
            .commit
            .clone()
            .map(|commit| ("commit", commit)),
    );
    all.extend([
        ("testbed", audit.versions.testbed.clone()),
        (
            "host",
            format!("{}, {}", host.cpu, counted(host.cores, "core")),
        ),
        ("audit id", audit.id.clone()),
    ]);
    html! {
        (listing(&audit.command))
        (facts(&all))
        @if let Some(profile) = &spec.network.profile {
            details { summary { "Network profile" } (listing(profile)) }
        }
    }
}
