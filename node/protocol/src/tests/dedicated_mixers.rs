//! Shuffles in which other parties mix, and the receivers do not.

use bytes::Bytes;

use super::{
    groups::wins_in,
    simulation::{Path, T, World, untouched},
};
use crate::{
    Abort, GroupPolicy, Refusal, Rejection, ShuffleSettings, evidence,
    limits::{MAX_DEDICATED_MIXERS, MAX_MIXED_RECEIVERS},
    receiver::{Receiver, Response},
    sender::{Action, Anycast, Channel, OrderError},
    shuffle::{Round, evidence::Proof},
    testbed::{Attack, Message, Mixers, ShuffleMessage},
};

#[test]
fn the_round_trips_grow_with_the_mixers_and_not_with_the_receivers() {
    for (receivers, mixers) in [(1, 1), (2, 3), (70, 3), (2, MAX_DEDICATED_MIXERS)] {
        let mut world = World::with_mixers(receivers, mixers, 1);
        let round = world.quiet_round(1, 8, world.shuffle(false));
        round.assert_delivered_to(1);
        // The offers, the onions, the turns, the vote and the ciphertext, at 2 ms each.
        assert_eq!(round.took.as_millis(), 2 * (mixers as u128 + 4));
        let frames_to = |party: usize| {
            round
                .sent
                .iter()
                .filter(|sent| sent.0 == Path::ToReceiver(party))
                .count()
        };
        assert_eq!((frames_to(0), frames_to(receivers)), (3, 2));
    }
}

#[test]
fn a_mixer_is_named_by_its_place_until_its_turn_is_over() {
    for lost in [25, 15] {
        let mut world = World::with_mixers(2, 2, 1);
        let round = world.round(1, 8, world.shuffle(false), |path, bytes| {
            if (path, bytes[1]) == (Path::ToSender(3), lost) {
                vec![]
            } else {
                untouched(bytes)
            }
        });
        round.assert_aborted(Abort::Silent { receivers: vec![3] });
    }
    // Each mixer hangs up after its turn, and babbles.
    let mut world = World::with_mixers(2, 2, 1);
    let order = world.order(1, 8, world.shuffle(false));
    let mut anycast = world.start(order);
    let outcome = loop {
        let (frame, parties) = match anycast.poll(world.now, &mut world.rng).unwrap() {
            Action::Broadcast(frame) => (frame, 0..2),
            Action::Send { to, frame } | Action::Redial { to, frame } => (frame, to..to + 1),
            Action::Reached(_) => continue,
            Action::Finished(outcome) => break outcome,
        };
        for party in parties {
            let (Response::Reply { frame, .. } | Response::Close { frame, .. }) =
                world.deliver(party, &frame).unwrap()
            else {
                panic!()
            };
            anycast.on_frame(party, &frame, world.now);
            if frame[1] == 15 {
                anycast.on_frame(party, &Bytes::from("noise"), world.now);
                anycast.on_link_lost(party, "it hung up".into());
            }
        }
    };
    assert_eq!(outcome, Ok(()));
}

#[test]
fn an_order_with_unfit_mixers_is_refused() {
    let mut world = World::with_mixers(2, MAX_DEDICATED_MIXERS + 1, 1);
    let (all, receiver, sender) = (
        world.mixer_keys(),
        world.receiver_keys()[0],
        world.sender.public(),
    );
    for (mixers, error) in [
        (vec![], OrderError::DedicatedMixers(0)),
        (all.clone(), OrderError::DedicatedMixers(all.len())),
        (vec![all[0], all[0]], OrderError::RepeatedMixer),
        (vec![all[0], receiver], OrderError::RepeatedMixer),
        (vec![all[0], sender], OrderError::SenderMixes),
    ] {
        let order = world.order(
            1,
            8,
            Channel::MixedBy {
                settings: ShuffleSettings::default(),
                mixers,
            },
        );
        assert_eq!(
            Anycast::start(world.sender.clone(), order, T, &mut world.rng).err(),
            Some(error)
        );
    }
    let most = |mixers: usize| ShuffleSettings::default().max_receivers_mixed_by(mixers);
    assert_eq!((most(10), most(16)), (MAX_MIXED_RECEIVERS, 8665));
}

#[test]
fn a_sender_who_invents_mixers_wins_unless_a_mixer_is_pinned_and_other_cheats_take_an_open_group() {
    let wins = |attack: Attack, is_open: bool, is_pinned: bool| {
        let mut world = World::with_mixers(2, 1, 1);
        let pinned = if is_pinned {
            world.mixer_keys()
        } else {
            Vec::new()
        };
        world
            .receivers
            .iter_mut()
            .for_each(|receiver| receiver.trust_mixers(pinned.clone()));
        wins_in(
            world,
            attack,
            ShuffleSettings {
                is_open,
                ..ShuffleSettings::default()
            },
        )
    };
    for is_open in [false, true] {
        assert_eq!(wins(Attack::InventMixers, is_open, false), 40);
        for attack in [Attack::InventMixers, Attack::SplitView, Attack::CopyOnion] {
            assert!(
                (8..=32).contains(&wins(attack, is_open, true)),
                "{attack:?}"
            );
        }
    }
    assert_eq!(wins(Attack::SwapOnions, false, true), 40);
    assert!((8..=32).contains(&wins(Attack::SwapOnions, true, true)));
}

#[test]
fn a_receiver_that_insists_on_open_groups_needs_a_pinned_mixer_too() {
    let mut world = World::with_mixers(2, 2, 1);
    let policy = GroupPolicy::new(world.receiver_keys(), 2);
    world.receivers[1].insist_on(policy);
    let refused = |refusal: Refusal| Abort::Refused {
        receiver: 1,
        refusal,
    };
    world
        .quiet_round(1, 8, world.shuffle(true))
        .assert_aborted(refused(Refusal::UnknownMixers));
    let pinned = world.mixer_keys().split_off(1);
    world.receivers[1].trust_mixers(pinned);
    world
        .quiet_round(1, 8, world.shuffle(false))
        .assert_aborted(refused(Refusal::ClosedGroup));
    world
        .quiet_round(1, 8, world.shuffle(true))
        .assert_delivered_to(1);
}

/// A world of one receiver and one mixer, and the invitation of a round that it has played.
fn invitation(world: &mut World) -> (crate::AnycastId, ShuffleMessage) {
    let sent = world.quiet_round(1, 8, world.shuffle(false)).sent;
    let frame = sent
        .into_iter()
        .find(|(_, frame)| frame[1] == 26)
        .unwrap()
        .1;
    match Message::read_recorded(&frame.into()).unwrap() {
        (id, Message::Shuffle(invitation)) => (id, invitation),
        other => panic!("{other:?}"),
    }
}

#[test]
fn a_pinned_mixers_key_counts_only_as_it_signed_it_for_this_round_and_sender() {
    let mut world = World::with_mixers(1, 1, 1);
    let ((id, genuine), (_, other)) = (invitation(&mut world), invitation(&mut world));
    let ShuffleMessage::Invitation { view: other, .. } = other else {
        panic!()
    };
    let Mixers::Dedicated {
        mixers: earlier, ..
    } = other.mixers
    else {
        panic!()
    };
    for change in 0..4 {
        let (mut invitation, mut sender) = (genuine.clone(), world.sender.clone());
        let ShuffleMessage::Invitation { view, .. } = &mut invitation else {
            panic!()
        };
        let Mixers::Dedicated { mixers, .. } = &mut view.mixers else {
            panic!()
        };
        match change {
            1 => mixers[0].layer_key = earlier[0].layer_key,
            2 => mixers[0] = earlier[0],
            3 => sender = World::new(0, 2).sender,
            _ => {}
        }
        let frame = Message::Shuffle(invitation).sign(id, &sender);
        let response = Receiver::new(world.identities[0].clone()).on_frame(
            &sender.public(),
            &frame,
            T,
            &mut world.rng,
        );
        assert_eq!(response.err(), (change > 0).then_some(Rejection::BadView));
    }
}

#[test]
fn an_invitation_that_is_shown_twice_convicts_nobody() {
    let mut world = World::with_mixers(1, 1, 1);
    let (id, invitation) = invitation(&mut world);
    let say = |world: &mut World, message: &ShuffleMessage| {
        let frame = Message::Shuffle(message.clone()).sign(id, &world.sender);
        let Ok(Response::Reply { frame, .. }) = world.deliver(0, &frame) else {
            panic!()
        };
        match Message::read_recorded(&frame).unwrap().1 {
            Message::Shuffle(ShuffleMessage::Onion { statement, .. }) => statement,
            _ => frame,
        }
    };
    // The receiver restarts before each, and so draws two seeds.
    let onions = [(); 2].map(|()| {
        world.receivers[0] = Receiver::new(world.identities[0].clone());
        say(&mut world, &invitation)
    });
    let seed = say(&mut world, &ShuffleMessage::SeedRequest);
    let ShuffleMessage::Invitation {
        senders_key, view, ..
    } = invitation
    else {
        panic!()
    };
    let round = Round::new(world.sender.public(), senders_key, view).unwrap();
    for onion in onions {
        let proof = Proof::BadOnion {
            onion,
            seed: seed.clone(),
        };
        assert!(evidence::check(&proof.write(&round, &world.identities[0].public())).is_err());
    }
}
