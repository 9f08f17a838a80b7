//! Adversaries who bet that keys arrive in a known order. A corrupt sender tells them which place
//! the drawn key had.

use std::time::Duration;

use rand::seq::SliceRandom;
use rand_chacha::ChaCha8Rng;

use super::{Adversary, Move, View};
use crate::rig::Holds;

/// Only watches.
pub(super) struct Watcher {
    pub receivers: usize,
}

/// Imposes an order of its own, by holding each receiver one step longer than the one before.
pub(super) struct Delayer {
    pub receivers: usize,
    pub delays: Vec<Duration>,
    pub hold: fn(Duration) -> Holds,
}

/// The receiver that has the drawn key's place, when they are sorted by `key` of their position.
fn in_drawn_place<K: Ord>(view: &View, key: impl Fn(usize) -> K) -> usize {
    let mut positions: Vec<usize> = (0..view.order.len()).collect();
    positions.sort_by_key(|position| key(*position));
    let place = view.drawn().map_or(0, |(place, _)| place);
    positions
        .get(place)
        .map_or(0, |position| view.order[*position])
}

impl Adversary for Watcher {
    fn tactics(&self) -> Vec<String> {
        vec![
            "the order of sending".into(),
            "the order of the sender's list".into(),
        ]
    }

    fn make_move(&mut self, _: usize, rng: &mut ChaCha8Rng) -> Move {
        Move {
            corrupts_sender: true,
            ..Move::plain(self.receivers, rng)
        }
    }

    fn guess(&mut self, _: &Move, view: &View, _: &mut ChaCha8Rng) -> Vec<usize> {
        let sent = |position: usize| {
            let departure = view.departures[position]
                .first()
                .map(|departure| departure.at);
            departure.or_else(|| view.links[position].onion_sent())
        };
        vec![
            in_drawn_place(view, sent),
            in_drawn_place(view, |position| position),
        ]
    }
}

impl Adversary for Delayer {
    fn tactics(&self) -> Vec<String> {
        // A shuffle begins with its batch in the order of the list, whatever is held.
        vec![
            "the order imposed".into(),
            "the order of the sender's list".into(),
        ]
    }

    fn make_move(&mut self, trial: usize, rng: &mut ChaCha8Rng) -> Move {
        let delay = self.delays[trial % self.delays.len()];
        let steps = (0..).take(self.receivers);
        let mut holds: Vec<Holds> = steps.map(|step: u32| (self.hold)(delay * step)).collect();
        holds.shuffle(rng);
        Move {
            corrupts_sender: true,
            holds,
            delay: Some(delay),
            ..Move::plain(self.receivers, rng)
        }
    }

    fn guess(&mut self, played: &Move, view: &View, _: &mut ChaCha8Rng) -> Vec<usize> {
        let held = |position: usize| {
            let holds = played.holds[view.order[position]];
            holds.ring + holds.uplink
        };
        vec![
            in_drawn_place(view, held),
            in_drawn_place(view, |position| position),
        ]
    }
}
