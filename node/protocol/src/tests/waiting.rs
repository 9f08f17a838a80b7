//! Rounds that wait: one receiver at a time, with everything stored between visits.

use bytes::Bytes;
use rand::{Rng, seq::SliceRandom};

use super::simulation::World;
use crate::{
    Abort, GroupPolicy, Refusal, ShuffleSettings,
    keys::HeldKey,
    request::{Answer, RequestKind},
    waiting::{Host, RoundSecret, WaitingRound},
    wire::{message::Message, shuffle::ShuffleMessage},
};

struct Visits {
    world: World,
    secret: Vec<u8>,
    round: WaitingRound,
    replies: Vec<(usize, Bytes)>,
    states: Vec<Option<Vec<u8>>>,
    keys: Vec<Option<HeldKey>>,
    policy: Option<GroupPolicy>,
    trusted_mixers: Vec<crate::PublicIdentity>,
}

impl Visits {
    fn new(receivers: usize, is_open: bool, seed: u64) -> Self {
        Self::mixed_by(0, receivers, is_open, seed)
    }

    fn mixed_by(mixers: usize, receivers: usize, is_open: bool, seed: u64) -> Self {
        let mut world = World::with_mixers(receivers, mixers, seed);
        let settings = ShuffleSettings {
            is_open,
            ..ShuffleSettings::default()
        };
        let secret = RoundSecret::generate(receivers, &settings, &mut world.rng)
            .mixed_by(world.mixer_keys())
            .to_bytes()
            .to_vec();
        Self {
            round: begin(&world, &secret),
            world,
            secret,
            replies: Vec::new(),
            states: vec![None; receivers + mixers],
            keys: (0..receivers).map(|_| None).collect(),
            policy: None,
            trusted_mixers: Vec::new(),
        }
    }

    /// The receiver takes the step that is due, and the sender does not hear of it yet.
    fn step(&mut self, place: usize) -> Option<Answer> {
        let request = self.round.visit(place)?;
        let RequestKind::Visit { key, step } = &request.kind else {
            unreachable!()
        };
        let host = Host {
            identity: &self.world.identities[place],
            policy: self.policy.as_ref(),
            trusted_mixers: &self.trusted_mixers,
            sender: &self.world.sender.public(),
            id: request.anycast,
            key,
        };
        let visited = host.visit(self.states[place].as_deref(), step, &mut self.world.rng);
        self.states[place] = visited.state.or(self.states[place].take());
        if let Some((key, state)) = visited.key {
            assert!(
                self.keys[place].replace(key).is_none(),
                "a key was given twice"
            );
            self.states[place] = Some(state);
        }
        Some(visited.answer)
    }

    fn visit(&mut self, place: usize) {
        if let Some(Answer::Step(reply)) = self.step(place) {
            self.round.on_reply(place, &reply);
            self.replies.push((place, reply));
        }
    }

    fn restart_the_sender(&mut self) {
        self.round = begin(&self.world, &self.secret);
        self.replies
            .iter()
            .for_each(|(place, reply)| self.round.on_reply(*place, reply));
    }

    /// Each receiver comes online once, in this order. It stays for as long as it has a step to take.
    fn pass(&mut self, order: &[usize]) {
        for place in order {
            while self.round.visit(*place).is_some() {
                self.visit(*place);
            }
        }
    }

    fn assert_all_hold_their_keys(self) {
        let mut held: Vec<_> = self
            .keys
            .into_iter()
            .map(|key| *key.unwrap().key.expose())
            .collect();
        let mut collected: Vec<_> = self
            .round
            .finish()
            .unwrap()
            .0
            .iter()
            .map(|key| *key.expose())
            .collect();
        held.sort();
        collected.sort();
        assert_eq!(held, collected);
    }
}

fn begin(world: &World, secret: &[u8]) -> WaitingRound {
    WaitingRound::new(
        world.sender.clone(),
        world.receiver_keys(),
        RoundSecret::from_bytes(secret).unwrap(),
    )
}

#[test]
fn any_schedule_with_lost_replies_and_restarts_gives_everyones_key() {
    for seed in 0..40 {
        let mut visits = Visits::mixed_by(
            seed as usize % 5 / 2,
            1 + seed as usize % 4,
            seed % 3 == 0,
            seed,
        );
        while let Some(&place) = visits.round.awaited().choose(&mut visits.world.rng) {
            if visits.world.rng.gen_ratio(1, 3) {
                let lost = visits.step(place);
                visits.restart_the_sender();
                assert_eq!(
                    visits.step(place),
                    lost,
                    "a repeated step got another reply"
                );
            }
            visits.visit(place);
        }
        visits.assert_all_hold_their_keys();
    }
}

#[test]
fn people_who_keep_their_order_give_their_keys_in_four_visits_or_five_in_an_open_group() {
    for (is_open, passes) in [(false, 4), (true, 5)] {
        for seed in 0..4 {
            let (mut visits, mut order) = (Visits::new(5, is_open, seed), Vec::from_iter(0..5));
            order.shuffle(&mut visits.world.rng);
            (0..passes).for_each(|_| visits.pass(&order));
            visits.assert_all_hold_their_keys();
        }
    }
}

#[test]
fn there_are_no_keys_while_anyone_stays_away() {
    for passes_made in 0..3 {
        let mut visits = Visits::new(3, false, passes_made);
        (0..passes_made).for_each(|_| visits.visit(1));
        (0..9).for_each(|_| visits.pass(&[0, 2]));
        assert_eq!(
            visits.round.finish().err(),
            Some(Abort::Silent { receivers: vec![1] })
        );
    }
}

#[test]
fn a_receivers_disk_is_no_use_without_the_key_that_a_visit_brings() {
    let (mut visits, other) = (Visits::new(2, false, 1), Visits::new(2, false, 2));
    visits.pass(&[0, 1]);
    let (request, foreign) = (
        visits.round.visit(0).unwrap(),
        other.round.visit(0).unwrap(),
    );
    let (RequestKind::Visit { step, .. }, RequestKind::Visit { key, .. }) =
        (&request.kind, &foreign.kind)
    else {
        unreachable!()
    };
    let host = Host {
        identity: &visits.world.identities[0],
        policy: None,
        trusted_mixers: &[],
        sender: &visits.world.sender.public(),
        id: request.anycast,
        key,
    };
    let visited = host.visit(visits.states[0].as_deref(), step, &mut visits.world.rng);
    assert_eq!(
        (visited.state, visited.answer),
        (None, Answer::Refused(Refusal::NotAllowed))
    );
}

#[test]
fn a_receiver_that_wants_open_groups_refuses_a_closed_round() {
    let mut visits = Visits::new(2, false, 1);
    visits.policy = Some(GroupPolicy::new(
        visits
            .world
            .identities
            .iter()
            .map(|identity| identity.public()),
        2,
    ));
    visits.pass(&[0, 1]);
    assert_eq!(
        visits.round.finish().err(),
        Some(Abort::Refused {
            receiver: 1,
            refusal: Refusal::ClosedGroup
        })
    );
}

#[test]
fn a_receiver_takes_no_step_twice() {
    let mut visits = Visits::new(2, false, 1);
    let mut taken = Vec::new();
    while let Some(&place) = visits.round.awaited().first() {
        taken.extend(visits.round.visit(place).filter(|_| place == 0));
        visits.visit(place);
    }
    taken.pop();
    for request in taken {
        let RequestKind::Visit { key, step } = &request.kind else {
            unreachable!()
        };
        let host = Host {
            identity: &visits.world.identities[0],
            policy: None,
            trusted_mixers: &[],
            sender: &visits.world.sender.public(),
            id: request.anycast,
            key,
        };
        let visited = host.visit(visits.states[0].as_deref(), step, &mut visits.world.rng);
        assert_eq!(
            (visited.state, visited.answer),
            (None, Answer::Refused(Refusal::NotAllowed))
        );
    }
}

#[test]
fn a_receiver_that_votes_on_another_list_is_named_also_after_a_restart() {
    let mut visits = Visits::new(3, false, 1);
    while let Some(&place) = visits.round.awaited().first() {
        let request = visits.round.visit(place).unwrap();
        let RequestKind::Visit { key, step } = &request.kind else {
            unreachable!()
        };
        let (id, message) = Message::verify(step, &visits.world.sender.public()).unwrap();
        let (2, Message::Shuffle(ShuffleMessage::List(list))) = (place, message) else {
            visits.visit(place);
            continue;
        };
        // It votes on a list of its own making.
        let forged =
            ShuffleMessage::List(list.iter().map(|digest| digest.map(|byte| !byte)).collect());
        let step = Message::Shuffle(forged).sign(id, &visits.world.sender);
        let host = Host {
            identity: &visits.world.identities[2],
            policy: None,
            trusted_mixers: &[],
            sender: &visits.world.sender.public(),
            id,
            key,
        };
        let Answer::Step(reply) = host
            .visit(visits.states[2].as_deref(), &step, &mut visits.world.rng)
            .answer
        else {
            panic!()
        };
        visits.round.on_reply(2, &reply);
        visits.replies.push((2, reply));
    }
    visits.restart_the_sender();
    let abort = visits.round.finish().err().unwrap();
    assert_eq!(abort.receivers(), [2], "{abort}");
}

/// A reply without its signatures, which are random. An onion and a batch start with a signed statement.
fn unsigned(answer: Option<Answer>) -> Vec<u8> {
    let Some(Answer::Step(frame)) = answer else {
        panic!("{answer:?}")
    };
    let mut bytes = frame[..frame.len() - 64].to_vec();
    if matches!(frame[1], 13 | 15) {
        let end = 22 + u32::from_be_bytes(frame[18..22].try_into().unwrap()) as usize;
        bytes.drain(end - 64..end);
    }
    bytes
}

#[test]
fn a_receiver_that_has_forgotten_a_step_takes_it_again_in_the_same_way() {
    for is_open in [false, true] {
        let mut visits = Visits::new(3, is_open, 1);
        while let Some(&place) = visits.round.awaited().first() {
            let before = visits.states[place].clone();
            let first = visits.step(place);
            // Its first step makes the secrets from which all later ones follow.
            if before.is_some() {
                (visits.states[place], visits.keys[place]) = (before, None);
                assert_eq!(unsigned(visits.step(place)), unsigned(first));
            }
            visits.visit(place);
        }
        visits.assert_all_hold_their_keys();
    }
}

#[test]
fn with_dedicated_mixers_everyone_gives_a_key_in_two_visits_in_any_order_or_three_in_an_open_group()
{
    for (is_open, passes) in [(false, 2), (true, 3)] {
        let (mut visits, mut order) = (Visits::mixed_by(3, 6, is_open, 1), Vec::from_iter(0..6));
        for pass in 0..passes {
            // The mixers are always online.
            visits.pass(&[6, 7, 8]);
            assert_eq!(visits.round.is_at_first_visits(), pass == 0);
            assert_eq!(
                visits.round.keys_under_vote().is_some(),
                (pass, is_open) == (1, false)
            );
            order.shuffle(&mut visits.world.rng);
            order.iter().for_each(|place| visits.visit(*place));
        }
        visits.assert_all_hold_their_keys();
    }
}

#[test]
fn a_visit_is_refused_unless_a_trusted_mixer_is_in_the_round() {
    for is_known in [true, false] {
        let mut visits = Visits::mixed_by(2, 1, false, 1);
        visits.trusted_mixers = vec![if is_known {
            visits.world.mixer_keys()[1]
        } else {
            World::new(0, 2).sender.public()
        }];
        (0..2).for_each(|_| visits.pass(&[1, 2, 0]));
        let refused = Abort::Refused {
            receiver: 0,
            refusal: Refusal::UnknownMixers,
        };
        assert_eq!(visits.round.finish().err(), (!is_known).then_some(refused));
    }
}

#[test]
fn a_dedicated_mixer_takes_no_second_batch() {
    let mut visits = Visits::mixed_by(1, 2, false, 1);
    visits.pass(&[2, 0, 1]);
    let request = visits.round.visit(2).unwrap();
    visits.visit(2);
    let RequestKind::Visit { key, step } = &request.kind else {
        unreachable!()
    };
    let sender = visits.world.sender.public();
    let (id, Message::Shuffle(ShuffleMessage::MixerBatch(view, batch))) =
        Message::verify(step, &sender).unwrap()
    else {
        panic!()
    };
    let (first, second) = batch.split_at(batch.len() / 2);
    let step = Message::Shuffle(ShuffleMessage::MixerBatch(
        view,
        [second, first].concat().into(),
    ))
    .sign(id, &visits.world.sender);
    let host = Host {
        identity: &visits.world.identities[2],
        policy: None,
        trusted_mixers: &[],
        sender: &sender,
        id,
        key,
    };
    let visited = host.visit(visits.states[2].as_deref(), &step, &mut visits.world.rng);
    assert_eq!(visited.answer, Answer::Refused(Refusal::Spent));
}

#[test]
fn a_round_that_an_earlier_release_began_goes_on_without_the_hybrid_layer_and_says_so() {
    let mut visits = Visits::new(2, false, 1);
    // The first format: closed, with both receivers as mixers, and a seed.
    visits.secret = [&[1, 0, 0, 0, 0, 2, 0, 0, 0, 0, 0, 0, 0, 1][..], &[7; 32]].concat();
    visits.restart_the_sender();
    (0..4).for_each(|_| visits.pass(&[0, 1]));
    assert_eq!(visits.round.classical(), [0, 1]);
    assert!(visits.replies.iter().any(|(_, reply)| reply[1] == 11));
    visits.assert_all_hold_their_keys();
}
