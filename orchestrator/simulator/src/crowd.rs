//! The mixnet's other users. Their packets carry no bytes and hold nobody up, so they matter only to
//! whoever watches the mixes.

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::Exp1;

use crate::topology::Topology;

/// Many clients that each send at random times are together one Poisson stream. Times are in seconds.
pub struct Crowd {
    /// Packets a second, from all of them.
    pub(crate) rate: f64,
    next: f64,
    pub(crate) rng: ChaCha8Rng,
}

impl Crowd {
    pub fn new(rate: f64, seed: u64) -> Self {
        let mut crowd = Self {
            rate,
            next: 0.0,
            rng: ChaCha8Rng::seed_from_u64(seed),
        };
        crowd.next = crowd.exponential() / rate;
        crowd
    }

    #[inline]
    pub(crate) fn exponential(&mut self) -> f64 {
        self.rng.sample(Exp1)
    }

    /// One of so many positions.
    #[inline]
    pub(crate) fn pick(&mut self, positions: usize) -> usize {
        ((u64::from(self.rng.r#gen::<u32>()) * positions as u64) >> 32) as usize
    }

    /// When the next packet is sent, unless that is at `end` or later.
    #[inline]
    pub(crate) fn next_before(&mut self, end: f64) -> Option<f64> {
        let at = Some(self.next).filter(|at| *at < end)?;
        self.next += self.exponential() / self.rate;
        Some(at)
    }

    /// Whether a link loses the packet.
    #[inline]
    pub(crate) fn loses(&mut self, topology: &Topology) -> bool {
        topology.link.loss > 0.0 && self.rng.r#gen::<f64>() < topology.link.loss
    }

    /// How long a packet takes from one node to another.
    #[inline]
    pub(crate) fn crossing(&mut self, topology: &Topology, from: usize, to: usize) -> f64 {
        let link = &topology.link;
        let jitter = if link.jitter.is_zero() {
            0.0
        } else {
            link.jitter.as_secs_f64() * self.exponential()
        };
        (link.delay + topology.geography.between_nodes(from, to)).as_secs_f64() + jitter
    }
}
