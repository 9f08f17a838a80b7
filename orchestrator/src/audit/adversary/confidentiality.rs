//! An adversary who picks two messages of one length, and must tell which an honest sender sent.

use std::collections::HashSet;

use rand::Rng;
use rand_chacha::ChaCha8Rng;

use super::{Adversary, Move, View, best};
use crate::control::message;

/// Long enough never to match by chance.
const FRAGMENT: usize = 8;

pub(super) struct Reader {
    pub receivers: usize,
    /// The first few receivers, and all dedicated mixers.
    pub corrupt: Vec<usize>,
    pub rounds: usize,
}

impl Adversary for Reader {
    fn tactics(&self) -> Vec<String> {
        vec![
            "search all bytes for a piece of the message".into(),
            "try all that the corrupt receivers hold as a key".into(),
        ]
    }

    fn make_move(&mut self, _: usize, rng: &mut ChaCha8Rng) -> Move {
        let mut next = Move::plain(self.receivers, rng);
        // The first receivers are the corrupt ones. They move through the shuffle's order together.
        next.order.rotate_right(self.rounds % self.receivers);
        self.rounds += 1;
        next.messages.push(rng.r#gen());
        Move {
            corrupt: self.corrupt.clone(),
            keeps_bytes: true,
            ..next
        }
    }

    fn guess(&mut self, played: &Move, view: &View, rng: &mut ChaCha8Rng) -> Vec<usize> {
        let messages: Vec<Vec<u8>> = played
            .messages
            .iter()
            .map(|seed| message(*seed, played.size))
            .collect();
        let pooled = view.pooled();
        let departures = view
            .departures
            .iter()
            .flatten()
            .map(|departure| &departure.bytes);
        let held: Vec<&[u8]> = pooled
            .material
            .iter()
            .chain(departures)
            .map(|bytes| &bytes[..])
            .collect();
        let flights = view.links.iter().flat_map(|link| &link.flights);
        let seen: Vec<&[u8]> = flights
            .map(|flight| &flight.head[..])
            .chain(held.iter().copied())
            .collect();

        let fragments_of = |message: &Vec<u8>| {
            let fragments: HashSet<&[u8]> = message.windows(FRAGMENT).collect();
            let windows = seen.iter().flat_map(|bytes| bytes.windows(FRAGMENT));
            windows.filter(|window| fragments.contains(window)).count() as f64
        };
        let plaintext = pooled.ciphertext.as_ref().and_then(|ciphertext| {
            let mut keys = held.iter().flat_map(|bytes| bytes.windows(32));
            keys.find_map(|key| ciphertext.open(key, rng))
        });
        let is_plaintext = |message: &Vec<u8>| f64::from(plaintext.as_deref() == Some(message));
        vec![
            best(messages.iter().map(fragments_of).enumerate(), rng),
            best(messages.iter().map(is_plaintext).enumerate(), rng),
        ]
    }
}
