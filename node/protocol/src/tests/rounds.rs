//! Whole rounds, on quiet links and on hostile ones.

use std::{collections::BTreeMap, time::Duration};

use rand::Rng;

use super::simulation::{Path, T, World, nym, ring_of, rng, untouched};
use crate::{
    Abort,
    crypto::ring::shape,
    crypto::submission::Key,
    limits::{
        MAX_MESSAGE, MAX_RECEIVER_FRAME, MAX_RECEIVERS, MAX_SENDER_FRAME, MAX_SHUFFLE_RECEIVERS,
        MAX_SUBMISSION,
    },
    receiver::Response,
    sender::{Action, Anycast, Channel, OrderError},
};

#[test]
fn exactly_n_receivers_get_exactly_the_message() {
    for seed in 0..40 {
        let mut rng = rng(seed);
        let receivers = rng.gen_range(1..=20);
        let actual = [1, receivers, rng.gen_range(1..=receivers)][seed as usize % 3];
        let size = [0, 1, 15, 16, 17, rng.gen_range(0..100_000)][rng.gen_range(0..6)];
        let channel = if seed % 4 == 0 {
            Channel::Shuffle
        } else {
            nym()
        };
        World::new(receivers, seed)
            .quiet_round(actual, size, channel)
            .assert_delivered_to(actual);
    }
}

#[test]
fn the_smallest_ring_and_the_largest_message_work() {
    World::new(1, 0)
        .quiet_round(1, 0, nym())
        .assert_delivered_to(1);
    World::new(1, 0)
        .quiet_round(1, 0, Channel::Shuffle)
        .assert_delivered_to(1);
    let round = World::new(2, 0).quiet_round(1, MAX_MESSAGE, nym());
    round.assert_delivered_to(1);
    let largest = round
        .sent
        .iter()
        .map(|(_, bytes)| bytes.len())
        .max()
        .unwrap();
    assert!(largest + 48 * (MAX_RECEIVERS - 1) <= MAX_SENDER_FRAME);
}

#[test]
fn a_large_message_gets_more_than_the_timeout_to_go_round_and_a_small_one_does_not() {
    let slow = |_, bytes: Vec<u8>| {
        if bytes[1] == 4 {
            vec![(T + Duration::from_secs(1), bytes)]
        } else {
            untouched(bytes)
        }
    };
    World::new(2, 0)
        .round(1, 4 << 20, nym(), slow)
        .assert_delivered_to(1);
    assert_eq!(
        World::new(2, 0).round(1, 4096, nym(), slow).outcome,
        Err(Abort::Unacknowledged {
            receivers: vec![0, 1]
        })
    );
}

#[test]
fn the_largest_shuffle_fits_its_frames() {
    let round = World::new(MAX_SHUFFLE_RECEIVERS, 0).quiet_round(3, 10, super::simulation::plain());
    round.assert_delivered_to(3);
    assert!(
        round
            .sent
            .iter()
            .all(|(_, bytes)| bytes.len() <= MAX_RECEIVER_FRAME)
    );
}

#[test]
#[ignore = "signs 1,024 times over a ring of 1,024, which takes minutes"]
fn the_largest_anycast_reaches_everyone() {
    World::new(MAX_RECEIVERS, 0)
        .quiet_round(MAX_RECEIVERS, 100, nym())
        .assert_delivered_to(MAX_RECEIVERS);
}

#[test]
fn a_submission_fits_one_packet_up_to_the_largest_ring() {
    assert!((1..=MAX_RECEIVERS).all(|members| shape(members).is_some()));
    let mut rng = rng(1);
    for members in [1, 5, 257, 1000, MAX_RECEIVERS] {
        let (context, secrets) = ring_of(members, &mut rng);
        let submission = context
            .submit(&secrets[0], &Key::random(&mut rng), &mut rng)
            .unwrap();
        assert!(submission.len() <= MAX_SUBMISSION);
        assert!(context.verify(&[submission]).is_ok());
    }
}

#[test]
fn under_loss_delay_replay_and_tampering_a_round_delivers_or_fails_by_name() {
    let mut causes: BTreeMap<&str, usize> = BTreeMap::new();
    for seed in 0..120 {
        let mut rng = rng(seed);
        let receivers = rng.gen_range(1..=5);
        let actual = rng.gen_range(1..=receivers);
        let mut world = World::new(receivers, seed);
        // The earlier round's packets are there to be replayed into this one.
        let mut seen = world.quiet_round(actual, 64, nym()).sent;
        let channel = if seed % 3 == 0 {
            Channel::Shuffle
        } else {
            nym()
        };
        let round = world.round(actual, 64, channel, |path, mut bytes| {
            seen.push((path, bytes.clone()));
            let delay = Duration::from_millis(rng.gen_range(0..400));
            match rng.gen_range(0..70) {
                0 => vec![],
                1 => vec![(T * 2, bytes)],
                2 | 3 => vec![(delay, bytes.clone()), (delay * 2, bytes)],
                4 | 5 => vec![
                    (delay, bytes),
                    (delay / 2, seen[rng.gen_range(0..seen.len())].1.clone()),
                ],
                6 | 7 => {
                    let bit = rng.gen_range(0..bytes.len() * 8);
                    bytes[bit / 8] ^= 1 << (bit % 8);
                    vec![(delay, bytes)]
                }
                8 => vec![(delay, bytes[..rng.gen_range(0..bytes.len())].to_vec())],
                _ => vec![(delay, bytes)],
            }
        });
        match &round.outcome {
            Ok(()) => round.assert_delivered_to(actual),
            Err(Abort::Unacknowledged { .. }) => {
                assert!(round.plaintexts.len() <= actual);
                round.assert_nobody_reads_twice_or_wrongly();
            }
            Err(abort) => {
                round.assert_aborted(abort.clone());
                // A shuffle has a T for each step, and those that ended took under a second.
                assert!(round.took <= T + Duration::from_secs(if seed % 3 == 0 { 8 } else { 0 }));
            }
        }
        assert!(
            round
                .sent
                .iter()
                .all(|(_, bytes)| !bytes.windows(16).any(|w| w == &round.message[..16]))
        );
        *causes
            .entry(
                round
                    .outcome
                    .as_ref()
                    .map_or_else(Abort::cause, |()| "delivered"),
            )
            .or_default() += 1;
        world
            .quiet_round(actual, 64, nym())
            .assert_delivered_to(actual);
    }
    for cause in [
        "delivered",
        "timeout",
        "bad-message",
        "invalid-signature",
        "unacknowledged",
    ] {
        assert!(
            causes.contains_key(cause),
            "no round ended as {cause}: {causes:?}"
        );
    }
}

#[test]
fn copies_and_strangers_submissions_do_not_disturb_a_round() {
    let round = World::new(4, 2).round(2, 100, nym(), |path, bytes| {
        let Path::Anonymous(_) = path else {
            return untouched(bytes);
        };
        let mut stranger = bytes.clone();
        stranger[1] ^= 1;
        [vec![], vec![0; 5000], stranger, bytes.clone(), bytes]
            .into_iter()
            .flat_map(untouched)
            .collect()
    });
    round.assert_delivered_to(2);
}

#[test]
fn picked_and_unpicked_receivers_get_the_same_bytes_and_answer_alike() {
    let round = World::new(6, 3).quiet_round(2, 300, nym());
    let trace = |receiver| -> Vec<usize> {
        let own = [Path::ToSender(receiver), Path::Anonymous(receiver)];
        round
            .sent
            .iter()
            .filter(|(path, _)| own.contains(path))
            .map(|(_, bytes)| bytes.len())
            .collect()
    };
    let heard = |receiver| -> Vec<&Vec<u8>> {
        round
            .sent
            .iter()
            .filter(|(path, _)| *path == Path::ToReceiver(receiver))
            .map(|(_, bytes)| bytes)
            .collect()
    };
    assert_eq!(trace(0).len(), 3);
    assert!((1..6).all(|receiver| trace(receiver) == trace(0) && heard(receiver) == heard(0)));
}

/// Runs anycasts of one receiver in lockstep, up to their distribution frames.
fn up_to_distribution(world: &mut World, anycasts: &mut [Anycast]) -> Vec<bytes::Bytes> {
    let mut frames = vec![];
    for step in 0..3 {
        for anycast in anycasts.iter_mut() {
            let actions: Vec<_> =
                std::iter::from_fn(|| anycast.poll(world.now, &mut world.rng)).collect();
            let frame = actions.into_iter().find_map(|action| match action {
                Action::Broadcast(frame) => Some(frame),
                _ => None,
            });
            if step == 2 {
                frames.extend(frame);
                continue;
            }
            match world.deliver(0, &frame.unwrap()).unwrap() {
                Response::Reply { frame, .. } => anycast.on_frame(0, &frame, world.now),
                Response::Submit { submission, .. } => anycast.on_submission(submission, world.now),
                Response::Close { .. } => panic!("closed early"),
            }
        }
    }
    frames
}

#[test]
fn several_anycasts_run_at_once() {
    let mut world = World::new(1, 4);
    let orders = [10, 20, 30].map(|size| world.order(1, size, nym()));
    let messages = orders.each_ref().map(|order| order.message.clone());
    let mut anycasts = orders.map(|order| world.start(order));
    let frames = up_to_distribution(&mut world, &mut anycasts);
    assert_eq!(frames.len(), 3);
    for (frame, message) in frames.iter().zip(messages).rev() {
        let Ok(Response::Close { sealed, .. }) = world.deliver(0, frame) else {
            panic!("not closed")
        };
        assert_eq!(sealed.unwrap().open(), Some(message));
    }
}

#[test]
fn a_broken_distribution_resumes_with_the_same_bytes_and_is_opened_once() {
    let mut world = World::new(1, 5);
    let order = world.order(1, 50, nym());
    let mut anycasts = [world.start(order)];
    let frame = up_to_distribution(&mut world, &mut anycasts).remove(0);
    let [anycast] = &mut anycasts;
    assert!(matches!(
        world.deliver(0, &frame),
        Ok(Response::Close {
            sealed: Some(_),
            ..
        })
    ));
    anycast.on_link_lost(0, "reset".into());
    assert_eq!(
        anycast.poll(world.now, &mut world.rng),
        Some(Action::Redial {
            to: 0,
            frame: frame.clone()
        })
    );
    let Ok(Response::Close {
        frame,
        sealed: None,
    }) = world.deliver(0, &frame)
    else {
        panic!("opened twice")
    };
    anycast.on_frame(0, &frame, world.now);
    assert_eq!(
        anycast.poll(world.now, &mut world.rng),
        Some(Action::Finished(Ok(())))
    );
}

#[test]
fn an_abandoned_key_is_wiped() {
    let mut world = World::new(1, 6);
    let order = world.order(1, 50, nym());
    let mut anycasts = [world.start(order)];
    let frame = up_to_distribution(&mut world, &mut anycasts).remove(0);
    let (sender, id) = (world.sender.public(), anycasts[0].id());
    let holds_key = |world: &mut World| world.receivers[0].holds_key(&sender, id);
    world.receivers[0].expire(world.now + Duration::from_secs(3000));
    assert!(holds_key(&mut world));
    world.receivers[0].expire(world.now + Duration::from_secs(4000));
    assert!(!holds_key(&mut world));
    assert!(world.deliver(0, &frame).is_err());
}

#[test]
fn orders_past_a_limit_are_refused() {
    let mut world = World::new(MAX_SHUFFLE_RECEIVERS + 1, 7);
    let mut refusal = |actual, size, channel, change: fn(&mut crate::sender::Order)| {
        let mut order = world.order(actual, size, channel);
        change(&mut order);
        Anycast::start(world.sender.clone(), order, world.now, &mut world.rng)
            .err()
            .unwrap()
    };
    assert_eq!(
        refusal(0, 1, nym(), |_| ()),
        OrderError::Actual {
            given: 0,
            limit: 65
        }
    );
    assert_eq!(
        refusal(66, 1, nym(), |_| ()),
        OrderError::Actual {
            given: 66,
            limit: 65
        }
    );
    assert_eq!(
        refusal(1, MAX_MESSAGE + 1, nym(), |_| ()),
        OrderError::MessageSize(MAX_MESSAGE + 1)
    );
    assert_eq!(
        refusal(1, 1, super::simulation::plain(), |_| ()),
        OrderError::Receivers {
            given: 65,
            limit: 64
        }
    );
    assert_eq!(
        refusal(1, 1, nym(), |o| o.receivers.clear()),
        OrderError::Receivers {
            given: 0,
            limit: 1024
        }
    );
    assert_eq!(
        refusal(1, 1, nym(), |o| o.receivers[1] = o.receivers[0]),
        OrderError::RepeatedReceiver
    );
    assert_eq!(
        refusal(1, 1, nym(), |o| o.timeout = Duration::ZERO),
        OrderError::Timeout
    );
}
