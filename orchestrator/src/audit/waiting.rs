//! A trial runner for rounds that wait. It has the state machines that `panini` has, and carries
//! their visits itself, so that days take no time.

use std::sync::Arc;

use anyhow::{Context, bail};
use panini_protocol::{
    Identity,
    keys::{HeldKey, KeySet},
    request::{Answer, RequestKind},
    waiting::{Host, RoundSecret, WaitingRound},
};
use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;

use super::{
    PlantedLeak, Rules,
    adversary::{Move, Spell, View},
    scorer::{FailedRound, Truth},
    trial_runner::{Played, TrialRunner},
};
use crate::injection::{Blob, SenderState, Submission};

/// Stored keys are a format byte, and then this many bytes for each.
const KEY: usize = 32;

pub(super) struct Waiting<'a> {
    rules: &'a Rules,
    sender: Arc<Identity>,
    /// The receivers, and then any dedicated mixers.
    parties: Vec<Identity>,
    rng: ChaCha8Rng,
}

/// What a receiver has on its disk.
#[derive(Default)]
struct Disk {
    state: Option<Vec<u8>>,
    key: Option<HeldKey>,
    steps: usize,
}

impl<'a> Waiting<'a> {
    pub(super) fn new(rules: &'a Rules, mut rng: ChaCha8Rng) -> Self {
        Self {
            rules,
            sender: Arc::new(Identity::generate(&mut rng)),
            parties: (0..rules.receivers + rules.runs[0].dedicated_mixers)
                .map(|_| Identity::generate(&mut rng))
                .collect(),
            rng,
        }
    }

    /// Returns the round at its end, and the author of each reply that it got.
    fn visit_all(
        &mut self,
        next: &Move,
        disks: &mut [Disk],
    ) -> anyhow::Result<(WaitingRound, Vec<usize>)> {
        let mut receivers = Vec::from_iter(self.parties.iter().map(Identity::public));
        let mixers = receivers.split_off(self.rules.receivers);
        // A turn comes after the mixer's offer, and after its onion if it has one.
        let (turn, first_mixer) = if mixers.is_empty() {
            (2, 0)
        } else {
            (1, receivers.len())
        };
        let secret = RoundSecret::generate(
            receivers.len(),
            &self.rules.runs[0].shuffle(),
            &mut self.rng,
        )
        .mixed_by(mixers);
        let (mut round, mut replies) = (
            WaitingRound::new(self.sender.clone(), receivers, secret),
            Vec::new(),
        );
        let always_online = (self.rules.receivers..self.parties.len()).map(|receiver| Spell {
            receiver,
            loses_reply: false,
        });
        for spell in next
            .online
            .iter()
            .cycle()
            .flat_map(|spell| always_online.clone().chain([*spell]))
        {
            if round.awaited().is_empty() {
                break;
            }
            let Some(request) = round.visit(spell.receiver) else {
                continue;
            };
            let RequestKind::Visit { key, step } = &request.kind else {
                bail!("a waiting round asked for something else than a visit")
            };
            let (disk, sender) = (&mut disks[spell.receiver], &self.sender.public());
            let host = Host {
                identity: &self.parties[spell.receiver],
                policy: None,
                trusted_mixers: &[],
                sender,
                id: request.anycast,
                key,
            };
            let visited = match self.rules.plant {
                Some(PlantedLeak::SamePermutation)
                    if disk.steps == turn && spell.receiver >= first_mixer =>
                {
                    host.visit_predictably(
                        disk.state.as_deref(),
                        step,
                        &mut ChaCha8Rng::seed_from_u64(0),
                    )
                }
                _ => host.visit(disk.state.as_deref(), step, &mut self.rng),
            };
            if let Some(state) = visited.state {
                (disk.state, disk.steps) = (Some(state), disk.steps + 1);
            }
            if let Some((key, state)) = visited.key {
                (disk.key, disk.state) = (Some(key), Some(state));
            }
            match visited.answer {
                Answer::Step(_) if spell.loses_reply => {}
                Answer::Step(reply) => {
                    round.on_reply(spell.receiver, &reply);
                    replies.push(spell.receiver);
                }
                _ => break,
            }
        }
        Ok((round, replies))
    }
}

impl TrialRunner for Waiting<'_> {
    async fn play(&mut self, next: &Move) -> anyhow::Result<Played> {
        // Nothing else here waits, and an interrupt must be noticed.
        tokio::task::yield_now().await;
        let mut disks: Vec<Disk> = self.parties.iter().map(|_| Disk::default()).collect();
        let (round, replies) = self.visit_all(next, &mut disks)?;
        let keys: KeySet = match round.finish() {
            Ok(keys) => keys,
            Err(abort) => {
                return Ok(Played::Failed(FailedRound {
                    detail: abort.to_string(),
                    ..FailedRound::default()
                }));
            }
        };
        let (all, drawn) = (keys.to_bytes(), keys.draw(1, &mut self.rng).to_bytes());
        let holds_it = |disk: &Disk| {
            disk.key
                .as_ref()
                .is_some_and(|key| key.to_bytes()[1..=KEY] == drawn[1..])
        };
        let picked = disks
            .iter()
            .position(holds_it)
            .context("no receiver holds the key that was drawn")?;
        let submissions = all[1..].chunks(KEY).map(|key| Submission {
            bytes: Blob(key.into()),
            tag: None,
            drawn: *key == drawn[1..],
        });
        let view = View {
            order: next.order.clone(),
            sender: Some(SenderState {
                submissions: submissions.collect(),
                ..SenderState::default()
            }),
            replies,
            ..View::default()
        };
        Ok(Played::Delivered(
            Box::new(view),
            Truth::new(picked, 0, None),
        ))
    }
}
