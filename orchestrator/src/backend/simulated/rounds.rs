//! Simulated rounds, packet by packet.

use std::{
    collections::BTreeMap,
    sync::{Arc, Mutex},
    time::Duration,
};

use anyhow::Context;
use bytes::Bytes;
use panini_protocol::{
    Abort, Carrier, Identity, PublicIdentity,
    keys::HeldKey,
    receiver::{Job, Receiver, Response, Step},
    request::Answer,
    sender::{Action, Anycast, Channel, Order},
    testbed::{Ciphertext, Secret, SecretTap},
};
use rand::{Rng, SeedableRng, rngs::OsRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::Exp1;

use crate::{
    control::{AttackOrder, Linked, Workload},
    injection::{
        Blob, Capture, Departure, Flight, Link, RING_FLIGHT, RoundState, Script, cheat, lock,
    },
};

/// A link takes from one to two times this long.
const LINK_DELAY: Duration = Duration::from_millis(1);

pub struct Simulation {
    sender: Party,
    receivers: Vec<(Party, Receiver)>,
    /// The mean delay at each of three mixes. Without one, keys go straight to the sender.
    mix_delay: Option<Duration>,
    /// For the links. Keys and draws come from the system, as on real nodes.
    rng: ChaCha8Rng,
    now: Duration,
}

struct Party {
    identity: Arc<Identity>,
    round: Arc<Mutex<RoundState>>,
}

/// What came of a simulated round.
pub struct Ended {
    pub outcome: Result<(), Abort>,
    /// Each receiver that got a plaintext, and whether that was the message.
    pub readers: Vec<(usize, bool)>,
    pub sender: Capture,
    pub receivers: Vec<Capture>,
}

/// Each names a place in the sender's list.
enum Packet {
    ToReceiver(usize, Bytes),
    ToSender(usize, Bytes),
    HangUp(usize),
    Submission(Vec<u8>, Option<String>),
}

/// The traffic of one round.
#[derive(Default)]
struct Traffic {
    links: Vec<Link>,
    /// By place in the list: the receivers that are taking a body, each with its key.
    bodies: BTreeMap<usize, (Ciphertext, HeldKey)>,
    /// By place in the list: when the latest frame on that link arrives.
    arrivals: BTreeMap<usize, Duration>,
    /// By the time of arrival, and then in the order of sending.
    in_flight: BTreeMap<(Duration, u64), Packet>,
    sent: u64,
}

impl Party {
    fn new() -> Self {
        Self {
            identity: Arc::new(Identity::generate(&mut OsRng)),
            round: Arc::default(),
        }
    }

    fn secret_tap(&self) -> SecretTap {
        let round = self.round.clone();
        Arc::new(move |kind: Secret, bytes: &[u8]| lock(&round).record_secret(kind, bytes))
    }
}

impl Traffic {
    fn post(&mut self, at: Duration, packet: Packet) {
        self.sent += 1;
        self.in_flight.insert((at, self.sent), packet);
    }
}

impl Simulation {
    pub fn new(receivers: usize, mix_delay: Option<Duration>, seed: u64) -> Self {
        let receiver = |_: usize| {
            let party = Party::new();
            let mut machine = Receiver::new(party.identity.clone());
            machine.expose_to(Some(party.secret_tap()));
            (party, machine)
        };
        Self {
            sender: Party::new(),
            receivers: (0..receivers).map(receiver).collect(),
            mix_delay,
            rng: ChaCha8Rng::seed_from_u64(seed),
            now: Duration::ZERO,
        }
    }

    fn load(&self, sender: Script, receivers: impl IntoIterator<Item = Script>) {
        lock(&self.sender.round).load(sender);
        self.receivers
            .iter()
            .zip(receivers)
            .for_each(|((party, _), script)| lock(&party.round).load(script));
    }

    fn identities(&self, order: impl Iterator<Item = usize>) -> Vec<PublicIdentity> {
        order
            .map(|receiver| self.receivers[receiver].0.identity.public())
            .collect()
    }

    /// One round, to the receivers in `order`.
    pub(super) fn run_round(
        &mut self,
        order: &[usize],
        (sender, receivers): (Script, Vec<Script>),
        workload: &Workload,
    ) -> anyhow::Result<Ended> {
        self.load(sender, receivers);
        let (identities, message) = (self.identities(order.iter().copied()), workload.message());
        let request = Order {
            message: message.clone().into(),
            receivers: identities.clone(),
            actual: workload.actual,
            timeout: workload.timeout,
            channel: match workload.channel {
                Carrier::NYM => Channel::Address("sender".into()),
                Carrier::Shuffle => Channel::ShuffleWith(workload.shuffle),
            },
            timestamp: self.now.as_secs(),
        };
        let mut anycast =
            Anycast::start(self.sender.identity.clone(), request, self.now, &mut OsRng)?;
        anycast.set_streaming(true);
        anycast.expose_to(&self.sender.secret_tap());
        let hello = |to_receiver: bool| Flight {
            to_receiver,
            first: self.now,
            last: self.now,
            ..Flight::default()
        };
        let link = Link {
            flights: vec![hello(true), hello(false)],
            ..Link::default()
        };
        let (mut traffic, mut readers) = (
            Traffic {
                links: vec![link; order.len()],
                ..Traffic::default()
            },
            Vec::new(),
        );
        let outcome = loop {
            match anycast.poll(self.now, &mut OsRng) {
                Some(Action::Finished(outcome)) => break outcome,
                Some(Action::Broadcast(frame)) => self.send(&mut traffic, 0..order.len(), &frame),
                Some(Action::Send { to, frame } | Action::Redial { to, frame }) => {
                    self.send(&mut traffic, to..to + 1, &frame)
                }
                Some(Action::Reached(_)) => {}
                None => match traffic
                    .in_flight
                    .first_entry()
                    .filter(|next| next.key().0 < anycast.deadline())
                {
                    None => self.now = anycast.deadline(),
                    Some(next) => {
                        self.now = next.key().0;
                        let packet = next.remove();
                        let read = self.deliver(packet, &mut anycast, order, &mut traffic);
                        readers.extend(
                            read.map(|(receiver, plaintext)| (receiver, plaintext == message)),
                        );
                    }
                },
            }
        };
        Ok(Ended {
            outcome,
            readers,
            sender: lock(&self.sender.round).capture(traffic.links, Some(&identities)),
            receivers: self
                .receivers
                .iter()
                .map(|(party, _)| lock(&party.round).capture(Vec::new(), None))
                .collect(),
        })
    }

    fn send(&mut self, traffic: &mut Traffic, places: std::ops::Range<usize>, frame: &Bytes) {
        lock(&self.sender.round).record(self.sender.identity.public(), frame);
        for place in places {
            let arrival = self.cross(traffic, place, true, frame);
            traffic.post(arrival, Packet::ToReceiver(place, frame.clone()));
        }
    }

    /// Notes a frame as a watcher of the link sees it, and returns when it arrives.
    fn cross(
        &mut self,
        traffic: &mut Traffic,
        place: usize,
        to_receiver: bool,
        frame: &Bytes,
    ) -> Duration {
        let (flights, holds) = (
            &mut traffic.links[place].flights,
            lock(&self.sender.round).script.holds_at(place),
        );
        let mut at = self.now;
        match flights
            .last_mut()
            .filter(|flight| flight.to_receiver == to_receiver)
        {
            Some(flight) => (flight.last, flight.size) = (at, flight.size + frame.len()),
            None => {
                at += match flights.len().checked_sub(RING_FLIGHT) {
                    Some(0) => holds.ring,
                    Some(1) => holds.uplink,
                    _ => Duration::ZERO,
                };
                flights.push(Flight {
                    to_receiver,
                    first: at,
                    last: at,
                    size: frame.len(),
                    head: Blob::default(),
                });
            }
        }
        let arrival = at + LINK_DELAY.mul_f64(self.rng.gen_range(1.0..2.0));
        // A link keeps its frames in order.
        let latest = traffic.arrivals.entry(place).or_default();
        *latest = arrival.max(*latest);
        *latest
    }

    /// Returns a receiver and its plaintext, if the packet gave one that.
    fn deliver(
        &mut self,
        packet: Packet,
        anycast: &mut Anycast,
        order: &[usize],
        traffic: &mut Traffic,
    ) -> Option<(usize, Vec<u8>)> {
        match packet {
            Packet::ToReceiver(place, frame) => {
                return self.answer(place, order[place], &frame, traffic);
            }
            Packet::ToSender(place, frame) => {
                lock(&self.sender.round)
                    .record(self.receivers[order[place]].0.identity.public(), &frame);
                anycast.on_frame(place, &frame, self.now);
            }
            Packet::HangUp(place) => anycast.on_link_lost(place, "the other side closed it".into()),
            Packet::Submission(bytes, tag) => {
                lock(&self.sender.round)
                    .recording
                    .arrivals
                    .push((bytes.clone(), tag));
                anycast.on_submission(bytes.into(), self.now);
            }
        }
        None
    }

    fn answer(
        &mut self,
        place: usize,
        receiver: usize,
        frame: &Bytes,
        traffic: &mut Traffic,
    ) -> Option<(usize, Vec<u8>)> {
        let (sender, (Party { identity, round }, machine)) =
            (self.sender.identity.public(), &mut self.receivers[receiver]);
        lock(round).record(sender, frame);
        if let Some((mut body, key)) = traffic.bodies.remove(&place) {
            if !body.add(frame) {
                traffic.bodies.insert(place, (body, key));
                return None;
            }
            let (done, plaintext) = (
                body.request().answer(Answer::Done, identity),
                body.open_with(&key, &mut OsRng),
            );
            machine.retire(&sender, body.request().anycast, body.request().message);
            lock(round).recording.was_picked = Some(plaintext.is_some());
            traffic.links[place].closed = Some(self.now);
            let arrival = self.cross(traffic, place, false, &done);
            traffic.post(arrival, Packet::ToSender(place, done));
            return plaintext.map(|plaintext| (receiver, plaintext.to_vec()));
        }
        let reply = match machine.accept(&sender, frame, self.now, &mut OsRng) {
            Ok(Step::Respond(Response::Reply { frame, .. } | Response::Close { frame, .. })) => {
                frame
            }
            Ok(Step::Respond(Response::Submit { submission, .. })) => {
                self.submit(receiver, submission.to_vec(), traffic);
                return None;
            }
            Ok(Step::Carry(Job {
                request,
                key: Some(key),
                ..
            })) => {
                let ready = request.answer(Answer::SendFrom(0), identity);
                traffic
                    .bodies
                    .extend(Ciphertext::announced_by(request).map(|body| (place, (body, key))));
                ready
            }
            Ok(Step::Carry(_)) | Err(_) => {
                traffic.post(self.now + LINK_DELAY, Packet::HangUp(place));
                return None;
            }
        };
        let reply = {
            let round = &mut *lock(round);
            round.record(identity.public(), &reply);
            let cheats = !round.script.cheats.is_empty();
            cheats
                .then(|| cheat::in_shuffle(&round.script, &round.recording, identity, &reply))
                .flatten()
                .unwrap_or(reply)
        };
        let arrival = self.cross(traffic, place, false, &reply);
        traffic.post(arrival, Packet::ToSender(place, reply));
        None
    }

    fn submit(&mut self, receiver: usize, submission: Vec<u8>, traffic: &mut Traffic) {
        let round = &mut *lock(&self.receivers[receiver].0.round);
        let at = self.now + round.script.holds_at(0).uplink;
        let is_direct = self.mix_delay.is_none();
        let seen = if is_direct {
            submission.clone()
        } else {
            Vec::new()
        };
        round.recording.departures.push(Departure {
            at,
            bytes: Blob(seen),
        });
        let mixing: Duration = [self.mix_delay; 3]
            .into_iter()
            .flatten()
            .map(|mean| mean.mul_f64(self.rng.sample(Exp1)))
            .sum();
        let source = is_direct.then(|| receiver.to_string());
        traffic.post(
            at + LINK_DELAY + mixing,
            Packet::Submission(submission, source),
        );
    }

    /// Has the sender cheat. Returns what it made of that, and the receivers who could read.
    pub(super) fn run_attack(
        &mut self,
        attack_order: &AttackOrder,
    ) -> anyhow::Result<(Linked, Vec<usize>)> {
        self.load(Script::default(), std::iter::repeat(Script::default()));
        let (honest, sender, mut readers) = (
            self.identities(0..attack_order.workload.receivers),
            self.sender.identity.clone(),
            Vec::new(),
        );
        let mut exchange = |receiver: usize, frame: Bytes| match self.receivers[receiver]
            .1
            .on_frame(&sender.public(), &frame, self.now, &mut OsRng)
            .ok()?
        {
            Response::Reply { frame, .. } => Some(frame),
            Response::Close { frame, sealed } => {
                readers.extend(sealed.and_then(|sealed| sealed.open()).map(|_| receiver));
                Some(frame)
            }
            Response::Submit { .. } => None,
        };
        let linked = attack_order.carry_out(&sender, &honest, &mut exchange);
        Ok((
            linked.context("the receivers refused a round that followed the rules")?,
            readers,
        ))
    }
}
