//! A receiver, whose sender signs anything. Each step is a pause in minutes and a frame, after a
//! first that says whether the receiver has a disk.

use std::time::Duration;

use panini_fuzz::{script, steps};

use super::{
    cast::{MESSAGE, RECEIVERS, ROUNDS, SENDER, record, start},
    frames::tasks,
};
use crate::{
    limits::{MAX_ADDRESS, MAX_RECEIVER_FRAME, MAX_SUBMISSION},
    receiver::{Receiver, Response, Step},
    tests::simulation::Path,
    wire::message::Message,
};

pub const MEMORY: u64 = 2 << 20;

pub fn run(input: &[u8]) -> bool {
    let (party, mut steps) = (&RECEIVERS[0], steps(input));
    let mut receiver = match steps.next() {
        Some((1, _)) => Receiver::with_disk(party.identity.clone()),
        _ => Receiver::new(party.identity.clone()),
    };
    let (mut rng, mut now, mut accepted) = (party.rng(), Duration::ZERO, true);
    let mut opened = Vec::new();
    for (minutes, frame) in steps {
        now += Duration::from_secs(60) * minutes.into();
        let reply = match receiver.accept(&SENDER.public, &SENDER.sign(frame), now, &mut rng) {
            Ok(Step::Respond(Response::Reply { frame, .. })) => frame,
            Ok(Step::Respond(Response::Close { frame, sealed })) => {
                if let Some(sealed) = sealed {
                    assert!(!opened.contains(&sealed.anycast()));
                    opened.push(sealed.anycast());
                    assert!(sealed.open().is_none_or(|message| *message == MESSAGE));
                }
                frame
            }
            Ok(
                Step::Respond(Response::Submit {
                    address,
                    submission,
                })
                | Step::SubmitLater {
                    address,
                    submission,
                    ..
                },
            ) => {
                assert!(address.len() <= MAX_ADDRESS && submission.len() <= MAX_SUBMISSION);
                continue;
            }
            Ok(Step::Carry(job)) => {
                receiver.retire(&SENDER.public, job.request.anycast, job.request.message);
                continue;
            }
            Err(_) => {
                accepted = false;
                continue;
            }
        };
        assert!(reply.len() <= MAX_RECEIVER_FRAME);
        Message::verify(&reply, &party.public).unwrap();
    }
    accepted
}

pub fn seeds() -> Vec<Vec<u8>> {
    let frames = |round| {
        let to_first = |(path, frame)| (path == Path::ToReceiver(0)).then_some((0, frame));
        record(round).into_iter().filter_map(to_first)
    };
    let id = start(2, &mut SENDER.rng()).id();
    let requests = tasks().map(|kind| (1, Message::PeerRequest([2; 16], kind).encode(id)));
    let mut seeds = Vec::new();
    for disk in [0, 1] {
        let first = || [(disk, Vec::new())].into_iter();
        seeds.extend(ROUNDS.map(|round| script(first().chain(frames(round)))));
        seeds.push(script(first().chain(frames(2)).chain(requests.clone())));
    }
    seeds
}
