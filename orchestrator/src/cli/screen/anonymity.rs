//! A run's anonymity in a few lines of text.

use panini_results::{
    Run,
    format::{bits, counted, percent, span},
    record::Anonymity,
    spec::{Channel, Observer},
};

use crate::cli::terminal::table;

pub(super) fn of_run(run: &Run) -> Option<String> {
    let anonymity = run.anonymity.as_ref()?;
    let Some((strongest, guesses)) = anonymity.observers().last() else {
        return Some(format!(
            "Anonymity: too few rounds to tell. It takes {} that are delivered, and {} for firm figures; raise --rounds.",
            Anonymity::LEAST_ROUNDS,
            Anonymity::ENOUGH_ROUNDS
        ));
    };
    let who = match strongest {
        Observer::Sender => "The sender",
        Observer::Links => "Someone who watches the parties' links",
        _ => "Someone who watches the whole network",
    };
    let mut lines = vec![format!(
        "Anonymity\n  {who} names the picked receiver in {} of the rounds; chance is {}.",
        percent(guesses.win_rate),
        percent(anonymity.chance)
    )];
    let mut rows = vec![
        [
            "observer",
            &format!("entropy, of {} bits", bits(anonymity.max_bits)),
            "expects to win",
            "wins",
            "95% interval",
        ]
        .map(String::from)
        .to_vec(),
    ];
    rows.extend(anonymity.observers().map(|(observer, guesses)| {
        let star = if guesses.is_calibrated { "" } else { "*" };
        vec![
            observer.name().into(),
            bits(guesses.entropy_bits) + star,
            percent(guesses.best_guess),
            percent(guesses.win_rate),
            guesses.interval.map(percent).join(" to "),
        ]
    }));
    lines.push(table(&rows));
    lines.extend(anonymity.observers().any(|(_, guesses)| !guesses.is_calibrated).then(|| "  * it does not win as often as it expects to, so its model is wrong; go by its wins".into()));
    lines.extend(anonymity.too_few_rounds.then(|| {
        format!(
            "  {} are too few for firm figures; use --rounds {} or more.",
            counted(anonymity.rounds, "round"),
            Anonymity::ENOUGH_ROUNDS
        )
    }));
    let shows_acknowledgements = run.spec.channel == Channel::Nym
        && run.spec.cover != Some(true)
        && strongest != Observer::Sender;
    lines.extend(shows_acknowledgements.then(|| "  Without cover traffic, Nym's acknowledgements would tell a watcher more than this counts.".into()));
    lines.extend(
        anonymity
            .corrupt_paths
            .as_ref()
            .map(|paths| match paths.first_after_seconds {
                Some(seconds) => format!(
                    "  {} of the keys met only corrupt mixes, the first after {}.",
                    percent(paths.share),
                    span(seconds * 1e3)
                ),
                None => format!(
                    "  None of {} met only corrupt mixes.",
                    counted(paths.keys, "key")
                ),
            }),
    );
    Some(lines.join("\n"))
}
