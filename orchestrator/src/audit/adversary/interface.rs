//! What an adversary does in each trial.

use crate::audit::adversary::view::View;
use crate::audit::rules::SMALL_MESSAGE;
use crate::injection::HoldTimes;
use panini_protocol::testbed::Attack;
use rand::{Rng, seq::SliceRandom};
use rand_chacha::ChaCha8Rng;
use std::time::Duration;

pub(crate) trait Adversary {
    /// Its ways of guessing. Each is tested by itself.
    fn tactics(&self) -> Vec<String>;

    /// `trial` counts the rounds that were scored so far.
    fn make_move(&mut self, trial: usize, rng: &mut ChaCha8Rng) -> Move;

    /// For each tactic: the receiver that was picked, or else which of two messages was sent.
    fn guess(&mut self, played: &Move, view: &View, rng: &mut ChaCha8Rng) -> Vec<usize>;

    /// Tells it the right answer to its latest guesses.
    fn learn(&mut self, _answer: usize) {}

    /// Its belief in each receiver at its latest guesses, if it has one that is worth measuring.
    fn posterior(&self) -> Option<&[f64]> {
        None
    }

    /// Tells it whose key each was in the round that has been marked, as if it had run that one itself.
    fn study(&mut self, _lesson: panini_anonymity::Lesson) {}
}

/// The adversary's choices for one round.
#[derive(Default)]
pub(crate) struct Move {
    /// The possible receivers, in the order in which the sender lists them.
    pub order: Vec<usize>,
    pub size: usize,
    /// The seeds of the messages, of which a coin picks one.
    pub messages: Vec<u64>,
    pub corrupts_sender: bool,
    /// Dedicated mixers have the numbers after the last receiver.
    pub corrupt: Vec<usize>,
    /// By receiver.
    pub holds: Vec<HoldTimes>,
    /// The step between those holds.
    pub delay: Option<Duration>,
    pub probing: Duration,
    pub keeps_bytes: bool,
    /// It looks into the submissions, so a simulation must really sign them.
    pub reads_signatures: bool,
    /// It only wants to learn from this round.
    pub is_rehearsal: bool,
    /// The sender cheats so, and plays all receivers that are not in `order` itself.
    pub attack: Option<Attack>,
    /// The round waits, and only one receiver is online at a time: these, over and over.
    pub online: Vec<Spell>,
}

/// A time in which one receiver is online, long enough for one visit.
#[derive(Clone, Copy)]
pub(crate) struct Spell {
    pub receiver: usize,
    /// It goes offline after it has taken its step, and before its reply has arrived.
    pub loses_reply: bool,
}

impl Move {
    /// A small message to everyone, with nobody corrupt and nothing held.
    pub(super) fn plain(receivers: usize, rng: &mut ChaCha8Rng) -> Self {
        Self {
            order: (0..receivers).collect(),
            size: SMALL_MESSAGE,
            messages: vec![rng.r#gen()],
            ..Self::default()
        }
    }
}

/// The candidate with the highest score. Ties are broken at random.
pub(crate) fn best(scores: impl Iterator<Item = (usize, f64)>, rng: &mut ChaCha8Rng) -> usize {
    let mut scores: Vec<(usize, f64)> = scores.collect();
    scores.shuffle(rng);
    let best = scores.into_iter().max_by(|a, b| a.1.total_cmp(&b.1));
    best.map_or(0, |best| best.0)
}
