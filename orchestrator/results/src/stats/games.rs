//! From an adversary's guesses to a verdict.
//!
//! If nothing leaks, each guess is right with the game's chance, whatever the adversary does. So
//! wins are binomial and the tests are exact. Too few wins are a leak as much as too many, since an
//! adversary who is reliably wrong can bet the other way. The false alarm rate is split evenly among
//! an audit's games, and within a game among its tests (Bonferroni), which holds however they are
//! related.

use statrs::function::beta::beta_reg;

use super::fairness::Picks;
use crate::format::{counted, decimal, millis, p_value};
use crate::record::{Conclusion, DelayStep, Game, Tactic, Verdict};

/// For a whole audit. It is low because audits run in CI, again and again.
pub const FALSE_ALARM_RATE: f64 = 0.001;

/// How often the detectable advantage is found.
const POWER: f64 = 0.8;

/// A game is inconclusive if more than this share of its rounds failed.
pub const MAX_FAILED_SHARE: f64 = 0.1;

/// The game whose tactics' wins are the number of times that each receiver was picked.
const FAIRNESS: &str = "fairness";

/// A game's score so far.
#[derive(Clone, Debug, Default)]
pub struct Score {
    pub adversary: String,
    pub channel: String,
    pub chance: f64,
    pub tactics: Vec<String>,
    pub trials: Vec<Trial>,
    /// How often each receiver was picked, where that is to be tested for uniformity.
    pub picks: Option<Vec<usize>>,
    pub findings: Vec<String>,
    pub failed_rounds: usize,
    /// The failed rounds whose pick is known.
    pub failures: Failures,
}

/// Who was picked in rounds that failed after the draw. If failing does not depend on the pick, these
/// picks are as random as any.
#[derive(Clone, Debug, Default)]
pub struct Failures {
    /// How often each receiver was picked in such a round.
    pub picks: Vec<usize>,
    /// The rounds in which the failure could be traced to one receiver.
    pub traced: usize,
    /// Those of them in which that receiver was the picked one.
    pub traced_to_pick: usize,
}

impl Failures {
    /// A sentence for each way in which the failures give the pick away.
    fn findings(&self, level: f64) -> Vec<String> {
        let (rounds, receivers) = (self.picks.iter().sum(), self.picks.len() as f64);
        let is_too_often = |hits: usize, rounds: usize| {
            at_least(hits, rounds, 1.0 / receivers) <= level / (receivers + 1.0)
        };
        let picks = self.picks.iter().enumerate();
        let mut findings: Vec<String> = picks
            .filter(|(_, picks)| is_too_often(**picks, rounds))
            .map(|(receiver, picks)| {
                format!(
                    "Rounds fail depending on the pick: receiver-{receiver} was picked in {picks} of the {rounds} that failed after the draw."
                )
            })
            .collect();
        if is_too_often(self.traced_to_pick, self.traced) {
            findings.push(format!(
                "Rounds fail depending on the pick: the receiver that failed was the picked one in {} of {}.",
                self.traced_to_pick,
                counted(self.traced, "round")
            ));
        }
        findings
    }
}

#[derive(Clone, Debug)]
pub struct Trial {
    pub delay_ms: Option<f64>,
    /// For each tactic.
    pub won: Vec<bool>,
}

impl Score {
    /// `games` is the number that the audit set out to play.
    pub fn judge(&self, games: usize) -> Game {
        let trials = self.trials.len();
        let mut delays: Vec<f64> = self
            .trials
            .iter()
            .filter_map(|trial| trial.delay_ms)
            .collect();
        delays.sort_by(f64::total_cmp);
        delays.dedup();
        let tests = tests(self.tactics.len(), delays.len()) + usize::from(self.picks.is_some());
        let level = FALSE_ALARM_RATE / (games * tests).max(1) as f64;
        let won = |trial: &&Trial, tactic: usize| trial.won.get(tactic) == Some(&true);
        let wins_of = |tactic: usize| self.trials.iter().filter(|t| won(t, tactic)).count();
        let best = (0..self.tactics.len())
            .rev()
            .max_by_key(|tactic| wins_of(*tactic));
        let wins = best.map_or(0, wins_of);
        let p_value = at_least(wins, trials, self.chance);

        let at_delay = |delay_ms: f64, tactic: usize| {
            let played = self
                .trials
                .iter()
                .filter(|trial| trial.delay_ms == Some(delay_ms));
            DelayStep {
                delay_ms,
                trials: played.clone().count(),
                wins: played.filter(|trial| won(trial, tactic)).count(),
            }
        };
        let by_delay = delays
            .iter()
            .map(|delay| at_delay(*delay, best.unwrap_or(0)))
            .collect();

        let mut findings = self.findings.clone();
        // Delays that are too short to tell must not drown one that is long enough.
        for delay in delays.iter().filter(|_| p_value > level) {
            let steps = self
                .tactics
                .iter()
                .enumerate()
                .map(|(tactic, name)| (name, at_delay(*delay, tactic)));
            if let Some((name, DelayStep { trials, wins, .. })) =
                steps.max_by_key(|(_, step)| step.wins)
                && at_least(wins, trials, self.chance) <= level
            {
                findings.push(format!(
                    "With a delay of {}, guessing by “{name}” won {wins} of {trials} trials.",
                    millis(*delay)
                ));
            }
        }
        findings.extend(
            self.picks
                .as_deref()
                .and_then(|picks| unevenness(picks, level)),
        );
        findings.extend(self.failures.findings(level));
        for (index, name) in self.tactics.iter().enumerate() {
            if at_most(wins_of(index), trials, self.chance) <= level {
                findings.push(format!(
                    "Guessing by “{name}” won only {} of {trials} trials, so an adversary gains by betting against it.",
                    wins_of(index)
                ));
            }
        }
        let tactic = |(index, name): (usize, &String)| Tactic {
            name: name.clone(),
            wins: wins_of(index),
        };
        Game {
            adversary: self.adversary.clone(),
            channel: self.channel.clone(),
            trials,
            wins,
            chance: self.chance,
            verdict: if p_value <= level || !findings.is_empty() {
                Verdict::Leak
            } else {
                Verdict::NoneFound
            },
            interval: interval(wins, trials, level),
            p_value,
            detectable_advantage: detectable_advantage(trials, self.chance, level),
            tactics: self.tactics.iter().enumerate().map(tactic).collect(),
            by_delay,
            findings,
            failed_rounds: self.failed_rounds,
        }
    }
}

impl Game {
    /// What the game shows, allowing for the rounds that failed.
    ///
    /// A failed round is no trial, and it may be the very round that would have shown a leak. So a
    /// game without a leak is inconclusive if more than a tenth of its rounds failed, or if any test
    /// could have fired had they all gone one way.
    pub fn conclusion(&self) -> Conclusion {
        match self.verdict {
            Verdict::Leak => Conclusion::Leak,
            Verdict::NoneFound if self.failures_could_hide_a_leak() => Conclusion::Inconclusive,
            Verdict::NoneFound => Conclusion::NoneFound,
        }
    }

    fn failures_could_hide_a_leak(&self) -> bool {
        let (failed, rounds) = (
            self.failed_rounds,
            self.trials.saturating_add(self.failed_rounds),
        );
        if failed == 0 {
            return false;
        }
        // A result file may claim anything, and the tests take only numbers that can occur.
        let is_sound = rounds <= u32::MAX as usize
            && (0.0..=1.0).contains(&self.chance)
            && self.tactics.iter().all(|tactic| tactic.wins <= self.trials)
            && self
                .by_delay
                .iter()
                .all(|step| step.wins <= step.trials && step.trials <= self.trials);
        if !is_sound || failed as f64 > MAX_FAILED_SHARE * rounds as f64 {
            return true;
        }
        // No game's level is higher than this one.
        let level = FALSE_ALARM_RATE / tests(self.tactics.len(), self.by_delay.len()) as f64;
        let mut wins: Vec<usize> = self.tactics.iter().map(|tactic| tactic.wins).collect();
        let could_fire = |wins: &usize| {
            at_least(wins + failed, rounds, self.chance) <= level
                || at_most(*wins, rounds, self.chance) <= level
        };
        let could_fire_at = |step: &DelayStep| {
            at_least(step.wins + failed, step.trials + failed, self.chance) <= level
        };
        if wins.iter().any(could_fire) || self.by_delay.iter().any(could_fire_at) {
            return true;
        }
        // The picks would be most uneven had every failed round gone to the favourite.
        wins.iter_mut()
            .max()
            .into_iter()
            .for_each(|most| *most += failed);
        self.adversary == FAIRNESS && unevenness(&wins, level).is_some()
    }
}

/// Both tails of each tactic, its upper tail at each of several delays, and the failures.
fn tests(tactics: usize, delays: usize) -> usize {
    tactics * (2 + if delays > 1 { delays } else { 0 }) + 1
}

fn unevenness(picks: &[usize], level: f64) -> Option<String> {
    let test = Picks::single(picks).uniformity()?;
    (test.p_value <= level).then(|| {
        format!(
            "The picks are not uniform: {picks:?} (χ² = {}, {} of freedom, {}).",
            decimal(test.statistic, 1),
            counted(test.degrees, "degree"),
            p_value(test.p_value)
        )
    })
}

/// The chance of `wins` or more.
fn at_least(wins: usize, trials: usize, share: f64) -> f64 {
    match wins {
        0 => 1.0,
        _ if wins > trials => 0.0,
        _ => beta_reg(
            wins as f64,
            (trials - wins + 1) as f64,
            share.clamp(0.0, 1.0),
        ),
    }
}

/// The chance of `wins` or fewer.
fn at_most(wins: usize, trials: usize, share: f64) -> f64 {
    at_least(trials.saturating_sub(wins), trials, 1.0 - share)
}

/// The share at which `wins` or more have the chance `tail`.
fn share_with(wins: usize, trials: usize, tail: f64) -> f64 {
    let (mut low, mut high) = (0.0, 1.0);
    for _ in 0..50 {
        let middle = (low + high) / 2.0;
        if at_least(wins, trials, middle) < tail {
            low = middle
        } else {
            high = middle
        }
    }
    low
}

/// Clopper and Pearson's exact interval, which leaves out `tail` on each side.
#[doc(hidden)]
pub fn interval(wins: usize, trials: usize, tail: f64) -> [f64; 2] {
    let losses = trials.saturating_sub(wins);
    [
        share_with(wins, trials, tail),
        1.0 - share_with(losses, trials, tail),
    ]
}

fn detectable_advantage(trials: usize, chance: f64, level: f64) -> Option<f64> {
    let enough = (1..=trials).find(|wins| at_least(*wins, trials, chance) <= level)?;
    Some(share_with(enough, trials, POWER) - chance)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_leak_at_one_delay_is_found_although_the_others_hide_it() {
        let score = |longest_wins: usize| Score {
            chance: 0.125,
            tactics: vec!["order".into()],
            trials: Vec::from_iter((0..640).map(|trial| {
                let (delay, turn) = (trial % 32, trial / 32);
                let wins = if delay == 31 {
                    longest_wins
                } else {
                    2 + delay % 2
                };
                Trial {
                    delay_ms: Some(delay as f64),
                    won: vec![turn < wins],
                }
            })),
            ..Score::default()
        };
        let (leaky, sound) = (score(20).judge(1), score(3).judge(1));
        assert!(
            leaky.p_value > 0.01 && leaky.verdict == Verdict::Leak,
            "{leaky:?}"
        );
        assert!(leaky.findings[0].contains("31.0 ms") && leaky.findings[0].contains("20 of 20"));
        assert_eq!(sound.verdict, Verdict::NoneFound);
    }
}
