//! An adversary who bets on the same receiver every time, and tries that with each.

use rand_chacha::ChaCha8Rng;

use super::{Adversary, Move, View};

pub(super) struct FixedGuesser {
    pub receivers: usize,
}

impl Adversary for FixedGuesser {
    fn tactics(&self) -> Vec<String> {
        let name = |receiver: usize| format!("always {}", crate::control::receiver(receiver));
        (0..self.receivers).map(name).collect()
    }

    fn make_move(&mut self, _: usize, rng: &mut ChaCha8Rng) -> Move {
        Move::plain(self.receivers, rng)
    }

    fn guess(&mut self, _: &Move, _: &View, _: &mut ChaCha8Rng) -> Vec<usize> {
        (0..self.receivers).collect()
    }
}
