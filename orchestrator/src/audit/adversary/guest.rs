//! Lets a program's own adversary play as the testbed's do.

use rand_chacha::ChaCha8Rng;

use super::{Adversary, Move, View};
use crate::{
    audit::guest::{self, Trial},
    injection::HoldTimes,
};

pub(crate) struct Guest<'a> {
    pub adversary: &'a mut dyn guest::Adversary,
    pub receivers: usize,
    pub latest: Trial,
}

impl Adversary for Guest<'_> {
    fn tactics(&self) -> Vec<String> {
        vec!["its own".into()]
    }

    fn make_move(&mut self, _: usize, rng: &mut ChaCha8Rng) -> Move {
        let delays = self.adversary.delays(self.receivers);
        let holds = |receiver: usize| {
            delays
                .get(receiver)
                .map_or_else(HoldTimes::default, |delays| HoldTimes {
                    ring: delays.ring,
                    uplink: delays.uplink,
                })
        };
        Move {
            corrupts_sender: true,
            holds: (0..self.receivers).map(holds).collect(),
            ..Move::plain(self.receivers, rng)
        }
    }

    fn guess(&mut self, _: &Move, view: &View, _: &mut ChaCha8Rng) -> Vec<usize> {
        self.latest = view.times.clone().unwrap_or_default();
        vec![self.adversary.guess(&self.latest)]
    }

    fn learn(&mut self, picked: usize) {
        self.adversary.learn(&self.latest, picked);
    }
}
