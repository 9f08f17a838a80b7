//! Open and closed groups, against a sender who cheats and beside receivers of earlier releases.

use bytes::Bytes;

use super::simulation::{Path, T, World, nym, open_group, plain, rng, untouched};
use crate::{
    Abort, GroupPolicy, Identity, Refusal, Rejection, ShuffleSettings,
    receiver::{Notice, Response},
    sender::{Action, Channel},
    testbed::{Attack, DishonestSender, Message, ShuffleMessage},
};

/// In how many of 40 trials the sender names the one of two honest receivers who can read.
fn wins(attack: Attack, shuffle: ShuffleSettings) -> usize {
    wins_in(World::new(2, 1), attack, shuffle)
}

/// If the world has an honest mixer, the sender puts it between two of its own.
pub fn wins_in(mut world: World, attack: Attack, shuffle: ShuffleSettings) -> usize {
    let rng = &mut rng(2);
    let (sender, accomplices) = (world.sender.clone(), [Identity::generate(rng)]);
    let honest = world.receiver_keys();
    let mixers = Vec::from_iter(
        world
            .mixer_keys()
            .into_iter()
            .flat_map(|mixer| [None, Some(mixer), None]),
    );
    let trial = |_: &usize| {
        let mut readers = Vec::new();
        let mut exchange = |to: usize, frame: Bytes| match world.deliver(to.min(2), &frame).ok()? {
            Response::Close { frame, sealed } => {
                readers.extend(sealed.and_then(|sealed| sealed.open()).map(|_| to));
                Some(frame)
            }
            Response::Reply { frame, .. } => Some(frame),
            Response::Submit { .. } => None,
        };
        let mut cheat = DishonestSender {
            identity: &sender,
            honest: &honest,
            accomplices: &accomplices,
            mixers: &mixers,
            shuffle,
            timeout: T,
            exchange: &mut exchange,
        };
        let guess = cheat.send(attack, b"message", rng).unwrap().guesses[0];
        assert_eq!(readers.len(), 1);
        readers == [guess]
    };
    (0..40).filter(trial).count()
}

#[test]
fn a_cheating_sender_always_wins_in_a_plain_or_closed_shuffle_and_only_guesses_in_an_open_group() {
    let closed = ShuffleSettings::default();
    let (plain, open) = (
        ShuffleSettings {
            is_plain: true,
            ..closed
        },
        ShuffleSettings {
            is_open: true,
            ..closed
        },
    );
    for attack in [Attack::SplitView, Attack::SwapOnions] {
        assert_eq!(
            (wins(attack, plain), wins(attack, closed)),
            (40, 40),
            "{attack:?}"
        );
        assert!((8..=32).contains(&wins(attack, open)), "{attack:?}");
    }
    // Every mixer refuses a repeat, in any shuffle.
    assert!(
        [plain, closed, open]
            .iter()
            .all(|shuffle| (8..=32).contains(&wins(Attack::CopyOnion, *shuffle)))
    );
}

#[test]
fn a_receiver_that_has_said_go_reveals_nothing_and_in_an_open_group_waits_for_the_certificate() {
    let mut world = World::new(2, 1);
    let round = world.round(1, 8, open_group(), |_, bytes| {
        if bytes[1] == 19 {
            vec![]
        } else {
            untouched(bytes)
        }
    });
    round.assert_aborted(Abort::Silent {
        receivers: vec![0, 1],
    });
    let sent =
        |(path, bytes): &(Path, Vec<u8>)| matches!(path, Path::ToReceiver(_)) && bytes[1] == 19;
    let certificate = Bytes::from(
        round
            .sent
            .iter()
            .find(|packet| sent(packet))
            .unwrap()
            .1
            .clone(),
    );
    let (id, Message::Shuffle(ShuffleMessage::Certificate(signatures))) =
        Message::verify(&certificate, &world.sender.public()).unwrap()
    else {
        panic!()
    };
    let mut say = |to: usize, message: Message| {
        let frame = message.sign(id, &world.sender);
        world.deliver(to, &frame).map(|response| match response {
            Response::Close { frame, .. } => Some(
                Message::verify(&frame, &world.identities[to].public())
                    .unwrap()
                    .1,
            ),
            _ => None,
        })
    };
    let keep = || Message::PeerRequest([0; 16], crate::request::RequestKind::Keep);
    let answer = |answer| Ok(Some(Message::Answer([0; 16], answer)));
    assert_eq!(
        say(0, Message::Shuffle(ShuffleMessage::SeedRequest)),
        Err(Rejection::OutOfTurn)
    );
    assert_eq!(
        say(0, keep()),
        answer(crate::request::Answer::Refused(Refusal::NoKey))
    );
    assert_eq!(
        say(
            0,
            Message::Shuffle(ShuffleMessage::Certificate(signatures[..1].into()))
        ),
        Err(Rejection::BadCertificate)
    );
    assert_eq!(
        say(1, Message::Shuffle(ShuffleMessage::Certificate(signatures))),
        Ok(None)
    );
    assert_eq!(
        say(1, Message::Shuffle(ShuffleMessage::SeedRequest)),
        Err(Rejection::OutOfTurn)
    );
    assert_eq!(say(1, keep()), answer(crate::request::Answer::Done));
}

#[test]
fn a_policy_refuses_all_but_an_open_group_of_enough_known_members() {
    for (channel, known, least, refusal) in [
        (open_group(), 1..3, 3, None),
        (open_group(), 1..2, 2, Some(Refusal::Strangers)),
        (open_group(), 1..3, 4, Some(Refusal::SmallGroup)),
        (Channel::Shuffle, 1..3, 2, Some(Refusal::ClosedGroup)),
        (plain(), 1..3, 2, Some(Refusal::ClosedGroup)),
        (nym(), 1..3, 2, Some(Refusal::ClosedGroup)),
    ] {
        let mut world = World::new(3, 1);
        let known = world.identities[known]
            .iter()
            .map(|identity| identity.public());
        world.receivers[0].insist_on(GroupPolicy::new(known, least));
        let outcome = world.quiet_round(1, 8, channel).outcome;
        assert_eq!(
            outcome.err(),
            refusal.map(|refusal| Abort::Refused {
                receiver: 0,
                refusal
            })
        );
        assert_eq!(
            world.receivers[0].take_notice(),
            refusal.map(Notice::Refused)
        );
    }
}

#[test]
fn a_sender_in_its_own_group_does_not_count_as_a_member() {
    let world = World::new(2, 1);
    let [sender, own, other] = [&world.sender, &world.identities[0], &world.identities[1]]
        .map(|identity| identity.public());
    let policy = GroupPolicy::new([sender, other], 2);
    assert_eq!(
        policy.check(&[sender, own], &sender, &own),
        Err(Refusal::SmallGroup)
    );
    assert_eq!(policy.check(&[sender, own, other], &sender, &own), Ok(()));
}

/// A round in which `change` alters each offer, given those before it. Also returns who is outdated, and
/// who is classical.
fn with_offers(
    world: &mut World,
    channel: Channel,
    change: impl Fn(usize, [u8; 32], [u8; 32], &[[u8; 32]]) -> Option<Message>,
) -> (Result<(), Abort>, [Vec<usize>; 2]) {
    let order = world.order(1, 8, channel);
    let (mut anycast, mut offered) = (world.start(order), Vec::new());
    loop {
        let (frame, receivers) = match anycast.poll(world.now, &mut world.rng).unwrap() {
            Action::Broadcast(frame) => (frame, 0..world.receivers.len()),
            Action::Send { to, frame } | Action::Redial { to, frame } => (frame, to..to + 1),
            Action::Reached(_) => continue,
            Action::Finished(outcome) => {
                return (
                    outcome,
                    [anycast.outdated().into(), anycast.classical().into()],
                );
            }
        };
        for receiver in receivers {
            let (Response::Reply { mut frame, .. } | Response::Close { mut frame, .. }) =
                world.deliver(receiver, &frame).unwrap()
            else {
                panic!()
            };
            let author = &world.identities[receiver];
            if let (id, Message::Shuffle(offer)) =
                Message::verify(&frame, &author.public()).unwrap()
                && let Some((ring_key, layer_key, _)) = offer.as_offer()
            {
                frame = change(receiver, ring_key, layer_key, &offered)
                    .map_or(frame, |offer| offer.sign(id, author));
                offered.push(layer_key);
            }
            anycast.on_frame(receiver, &frame, world.now);
        }
    }
}

#[test]
fn an_older_offer_makes_a_closed_round_plain_and_ends_an_open_one() {
    let older = |receiver: usize, ring_key, layer_key, _: &[[u8; 32]]| {
        (receiver == 1).then_some(Message::KeyOffer {
            ring_key,
            layer_key: Some(layer_key),
        })
    };
    let mut world = World::new(3, 1);
    assert_eq!(
        with_offers(&mut world, Channel::Shuffle, older),
        (Ok(()), [vec![1], vec![]])
    );
    assert_eq!(world.receivers[0].take_notice(), Some(Notice::PlainShuffle));
    assert_eq!(
        with_offers(&mut world, open_group(), older).0,
        Err(Abort::Outdated { receivers: vec![1] })
    );
    assert_eq!(world.receivers[0].take_notice(), None);

    world.receivers[0].insist_on(GroupPolicy::new([], 1));
    assert_eq!(
        with_offers(&mut world, Channel::Shuffle, older).0,
        Err(Abort::Refused {
            receiver: 0,
            refusal: Refusal::ClosedGroup
        })
    );
}

#[test]
fn whoever_offers_anothers_layer_key_or_an_unusable_one_is_named() {
    for is_copy in [true, false] {
        let (outcome, _) = with_offers(
            &mut World::new(3, 1),
            Channel::Shuffle,
            |receiver, ring_key, _, earlier| {
                let layer_key = *earlier.first().filter(|_| is_copy).unwrap_or(&[0; 32]);
                (receiver == 2).then_some(Message::Shuffle(ShuffleMessage::HybridOffer {
                    ring_key,
                    layer_key,
                }))
            },
        );
        assert_eq!(
            outcome,
            Err(Abort::BadMessage {
                receiver: 2,
                rejection: Rejection::Malformed
            })
        );
    }
}

#[test]
fn a_shuffle_is_hybrid_unless_a_receiver_signs_that_it_cannot_and_then_everyone_is_told() {
    let mut world = World::new(3, 1);
    let round = world.quiet_round(1, 8, Channel::Shuffle);
    let onions = round.sent.iter().filter(|(_, frame)| frame[1] == 13);
    assert_eq!(onions.filter(|(_, frame)| frame.len() > 1120).count(), 3);
    assert_eq!(world.receivers[0].take_notice(), None);

    let older = |receiver: usize, ring_key, layer_key, _: &[[u8; 32]]| {
        (receiver == 1).then_some(Message::Shuffle(ShuffleMessage::Offer {
            ring_key,
            layer_key,
        }))
    };
    for channel in [Channel::Shuffle, open_group()] {
        assert_eq!(
            with_offers(&mut world, channel, older),
            (Ok(()), [vec![], vec![1]])
        );
        assert!(
            world
                .receivers
                .iter_mut()
                .all(|receiver| receiver.take_notice() == Some(Notice::ClassicalShuffle))
        );
    }
}
