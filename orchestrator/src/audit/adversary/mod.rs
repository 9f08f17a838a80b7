//! The adversaries. Each guesses from a [`View`] alone: no type in here leads to the truth. It is
//! told a round's answer only after its guesses have been marked.

mod confidentiality;
mod fairness;
mod metadata;
mod order;
mod reaction;
mod view;

use std::time::Duration;

use clap::ValueEnum;
use rand::{Rng, seq::SliceRandom};
use rand_chacha::ChaCha8Rng;

pub(super) use self::view::View;
use super::Rules;
use crate::injection::HoldTimes;

const SMALL_MESSAGE: usize = 256;

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
pub enum Name {
    /// Matches the order in which keys are sent to the order in which they arrive
    Timing,
    /// Staggers the ring on its way to the receivers
    DelayRing,
    /// Staggers the receivers' outgoing traffic
    DelayUplink,
    /// Links submissions by tag, length or content
    Metadata,
    /// Looks for a receiver that behaves differently after the distribution
    Reaction,
    /// Tells two messages apart, with all that the corrupt receivers have seen
    Confidentiality,
    /// Bets on one receiver, while the picks are tested for uniformity
    Fairness,
}

pub(super) trait Adversary {
    /// Its ways of guessing. Each is tested by itself.
    fn tactics(&self) -> Vec<String>;

    /// `trial` counts the rounds that were scored so far.
    fn make_move(&mut self, trial: usize, rng: &mut ChaCha8Rng) -> Move;

    /// For each tactic: the receiver that was picked, or else which of two messages was sent.
    fn guess(&mut self, played: &Move, view: &View, rng: &mut ChaCha8Rng) -> Vec<usize>;

    /// Tells it the right answer to its latest guesses.
    fn learn(&mut self, _answer: usize) {}
}

/// The adversary's choices for one round.
#[derive(Default)]
pub(super) struct Move {
    /// The possible receivers, in the order in which the sender lists them.
    pub order: Vec<usize>,
    pub size: usize,
    /// The seeds of the messages, of which a coin picks one.
    pub messages: Vec<u64>,
    pub corrupts_sender: bool,
    pub corrupt: Vec<usize>,
    /// By receiver.
    pub holds: Vec<HoldTimes>,
    /// The step between those holds.
    pub delay: Option<Duration>,
    pub probing: Duration,
    pub keeps_bytes: bool,
    /// It only wants to learn from this round.
    pub is_rehearsal: bool,
}

impl Move {
    /// A small message to everyone, with nobody corrupt and nothing held.
    fn plain(receivers: usize, rng: &mut ChaCha8Rng) -> Self {
        Self {
            order: (0..receivers).collect(),
            size: SMALL_MESSAGE,
            messages: vec![rng.r#gen()],
            ..Self::default()
        }
    }
}

impl Name {
    pub(super) fn enter(self, rules: &Rules) -> Box<dyn Adversary> {
        let receivers = rules.receivers;
        let delayer = |hold: fn(Duration) -> HoldTimes| order::Delayer {
            receivers,
            delays: rules.delays.clone(),
            hold,
            orders: order::Orders::new(receivers),
        };
        match self {
            Self::Timing => Box::new(order::Watcher {
                receivers,
                orders: order::Orders::new(receivers),
            }),
            Self::DelayRing => Box::new(delayer(|ring| HoldTimes {
                ring,
                ..HoldTimes::default()
            })),
            Self::DelayUplink => Box::new(delayer(|uplink| HoldTimes {
                uplink,
                ..HoldTimes::default()
            })),
            Self::Metadata => Box::new(metadata::Linker::new(receivers)),
            Self::Reaction => Box::new(reaction::Prober::new(
                receivers,
                rules.size,
                rules.panini.is_some(),
            )),
            Self::Confidentiality => Box::new(confidentiality::Reader {
                receivers,
                corrupt: rules.corrupt,
                rounds: 0,
            }),
            Self::Fairness => Box::new(fairness::Punter { receivers }),
        }
    }
}

/// The candidate with the highest score. Ties are broken at random.
fn best(scores: impl Iterator<Item = (usize, f64)>, rng: &mut ChaCha8Rng) -> usize {
    let mut scores: Vec<(usize, f64)> = scores.collect();
    scores.shuffle(rng);
    let best = scores.into_iter().max_by(|a, b| a.1.total_cmp(&b.1));
    best.map_or(0, |best| best.0)
}
