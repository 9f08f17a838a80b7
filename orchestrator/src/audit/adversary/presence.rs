//! An adversary who decides which receiver is online, in a round that waits for them. A corrupt
//! sender tells it which place the drawn key had.

use rand::{Rng, seq::SliceRandom};
use rand_chacha::ChaCha8Rng;

use super::{Adversary, Move, View, interface::Spell, order::Orders};

/// The replies whose order it bets on, by their number among each receiver's.
const REPLIES: [&str; 3] = [
    "the order of coming online",
    "the order of the onions",
    "the order of the next replies",
];
/// In its passes over the receivers, it loses one reply in this many, and has the step repeated.
const LOSS: u32 = 5;

pub(super) struct Scheduler {
    receivers: usize,
    orders: [Orders; REPLIES.len()],
}

impl Scheduler {
    pub(super) fn new(receivers: usize) -> Self {
        Self {
            receivers,
            orders: REPLIES.map(|_| Orders::new(receivers)),
        }
    }
}

impl Adversary for Scheduler {
    fn tactics(&self) -> Vec<String> {
        of_all_orders(REPLIES.map(Orders::tactics))
    }

    /// Receivers keep one order in every second trial, and get a new one for each pass in the others.
    fn make_move(&mut self, trial: usize, rng: &mut ChaCha8Rng) -> Move {
        let (mut order, mut online) = (Vec::from_iter(0..self.receivers), Vec::new());
        for pass in 0..8 {
            if pass == 0 || trial % 2 == 1 {
                order.shuffle(rng);
            }
            for &receiver in &order {
                let lost = rng.gen_ratio(1, LOSS).then_some(Spell {
                    receiver,
                    loses_reply: true,
                });
                online.extend(lost.into_iter().chain([Spell {
                    receiver,
                    loses_reply: false,
                }]));
            }
        }
        Move {
            corrupts_sender: true,
            online,
            ..Move::plain(self.receivers, rng)
        }
    }

    fn guess(&mut self, _: &Move, view: &View, rng: &mut ChaCha8Rng) -> Vec<usize> {
        let guesses = self.orders.iter_mut().enumerate().map(|(number, orders)| {
            let arrival = |position: usize| {
                (0..view.replies.len())
                    .filter(|at| view.replies[*at] == view.order[position])
                    .nth(number)
            };
            orders.guess(view, arrival, rng)
        });
        of_all_orders(guesses)
    }

    fn learn(&mut self, picked: usize) {
        self.orders
            .iter_mut()
            .for_each(|orders| orders.learn(picked));
    }
}

/// Every second tactic of an [`Orders`] goes by the sender's list, and is the same in all of them.
fn of_all_orders<T>(each: impl IntoIterator<Item = Vec<T>>) -> Vec<T> {
    let distinct = |(number, tactics): (usize, Vec<T>)| {
        tactics.into_iter().step_by(if number == 0 { 1 } else { 2 })
    };
    each.into_iter().enumerate().flat_map(distinct).collect()
}
