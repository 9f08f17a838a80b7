//! From an adversary's guesses to a verdict.
//!
//! If nothing leaks, each guess is right with the game's chance, whatever the adversary does. So
//! wins are binomial and the tests are exact. The false alarm rate is split evenly among an audit's
//! games, and within a game among its tests (Bonferroni), which holds however they are related.

use statrs::function::beta::beta_reg;

use super::fairness::Picks;
use crate::format::{counted, decimal, p_value};
use crate::record::{DelayStep, Game, Tactic, Verdict};

/// For a whole audit. It is low because audits run in CI, again and again.
pub const FALSE_ALARM_RATE: f64 = 0.001;

/// How often the detectable advantage is found.
const POWER: f64 = 0.8;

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
        let tests = self.tactics.len() + usize::from(self.picks.is_some());
        let level = FALSE_ALARM_RATE / (games * tests).max(1) as f64;
        let won = |trial: &&Trial, tactic: usize| trial.won.get(tactic) == Some(&true);
        let wins_of = |tactic: usize| self.trials.iter().filter(|t| won(t, tactic)).count();
        let best = (0..self.tactics.len())
            .rev()
            .max_by_key(|tactic| wins_of(*tactic));
        let wins = best.map_or(0, wins_of);
        let p_value = at_least(wins, trials, self.chance);

        let mut by_delay: Vec<DelayStep> = Vec::new();
        for trial in &self.trials {
            let Some(delay_ms) = trial.delay_ms else {
                continue;
            };
            let place = by_delay.partition_point(|step| step.delay_ms < delay_ms);
            if by_delay
                .get(place)
                .is_none_or(|step| step.delay_ms != delay_ms)
            {
                by_delay.insert(
                    place,
                    DelayStep {
                        delay_ms,
                        trials: 0,
                        wins: 0,
                    },
                );
            }
            by_delay[place].trials += 1;
            by_delay[place].wins += usize::from(best.is_some_and(|best| won(&trial, best)));
        }
        let mut findings = self.findings.clone();
        findings.extend(
            self.picks
                .as_deref()
                .and_then(|picks| unevenness(picks, level)),
        );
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
pub(crate) fn interval(wins: usize, trials: usize, tail: f64) -> [f64; 2] {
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
