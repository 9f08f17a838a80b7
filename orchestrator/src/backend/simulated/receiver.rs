//! A simulated receiver or dedicated mixer: it drives the real state machine as a receiver's conversation does.

use std::{rc::Rc, time::Duration};

use bytes::Bytes;
use panini_protocol::{
    SecretBytes,
    keys::HeldKey,
    receiver::{Delay, Job, Response, Step},
    request::{Answer, RequestKind},
    testbed::{Ciphertext, Stage},
};
use panini_results::spec::Channel;
use panini_simulator::{Cost, mixnet::Mixnet};
use rand_chacha::ChaCha8Rng;

use super::world::{Connection, News, ReceiverSide, World};
use crate::{
    control::{self, Event, Routed, digest},
    injection::{Blob, Departure, cheat, lock},
};

/// What a receiver does about a frame.
enum Reaction {
    Reply(Bytes),
    Submit(SecretBytes, Delay),
    /// The body is whole. The key is tried only after this acknowledgement.
    Open(Bytes, Box<Ciphertext>, HeldKey),
    AwaitMore,
    HangUp,
}

pub(super) fn on_frame(world: &mut World, connection: Rc<Connection>, frame: Bytes) {
    let (arrived, receiver, place) = (world.now(), connection.receiver, connection.place);
    let is_piece = connection.body.borrow().is_some();
    let stage = Stage::of(&frame)
        .filter(|_| !is_piece)
        .map(|(_, stage)| stage);
    let (reaction, time) = world.work(|world, rng| react(world, &connection, &frame, rng));
    let fingerprint = world.receivers[receiver]
        .party
        .take_fingerprints()
        .and_then(|all| all.first().copied());
    world.note(connection.round, |stamps, now| {
        if let Some(own) = stamps.receivers.get_mut(place) {
            stage.into_iter().for_each(|stage| own.note(stage, now));
            own.fingerprint = fingerprint.or(own.fingerprint);
        }
    });
    let name = match stage {
        Some(Stage::Request) => "make keys",
        Some(Stage::Ring) => "sign or wrap the key",
        Some(Stage::Batch) => "mix",
        _ => "take a frame",
    };
    world.act(receiver + 1, name, time, move |world| match reaction {
        Reaction::Reply(frame) => reply(world, connection, frame),
        Reaction::Submit(submission, delay) => {
            submit(world, &connection, &submission, (arrived, delay))
        }
        Reaction::Open(acknowledgement, ciphertext, key) => {
            reply(world, connection.clone(), acknowledgement);
            let (plaintext, time) = world.work(|_, rng| ciphertext.open_with(&key, rng));
            let anycast = digest(ciphertext.request().anycast.to_string());
            world.act(receiver + 1, "try the key", time, move |world| {
                report(
                    world,
                    &connection,
                    anycast,
                    plaintext.map(|bytes| digest(&*bytes)),
                )
            });
        }
        Reaction::AwaitMore => {}
        Reaction::HangUp => hang_up(world, connection),
    });
}

fn react(
    world: &mut World,
    connection: &Connection,
    frame: &Bytes,
    rng: &mut ChaCha8Rng,
) -> Reaction {
    let (now, sender) = (world.now(), world.sender.identity.public());
    // A body that follows its request at once has begun to arrive by the time that request is read.
    let is_eager = world.open.get(&connection.round).is_some_and(|open| {
        open.errand.workload.keeps_links || open.connections.len() > open.errand.order.len()
    });
    let ReceiverSide {
        party,
        machine,
        prepared,
    } = &mut world.receivers[connection.receiver];
    lock(&party.injected).record(sender, frame);
    if let Some((mut body, key)) = connection.body.take() {
        if !body.add(frame) {
            connection.body.replace(Some((body, key)));
            return Reaction::AwaitMore;
        }
        machine.retire(&sender, body.request().anycast, body.request().message);
        return Reaction::Open(
            body.request().answer(Answer::Done, &party.identity),
            body.into(),
            key,
        );
    }
    let honest = match machine.accept(&sender, frame, now, rng) {
        Ok(Step::Respond(Response::Reply { frame, .. } | Response::Close { frame, .. })) => frame,
        Ok(Step::Respond(Response::Submit { submission, .. })) => {
            return Reaction::Submit(submission, Delay::default());
        }
        Ok(Step::SubmitLater {
            submission, delay, ..
        }) => return Reaction::Submit(submission, delay),
        Ok(Step::Carry(Job { request, key, .. })) if request.kind == RequestKind::Keep => {
            *prepared = key.map(|key| (request.anycast, key));
            machine.retire(&sender, request.anycast, request.message);
            request.answer(Answer::Done, &party.identity)
        }
        Ok(Step::Carry(Job { request, key, .. })) => {
            let key = key.or_else(|| {
                prepared
                    .take_if(|(id, _)| *id == request.anycast)
                    .map(|(_, key)| key)
            });
            let ready = (!is_eager || connection.is_redialled)
                .then(|| request.answer(Answer::SendFrom(0), &party.identity));
            let Some(body) = Ciphertext::announced_by(request).zip(key) else {
                return Reaction::HangUp;
            };
            connection.body.replace(Some(body));
            let Some(ready) = ready else {
                return Reaction::AwaitMore;
            };
            ready
        }
        Err(_) => return Reaction::HangUp,
    };
    let injected = &mut *lock(&party.injected);
    injected.record(party.identity.public(), &honest);
    let altered = (!injected.script.cheats.is_empty()).then(|| {
        cheat::in_shuffle(
            &injected.script,
            &injected.recording,
            &party.identity,
            &honest,
            rng,
        )
    });
    Reaction::Reply(altered.flatten().unwrap_or(honest))
}

fn reply(world: &mut World, connection: Rc<Connection>, frame: Bytes) {
    if let Some((_, stage)) = Stage::of(&frame) {
        world.note(connection.round, |stamps, now| {
            if let Some(own) = stamps.receivers.get_mut(connection.place) {
                own.note(stage, now);
            }
        });
    }
    connection
        .clone()
        .send(world, false, frame.len(), move |world| {
            world.tell(News::ForSender(connection, frame))
        });
}

pub(super) fn hang_up(world: &mut World, connection: Rc<Connection>) {
    connection.clone().send(world, false, 0, move |world| {
        world.tell(News::HungUp(connection))
    });
}

/// Has the key leave, after its delay from when the ring `arrived`.
fn submit(
    world: &mut World,
    connection: &Connection,
    honest: &[u8],
    (arrived, delay): (Duration, Delay),
) {
    let (round, place, receiver, now) = (
        connection.round,
        connection.place,
        connection.receiver,
        world.now(),
    );
    let Some((rtt, limit)) = world.open.get(&round).map(|open| open.way_back(place)) else {
        return;
    };
    let injected = world.receivers[receiver].party.injected.clone();
    let (submissions, _) = world.work(|_, rng| {
        let injected = lock(&injected);
        cheat::submissions(&injected.script, &injected.recording, honest, rng)
    });
    let (ring_hold, uplink_hold) = (
        lock(&world.sender.injected).script.holds_at(place).ring,
        lock(&injected).script.holds_at(0).uplink,
    );
    let ready = now.max(arrived + delay.wait) + uplink_hold;
    let late = if ready + delay.hold > now {
        world.scheduler.costs.of(Cost::Timer)
    } else {
        Duration::ZERO
    };
    let (leaves, copies) = (ready + delay.hold + late, world.carriage.copies);
    if let Some(own) = world
        .notes
        .get_mut(&round)
        .map(|notes| &mut notes.stamps.receivers[place])
    {
        (own.signed, own.ready, own.sent) = (Some(now), Some(ready), Some(leaves));
        (own.wait, own.longest_hold) = (delay.wait + ring_hold + uplink_hold, delay.longest_hold);
        own.channel_bytes = (honest.len() * copies) as u64;
        world
            .carriage
            .suspicion(own)
            .into_iter()
            .for_each(|(ready, suspicion)| world.mixnet.watch.follow(receiver, ready, suspicion));
    }
    world.scheduler.at(leaves, move |world| {
        let is_direct = world.carriage.channel == Channel::Direct;
        for submission in std::iter::repeat_n(&submissions, copies)
            .flatten()
            .map(|bytes| bytes.to_vec())
        {
            if world
                .notes
                .get(&round)
                .is_some_and(|notes| !notes.captured.is_empty())
            {
                let bytes = Blob(if is_direct {
                    submission.clone()
                } else {
                    Vec::new()
                });
                lock(&injected)
                    .recording
                    .departures
                    .push(Departure { at: leaves, bytes });
            }
            match is_direct {
                true => world.scheduler.after(rtt / 2, move |world| {
                    world.tell(News::Submission(submission, Some(receiver.to_string())))
                }),
                false => Mixnet::send(world, receiver + 1, limit, move |world| {
                    world.tell(News::Submission(submission, None))
                }),
            }
        }
    });
}

/// The receiver has tried its key, and has a plaintext with this digest or none.
pub(super) fn report(
    world: &mut World,
    connection: &Connection,
    anycast: String,
    digest: Option<String>,
) {
    let at = world.now();
    if let Some(notes) = world.notes.get_mut(&connection.round) {
        notes.stamps.opened[connection.place] = Some(at);
        notes
            .captured
            .get_mut(connection.place)
            .into_iter()
            .for_each(|link| link.closed = link.flights.last().map(|flight| flight.last));
    }
    lock(&world.receivers[connection.receiver].party.injected)
        .recording
        .was_picked = Some(digest.is_some());
    let body = Event::Opened {
        anycast,
        at,
        digest,
        stamps: None,
    };
    world.reports.push(Routed {
        node: control::receiver(connection.receiver),
        body,
    });
}
