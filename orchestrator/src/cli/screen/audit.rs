//! An audit as one screen of text.

use panini_dashboards::{
    Audit,
    format::{bits, percent},
    record::{Conclusion, Game},
};

use crate::cli::terminal::table;

const HEADINGS: [&str; 10] = [
    "adversary",
    "channel",
    "trials",
    "failed",
    "wins",
    "won",
    "chance",
    "interval",
    "could find",
    "verdict",
];

pub fn audit(audit: &Audit) -> String {
    let spec = &audit.spec.spec;
    let extras = panini_dashboards::spec::SETTINGS
        .iter()
        .filter(|setting| !setting.is_basic() && setting.is_set(spec));
    let mut rows = vec![HEADINGS.map(String::from).to_vec()];
    rows.extend(audit.games.iter().map(row));
    let mut lines = vec![
        format!(
            "Panini audit{}: {} receivers, runtime {}, Nym network {}, seed {}{}\n",
            if audit.partial { " (partial)" } else { "" },
            spec.receivers,
            spec.runtime,
            spec.network.name,
            spec.seed.unwrap_or_default(),
            String::from_iter(extras.map(|setting| format!(", {}", setting.phrase(spec))))
        ),
        table(&rows),
        format!(
            "\nWins are the best tactic's. Intervals and verdicts allow for all tests, so a false alarm has\na chance of {} at most. \"could find\" is the least advantage that this many trials find four\ntimes in five. An audit cannot prove that nothing leaks.",
            percent(audit.false_alarm_rate)
        ),
    ];
    let estimates = audit.estimates.iter().filter_map(|(place, estimate)| {
        let (game, doubt) = (
            audit.games.get(*place)?,
            if estimate.is_calibrated {
                ""
            } else {
                "; its wins do not bear that out"
            },
        );
        Some(format!(
            "  {} on {}: {} bits, and expects to win {}{doubt}",
            game.adversary,
            game.channel,
            bits(estimate.entropy_bits),
            percent(estimate.best_guess)
        ))
    });
    if let Some(first) = audit.estimates.values().next() {
        lines.push(format!(
            "\nEntropy of the {} observer, of {} bits",
            first.observer.name(),
            bits((spec.receivers as f64).log2())
        ));
        lines.extend(estimates);
    }
    lines.extend(
        audit
            .games
            .iter()
            .filter_map(|game| match game.conclusion() {
                Conclusion::Leak => Some(leak(game)),
                Conclusion::Inconclusive => Some(inconclusive(game)),
                _ => None,
            }),
    );
    lines.extend(
        audit
            .warnings
            .iter()
            .map(|warning| format!("\nWarning: {warning}")),
    );
    lines.join("\n")
}

fn row(game: &Game) -> Vec<String> {
    vec![
        game.adversary.clone(),
        game.channel.clone(),
        game.trials.to_string(),
        game.failed_rounds.to_string(),
        game.wins.to_string(),
        percent(game.wins as f64 / game.trials as f64),
        percent(game.chance),
        game.interval.map(percent).join(" to "),
        game.detectable_advantage
            .map_or("nothing".into(), |share| format!("+{}", percent(share))),
        match game.conclusion() {
            Conclusion::Leak => "LEAK",
            other => other.label(),
        }
        .into(),
    ]
}

fn inconclusive(game: &Game) -> String {
    format!(
        "\nInconclusive: {} on {}. {} of its {} rounds failed, and they could hide a leak. Raise --timeout, or use a network that loses less.",
        game.adversary,
        game.channel,
        game.failed_rounds,
        game.failed_rounds.saturating_add(game.trials)
    )
}

fn leak(game: &Game) -> String {
    let mut reasons = game.findings.clone();
    if game.interval[0] >= game.chance {
        let best = game.tactics.iter().find(|tactic| tactic.wins == game.wins);
        reasons.splice(
            ..0,
            best.map(|tactic| format!("Best tactic: {}.", tactic.name)),
        );
    }
    let steps = game.by_delay.iter();
    let steps: Vec<String> = steps
        .map(|step| format!("{} ms {}/{}", step.delay_ms, step.wins, step.trials))
        .collect();
    if !steps.is_empty() {
        reasons.push(format!("Wins by delay: {}.", steps.join(", ")));
    }
    format!(
        "\nLeak: {} on {}. {}",
        game.adversary,
        game.channel,
        reasons.join(" ")
    )
}
