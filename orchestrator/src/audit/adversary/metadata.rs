//! An adversary who looks for marks of the author in the drawn submission.
//!
//! Its corrupt sender first anycasts to each receiver alone a few times. Those submissions have a
//! known author, and teach it each receiver's marks.

use std::collections::HashSet;

use rand_chacha::ChaCha8Rng;

use super::{Adversary, Move, View, best};
use crate::injection::Submission;

/// For each receiver. A random byte is the same in all of them once in 16 million.
const REHEARSALS: usize = 4;

/// Long enough never to match by chance.
const FRAGMENT: usize = 8;

pub(super) struct Linker {
    /// By receiver.
    known: Vec<Vec<Submission>>,
}

impl Linker {
    pub(super) fn new(receivers: usize) -> Self {
        Self {
            known: vec![Vec::new(); receivers],
        }
    }

    /// Bytes that were the same in all of a receiver's submissions, counted from either end, and are
    /// the same in this one.
    fn constant_bytes(&self, receiver: usize, bytes: &[u8]) -> usize {
        let at = |bytes: &[u8], offset: usize, backwards: bool| {
            let index = if backwards {
                bytes.len().checked_sub(offset + 1)?
            } else {
                offset
            };
            bytes.get(index).copied()
        };
        let places = (0..bytes.len()).flat_map(|offset| [(offset, false), (offset, true)]);
        let is_constant = |(offset, backwards): &(usize, bool)| {
            let mut known = self.known[receiver].iter();
            known.all(|known| {
                at(&known.bytes, *offset, *backwards) == at(bytes, *offset, *backwards)
            })
        };
        places.filter(is_constant).count()
    }
}

/// How much longer one submission is than the shortest. Ring sizes differ, so lengths alone do too.
fn excess<'a>(one: &Submission, all: impl Iterator<Item = &'a Submission>) -> Option<usize> {
    one.bytes
        .len()
        .checked_sub(all.map(|other| other.bytes.len()).min()?)
}

impl Adversary for Linker {
    fn tactics(&self) -> Vec<String> {
        [
            "a tag seen before",
            "a length seen before",
            "bytes that never change",
            "bytes shared with an earlier submission",
            "bytes shared with the receiver's other messages",
        ]
        .map(String::from)
        .into()
    }

    fn make_move(&mut self, _: usize, rng: &mut ChaCha8Rng) -> Move {
        let next = Move {
            corrupts_sender: true,
            reads_signatures: true,
            ..Move::plain(self.known.len(), rng)
        };
        match self.known.iter().position(|known| known.len() < REHEARSALS) {
            Some(receiver) => Move {
                order: vec![receiver],
                is_rehearsal: true,
                ..next
            },
            None => next,
        }
    }

    fn guess(&mut self, played: &Move, view: &View, rng: &mut ChaCha8Rng) -> Vec<usize> {
        let Some(((_, drawn), sender)) = view.drawn().zip(view.sender.as_ref()) else {
            return Vec::new();
        };
        if played.is_rehearsal {
            self.known[view.order[0]].push(drawn.clone());
            return Vec::new();
        }
        let fragments: HashSet<&[u8]> = drawn.bytes.windows(FRAGMENT).collect();
        let shared = |bytes: &[u8]| {
            bytes
                .windows(FRAGMENT)
                .filter(|window| fragments.contains(window))
                .count()
        };
        let marks = |position: usize, receiver: usize| {
            let known = || self.known[receiver].iter();
            let length = excess(drawn, sender.submissions.iter());
            let departures = view.departures[position]
                .iter()
                .map(|departure| &departure.bytes);
            [
                known()
                    .filter(|known| drawn.tag.is_some() && known.tag == drawn.tag)
                    .count(),
                known()
                    .filter(|known| excess(known, self.known.iter().flatten()) == length)
                    .count(),
                self.constant_bytes(receiver, &drawn.bytes),
                known().map(|known| shared(&known.bytes)).sum(),
                sender.frames[position]
                    .iter()
                    .chain(departures)
                    .map(|bytes| shared(bytes))
                    .sum(),
            ]
        };
        let marks: Vec<(usize, [usize; 5])> = view
            .order
            .iter()
            .enumerate()
            .map(|(position, receiver)| (*receiver, marks(position, *receiver)))
            .collect();
        (0..5)
            .map(|tactic| {
                best(
                    marks
                        .iter()
                        .map(|(receiver, marks)| (*receiver, marks[tactic] as f64)),
                    rng,
                )
            })
            .collect()
    }
}

#[cfg(test)]
mod tests {
    use rand::{Rng, RngCore, SeedableRng};

    use super::*;
    use crate::injection::{Blob, SenderState};

    /// Each tactic's wins in 40 trials, where `mark` alters a receiver's submission and its offer.
    fn wins(mark: impl Fn(u8, &mut Submission, &[u8])) -> Vec<usize> {
        let (mut linker, rng) = (Linker::new(8), &mut ChaCha8Rng::seed_from_u64(1));
        let mut wins = vec![0; 5];
        for _ in 0..8 * REHEARSALS + 40 {
            let next = linker.make_move(0, rng);
            let picked = next.order[rng.gen_range(0..next.order.len())];
            let mut sender = SenderState::default();
            for receiver in &next.order {
                let [mut bytes, mut offer] =
                    [200 + 32 * next.order.len(), 64].map(|size| vec![0; size]);
                rng.fill_bytes(&mut bytes);
                rng.fill_bytes(&mut offer);
                let mut submission = Submission {
                    bytes: Blob(bytes),
                    tag: None,
                    drawn: *receiver == picked,
                };
                mark(*receiver as u8, &mut submission, &offer);
                sender.submissions.push(submission);
                sender.frames.push(vec![Blob(offer)]);
            }
            let view = View {
                order: next.order.clone(),
                departures: vec![vec![]; 8],
                sender: Some(sender),
                ..View::default()
            };
            for (wins, guess) in wins.iter_mut().zip(linker.guess(&next, &view, rng)) {
                *wins += usize::from(guess == picked);
            }
        }
        wins
    }

    #[test]
    fn each_kind_of_mark_is_found_by_its_tactic_and_none_without_one() {
        assert!(wins(|_, _, _| {}).iter().all(|wins| *wins < 13));
        let marked = [
            wins(|who, one, _| one.tag = Some(who.to_string())),
            wins(|who, one, _| one.bytes.0.extend(vec![0; who.into()])),
            wins(|who, one, _| one.bytes.0.push(who)),
            wins(|who, one, offer| one.bytes.0[usize::from(offer[0] / 2)..][..32].fill(who)),
            wins(|_, one, offer| one.bytes.0[20..52].copy_from_slice(&offer[9..41])),
        ];
        for (tactic, wins) in marked.iter().enumerate() {
            assert!(wins[tactic] >= 38, "{tactic}: {wins:?}");
        }
    }
}
