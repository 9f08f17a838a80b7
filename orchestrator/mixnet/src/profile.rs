//! The shape of a network, and how its links behave.

use std::time::Duration;

use rand::Rng;
use rand_distr::Exp1;
use serde::{Deserialize, Serialize};

/// The shape of a private network, and what its links do to packets.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Profile {
    /// The number of mixes in each of the three layers.
    pub mixes: [usize; 3],
    /// How many gateways it has.
    pub gateways: usize,
    /// The delay and loss on each link.
    pub link: Link,
}

impl Default for Profile {
    /// The smallest network that routes.
    fn default() -> Self {
        Self {
            mixes: [1; 3],
            gateways: 1,
            link: Link::default(),
        }
    }
}

/// What befalls a packet on each of the six links from one client to another.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Link {
    /// Every packet takes at least this long.
    pub delay: Duration,
    /// The mean of a further, exponentially distributed delay.
    pub jitter: Duration,
    /// The share of packets dropped, 0 to 1.
    pub loss: f64,
}

impl Link {
    /// How long one packet takes, unless it is lost.
    #[doc(hidden)]
    pub fn sample(&self, rng: &mut impl Rng) -> Option<Duration> {
        let lost = rng.r#gen::<f64>() < self.loss;
        let jitter =
            Duration::try_from_secs_f64(self.jitter.as_secs_f64() * rng.sample::<f64, _>(Exp1));
        jitter
            .ok()
            .filter(|_| !lost)
            .map(|jitter| self.delay.saturating_add(jitter))
    }
}

#[cfg(test)]
mod tests {
    use rand::SeedableRng;

    use super::*;

    #[test]
    fn a_link_has_the_delay_jitter_and_loss_that_it_states() {
        let link = Link {
            delay: Duration::from_millis(10),
            jitter: Duration::from_millis(20),
            loss: 0.05,
        };
        let mut rng = rand_chacha::ChaCha8Rng::seed_from_u64(1);
        let delays: Vec<Duration> = (0..100_000).filter_map(|_| link.sample(&mut rng)).collect();
        assert!((94_700..95_300).contains(&delays.len()));
        assert!(delays.iter().all(|delay| *delay >= link.delay));
        let mean = delays.iter().sum::<Duration>().as_secs_f64() / delays.len() as f64;
        assert!((mean - 0.030).abs() < 0.0003);
        assert_eq!(Link::default().sample(&mut rng), Some(Duration::ZERO));
    }
}
