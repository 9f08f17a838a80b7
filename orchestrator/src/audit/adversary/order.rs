//! Adversaries who bet that keys arrive in a known order. A corrupt sender tells them which place
//! the drawn key had.

use std::time::Duration;

use rand::seq::SliceRandom;
use rand_chacha::ChaCha8Rng;

use super::{Adversary, Move, View, best};
use crate::injection::HoldTimes;

/// Only watches.
pub(super) struct Watcher {
    pub receivers: usize,
    pub orders: Orders,
}

/// Imposes an order of its own, by holding each receiver one step longer than the one before.
pub(super) struct Delayer {
    pub receivers: usize,
    pub delays: Vec<Duration>,
    pub hold: fn(Duration) -> HoldTimes,
    pub orders: Orders,
}

/// Guesses from two orders in which the keys went in: the adversary's own, and the sender's list.
///
/// For each order it makes two guesses. One assumes that a key comes out in the place where it went
/// in. The other looks up where keys that came out in this place went in before, and so catches a
/// channel that reverses the order, rotates it, or favours any other permutation.
pub(super) struct Orders {
    /// For each order, how often the drawn key had each place out and each place in.
    tables: [Vec<Vec<usize>>; 2],
    /// The latest round: the drawn key's place out, and the receivers in each order.
    latest: (usize, [Vec<usize>; 2]),
}

impl Orders {
    pub(super) fn new(receivers: usize) -> Self {
        Self {
            tables: std::array::from_fn(|_| vec![vec![0; receivers]; receivers]),
            latest: Default::default(),
        }
    }

    pub(super) fn tactics(own_order: &str) -> Vec<String> {
        let orders = [own_order, "the order of the sender's list"];
        let learned = orders.map(|order| format!("places in against places out, by {order}"));
        orders
            .map(String::from)
            .into_iter()
            .chain(learned)
            .collect()
    }

    /// The adversary's own order sorts the receivers by `key` of their position in the list.
    pub(super) fn guess<K: Ord>(
        &mut self,
        view: &View,
        key: impl Fn(usize) -> K,
        rng: &mut ChaCha8Rng,
    ) -> Vec<usize> {
        let mut positions: Vec<usize> = (0..view.order.len()).collect();
        positions.sort_by_key(|position| key(*position));
        let own = positions.iter().map(|position| view.order[*position]);
        let orders = [own.collect(), view.order.clone()];
        let out = view.drawn().map_or(0, |(place, _)| place);
        let mut guesses: Vec<usize> = orders.iter().map(|order| order[out]).collect();
        for (order, table) in orders.iter().zip(&self.tables) {
            let seen = table[out].iter().map(|times| *times as f64);
            guesses.push(best(order.iter().copied().zip(seen), rng));
        }
        self.latest = (out, orders);
        guesses
    }

    pub(super) fn learn(&mut self, picked: usize) {
        let (out, orders) = &self.latest;
        for (order, table) in orders.iter().zip(&mut self.tables) {
            if let Some(place) = order.iter().position(|receiver| *receiver == picked) {
                table[*out][place] += 1;
            }
        }
    }
}

impl Adversary for Watcher {
    fn tactics(&self) -> Vec<String> {
        Orders::tactics("the order of sending")
    }

    fn make_move(&mut self, _: usize, rng: &mut ChaCha8Rng) -> Move {
        Move {
            corrupts_sender: true,
            ..Move::plain(self.receivers, rng)
        }
    }

    fn guess(&mut self, _: &Move, view: &View, rng: &mut ChaCha8Rng) -> Vec<usize> {
        let sent = |position: usize| {
            let departure = view.departures[position]
                .first()
                .map(|departure| departure.at);
            departure.or_else(|| view.links[position].onion_sent())
        };
        self.orders.guess(view, sent, rng)
    }

    fn learn(&mut self, picked: usize) {
        self.orders.learn(picked);
    }
}

impl Adversary for Delayer {
    fn tactics(&self) -> Vec<String> {
        // A shuffle begins with its batch in the order of the list, whatever is held.
        Orders::tactics("the order imposed")
    }

    fn make_move(&mut self, trial: usize, rng: &mut ChaCha8Rng) -> Move {
        let delay = self.delays[trial % self.delays.len()];
        let steps = (0..).take(self.receivers);
        let mut holds: Vec<HoldTimes> = steps.map(|step: u32| (self.hold)(delay * step)).collect();
        holds.shuffle(rng);
        Move {
            corrupts_sender: true,
            holds,
            delay: Some(delay),
            ..Move::plain(self.receivers, rng)
        }
    }

    fn guess(&mut self, played: &Move, view: &View, rng: &mut ChaCha8Rng) -> Vec<usize> {
        let held = |position: usize| {
            let holds = played.holds[view.order[position]];
            holds.ring + holds.uplink
        };
        self.orders.guess(view, held, rng)
    }

    fn learn(&mut self, picked: usize) {
        self.orders.learn(picked);
    }
}

#[cfg(test)]
mod tests {
    use rand::{Rng, SeedableRng};

    use super::*;
    use crate::injection::{Blob, SenderState, Submission};

    /// Each tactic's wins in `trials` rounds, where `permute` reorders the keys of 8 receivers.
    fn wins(trials: usize, permute: impl Fn(&mut [usize], &mut ChaCha8Rng)) -> [usize; 4] {
        let (mut orders, rng) = (Orders::new(8), &mut ChaCha8Rng::seed_from_u64(1));
        let mut wins = [0; 4];
        for _ in 0..trials {
            let (mut authors, picked) = (Vec::from_iter(0..8), rng.gen_range(0..8));
            permute(&mut authors, rng);
            let submissions = authors.iter().map(|author| Submission {
                bytes: Blob(Vec::new()),
                tag: None,
                drawn: *author == picked,
            });
            let view = View {
                order: (0..8).collect(),
                sender: Some(SenderState {
                    submissions: submissions.collect(),
                    ..SenderState::default()
                }),
                ..View::default()
            };
            for (wins, guess) in wins.iter_mut().zip(orders.guess(&view, |at| at, rng)) {
                *wins += usize::from(guess == picked);
            }
            orders.learn(picked);
        }
        wins
    }

    #[test]
    fn any_fixed_permutation_is_learned_and_a_random_one_is_not() {
        assert!(wins(100, |keys, _| keys.reverse())[2] >= 92);
        assert!(wins(100, |keys, _| keys.rotate_left(3))[2] >= 92);
        assert!(wins(100, |keys, _| keys.sort_by_key(|key| key * 3 % 8))[2] >= 92);
        // Chance is 10,000 wins, with a standard deviation of 94.
        let blind = wins(80_000, |keys, rng| keys.shuffle(rng));
        assert!(
            blind.iter().all(|wins| wins.abs_diff(10_000) < 300),
            "{blind:?}"
        );
    }
}
