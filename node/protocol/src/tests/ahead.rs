//! Rounds whose ring is signed before they start.

use std::time::Duration;

use bytes::Bytes;

use super::simulation::{T, World, nym};
use crate::{
    Abort, KeyTiming, Rejection,
    receiver::{Delay, Response, Step},
    sender::{Action, Anycast},
};

/// What happened while an anycast was played to its end.
#[derive(Default)]
struct Seen {
    delays: Vec<Delay>,
    readers: usize,
    frames: Vec<Bytes>,
}

/// The receiver `absent` hears nothing.
fn play(
    world: &mut World,
    anycast: &mut Anycast,
    absent: Option<usize>,
) -> (Result<(), Abort>, Seen) {
    let mut seen = Seen::default();
    loop {
        let (frame, receivers) = match anycast.poll(world.now, &mut world.rng) {
            Some(Action::Broadcast(frame)) => (frame, 0..world.receivers.len()),
            Some(Action::Send { to, frame } | Action::Redial { to, frame }) => (frame, to..to + 1),
            Some(Action::Reached(_)) => continue,
            Some(Action::Finished(outcome)) => return (outcome, seen),
            None => {
                world.now = anycast.deadline();
                continue;
            }
        };
        seen.frames.push(frame.clone());
        for to in receivers.filter(|to| (Some(*to), frame[1]) != (absent, 29)) {
            match world.receivers[to]
                .accept(&world.sender.public(), &frame, world.now, &mut world.rng)
                .unwrap()
            {
                Step::Respond(Response::Reply { frame, .. }) => {
                    anycast.on_frame(to, &frame, world.now)
                }
                Step::Respond(Response::Close { frame, sealed }) => {
                    seen.readers += usize::from(sealed.and_then(|sealed| sealed.open()).is_some());
                    anycast.on_frame(to, &frame, world.now);
                    seen.frames.push(frame);
                }
                Step::SubmitLater {
                    submission, delay, ..
                } => {
                    seen.delays.push(delay);
                    anycast.on_submission(submission, world.now);
                }
                _ => panic!("a key left without its delay"),
            }
        }
    }
}

fn sign_ahead(world: &mut World, timing: KeyTiming) -> Anycast {
    let order = world.order(1, 0, nym());
    let mut anycast =
        Anycast::sign_ahead(world.sender.clone(), order, world.now, &mut world.rng).unwrap();
    anycast.set_key_timing(timing);
    anycast
}

#[test]
fn keys_that_were_signed_ahead_leave_only_at_the_start_and_only_once() {
    let (mut world, hold) = (World::new(3, 1), Duration::from_secs(1));
    let mut ahead = sign_ahead(&mut world, KeyTiming { hold, align: true });
    let (outcome, seen) = play(&mut world, &mut ahead, None);
    assert_eq!((outcome, seen.delays.len()), (Ok(()), 0));

    world.now += T * 6;
    let (order, ring) = (world.order(2, 8, nym()), ahead.take_signed_ring().unwrap());
    let mut round = Anycast::start_signed(world.sender.clone(), order, ring, world.now).unwrap();
    assert_eq!(round.deadline(), world.now + T + hold);
    let (outcome, seen) = play(&mut world, &mut round, None);
    assert_eq!((outcome, seen.readers, seen.delays.len()), (Ok(()), 2, 3));
    // Nobody waits for signatures that are made already.
    assert!(
        seen.delays
            .iter()
            .all(|delay| (delay.wait, delay.longest_hold) == (Duration::ZERO, hold))
    );
    let again = world.receivers[0].accept(
        &world.sender.public(),
        &seen.frames[0],
        world.now,
        &mut world.rng,
    );
    assert_eq!(again.err(), Some(Rejection::OutOfTurn));
}

#[test]
fn a_receiver_that_does_not_sign_is_named_and_there_is_no_ring_to_start() {
    let mut world = World::new(3, 1);
    let mut ahead = sign_ahead(&mut world, KeyTiming::default());
    assert_eq!(
        play(&mut world, &mut ahead, Some(1)).0,
        Err(Abort::Silent { receivers: vec![1] })
    );
    assert!(ahead.take_signed_ring().is_none());
}
