//! From an observer's posteriors, and the truth, to its figures.

use super::games::interval;
use crate::{
    Run, Sweep,
    record::{CalibrationBin, Guesses},
    spec::Observer,
};

/// A receiver counts as ruled out if the picked one is so many times as likely.
const RULED_OUT: f64 = 1e6;
const MOST_BINS: usize = 6;
const LEAST_IN_A_BIN: usize = 50;
/// The chance that a right model is called wrong.
const FALSE_ALARM_RATE: f64 = 0.001;
/// No model is exact, and with rounds enough that would always show. It is wrong if it is off by more
/// than this, or by more than this share of what it expects.
const TOLERANCE: [f64; 2] = [0.03, 0.12];

/// One posterior, marked against the truth.
#[derive(Clone, Copy, Debug, Default)]
pub struct Guess {
    receivers: usize,
    bits: f64,
    rating: f64,
    is_right: bool,
    /// Over the other receivers: the sum of the log ratios, and how many were ruled out.
    log_ratios: f64,
    ruled_out: usize,
}

impl Guess {
    /// The posterior must add up to 1, and have a place for the receiver who was `picked`.
    pub fn of(posterior: &[f64], picked: usize) -> Self {
        let rating = posterior.iter().copied().fold(0.0, f64::max);
        let truth = posterior.get(picked).copied().unwrap_or(0.0);
        let others = || {
            posterior
                .iter()
                .enumerate()
                .filter(|(receiver, _)| *receiver != picked)
                .map(|(_, other)| *other)
        };
        let is_possible = |other: &f64| *other * RULED_OUT > truth;
        Self {
            receivers: posterior.len(),
            bits: posterior
                .iter()
                .filter(|p| **p > 0.0)
                .map(|p| -p * p.log2())
                .sum::<f64>()
                .max(0.0),
            rating,
            is_right: posterior.iter().position(|p| *p == rating) == Some(picked),
            log_ratios: others()
                .filter(is_possible)
                .map(|other| (truth / other).max(1.0 / RULED_OUT).ln())
                .sum(),
            ruled_out: others().filter(|other| !is_possible(other)).count(),
        }
    }

    /// The figures of some guesses, unless there are none.
    pub fn sum_up(guesses: &[Self]) -> Option<Guesses> {
        let (receivers, rounds) = (guesses.first()?.receivers as f64, guesses.len() as f64);
        let mean = |figure: &dyn Fn(&Self) -> f64| guesses.iter().map(figure).sum::<f64>() / rounds;
        let mut by_rating = guesses.to_vec();
        by_rating.sort_by(|a, b| a.rating.total_cmp(&b.rating));
        let size = guesses
            .len()
            .div_ceil((guesses.len() / LEAST_IN_A_BIN).clamp(1, MOST_BINS));
        let bins = || by_rating.chunks(size);
        let tail = FALSE_ALARM_RATE / 2.0 / (bins().count() + 1) as f64;
        let fits = |bin: CalibrationBin| {
            let slack = TOLERANCE[0].min(TOLERANCE[1] * bin.best_guess);
            (bin.interval[0] - slack..=bin.interval[1] + slack).contains(&bin.best_guess)
        };
        let is_calibrated = bins().chain([guesses]).all(|some| fits(bin(some, tail)));

        let (all, mut bits) = (bin(guesses, 0.025), mean(&|guess| guess.bits));
        let error =
            1.96 * (mean(&|guess| (guess.bits - bits).powi(2)) / (rounds - 1.0).max(1.0)).sqrt();
        if !is_calibrated && all.win_rate > all.best_guess {
            bits = bits.min(most_bits(all.win_rate, receivers));
        }
        let (others, ruled_out) = (receivers - 1.0, mean(&|guess| guess.ruled_out as f64));
        Some(Guesses {
            rounds: guesses.len(),
            entropy_bits: bits,
            entropy_ci95: [
                (bits - error).max(0.0),
                (bits + error).min(receivers.log2()),
            ],
            best_guess: all.best_guess,
            win_rate: all.win_rate,
            interval: all.interval,
            epsilon: (ruled_out < others)
                .then(|| mean(&|guess| guess.log_ratios) / (others - ruled_out)),
            delta: ruled_out / others.max(1.0),
            is_calibrated,
            calibration: bins().map(|some| bin(some, 0.025)).collect(),
        })
    }
}

/// Its interval leaves out `tail` on each side.
fn bin(guesses: &[Guess], tail: f64) -> CalibrationBin {
    let (rounds, wins) = (
        guesses.len(),
        guesses.iter().filter(|guess| guess.is_right).count(),
    );
    CalibrationBin {
        rounds,
        best_guess: guesses.iter().map(|guess| guess.rating).sum::<f64>() / rounds as f64,
        win_rate: wins as f64 / rounds as f64,
        interval: interval(wins, rounds, tail),
    }
}

/// Fano's inequality: whoever wins this often cannot have more entropy than this.
fn most_bits(win_rate: f64, receivers: f64) -> f64 {
    let term = |share: f64, among: f64| {
        if share > 0.0 {
            share * (among / share).log2()
        } else {
            0.0
        }
    };
    term(win_rate, 1.0) + term(1.0 - win_rate, receivers - 1.0)
}

impl Sweep {
    /// The places of the runs that no other beats in both median latency and this observer's entropy,
    /// the fastest first. Entropies count to a hundredth of a bit. A run with a wrong model is never among them.
    pub fn frontier(&self, observer: Observer) -> Vec<usize> {
        let point = |(place, run): (usize, &Run)| {
            let guesses = run
                .anonymity
                .as_ref()?
                .of(observer)
                .filter(|guesses| guesses.is_calibrated)?;
            let median = run
                .censored_latency()
                .figures
                .p50
                .filter(|ms| ms.is_finite())?;
            Some((median, (guesses.entropy_bits * 100.0).round(), place))
        };
        let mut points = Vec::from_iter(self.runs.iter().enumerate().filter_map(point));
        points.sort_by(|a, b| a.0.total_cmp(&b.0).then(b.1.total_cmp(&a.1)));
        let mut best = f64::NEG_INFINITY;
        points.retain(|(_, bits, _)| {
            let is_better = *bits > best;
            best = best.max(*bits);
            is_better
        });
        points.into_iter().map(|(.., place)| place).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// 400 guesses with this posterior, of which so many are right.
    fn figures(posterior: [f64; 4], wins: usize) -> Guesses {
        let picked = |round: usize| usize::from(round * 37 % 400 >= wins);
        Guess::sum_up(&Vec::from_iter(
            (0..400).map(|round| Guess::of(&posterior, picked(round))),
        ))
        .unwrap()
    }

    #[test]
    fn an_observer_that_wins_more_than_it_expects_says_so_and_loses_the_entropy() {
        let (right, blind, boastful) = (
            figures([0.25; 4], 100),
            figures([0.25; 4], 400),
            figures([0.7, 0.1, 0.1, 0.1], 100),
        );
        assert!(right.is_calibrated && right.entropy_bits == 2.0 && right.epsilon == Some(0.0));
        assert!(!blind.is_calibrated && blind.entropy_bits == 0.0);
        assert!(!figures([0.25; 4], 160).is_calibrated);
        assert!(!boastful.is_calibrated && boastful.entropy_bits < 1.4);
    }

    #[test]
    fn epsilon_is_the_mean_log_ratio_and_delta_the_share_that_is_ruled_out() {
        let guesses = figures([0.8, 0.2, 0.0, 0.0], 320);
        assert!((guesses.delta - 2.0 / 3.0).abs() < 1e-9);
        assert!((guesses.epsilon.unwrap() - 0.6 * 4_f64.ln()).abs() < 1e-9);
        assert_eq!(figures([1.0, 0.0, 0.0, 0.0], 400).epsilon, None);
    }
}
