//! Where an adversary's move becomes a round.

use std::time::Duration;

use panini_protocol::testbed::Attack;
use rand::Rng;
use rand_chacha::ChaCha8Rng;

use super::{
    adversary::{Move, View},
    guest::{Delays, Trial},
    names::PlantedLeak,
    rules::Rules,
    scorer::{FailedRound, Truth},
};
use crate::{
    backend::{self, Backend, Scripts, Sight},
    control::{AttackOrder, Workload},
    host::CpuTime,
    injection::{Capture, Cheat, HoldTimes, Link, Opening, ReceiverState, Script},
    settings::RunSettings,
};
use panini_results::spec::{Channel, Observer};

/// What came of a round.
pub(super) enum Played {
    /// The message reached exactly one receiver.
    Delivered(Box<View>, Truth),
    Failed(FailedRound),
}

pub(super) trait TrialRunner {
    /// An error means that no further round can be played.
    async fn play(&mut self, next: &Move) -> anyhow::Result<Played>;

    /// What the host's processors did during the rounds since the last call, where the rounds are real.
    fn take_host_cpu(&mut self) -> CpuTime {
        CpuTime::default()
    }
}

/// The testbed's own nodes, real or simulated.
pub(super) struct OnBackend<'a> {
    backend: &'a mut dyn Backend,
    rules: &'a Rules,
    settings: &'a RunSettings,
    rounds: usize,
    host_cpu: CpuTime,
    /// Chooses between two messages. No adversary shares it.
    coin: ChaCha8Rng,
}

impl<'a> OnBackend<'a> {
    pub(super) fn new(
        backend: &'a mut dyn Backend,
        rules: &'a Rules,
        settings: &'a RunSettings,
        coin: ChaCha8Rng,
    ) -> Self {
        Self {
            backend,
            rules,
            settings,
            rounds: 0,
            host_cpu: CpuTime::default(),
            coin,
        }
    }

    async fn let_the_sender_cheat(
        &mut self,
        attack: Attack,
        workload: Workload,
    ) -> anyhow::Result<Played> {
        // The honest mixer moves through the turns from one round to the next.
        let honest_mixer = self
            .rounds
            .checked_rem(workload.dedicated_mixers)
            .filter(|_| self.rules.plant != Some(PlantedLeak::AllMixersCorrupt));
        let accomplices = (self.rules.receivers - workload.receivers).try_into()?;
        let (linked, readers) = self
            .backend
            .attack(AttackOrder {
                attack,
                accomplices,
                workload,
                honest_mixer,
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

    fn scripts<'o>(&self, next: &Move, order: &'o [usize], opening: Opening) -> Scripts<'o> {
        let (receivers, mixers) = (self.rules.receivers, self.settings.dedicated_mixers);
        let first_mixer = if mixers > 0 { receivers } else { 0 };
        let holds = |receiver: usize| next.holds.get(receiver).copied().unwrap_or_default();
        // Only the shuffle's submissions cross the links. The others are held where they leave.
        let on_link = |receiver: &usize| match self.settings.channel {
            Channel::Shuffle => holds(*receiver),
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
            keeps_links: self.settings.keep_links,
            opening,
            ..Script::default()
        };
        let cheat = |receiver: usize| match (self.rules.plant?, receiver) {
            (PlantedLeak::Reaction, _) => Some(Cheat::React),
            (PlantedLeak::FailOnPick, 0) => Some(Cheat::FailIfPicked),
            // If each receiver did it, the reversals or rotations could cancel out.
            (PlantedLeak::Reversed, _) if receiver == first_mixer => Some(Cheat::Reverse),
            (PlantedLeak::Rotated, _) if receiver == first_mixer => Some(Cheat::Rotate),
            (PlantedLeak::Unshuffled | PlantedLeak::Reversed | PlantedLeak::Rotated, _) => {
                Some(Cheat::Unshuffled)
            }
            _ => None,
        };
        let receiver = |receiver: usize| Script {
            cheats: cheat(receiver).into_iter().collect(),
            corrupt: next.corrupt.contains(&receiver),
            holds: vec![holds(receiver)],
            ..Script::default()
        };
        Scripts {
            order,
            sender,
            receivers: (0..receivers + mixers).map(receiver).collect(),
            reads_signatures: next.reads_signatures || next.keeps_bytes || !next.corrupt.is_empty(),
        }
    }
}

impl TrialRunner for OnBackend<'_> {
    fn take_host_cpu(&mut self) -> CpuTime {
        std::mem::take(&mut self.host_cpu)
    }

    async fn play(&mut self, next: &Move) -> anyhow::Result<Played> {
        self.rounds += 1;
        let mut order = next.order.clone();
        if self.rules.plant == Some(PlantedLeak::Favouritism) && self.rounds.is_multiple_of(2) {
            order.truncate(order.len().div_ceil(2));
        }
        let has_extra_reader =
            self.rules.plant == Some(PlantedLeak::ExtraReader) && self.rounds.is_multiple_of(4);
        let sent = self.coin.gen_range(0..next.messages.len());
        let workload = Workload {
            receivers: order.len(),
            actual: order.len().min(1 + usize::from(has_extra_reader)),
            size: next.size,
            signs_ahead: self.settings.signs_ahead() && self.backend.signs_ahead(),
            ..backend::workload(self.settings, next.messages[sent])
        };
        if let Some(attack) = next.attack {
            return self.let_the_sender_cheat(attack, workload).await;
        }
        self.backend.prepare(self.settings, None).await?;
        let scripts = self.scripts(next, &order, workload.opening());
        let backend::Played {
            round,
            named,
            host_cpu,
            captures: (sender, mut receivers),
            timeline,
            ..
        } = self.backend.play(workload, Some(scripts)).await?;
        self.host_cpu = self.host_cpu.plus(host_cpu);
        let (failure, readers) = (round.cause.zip(round.detail), round.actual);
        let picked = match (&failure, &readers[..]) {
            (None, [picked]) => *picked,
            _ => {
                let named: Vec<usize> = named
                    .iter()
                    .filter_map(|position| order.get(*position).copied())
                    .collect();
                receivers.truncate(self.rules.receivers);
                return Ok(Played::Failed(failed_round(
                    failure, &readers, &named, &receivers,
                )));
            }
        };
        let mut corrupt: Vec<_> = receivers
            .iter_mut()
            .filter_map(|capture| capture.receiver.take())
            .collect();
        if self.rules.plant == Some(PlantedLeak::SenderLayer) {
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
            self.settings.channel != Channel::Shuffle
                || order.iter().zip(&sender.links).all(was_held),
            "an onion was not held back as the adversary asked"
        );
        let sight = timeline
            .and_then(|timeline| timeline.sight)
            .filter(|_| next.corrupts_sender);
        let times = sight.as_ref().and_then(|sight| times_in(sight, next));
        let truth = Truth::new(picked, sent, sender.sender.as_ref()).with_sight(sight);
        // Among cover traffic, nobody outside sees when a client is given a key.
        if self.settings.has_cover() {
            receivers
                .iter_mut()
                .for_each(|capture| capture.departures.clear());
        }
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
            times,
        };
        Ok(Played::Delivered(Box::new(view), truth))
    }
}

fn times_in(sight: &Sight, played: &Move) -> Option<Trial> {
    let delays = |receiver: usize| {
        played
            .holds
            .get(receiver)
            .map_or_else(Delays::default, |holds| Delays {
                ring: holds.ring,
                uplink: holds.uplink,
            })
    };
    Some(Trial {
        delays: (0..played.order.len()).map(delays).collect(),
        sender: sight.observation(Observer::Sender)?,
        links: sight.observation(Observer::Links),
        global: sight.traced(Observer::Global).map(Vec::from),
    })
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
