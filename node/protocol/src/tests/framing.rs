//! A sender who holds every other key cannot make evidence against an honest receiver.

use bytes::Bytes;

use super::simulation::{T, World};
use crate::{
    Rejection,
    crypto::{
        onion::LayerSecret,
        seed::{Digest, sorted_digests},
    },
    evidence,
    receiver::{Receiver, Response},
    shuffle::{Round, evidence::Proof, id_for},
    wire::{
        message::{Message, Route},
        shuffle::{Claim, ShuffleMessage},
        view::{Mixers, View},
    },
};

/// The victim has place 1 of 3, and the second turn.
struct Plot {
    world: World,
    layer: LayerSecret,
    round: Round,
    /// Every statement that it has signed.
    said: Vec<Bytes>,
    /// The victim's, once it has revealed that, between two that the sender made up.
    seeds: [[u8; 32]; 3],
}

impl Plot {
    fn new() -> Self {
        let mut world = World::new(1, 1);
        let layer = LayerSecret::generate(&mut world.rng);
        let round = Self::begin(&mut world, &layer);
        let mut plot = Self {
            world,
            layer,
            round,
            said: Vec::new(),
            seeds: [[1; 32], [2; 32], [3; 32]],
        };
        plot.say(ShuffleMessage::View(plot.round.view.clone()))
            .unwrap();
        plot
    }

    fn begin(world: &mut World, layer: &LayerSecret) -> Round {
        let request = Message::KeyRequest {
            receivers: 3,
            timeout: T,
            route: Route::Shuffle(layer.public()),
        };
        let Ok(Response::Reply { frame, .. }) =
            world.deliver(0, &request.sign(id_for(&layer.public()), &world.sender))
        else {
            panic!()
        };
        let Ok((_, Message::Shuffle(ShuffleMessage::Offer { layer_key, .. }))) =
            Message::verify(&frame, &world.identities[0].public())
        else {
            panic!()
        };
        let view = View {
            hybrid_key: None,
            mixers: Mixers::Receivers {
                layer_keys: vec![[9; 32], layer_key, [8; 32]],
                turns: vec![0, 1, 2],
            },
            members: Vec::new(),
        };
        Round::new(world.sender.public(), layer.public(), view).unwrap()
    }

    fn say(&mut self, message: ShuffleMessage) -> Result<Claim, Rejection> {
        let frame = Message::Shuffle(message).sign(self.round.id, &self.world.sender);
        let Response::Reply { frame, .. } = self.world.deliver(0, &frame)? else {
            panic!()
        };
        let victim = self.world.identities[0].public();
        let statement = match Message::verify(&frame, &victim)?.1 {
            Message::Shuffle(
                ShuffleMessage::Onion { statement, .. } | ShuffleMessage::Peeled { statement, .. },
            ) => statement,
            _ => frame,
        };
        let claim = self.round.verify(&statement, &victim)?.claim;
        self.said.push(statement);
        if let Claim::Seed(seed) | Claim::NoGo(_, seed) = claim {
            self.seeds[1] = seed;
        }
        Ok(claim)
    }

    /// The sound batch for this turn, from the seeds that the sender knows.
    fn batch(&self, turn: usize) -> Vec<u8> {
        let onion = |place: usize| {
            self.round
                .build_after(turn, &self.seeds[place], place)
                .unwrap()
                .onion
        };
        [0, 1, 2].map(onion).concat()
    }

    fn list(&self, turn: usize) -> Vec<Digest> {
        sorted_digests(self.batch(turn).chunks(self.round.onion_size(turn)))
    }

    /// Tries every kind of proof with every statement, seed and list that the sender has.
    #[track_caller]
    fn assert_nothing_convicts(&self) {
        let (lists, mut proofs) = ([0, 1, 2, 3].map(|turn| self.list(turn)), Vec::new());
        for statement in &self.said {
            proofs.push(Proof::FalseComplaint {
                complaint: statement.clone(),
                seeds: self.seeds.into(),
            });
            proofs.extend(self.said.iter().map(|seed| Proof::BadOnion {
                onion: statement.clone(),
                seed: seed.clone(),
            }));
            proofs.extend(lists.iter().map(|list| Proof::FalseNoGo {
                no_go: statement.clone(),
                list: list.clone(),
            }));
            for (place, seed) in (0..4).flat_map(|place| self.seeds.map(|seed| (place, seed))) {
                let (turn, got, returned) = (statement.clone(), lists[1].clone(), lists[2].clone());
                proofs.push(Proof::LostOnion {
                    turn,
                    got,
                    returned,
                    place,
                    seed,
                });
            }
        }
        let victim = self.world.identities[0].public();
        assert!(
            proofs
                .iter()
                .all(|proof| evidence::check(&proof.write(&self.round, &victim)).is_err())
        );
    }
}

#[test]
fn a_sound_turn_and_a_true_no_go_convict_nobody() {
    let mut plot = Plot::new();
    assert!(matches!(
        plot.say(ShuffleMessage::Batch(plot.batch(1).into())),
        Ok(Claim::Turn(..))
    ));
    plot.assert_nothing_convicts();
    assert!(matches!(
        plot.say(ShuffleMessage::List(plot.list(3))),
        Ok(Claim::NoGo(..))
    ));
    plot.assert_nothing_convicts();
}

#[test]
fn a_complaint_about_another_turns_batch_or_a_repeat_convicts_nobody() {
    let mut plot = Plot::new();
    assert_eq!(
        plot.say(ShuffleMessage::Batch(plot.batch(2).into())),
        Err(Rejection::BadBatch)
    );

    let mut plot = Plot::new();
    let mut batch = plot.batch(1);
    batch.copy_within(..plot.round.onion_size(1), plot.round.onion_size(1));
    assert!(matches!(
        plot.say(ShuffleMessage::Batch(batch.into())),
        Ok(Claim::Complaint(_))
    ));
    plot.assert_nothing_convicts();
    assert_eq!(
        plot.say(ShuffleMessage::List(plot.list(3))),
        Err(Rejection::OutOfTurn)
    );
}

#[test]
fn a_receiver_votes_only_after_its_turn_and_never_after_it_has_revealed_its_seed() {
    let mut plot = Plot::new();
    assert_eq!(
        plot.say(ShuffleMessage::List(plot.list(3))),
        Err(Rejection::OutOfTurn)
    );
    assert!(matches!(
        plot.say(ShuffleMessage::SeedRequest),
        Ok(Claim::Seed(_))
    ));
    for message in [
        ShuffleMessage::Batch(plot.batch(1).into()),
        ShuffleMessage::List(plot.list(3)),
    ] {
        assert_eq!(plot.say(message), Err(Rejection::OutOfTurn));
    }
    plot.assert_nothing_convicts();
}

#[test]
fn a_seed_from_after_a_restart_does_not_count_against_an_onion_from_before() {
    let mut plot = Plot::new();
    let before = plot.round.clone();
    plot.world.receivers[0] = Receiver::new(plot.world.identities[0].clone());
    assert_eq!(
        plot.say(ShuffleMessage::SeedRequest),
        Err(Rejection::UnknownAnycast)
    );
    plot.round = Plot::begin(&mut plot.world, &plot.layer);
    plot.say(ShuffleMessage::View(plot.round.view.clone()))
        .unwrap();
    plot.say(ShuffleMessage::SeedRequest).unwrap();
    plot.assert_nothing_convicts();
    plot.round = before;
    plot.assert_nothing_convicts();
}

#[test]
fn a_view_that_breaks_a_rule_is_refused() {
    let world = World::new(3, 1);
    let members: Vec<_> = world
        .identities
        .iter()
        .map(|identity| identity.public())
        .collect();
    let is_sound = |mixers: &[usize], members: &[crate::PublicIdentity]| {
        let view = View {
            hybrid_key: None,
            mixers: Mixers::Receivers {
                layer_keys: vec![[9; 32]; 3],
                turns: mixers.into(),
            },
            members: members.into(),
        };
        Round::new(world.sender.public(), [9; 32], view).is_ok()
    };
    assert!(is_sound(&[2, 0, 1], &members) && is_sound(&[0, 1, 2], &[]));
    for mixers in [&[0, 1][..], &[0, 1, 1], &[0, 1, 3], &[]] {
        assert!(!is_sound(mixers, &members) && !is_sound(mixers, &[]));
    }
    assert!(
        !is_sound(&[0, 1, 2], &members[..2])
            && !is_sound(&[0, 1, 2], &[members[0], members[1], members[1]])
    );
}
