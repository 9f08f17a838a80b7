//! Whether a result and its repetition agree.
//!
//! A test that finds no difference may just lack rounds. So this asks the opposite question: does the
//! whole confidence interval of the difference lie within a margin?

use serde::Serialize;

use super::games::interval;
use crate::{
    Run,
    format::{change, count, percent},
    record::{Conclusion, Game},
};

/// What two results say of each other. A later variant is the worse news.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Agreement {
    /// They agree within the margin.
    Agree,
    /// They could agree or differ.
    TooFewRounds,
    /// They differ by more than the margin.
    Differ,
}

/// One run or game against its repetition.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Check {
    /// The run, the cell or the game.
    pub name: String,
    /// What the two say of each other.
    pub agreement: Agreement,
    /// The 95% confidence interval of the new median over the old one, minus one.
    pub change_ci95: Option<[f64; 2]>,
    /// The figures behind it, in words.
    pub detail: String,
}

impl Check {
    /// Two runs agree if their medians lie within the share `margin` of each other, and the shares of
    /// their rounds that failed could be the same.
    pub fn of_runs(name: String, old: &Run, new: &Run, margin: f64) -> Self {
        let [before, after] = [old, new].map(Run::censored_latency);
        let mut detail = format!(
            "median {}, and before {}",
            after.text(after.figures.p50),
            before.text(before.figures.p50)
        );
        let [old_median, new_median] =
            [&before, &after].map(|latency| latency.figures.p50.zip(latency.figures.p50_ci95));
        let change_ci95 = old_median
            .zip(new_median)
            .and_then(|(old, new)| change_between(old, new));
        let is_among_failures =
            |median: Option<(f64, [f64; 2])>| median.is_some_and(|(_, [low, _])| low.is_infinite());
        let mut agreement = match change_ci95 {
            Some([low, high]) if -margin <= low && high <= margin => Agreement::Agree,
            Some([low, high]) if high < -margin || margin < low => Agreement::Differ,
            None if is_among_failures(old_median) && is_among_failures(new_median) => {
                Agreement::Agree
            }
            _ => Agreement::TooFewRounds,
        };
        if let Some([low, high]) = change_ci95 {
            detail += &format!(
                "; the change is between {} and {}",
                change(low),
                change(high)
            );
        }
        if before.failed + after.failed > 0 {
            let failures = |run: &Run| {
                format!(
                    "{} of {}",
                    count(run.failed_rounds()),
                    count(run.rounds.len())
                )
            };
            detail += &format!(
                "; {} rounds failed, and before {}",
                failures(new),
                failures(old)
            );
            let [old, new] =
                [old, new].map(|run| interval(run.failed_rounds(), run.rounds.len(), 0.025));
            if are_apart(old, new) {
                agreement = Agreement::Differ;
            }
        }
        Self {
            name,
            agreement,
            change_ci95,
            detail,
        }
    }

    /// Two games agree if both found a leak, or if both had the trials to find one and did not.
    pub fn of_games(old: &Game, new: &Game) -> Self {
        let could_tell = |game: &Game| {
            game.conclusion() != Conclusion::Inconclusive && game.detectable_advantage.is_some()
        };
        // A leak near the threshold shows in one audit and not in the next, by chance alone.
        let is_clear = are_apart(old.interval, new.interval)
            || old.findings.is_empty() != new.findings.is_empty();
        let agreement = match (old.conclusion(), new.conclusion()) {
            (Conclusion::Leak, Conclusion::Leak) => Agreement::Agree,
            _ if !could_tell(old) || !could_tell(new) => Agreement::TooFewRounds,
            (before, after) if before == after => Agreement::Agree,
            _ if is_clear => Agreement::Differ,
            _ => Agreement::TooFewRounds,
        };
        let found = |game: &Game| {
            format!(
                "{} ({} won)",
                game.conclusion().label(),
                percent(game.wins as f64 / game.trials as f64)
            )
        };
        Self {
            name: format!("{} on {}", old.adversary, old.channel),
            agreement,
            change_ci95: None,
            detail: format!("{}, and before {}", found(new), found(old)),
        }
    }

    /// Something that only one of the two has measured.
    #[doc(hidden)]
    pub fn missing(name: String) -> Self {
        Self {
            name,
            agreement: Agreement::TooFewRounds,
            change_ci95: None,
            detail: "only one of the two has measured it".into(),
        }
    }
}

fn are_apart(one: [f64; 2], other: [f64; 2]) -> bool {
    one[1] < other[0] || other[1] < one[0]
}

/// Joins two medians' intervals into one for their ratio, by Zou and Donner's method (2008) on a log
/// scale. There is none if an interval reaches the failed rounds.
fn change_between(
    (old, [old_low, old_high]): (f64, [f64; 2]),
    (new, [new_low, new_high]): (f64, [f64; 2]),
) -> Option<[f64; 2]> {
    let below = (new / new_low).ln().hypot((old_high / old).ln());
    let above = (new_high / new).ln().hypot((old / old_low).ln());
    let ends = [-below, above].map(|distance| new / old * distance.exp() - 1.0);
    ends.iter()
        .chain([&below])
        .all(|end| end.is_finite())
        .then_some(ends)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Round, Stored, record::Outcome};

    fn run(latencies_ms: impl Iterator<Item = Option<f64>>) -> Run {
        let Ok(Stored::Run(mut run)) =
            Stored::from_json(include_str!("../../examples/result.json"))
        else {
            panic!("the example is a run");
        };
        let begun = Round::begun(run.started_at);
        let round = |latency_ms: Option<f64>| Round {
            latency_ms,
            outcome: latency_ms.map_or(Outcome::Failed, |_| Outcome::Delivered),
            ..begun.clone()
        };
        run.rounds = latencies_ms.map(round).collect();
        *run
    }

    /// Evenly from 50% to 150% of the median.
    fn spread(median_ms: f64, rounds: u32) -> impl Iterator<Item = Option<f64>> {
        (0..rounds).map(move |place| Some(median_ms * (0.5 + f64::from(place) / f64::from(rounds))))
    }

    #[test]
    fn runs_agree_only_if_they_have_the_rounds_to_show_it() {
        let verdict = |old: Run, new: Run| Check::of_runs(String::new(), &old, &new, 0.2).agreement;
        let of = |median_ms, rounds| run(spread(median_ms, rounds));
        assert_eq!(verdict(of(100.0, 500), of(105.0, 500)), Agreement::Agree);
        assert_eq!(verdict(of(100.0, 500), of(140.0, 500)), Agreement::Differ);
        assert_eq!(verdict(of(100.0, 500), of(70.0, 500)), Agreement::Differ);
        assert_eq!(
            verdict(of(100.0, 500), of(120.0, 500)),
            Agreement::TooFewRounds
        );
        assert_eq!(
            verdict(of(100.0, 16), of(100.0, 16)),
            Agreement::TooFewRounds
        );
        assert_eq!(verdict(of(100.0, 3), of(900.0, 3)), Agreement::TooFewRounds);
        let failing = run(spread(100.0, 450).chain([None; 50]));
        assert_eq!(verdict(of(100.0, 500), failing), Agreement::Differ);
    }

    #[test]
    fn a_failure_is_never_shown_as_faster_than_a_delivery() {
        let mut run = run([Some(2350.0), None].into_iter());
        run.spec.timeout_ms = 1000;
        assert_eq!(
            run.censored_latency().text(Some(f64::INFINITY)),
            "over 2.35 s"
        );
    }
}
