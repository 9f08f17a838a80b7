//! Where an adversary's move becomes a round.

use std::time::Duration;

use panini_protocol::testbed::Attack;
use rand::{Rng, rngs::OsRng};

use super::{
    Channel, Plant, Rules,
    adversary::{Move, View},
    parties::{Account, Parties},
    scorer::{FailedRound, Truth},
};
use crate::{
    control::{Assault, Workload},
    injection::{Capture, Cheat, HoldTimes, Link, ReceiverState, Script},
};

/// What came of a round.
pub(super) enum Played {
    /// The message reached exactly one receiver.
    Delivered(Box<View>, Truth),
    Failed(FailedRound),
}

pub(super) trait TrialRunner {
    /// An error means that no further round can be played.
    async fn play(&mut self, next: &Move) -> anyhow::Result<Played>;
}

/// The testbed's own nodes.
pub(super) struct Nodes<'a, P> {
    parties: P,
    rules: &'a Rules,
    channel: Channel,
    rounds: usize,
}

impl<'a, P: Parties> Nodes<'a, P> {
    pub(super) fn new(parties: P, rules: &'a Rules, channel: Channel) -> Self {
        Self {
            parties,
            rules,
            channel,
            rounds: 0,
        }
    }

    async fn let_the_sender_cheat(
        &mut self,
        attack: Attack,
        workload: Workload,
    ) -> anyhow::Result<Played> {
        let accomplices = (self.rules.receivers - workload.receivers).try_into()?;
        let (linked, readers) = self
            .parties
            .attack(Assault {
                attack,
                accomplices,
                workload,
            })
            .await?;
        let view = View {
            suspects: linked.guesses.into(),
            ..View::default()
        };
        Ok(match readers[..] {
            [picked] => Played::Delivered(Box::new(view), Truth::new(picked, 0, None)),
            _ => Played::Failed(failed_round(None, &readers, &[], &[])),
        })
    }

    fn scripts(&self, next: &Move, order: &[usize]) -> (Script, Vec<Script>) {
        let holds = |receiver: usize| next.holds.get(receiver).copied().unwrap_or_default();
        // Only the shuffle's submissions cross the links. The others are held where they leave.
        let on_link = |receiver: &usize| match self.channel {
            Channel::SHUFFLE => holds(*receiver),
            _ => HoldTimes {
                uplink: Duration::ZERO,
                ..holds(*receiver)
            },
        };
        let sender = Script {
            // An honest sender's state goes to the scorer alone.
            corrupt: next.corrupts_sender || !next.corrupt.is_empty(),
            holds: order.iter().map(on_link).collect(),
            probing: next.probing,
            keeps_bytes: next.keeps_bytes,
            keeps_links: self.rules.keeps_links,
            ..Script::default()
        };
        let cheat = |receiver: usize| match (self.rules.plant?, receiver) {
            (Plant::Reaction, _) => Some(Cheat::React),
            (Plant::FailOnPick, 0) => Some(Cheat::FailIfPicked),
            // If each receiver did it, the reversals or rotations could cancel out.
            (Plant::Reversed, 0) => Some(Cheat::Reverse),
            (Plant::Rotated, 0) => Some(Cheat::Rotate),
            (Plant::Unshuffled | Plant::Reversed | Plant::Rotated, _) => Some(Cheat::Unshuffled),
            _ => None,
        };
        let receiver = |receiver: usize| Script {
            cheats: cheat(receiver).into_iter().collect(),
            corrupt: next.corrupt.contains(&receiver),
            holds: vec![holds(receiver)],
            ..Script::default()
        };
        (sender, (0..self.rules.receivers).map(receiver).collect())
    }
}

impl<P: Parties> TrialRunner for Nodes<'_, P> {
    async fn play(&mut self, next: &Move) -> anyhow::Result<Played> {
        self.rounds += 1;
        let mut order = next.order.clone();
        if self.rules.plant == Some(Plant::Favouritism) && self.rounds.is_multiple_of(2) {
            order.truncate(order.len().div_ceil(2));
        }
        let has_extra_reader =
            self.rules.plant == Some(Plant::ExtraReader) && self.rounds.is_multiple_of(4);
        let sent = OsRng.gen_range(0..next.messages.len());
        let workload = Workload {
            number: 0,
            receivers: order.len(),
            actual: order.len().min(1 + usize::from(has_extra_reader)),
            size: next.size,
            seed: next.messages[sent],
            timeout: self.rules.timeout,
            channel: self.channel.carrier,
            prepared: false,
            shuffle: self.rules.shuffle,
            shape: Default::default(),
            keeps_links: self.rules.keeps_links,
            slot: None,
        };
        if let Some(attack) = next.attack {
            return self.let_the_sender_cheat(attack, workload).await;
        }
        let scripts = self.scripts(next, &order);
        let Account {
            failure,
            readers,
            named,
            sender,
            mut receivers,
        } = self.parties.play(&order, scripts, workload).await?;
        let picked = match (&failure, &readers[..]) {
            (None, [picked]) => *picked,
            _ => {
                let named: Vec<usize> = named.iter().map(|position| order[*position]).collect();
                return Ok(Played::Failed(failed_round(
                    failure, &readers, &named, &receivers,
                )));
            }
        };
        let mut corrupt: Vec<_> = receivers
            .iter_mut()
            .filter_map(|capture| capture.receiver.take())
            .collect();
        if self.rules.plant == Some(Plant::SenderLayer) {
            let layer = sender.sender.as_ref().and_then(|state| state.layer.clone());
            corrupt.push(ReceiverState {
                layer,
                ..Default::default()
            });
        }
        // A game whose adversary was handed nothing could only ever find nothing.
        let submissions = sender.sender.as_ref().map(|state| &state.submissions);
        anyhow::ensure!(
            sender.links.len() == order.len()
                && sender.links.iter().all(|link| !link.flights.is_empty())
                && corrupt.len() >= next.corrupt.len()
                && submissions.is_none_or(|all| all.len() == order.len()
                    && all.iter().filter(|one| one.drawn).count() == 1),
            "the nodes' account of a round is incomplete"
        );
        let began = sender.links.iter().map(|link| link.flights[0].first).min();
        let was_held = |(receiver, link): (&usize, &Link)| {
            let holds = next.holds.get(*receiver).copied().unwrap_or_default();
            link.onion_sent()
                .zip(began)
                .is_some_and(|(sent, began)| sent >= began + holds.ring + holds.uplink)
        };
        anyhow::ensure!(
            self.channel != Channel::SHUFFLE || order.iter().zip(&sender.links).all(was_held),
            "an onion was not held back as the adversary asked"
        );
        let truth = Truth::new(picked, sent, sender.sender.as_ref());
        let view = View {
            departures: order
                .iter()
                .map(|receiver| std::mem::take(&mut receivers[*receiver].departures))
                .collect(),
            order,
            links: sender.links,
            served: Vec::new(),
            sender: sender.sender.filter(|_| next.corrupts_sender),
            corrupt,
            suspects: Vec::new(),
            replies: Vec::new(),
        };
        Ok(Played::Delivered(Box::new(view), truth))
    }
}

/// `named` are the receivers that the sender blamed.
fn failed_round(
    failure: Option<(String, String)>,
    actual: &[usize],
    named: &[usize],
    receivers: &[Capture],
) -> FailedRound {
    let whose = |was_picked: Option<bool>| -> Vec<usize> {
        let all = 0..receivers.len();
        all.filter(|receiver| receivers[*receiver].was_picked == was_picked)
            .collect()
    };
    let (readers, silent) = (whose(Some(true)), whose(None));
    // With two receivers silent, the pick would be known only when it fell on neither, and those
    // picks are not uniform even if nothing leaks.
    let picked = match (&readers[..], &silent[..]) {
        ([picked], [] | [_]) | ([], [picked]) => Some(*picked),
        _ => None,
    };
    let at_fault = match (named, &silent[..]) {
        ([receiver], _) | ([], [receiver]) => Some(*receiver),
        _ => None,
    };
    FailedRound {
        is_misdelivered: readers.len() > 1
            || failure
                .as_ref()
                .is_none_or(|(cause, _)| cause == "wrong-delivery"),
        detail: failure.map_or_else(
            || format!("{} receivers read the message", actual.len()),
            |(_, detail)| detail,
        ),
        picked,
        at_fault,
    }
}
