//! The nodes of a simulated mixnet: which of them mix now, which are corrupt, and which are down.

use std::time::Duration;

use panini_mixnet::{Behaviour, Geography, Health, Link, Profile, Role};
use rand::{Rng, SeedableRng, seq::SliceRandom};
use rand_chacha::ChaCha8Rng;

pub(crate) const LAYERS: usize = 3;

/// Nodes have the numbers that the private network gives them: mixes first, and then gateways.
pub struct Topology {
    pub profile: Profile,
    pub behaviour: Behaviour,
    pub geography: Geography,
    /// The mean delay at each mix.
    pub mix_delay: Duration,
    /// The profile's link, with the loss that a fault adds.
    pub(crate) link: Link,
    /// The node at each position of each layer.
    pub(crate) layers: [Vec<usize>; LAYERS],
    pub(crate) is_corrupt: Vec<bool>,
    pub(crate) health: Vec<Health>,
    pub(crate) gateways: std::ops::Range<usize>,
}

/// For each node of such a network, whether it is among the `share` of its mixes that are corrupt.
pub fn corrupt_mixes(profile: &Profile, behaviour: &Behaviour, share: f64, seed: u64) -> Vec<bool> {
    let roles = behaviour.roles(profile);
    let mixes = roles.iter().filter(|role| **role != Role::Gateway).count();
    let corrupt = (mixes as f64 * share).round() as usize;
    let mut is_corrupt = Vec::from_iter((0..roles.len()).map(|node| node < corrupt.min(mixes)));
    is_corrupt[..mixes].shuffle(&mut ChaCha8Rng::seed_from_u64(seed));
    is_corrupt
}

impl Topology {
    pub fn new(
        profile: Profile,
        behaviour: Behaviour,
        mix_delay: Duration,
        is_corrupt: Vec<bool>,
    ) -> Self {
        let nodes = behaviour.roles(&profile).len();
        let mut health = vec![Health::Working; nodes];
        health[nodes - behaviour.deaf_gateways..].fill(Health::Deaf);
        let mut numbers = 0..;
        Self {
            layers: profile
                .mixes
                .map(|mixes| numbers.by_ref().take(mixes).collect()),
            gateways: nodes - profile.gateways..nodes,
            link: profile.link,
            geography: Geography::default(),
            profile,
            behaviour,
            mix_delay,
            is_corrupt,
            health,
        }
    }

    /// The most mixes in one layer.
    pub(crate) fn width(&self) -> usize {
        self.profile.mixes.into_iter().max().unwrap_or(0)
    }

    /// Draws the mixes of an epoch, and their layers.
    pub(crate) fn draw_layers(&mut self, rng: &mut impl Rng) {
        let mut mixes = Vec::from_iter(0..self.gateways.start);
        mixes.shuffle(rng);
        self.layers
            .iter_mut()
            .flatten()
            .zip(mixes)
            .for_each(|(position, mix)| *position = mix);
    }

    /// One that works, if any does.
    pub(crate) fn any_gateway(&self, rng: &mut impl Rng) -> usize {
        let working = Vec::from_iter(
            self.gateways
                .clone()
                .filter(|gateway| self.health[*gateway] == Health::Working),
        );
        working.choose(rng).copied().unwrap_or(self.gateways.start)
    }

    /// The mean time that a packet spends on one link between nodes.
    pub fn mean_link(&self) -> Duration {
        let distances = Vec::from_iter(self.geography.between.iter().flatten());
        self.link.delay
            + self.link.jitter
            + distances.iter().copied().sum::<Duration>() / distances.len().max(1) as u32
    }
}
