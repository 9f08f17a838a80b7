//! Both sides of a waiting round. Each step's first byte chooses a receiver or the sender, who gets
//! the rest as a frame that the other side has signed.

use std::sync::LazyLock;

use bytes::Bytes;
use panini_fuzz::{script, steps};
use rand_chacha::ChaCha8Rng;

use super::cast::{RECEIVERS, SENDER};
use crate::{
    ShuffleSettings,
    crypto::identity::SIGNATURE_LENGTH,
    request::{Answer, PeerRequest, RequestKind},
    waiting::{Host, RoundSecret, WaitingRound},
};

pub const MEMORY: u64 = 2 << 20;

/// Each receiver's first visit, which has the round's id and its key.
static FIRST: LazyLock<[PeerRequest; 2]> =
    LazyLock::new(|| [0, 1].map(|place| begin().visit(place).unwrap()));

fn begin() -> WaitingRound {
    let settings = ShuffleSettings {
        is_open: true,
        ..ShuffleSettings::default()
    };
    let receivers = RECEIVERS.iter().map(|party| party.public).collect();
    WaitingRound::new(
        SENDER.identity.clone(),
        receivers,
        RoundSecret::generate(2, &settings, &mut SENDER.rng()),
    )
}

struct Receiver {
    place: usize,
    state: Option<Vec<u8>>,
    has_key: bool,
    rng: ChaCha8Rng,
}

impl Receiver {
    fn both() -> [Self; 2] {
        [0, 1].map(|place| Self {
            place,
            state: None,
            has_key: false,
            rng: RECEIVERS[place].rng(),
        })
    }

    fn visit(&mut self, step: &Bytes) -> Option<Bytes> {
        let PeerRequest {
            anycast,
            kind: RequestKind::Visit { key, .. },
            ..
        } = &FIRST[self.place]
        else {
            unreachable!()
        };
        let host = Host {
            identity: &RECEIVERS[self.place].identity,
            policy: None,
            trusted_mixers: &[],
            sender: &SENDER.public,
            id: *anycast,
            key,
        };
        let visited = host.visit(self.state.as_deref(), step, &mut self.rng);
        self.state = visited.state.or(self.state.take());
        if let Some((_, state)) = visited.key {
            assert!(
                !std::mem::replace(&mut self.has_key, true),
                "one round gave two keys"
            );
            self.state = Some(state);
        }
        match visited.answer {
            Answer::Step(reply) => Some(reply),
            _ => None,
        }
    }
}

pub fn run(input: &[u8]) -> bool {
    let (mut round, mut receivers) = (begin(), Receiver::both());
    for (kind, bytes) in steps(input).take(32) {
        let place = usize::from(kind & 1);
        match kind & 2 {
            0 => drop(receivers[place].visit(&SENDER.sign(bytes))),
            _ => round.on_reply(place, &RECEIVERS[place].sign(bytes)),
        }
    }
    round.finish().is_ok() || receivers.iter().all(|receiver| receiver.has_key)
}

pub fn seeds() -> Vec<Vec<u8>> {
    let (mut round, mut receivers, mut to_receivers, mut to_sender) =
        (begin(), Receiver::both(), Vec::new(), Vec::new());
    let unsigned = |frame: &Bytes| frame[..frame.len() - SIGNATURE_LENGTH].to_vec();
    while let Some(&place) = round.awaited().first() {
        let RequestKind::Visit { step, .. } = round.visit(place).unwrap().kind else {
            unreachable!()
        };
        let reply = receivers[place].visit(&step).unwrap();
        round.on_reply(place, &reply);
        to_receivers.push((place as u8, unsigned(&step)));
        to_sender.push((2 + place as u8, unsigned(&reply)));
    }
    vec![script(to_receivers), script(to_sender)]
}
