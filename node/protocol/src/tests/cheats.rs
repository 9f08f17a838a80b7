//! Receivers and mixers who cheat in the accountable shuffle are named, and nobody else is.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::{Arc, Mutex},
    time::Duration,
};

use bytes::Bytes;
use rand::{Rng, seq::SliceRandom};

use super::simulation::{Copies, Path, Round, T, World, open_group, rng, untouched};
use crate::{
    Abort,
    evidence::{self, InvalidEvidence, Offence},
    sender::Channel,
    testbed::{Message, Misconduct, Secret, ShuffleMessage, Transcript},
};

/// A round in which each of `cheats` does as it says, over `link`. An empty `CopyOnion` stands for
/// the latest onion that anyone has sent.
pub fn round_with(
    world: &mut World,
    channel: Channel,
    cheats: &[(usize, Misconduct)],
    mut link: impl FnMut(Path, Vec<u8>) -> Copies,
) -> Round {
    let secrets = Arc::new(Mutex::new(BTreeMap::new()));
    for (cheat, _) in cheats {
        let (cheat, secrets) = (*cheat, secrets.clone());
        let tap = move |kind: Secret, bytes: &[u8]| {
            drop(
                secrets
                    .lock()
                    .unwrap()
                    .insert((cheat, kind as u8), bytes.to_vec()),
            )
        };
        world.receivers[cheat].expose_to(Some(Arc::new(tap)));
    }
    let (sender, identities, mut rng) = (world.sender.public(), world.identities.clone(), rng(9));
    let (mut transcripts, mut latest_onion) = (BTreeMap::<usize, Transcript>::new(), None);
    world.round(1, 16, channel, |path, mut bytes| {
        let read = |author| Message::verify(&Bytes::from(bytes.clone()), author).unwrap();
        match path {
            Path::ToReceiver(to) if cheats.iter().any(|cheat| cheat.0 == to) => transcripts
                .entry(to)
                .or_default()
                .hear(&sender, &read(&sender).1),
            Path::ToSender(from) if !cheats.is_empty() => {
                if let (id, Message::Shuffle(honest)) = read(&identities[from].public()) {
                    let secrets = secrets.lock().unwrap();
                    let secret = |kind: Secret| {
                        secrets
                            .get(&(from, kind as u8))
                            .map_or(&[][..], Vec::as_slice)
                    };
                    let own = (
                        &*identities[from],
                        secret(Secret::Seed),
                        secret(Secret::Layer),
                    );
                    let altered = cheats.iter().filter(|cheat| cheat.0 == from).find_map(
                        |(_, misconduct)| {
                            let misconduct = match misconduct {
                                Misconduct::CopyOnion(_) => {
                                    &Misconduct::CopyOnion(latest_onion.clone()?)
                                }
                                other => other,
                            };
                            misconduct.alter(&honest, &transcripts[&from], own, &mut rng)
                        },
                    );
                    if let ShuffleMessage::Onion { onion, .. } = honest {
                        latest_onion = Some(onion);
                    }
                    bytes = altered.map_or(bytes, |altered| {
                        Message::Shuffle(altered).sign(id, own.0).into()
                    });
                }
            }
            _ => {}
        }
        link(path, bytes)
    })
}

/// Whom the round's evidence convicts, and of what, as a third party finds.
#[track_caller]
fn convictions(world: &World, round: &Round) -> Vec<(usize, Offence)> {
    let Err(
        abort @ Abort::Cheated {
            receivers,
            evidence,
        },
    ) = &round.outcome
    else {
        panic!("{:?}", round.outcome);
    };
    round.assert_aborted(abort.clone());
    assert_eq!(receivers.len(), evidence.len());
    let check = |(receiver, evidence): (&usize, &Vec<u8>)| {
        let conviction = evidence::check(evidence).unwrap();
        assert_eq!(
            (conviction.culprit, conviction.sender),
            (world.identities[*receiver].public(), world.sender.public())
        );
        assert_eq!(
            conviction.is_mixer,
            *receiver >= world.receiver_keys().len()
        );
        (*receiver, conviction.offence)
    };
    receivers.iter().zip(evidence).map(check).collect()
}

fn every_misconduct(turns: usize) -> Vec<(Misconduct, Offence)> {
    let spoilt = (0..=turns).map(|turn| (Misconduct::SpoilOnion(turn), Offence::BadOnion));
    spoilt
        .chain([
            (Misconduct::CopyOnion(Bytes::new()), Offence::BadOnion),
            (Misconduct::SwapOnion, Offence::LostOnion),
            (Misconduct::DropOnion, Offence::LostOnion),
            (Misconduct::RepeatOnion, Offence::LostOnion),
            (Misconduct::FalseComplaint, Offence::FalseComplaint),
            (Misconduct::FalseNoGo, Offence::FalseNoGo),
        ])
        .collect()
}

/// Against the first receiver of `World::new(3, 1)`.
pub fn each_kind_of_evidence() -> Vec<Vec<u8>> {
    let kinds = [
        Misconduct::SpoilOnion(1),
        Misconduct::SwapOnion,
        Misconduct::FalseComplaint,
        Misconduct::FalseNoGo,
    ];
    let evidence = |misconduct| match round_with(
        &mut World::new(3, 1),
        open_group(),
        &[(0, misconduct)],
        |_, bytes| untouched(bytes),
    )
    .outcome
    {
        Err(Abort::Cheated { mut evidence, .. }) => evidence.remove(0),
        other => panic!("{other:?}"),
    };
    kinds.map(evidence).into()
}

#[test]
fn each_cheat_at_each_place_is_named_with_evidence_and_nothing_is_drawn() {
    for channel in [Channel::Shuffle, open_group()] {
        for (cheat, (misconduct, offence)) in (0..3).flat_map(|cheat| {
            every_misconduct(3)
                .into_iter()
                .map(move |kind| (cheat, kind))
        }) {
            // The first to send its onion has none to copy.
            if (cheat, &misconduct) != (0, &Misconduct::CopyOnion(Bytes::new())) {
                let mut world = World::new(3, 1);
                let round = round_with(
                    &mut world,
                    channel.clone(),
                    &[(cheat, misconduct.clone())],
                    |_, bytes| untouched(bytes),
                );
                assert_eq!(
                    convictions(&world, &round),
                    [(cheat, offence)],
                    "{misconduct:?}"
                );
            }
        }
    }
}

#[test]
fn with_dedicated_mixers_each_cheat_of_a_receiver_or_a_mixer_is_named_with_evidence() {
    for (is_open, cheat) in [false, true]
        .into_iter()
        .flat_map(|is_open| (1..5).map(move |cheat| (is_open, cheat)))
    {
        for (misconduct, offence) in every_misconduct(2) {
            let mut world = World::with_mixers(3, 2, 1);
            let channel = world.shuffle(is_open);
            let round = round_with(
                &mut world,
                channel,
                &[(cheat, misconduct.clone())],
                |_, bytes| untouched(bytes),
            );
            // Only a mixer takes a turn, and only a receiver has an onion and a vote.
            match matches!(offence, Offence::LostOnion | Offence::FalseComplaint) == (cheat >= 3) {
                true => assert_eq!(
                    convictions(&world, &round),
                    [(cheat, offence)],
                    "{misconduct:?}"
                ),
                false => round.assert_delivered_to(1),
            }
        }
    }
}

#[test]
fn in_a_large_group_64_take_a_turn_and_cheats_who_take_none_are_named_too() {
    let mut world = World::new(70, 1);
    let round = world.quiet_round(3, 16, Channel::Shuffle);
    round.assert_delivered_to(3);
    let batches = round.sent.iter().filter(|(_, bytes)| bytes[1] == 14);
    assert_eq!(batches.count(), 64);
    // Seven cheats cannot all be among the 64.
    let cheats: Vec<_> = (10..17)
        .map(|cheat| (cheat, Misconduct::SpoilOnion(5)))
        .collect();
    let round = round_with(&mut world, Channel::Shuffle, &cheats, |_, bytes| {
        untouched(bytes)
    });
    assert_eq!(
        convictions(&world, &round),
        Vec::from_iter((10..17).map(|cheat| (cheat, Offence::BadOnion)))
    );
}

#[test]
fn a_cheat_who_keeps_its_seed_is_named_as_silent_and_a_silent_bystander_shields_nobody() {
    let without_seed_of = |silent: usize| {
        let mut world = World::new(3, 1);
        let round = round_with(
            &mut world,
            Channel::Shuffle,
            &[(0, Misconduct::SpoilOnion(2))],
            |path, bytes| {
                if path == Path::ToReceiver(silent) && bytes[1] == 16 {
                    vec![]
                } else {
                    untouched(bytes)
                }
            },
        );
        (world, round)
    };
    without_seed_of(0)
        .1
        .assert_aborted(Abort::Silent { receivers: vec![0] });
    let (world, round) = without_seed_of(1);
    assert_eq!(convictions(&world, &round), [(0, Offence::BadOnion)]);
}

#[test]
fn a_mixer_who_uses_up_its_time_does_not_get_the_next_one_named() {
    let round = World::new(3, 1).round(1, 16, Channel::Shuffle, |_, bytes| match bytes[1] {
        15 => vec![(T - Duration::from_millis(2), bytes)],
        _ => untouched(bytes),
    });
    round.assert_delivered_to(1);
}

#[test]
fn evidence_in_which_any_byte_has_changed_convicts_nobody_else() {
    for genuine in each_kind_of_evidence() {
        let conviction = evidence::check(&genuine);
        for at in (0..genuine.len()).step_by(7) {
            let mut altered = genuine.clone();
            altered[at] ^= 1;
            assert!(evidence::check(&altered).is_err(), "{conviction:?} at {at}");
        }
        assert_eq!(
            evidence::check(&genuine[..genuine.len() - 1]),
            Err(InvalidEvidence::Unproven)
        );
    }
}

/// Counts how the rounds of these seeds ended.
fn play_at_random(seeds: std::ops::Range<u64>) -> BTreeMap<&'static str, usize> {
    let mut causes = BTreeMap::new();
    for seed in seeds {
        let mut rng = rng(seed);
        let receivers = rng.gen_range(2..=4);
        let mixers = [0, 0, 1, 3][seed as usize % 4];
        let mut kinds: Vec<Misconduct> = every_misconduct(receivers)
            .into_iter()
            .map(|kind| kind.0)
            .collect();
        kinds.extend([Misconduct::WrongSeed, Misconduct::Reverse]);
        let cheats: Vec<_> = (0..rng.gen_range(0..=3))
            .map(|_| {
                (
                    rng.gen_range(0..receivers + mixers),
                    kinds.choose(&mut rng).unwrap().clone(),
                )
            })
            .collect();

        let (mut world, mut unlucky, has_faults) = (
            World::with_mixers(receivers, mixers, seed),
            BTreeSet::new(),
            rng.r#gen::<bool>(),
        );
        let channel = world.shuffle(rng.r#gen());
        let round = round_with(&mut world, channel, &cheats, |path, mut bytes| {
            let (Path::ToReceiver(link) | Path::ToSender(link) | Path::Anonymous(link)) = path;
            let (delay, fault) = (
                Duration::from_millis(rng.gen_range(0..400)),
                rng.gen_range(0..80),
            );
            if !has_faults || fault > 3 {
                return vec![(delay, bytes)];
            }
            unlucky.insert(link);
            let bit = rng.gen_range(0..bytes.len() * 8);
            bytes[bit / 8] ^= u8::from(fault == 3) << (bit % 8);
            [vec![], vec![T * 2], vec![delay, delay * 2], vec![delay]][fault]
                .iter()
                .map(|delay| (*delay, bytes.clone()))
                .collect()
        });
        let is_cheat = |receiver: &usize| cheats.iter().any(|cheat| cheat.0 == *receiver);
        let context = format!(
            "seed {seed}: {cheats:?}, {unlucky:?}, {:?}",
            round.outcome.as_ref().map_err(Abort::cause)
        );
        match &round.outcome {
            Ok(()) => round.assert_delivered_to(1),
            Err(Abort::Cheated { .. }) => assert!(
                convictions(&world, &round)
                    .iter()
                    .all(|(culprit, _)| is_cheat(culprit)),
                "{context}"
            ),
            // Without evidence, only a receiver whose own link failed is named.
            Err(abort) => {
                assert!(
                    !abort.receivers().is_empty()
                        && abort
                            .receivers()
                            .iter()
                            .all(|named| unlucky.contains(named)),
                    "{context}"
                );
                if !matches!(abort, Abort::Unacknowledged { .. }) {
                    round.assert_aborted(abort.clone());
                }
            }
        }
        assert!(
            round.plaintexts.len() <= 1 && round.took <= T * 3,
            "{context}"
        );
        round.assert_nobody_reads_twice_or_wrongly();
        *causes
            .entry(
                round
                    .outcome
                    .as_ref()
                    .map_or_else(Abort::cause, |()| "delivered"),
            )
            .or_default() += 1;
    }
    causes
}

#[test]
fn under_random_cheats_and_faults_no_innocent_is_named_and_every_round_ends() {
    let causes = play_at_random(0..600);
    assert!(
        ["delivered", "cheated", "timeout", "bad-message"]
            .iter()
            .all(|cause| causes[cause] > 10),
        "{causes:?}"
    );
}

#[test]
#[ignore = "plays 100,000 rounds, which takes minutes"]
fn under_random_cheats_and_faults_100_000_rounds_hold() {
    println!("{:?}", play_at_random(0..100_000));
}

#[test]
fn stored_evidence_of_each_format_still_convicts() {
    for file in [
        include_str!("evidence-1.txt"),
        include_str!("evidence-2.txt"),
    ] {
        let offence = |line: &str| {
            evidence::check(&hex::decode(line).unwrap())
                .unwrap()
                .offence
                .name()
        };
        assert_eq!(
            Vec::from_iter(file.lines().map(offence)),
            ["bad-onion", "lost-onion", "false-complaint", "false-no-go"]
        );
    }
}
