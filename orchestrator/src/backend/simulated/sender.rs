//! The simulated sender: it drives the real state machine as the sender actor does.

use std::{rc::Rc, time::Duration};

use bytes::Bytes;
use panini_protocol::{
    Abort, AnycastId, Carrier, SecretBytes,
    keys::KeySet,
    sender::{Action, Anycast, Channel, Milestone, Order, SignedRing},
    testbed::Stage,
};

use super::world::{Connection, Errand, News, Open, World};
use crate::{
    control::{Aborted, Event, Routed, SENDER, Sent, digest, fingerprint_in},
    injection::{Cheat, cheat, lock},
};

/// The sender waits this long before it dials again.
const REDIAL_PAUSE: Duration = Duration::from_millis(200);
/// A Nym address has so many characters.
const ADDRESS: usize = 134;
/// A ring is dated from this time, in seconds, so that its frame has its usual length.
const EPOCH: u64 = 1_800_000_000;

/// What the first part of a round, which is not timed, leaves for the second.
pub(super) enum Head {
    Keys(AnycastId, KeySet),
    Ring(SignedRing),
}

pub(super) fn start(world: &mut World, errand: Errand, head: Option<Head>) {
    let (
        Errand {
            workload,
            order,
            due,
        },
        now,
    ) = (errand.clone(), world.now());
    let (round, is_preparing) = (
        workload.number,
        (workload.prepared || workload.signs_ahead) && head.is_none(),
    );
    let has_keys = matches!(head, Some(Head::Keys(..)));
    let mut parties = world.parties(&order);
    let mixers = world.keys_of(&parties[order.len()..]);
    if has_keys {
        parties.truncate(order.len());
    }
    let request = Order {
        message: workload.message().into(),
        receivers: world.keys_of(&order),
        actual: workload.actual,
        timeout: workload.timeout,
        channel: match workload.channel {
            Carrier::NYM => Channel::Address("n".repeat(ADDRESS)),
            Carrier::Shuffle if parties.len() == order.len() => {
                Channel::ShuffleWith(workload.shuffle)
            }
            Carrier::Shuffle => Channel::MixedBy {
                settings: workload.shuffle,
                mixers,
            },
        },
        timestamp: EPOCH + now.as_secs(),
    };
    world.note(round, |stamps, _| {
        (stamps.sender.started, stamps.sender.verified) = (due, has_keys.then_some(due))
    });
    let identity = world.sender.identity.clone();
    let (begun, time) = world.work(|_, rng| match head {
        Some(Head::Ring(ring)) => Anycast::start_signed(identity, request, ring, now),
        None if workload.signs_ahead => Anycast::sign_ahead(identity, request, now, rng),
        Some(Head::Keys(id, keys)) => Anycast::distribute(identity, request, id, keys, now),
        None if is_preparing => Anycast::prepare(identity, request, now, rng),
        None => Anycast::start(identity, request, now, rng),
    });
    let mut machine = match begun {
        Ok(machine) => machine,
        Err(error) => {
            return report(
                world,
                round,
                String::new(),
                Err(Aborted::new("refused", error.to_string())),
            );
        }
    };
    machine.set_streaming(workload.streams);
    machine.set_eager(workload.keeps_links);
    machine.set_key_timing(workload.timing);
    machine.expose_to(&world.sender.secret_tap());
    let connections = Vec::from_iter(
        parties
            .iter()
            .enumerate()
            .map(|(place, receiver)| Connection::new(round, place, *receiver, false)),
    );
    let open = Open {
        machine,
        errand,
        paths: workload.paths_with_mixers(),
        connections: connections.clone(),
        milestones: [due; 4],
        is_preparing,
        has_timer: false,
        is_over: false,
    };
    world.open.insert(round, open);
    world.act(0, "start", time, move |world| {
        connections
            .into_iter()
            .for_each(|connection| dial(world, connection))
    });
    drive(world, round, "start", |_, _| ());
}

fn dial(world: &mut World, connection: Rc<Connection>) {
    if let Some(path) = world
        .open
        .get(&connection.round)
        .map(|open| open.paths[connection.place])
    {
        connection.clone().open(world, path, move |world| {
            on_link_lost(world, &connection, "Connection refused")
        });
    }
}

pub(super) fn on_link_lost(world: &mut World, connection: &Connection, reason: &str) {
    if !connection.is_closed.get() {
        connection.release(world, false);
        drive(world, connection.round, "lose a link", |machine, _| {
            machine.on_link_lost(connection.place, reason.into())
        });
    }
}

pub(super) fn on_frame(world: &mut World, connection: &Connection, frame: &Bytes) {
    if connection.is_closed.get() {
        return;
    }
    lock(&world.sender.injected).record(
        world.receivers[connection.receiver].party.identity.public(),
        frame,
    );
    note_frame(world, connection, frame);
    drive(world, connection.round, "take a frame", |machine, now| {
        machine.on_link_up(connection.place, connection.up_since.get());
        machine.on_frame(connection.place, frame, now);
    });
}

/// `source` is what the channel says of the submission's author.
pub(super) fn on_submission(world: &mut World, submission: &[u8], source: Option<String>) {
    let mut injected = lock(&world.sender.injected);
    let replays = injected
        .script
        .has(Cheat::Replay)
        .then(|| [Some(submission.to_vec()), injected.earlier.clone()]);
    if injected.script.corrupt || replays.is_some() {
        injected
            .recording
            .arrivals
            .push((submission.into(), source));
    }
    drop(injected);
    for bytes in [submission.to_vec()]
        .into_iter()
        .chain(replays.into_iter().flatten().flatten())
    {
        let id = AnycastId::of_submission(&bytes);
        if let Some(round) = world
            .open
            .iter()
            .find(|(_, open)| Some(open.machine.id()) == id)
            .map(|(round, _)| *round)
        {
            world.note(round, |stamps, now| {
                stamps
                    .sender
                    .arrivals
                    .extend(fingerprint_in(&bytes).map(|key| (key, now)))
            });
            drive(world, round, "take a key", |machine, now| {
                machine.on_submission(SecretBytes::from(bytes), now)
            });
        }
    }
}

fn note_frame(world: &mut World, connection: &Connection, frame: &[u8]) {
    let id = world
        .open
        .get(&connection.round)
        .map(|open| open.machine.id());
    if let Some((_, stage)) = Stage::of(frame).filter(|(of, _)| Some(*of) == id) {
        world.note(connection.round, |stamps, now| {
            stamps.sender.links[connection.place].note(stage, now)
        });
    }
}

/// Applies an event to an anycast that is still open. Each action that follows is carried out once the
/// work before it has been done.
fn drive(
    world: &mut World,
    round: u64,
    mut name: &'static str,
    event: impl FnOnce(&mut Anycast, Duration),
) {
    let Some(mut open) = world.open.remove(&round) else {
        return;
    };
    let (now, mut actions) = (world.now(), Vec::new());
    let ((), mut time) = world.work(|_, _| {
        if !open.is_over {
            event(&mut open.machine, now)
        }
    });
    while !open.is_over
        && let (Some(action), more) = world.work(|_, rng| open.machine.poll(now, rng))
    {
        if !more.0.is_zero() {
            let earlier = std::mem::take(&mut actions);
            world.act(0, name, std::mem::replace(&mut time, more), move |world| {
                carry_out(world, round, earlier)
            });
            name = if matches!(action, Action::Broadcast(_)) {
                "draw and encrypt"
            } else {
                "verify the keys"
            };
        }
        open.is_over = matches!(action, Action::Finished(_));
        actions.push(action);
    }
    world.act(0, name, time, move |world| carry_out(world, round, actions));
    if let Some(all) = world.sender.take_fingerprints() {
        world.note(round, |stamps, _| stamps.sender.fingerprints = all);
    }
    if !open.is_over && !std::mem::replace(&mut open.has_timer, true) {
        let is_preparing = open.is_preparing;
        world.scheduler.at(open.machine.deadline(), move |world| {
            on_timer(world, round, is_preparing)
        });
    }
    world.open.insert(round, open);
}

/// The timer of a preparation means nothing to the part that follows it.
fn on_timer(world: &mut World, round: u64, is_preparing: bool) {
    if let Some(open) = world
        .open
        .get_mut(&round)
        .filter(|open| open.is_preparing == is_preparing)
    {
        open.has_timer = false;
        drive(world, round, "check the time", |_, _| ());
    }
}

fn carry_out(world: &mut World, round: u64, actions: Vec<Action>) {
    for action in actions {
        let now = world.now();
        let Some(open) = world.open.get_mut(&round) else {
            return;
        };
        match action {
            Action::Broadcast(frame) => open.connections[..open.errand.order.len()]
                .to_vec()
                .iter()
                .for_each(|connection| send(world, connection, &frame)),
            Action::Send { to, frame } => {
                let connection = open.connections[to].clone();
                send(world, &connection, &frame);
            }
            Action::Redial { to, frame } => {
                let connection = Connection::new(round, to, open.errand.order[to], true);
                open.connections[to] = connection.clone();
                send(world, &connection, &frame);
                world
                    .scheduler
                    .after(REDIAL_PAUSE, move |world| dial(world, connection));
            }
            Action::Reached(Milestone::RingSent) => {
                open.milestones[1] = now;
                world.note(round, |stamps, _| stamps.sender.ring_sent = Some(now));
            }
            Action::Reached(Milestone::KeysArrived) => open.milestones[2] = now,
            Action::Reached(Milestone::KeysVerified) => {
                open.milestones[3] = now;
                world.note(round, |stamps, _| stamps.sender.verified = Some(now));
            }
            Action::Finished(outcome) => finish(world, round, outcome),
        }
    }
}

fn send(world: &mut World, connection: &Rc<Connection>, frame: &Bytes) {
    let (mut frame, mut is_tampered, injected) =
        (frame.clone(), false, world.sender.injected.clone());
    let mut injected = lock(&injected);
    injected.record(world.sender.identity.public(), &frame);
    if connection.place == 0 && !injected.script.cheats.is_empty() {
        let (altered, _) = world.work(|world, rng| {
            let (script, victim) = (
                &injected.script,
                world.receivers[connection.receiver].party.identity.public(),
            );
            cheat::as_sender(
                script,
                &injected.recording,
                &world.sender.identity,
                (&frame, &victim),
                || is_tampered = script.has(Cheat::Tamper),
                rng,
            )
        });
        frame = altered.unwrap_or(frame);
    }
    drop(injected);
    note_frame(world, connection, &frame);
    let at_receiver = connection.clone();
    connection.send(world, true, frame.len(), move |world| match is_tampered {
        true => world.tell(News::Garbled(at_receiver)),
        false => world.tell(News::ForReceiver(at_receiver, frame)),
    });
}

fn finish(world: &mut World, round: u64, outcome: Result<(), Abort>) {
    let Some(Open {
        mut machine,
        errand,
        connections,
        milestones,
        ..
    }) = world.open.remove(&round)
    else {
        return;
    };
    let (now, keeps) = (world.now(), outcome.is_ok() && errand.workload.keeps_links);
    connections
        .iter()
        .for_each(|connection| connection.release(world, keeps));
    let keys = machine
        .take_keys()
        .map(|keys| Head::Keys(machine.id(), keys));
    match keys.or(machine.take_signed_ring().map(Head::Ring)) {
        head @ Some(_) => start(world, Errand { due: now, ..errand }, head),
        None => {
            let outcome = outcome
                .map(|()| milestones)
                .map_err(|abort| Aborted::of(abort, now - milestones[0]));
            report(world, round, digest(machine.id().to_string()), outcome);
        }
    }
}

pub(super) fn report(
    world: &mut World,
    number: u64,
    anycast: String,
    outcome: Result<[Duration; 4], Aborted>,
) {
    let body = Event::Sent(Sent {
        number,
        anycast,
        outcome,
        stamps: None,
    });
    world.reports.push(Routed {
        node: SENDER.into(),
        body,
    });
    world.tell(News::RoundOver);
}
