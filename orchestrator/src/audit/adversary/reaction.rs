//! An adversary who watches and probes each receiver once it has the ciphertext.
//!
//! Receivers differ by their place in the sender's list, so each is compared with its own past.

use std::{collections::HashMap, time::Duration};

use rand_chacha::ChaCha8Rng;

use super::{Adversary, Move, View, best};
use crate::audit::rules::SMALL_MESSAGE;
use crate::injection::Link;

/// Receivers are probed for this long, and for as long as their copies take at that many bytes a second.
const LEAST_PROBING: Duration = Duration::from_millis(15);
const SLOWEST_RATE: f64 = 400e6;

/// The rounds that make up a receiver's past.
const MEMORY: usize = 101;

/// What is measured, as the tactic that bets on its highest value and the one on its lowest.
const SIGNS: [[&str; 2]; 6] = [
    ["the most bytes sent", "the fewest bytes sent"],
    ["the slowest to acknowledge", "the quickest to acknowledge"],
    ["the slowest to close", "the quickest to close"],
    [
        "the slowest to answer probes",
        "the quickest to answer probes",
    ],
    [
        "the longest stall under probing",
        "the shortest stall under probing",
    ],
    [
        "the slowest to serve a second anycast",
        "the quickest to serve a second anycast",
    ],
];

pub(super) struct Prober {
    receivers: usize,
    large: usize,
    /// The last sign is there only if the trial runner sends a second anycast.
    signs: usize,
    /// By message size, receiver and sign.
    past: HashMap<(usize, usize, usize), Vec<f64>>,
}

impl Prober {
    pub(super) fn new(receivers: usize, large: usize, sends_again: bool) -> Self {
        Self {
            receivers,
            large,
            signs: SIGNS.len() - usize::from(!sends_again),
            past: HashMap::new(),
        }
    }

    /// How far `value` lies above the median of its past, to which it is added.
    fn surprise(&mut self, key: (usize, usize, usize), value: f64) -> f64 {
        let past = self.past.entry(key).or_default();
        let mut sorted = past.clone();
        sorted.sort_by(f64::total_cmp);
        past.push(value);
        past.drain(..past.len().saturating_sub(MEMORY));
        value - sorted.get(sorted.len() / 2).unwrap_or(&0.0)
    }
}

fn signs(link: &Link, served: Option<&Duration>) -> [f64; 6] {
    // The receiver's last answer, and the flight that it answers.
    let exchange = link.flights.windows(2).rfind(|pair| !pair[1].to_receiver);
    let times = exchange.map(|pair| (pair[0].last, pair[1].first));
    let (delivered, acknowledged) = times.unwrap_or_default();
    let probes = || link.probes.iter().map(Duration::as_secs_f64);
    [
        // Earlier answers come before the key can be tried, and their handshakes vary in length.
        exchange.map_or(0.0, |pair| pair[1].size as f64),
        acknowledged.saturating_sub(delivered).as_secs_f64(),
        link.closed.map_or(f64::from(u32::MAX), |closed| {
            closed.saturating_sub(acknowledged).as_secs_f64()
        }),
        probes().sum::<f64>() / link.probes.len().max(1) as f64,
        probes().fold(0.0, f64::max),
        served.map_or(0.0, Duration::as_secs_f64),
    ]
}

impl Adversary for Prober {
    fn tactics(&self) -> Vec<String> {
        SIGNS[..self.signs]
            .as_flattened()
            .iter()
            .map(ToString::to_string)
            .collect()
    }

    fn make_move(&mut self, trial: usize, rng: &mut ChaCha8Rng) -> Move {
        let size = [SMALL_MESSAGE, self.large][trial % 2];
        let work = Duration::from_secs_f64((size * self.receivers) as f64 / SLOWEST_RATE);
        Move {
            size,
            probing: LEAST_PROBING + work,
            ..Move::plain(self.receivers, rng)
        }
    }

    fn guess(&mut self, played: &Move, view: &View, rng: &mut ChaCha8Rng) -> Vec<usize> {
        let links = view.links.iter().enumerate();
        let measured: Vec<(usize, [f64; 6])> = links
            .map(|(position, link)| (view.order[position], signs(link, view.served.get(position))))
            .collect();
        let mut guesses = Vec::new();
        for sign in 0..self.signs {
            let surprise = |(receiver, signs): &(usize, [f64; 6])| {
                (
                    *receiver,
                    self.surprise((played.size, *receiver, sign), signs[sign]),
                )
            };
            let surprises: Vec<(usize, f64)> = measured.iter().map(surprise).collect();
            for direction in [1.0, -1.0] {
                guesses.push(best(
                    surprises
                        .iter()
                        .map(|(receiver, surprise)| (*receiver, surprise * direction)),
                    rng,
                ));
            }
        }
        guesses
    }
}

#[cfg(test)]
mod tests {
    use rand::{Rng, SeedableRng};

    use super::*;
    use crate::injection::Flight;

    /// Each tactic's wins in 100 trials. Later receivers are much slower, picked or not.
    fn wins(react: impl Fn(&mut Link)) -> Vec<usize> {
        let (mut prober, rng) = (
            Prober::new(8, 1 << 20, true),
            &mut ChaCha8Rng::seed_from_u64(1),
        );
        let mut wins = vec![0; 12];
        for trial in 0..100 {
            let (next, picked) = (prober.make_move(trial, rng), rng.gen_range(0..8));
            let link = |receiver: usize| {
                let mut at = Duration::ZERO;
                let mut later = || {
                    at +=
                        Duration::from_micros(5000 * (receiver as u64 + 1) + rng.gen_range(0..100));
                    at
                };
                let flights = [true, false, true, false].map(|to_receiver| {
                    let at = later();
                    Flight {
                        to_receiver,
                        first: at,
                        last: at,
                        size: 100,
                        ..Flight::default()
                    }
                });
                let mut link = Link {
                    flights: flights.into(),
                    closed: Some(later()),
                    probes: vec![later()],
                    ..Link::default()
                };
                if receiver == picked {
                    react(&mut link);
                }
                link
            };
            let links: Vec<Link> = (0..8).map(link).collect();
            // A receiver that is slow to answer probes is as slow to serve.
            let served = links.iter().map(|link| link.probes[0]).collect();
            let view = View {
                order: next.order.clone(),
                links,
                served,
                ..View::default()
            };
            for (wins, guess) in wins.iter_mut().zip(prober.guess(&next, &view, rng)) {
                *wins += usize::from(guess == picked);
            }
        }
        wins
    }

    #[test]
    fn a_byte_or_a_millisecond_gives_a_receiver_away_and_its_place_in_the_list_does_not() {
        let ms = Duration::from_millis(1);
        assert!(wins(|_| {}).iter().all(|wins| *wins < 25));
        assert!(wins(|link| link.flights[3].size += 1)[0] > 80);
        assert!(wins(|link| link.flights[3].first -= ms)[3] > 80);
        assert!(wins(|link| link.closed = None)[4] > 80);
        let stalled = wins(|link| link.probes[0] += ms);
        assert!([6, 8, 10].iter().all(|tactic| stalled[*tactic] > 80));
    }
}
