//! A sender and its receivers on a simulated link, under a virtual clock.

use std::{collections::BTreeMap, sync::Arc, time::Duration};

use bytes::Bytes;
use rand::{Rng, RngCore, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::{
    Abort, AnycastId, Identity, PublicIdentity, Rejection, ShuffleSettings,
    crypto::ring::{Ring, RingSecret},
    crypto::submission::Context,
    receiver::{Receiver, Response},
    sender::{Action, Anycast, Channel, Order},
};

pub const T: Duration = Duration::from_secs(10);

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Path {
    ToReceiver(usize),
    ToSender(usize),
    /// The author is known to the test alone.
    Anonymous(usize),
}

/// What the link makes of one packet: any number of packets, each with its delay.
pub type Copies = Vec<(Duration, Vec<u8>)>;

pub fn untouched(bytes: Vec<u8>) -> Copies {
    vec![(Duration::from_millis(1), bytes)]
}

pub fn nym() -> Channel {
    Channel::Address("the sender's address".into())
}

/// The shuffle of earlier releases.
pub fn plain() -> Channel {
    Channel::ShuffleWith(ShuffleSettings {
        is_plain: true,
        ..ShuffleSettings::default()
    })
}

pub fn open_group() -> Channel {
    Channel::ShuffleWith(ShuffleSettings {
        is_open: true,
        ..ShuffleSettings::default()
    })
}

pub fn rng(seed: u64) -> ChaCha8Rng {
    ChaCha8Rng::seed_from_u64(seed)
}

/// A fresh ring to submit to, and the secrets of its members.
pub fn ring_of(members: usize, rng: &mut ChaCha8Rng) -> (Context, Vec<RingSecret>) {
    let secrets: Vec<_> = (0..members).map(|_| RingSecret::generate(rng)).collect();
    let mut keys: Vec<_> = secrets.iter().map(RingSecret::public).collect();
    keys.sort_unstable();
    let context = Context {
        id: AnycastId([7; 16]),
        timestamp: 1,
        ring: Ring::new(keys).unwrap(),
    };
    (context, secrets)
}

pub struct World {
    pub rng: ChaCha8Rng,
    pub now: Duration,
    pub sender: Arc<Identity>,
    pub identities: Vec<Arc<Identity>>,
    pub receivers: Vec<Receiver>,
    /// So many of the last of those are dedicated mixers.
    pub mixers: usize,
}

pub struct Round {
    pub outcome: Result<(), Abort>,
    pub took: Duration,
    pub message: Vec<u8>,
    pub plaintexts: Vec<(usize, Vec<u8>)>,
    pub rejections: Vec<(usize, Rejection)>,
    /// Every packet as it was sent.
    pub sent: Vec<(Path, Vec<u8>)>,
}

impl Round {
    pub fn submissions(&self) -> Vec<&[u8]> {
        let anonymous = self
            .sent
            .iter()
            .filter(|(path, _)| matches!(path, Path::Anonymous(_)));
        anonymous.map(|(_, bytes)| bytes.as_slice()).collect()
    }

    pub fn assert_delivered_to(&self, actual: usize) {
        assert_eq!(self.outcome, Ok(()));
        assert_eq!(self.plaintexts.len(), actual);
        self.assert_nobody_reads_twice_or_wrongly();
    }

    pub fn assert_nobody_reads_twice_or_wrongly(&self) {
        assert!(crate::crypto::submission::all_distinct(
            self.plaintexts.iter().map(|p| p.0)
        ));
        assert!(
            self.plaintexts
                .iter()
                .all(|(_, bytes)| *bytes == self.message)
        );
    }

    pub fn assert_aborted(&self, abort: Abort) {
        assert_eq!(self.outcome, Err(abort));
        assert!(self.plaintexts.is_empty());
        let is_distribution =
            |(path, bytes): &(Path, Vec<u8>)| matches!(path, Path::ToReceiver(_)) && bytes[1] == 4;
        assert!(
            !self.sent.iter().any(is_distribution),
            "a ciphertext left the sender"
        );
    }
}

impl World {
    pub fn new(receivers: usize, seed: u64) -> Self {
        let mut rng = rng(seed);
        let identities: Vec<_> = (0..receivers)
            .map(|_| Arc::new(Identity::generate(&mut rng)))
            .collect();
        Self {
            sender: Arc::new(Identity::generate(&mut rng)),
            receivers: identities.iter().cloned().map(Receiver::new).collect(),
            now: Duration::from_secs(rng.gen_range(0..1_000_000)),
            identities,
            rng,
            mixers: 0,
        }
    }

    pub fn with_mixers(receivers: usize, mixers: usize, seed: u64) -> Self {
        Self {
            mixers,
            ..Self::new(receivers + mixers, seed)
        }
    }

    pub fn receiver_keys(&self) -> Vec<PublicIdentity> {
        let receivers = &self.identities[..self.identities.len() - self.mixers];
        receivers.iter().map(|identity| identity.public()).collect()
    }

    pub fn mixer_keys(&self) -> Vec<PublicIdentity> {
        let mixers = &self.identities[self.identities.len() - self.mixers..];
        mixers.iter().map(|identity| identity.public()).collect()
    }

    /// A shuffle in which its dedicated mixers mix, if it has any.
    pub fn shuffle(&self, is_open: bool) -> Channel {
        let settings = ShuffleSettings {
            is_open,
            ..ShuffleSettings::default()
        };
        match self.mixers {
            0 => Channel::ShuffleWith(settings),
            _ => Channel::MixedBy {
                settings,
                mixers: self.mixer_keys(),
            },
        }
    }

    pub fn order(&mut self, actual: usize, size: usize, channel: Channel) -> Order {
        let mut message = vec![0; size];
        self.rng.fill_bytes(&mut message);
        Order {
            message: message.into(),
            receivers: self.receiver_keys(),
            actual,
            timeout: T,
            channel,
            timestamp: 1_700_000_000,
        }
    }

    pub fn start(&mut self, order: Order) -> Anycast {
        Anycast::start(self.sender.clone(), order, self.now, &mut self.rng).unwrap()
    }

    pub fn deliver(&mut self, to: usize, frame: &Bytes) -> Result<Response, Rejection> {
        self.receivers[to].on_frame(&self.sender.public(), frame, self.now, &mut self.rng)
    }

    pub fn quiet_round(&mut self, actual: usize, size: usize, channel: Channel) -> Round {
        self.round(actual, size, channel, |_, bytes| untouched(bytes))
    }

    /// Runs until the sender has finished and the link is empty. A packet that the link swallows
    /// on its way to or from a receiver is silence, not a broken link.
    pub fn round(
        &mut self,
        actual: usize,
        size: usize,
        channel: Channel,
        mut link: impl FnMut(Path, Vec<u8>) -> Copies,
    ) -> Round {
        let order = self.order(actual, size, channel);
        let message = order.message.to_vec();
        let (started, mut anycast) = (self.now, self.start(order));
        let (mut finished, mut plaintexts, mut rejections, mut sent) =
            (None, vec![], vec![], vec![]);
        let mut in_flight = BTreeMap::new();
        let mut outgoing: Vec<(Path, Vec<u8>)> = vec![];
        loop {
            while let Some(action) = anycast.poll(self.now, &mut self.rng) {
                match action {
                    Action::Broadcast(frame) => {
                        outgoing.extend(
                            (0..self.receivers.len() - self.mixers)
                                .map(|to| (Path::ToReceiver(to), frame.to_vec())),
                        );
                    }
                    Action::Send { to, frame } | Action::Redial { to, frame } => {
                        outgoing.push((Path::ToReceiver(to), frame.to_vec()));
                    }
                    Action::Reached(_) => {}
                    Action::Finished(outcome) => {
                        assert!(finished.replace((outcome, self.now - started)).is_none());
                    }
                }
            }
            for (path, bytes) in outgoing.drain(..) {
                sent.push((path, bytes.clone()));
                for (copy, (delay, bytes)) in link(path, bytes).into_iter().enumerate() {
                    in_flight.insert((self.now + delay, sent.len(), copy), (path, bytes));
                }
            }
            let next = in_flight.first_key_value().map(|(key, _)| key.0);
            if finished.is_none() && next.is_none_or(|at| at > anycast.deadline()) {
                self.now = anycast.deadline();
                continue;
            }
            let Some(((at, ..), (path, bytes))) = in_flight.pop_first() else {
                break;
            };
            self.now = at;
            match path {
                Path::ToSender(from) => anycast.on_frame(from, &bytes.into(), at),
                Path::Anonymous(_) => anycast.on_submission(bytes.into(), at),
                Path::ToReceiver(to) => match self.deliver(to, &bytes.into()) {
                    Ok(Response::Reply { frame, .. }) => {
                        outgoing.push((Path::ToSender(to), frame.to_vec()))
                    }
                    Ok(Response::Submit { submission, .. }) => {
                        outgoing.push((Path::Anonymous(to), submission.to_vec()))
                    }
                    Ok(Response::Close { frame, sealed }) => {
                        outgoing.push((Path::ToSender(to), frame.to_vec()));
                        plaintexts.extend(
                            sealed
                                .and_then(|sealed| sealed.open())
                                .map(|text| (to, text.to_vec())),
                        );
                    }
                    Err(rejection) => rejections.push((to, rejection)),
                },
            }
        }
        let (outcome, took) = finished.unwrap();
        Round {
            outcome,
            took,
            message,
            plaintexts,
            rejections,
            sent,
        }
    }
}
