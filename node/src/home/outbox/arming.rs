//! Arming a switch: everyone gets the body, and then the keeper gets the trigger. After that, the
//! sender's home has no key of it.

use std::{mem, time::Duration};

use bytes::Bytes;
use panini_protocol::{
    AnycastId, PublicIdentity, Refusal,
    errand::{self, Answer, Errand, SwitchTask, Task, Trigger},
    limits::MAX_SWITCH_DELAY,
};
use rand::rngs::OsRng;
use zeroize::Zeroizing;

use super::{
    Message, Outbox,
    collection::{peers, problems},
    differs, draft,
    pending::{Dispatch, Plan, Purpose},
};
use crate::home::{
    Card, Error, Result,
    disk::blocking,
    record::{Hex, Text},
    switch::{self, Cabinet, MAX_OWN_SWITCHES, Tickets},
};

const SHORTEST_PASSPHRASE: usize = 8;

/// The machine that holds a switch's trigger, and the passphrase that it will ask for.
pub struct Keeper {
    pub card: Card,
    pub passphrase: Zeroizing<String>,
}

impl Outbox {
    /// Arms a switch that delivers the message to `actual` of the group once `after` passes with no
    /// check-in. Without a keeper, it fires only while [`Switches::run`](crate::home::Switches::run)
    /// runs on this home.
    pub async fn arm(
        &self,
        group: &[Card],
        actual: usize,
        message: Message,
        after: Duration,
        keeper: Option<Keeper>,
    ) -> Result<AnycastId> {
        self.check_order(group, actual)?;
        if !(Duration::from_secs(1)..=MAX_SWITCH_DELAY).contains(&after) {
            return Err(Error::input(
                "a switch fires after a time from 1 s to 10 years",
            ));
        }
        self.check_keeper(group, keeper.as_ref()).await?;
        let (spool, encrypted) = self.encrypt_for(group, message).await?;
        let is_switch = |purpose: &Purpose| matches!(purpose, Purpose::Switch(_));
        let twin = self.unfinished_twin(group, &encrypted, is_switch).await?;
        let earlier = twin.as_ref().and_then(|twin| match &twin.pending.purpose {
            Purpose::Switch(plan) => Some(&**plan),
            _ => None,
        });
        let plan = Plan {
            actual,
            after,
            keeper: keeper.as_ref().map(|keeper| Text(keeper.card.clone())),
            salt: earlier.map_or_else(|| Hex(rand::random()), |earlier| earlier.salt),
        };
        let lock = match &keeper {
            Some(keeper) => switch::prove(&keeper.passphrase, plan.salt.0).await?.lock(),
            None => Default::default(),
        };
        let is_same_plan = earlier.is_some_and(|earlier| earlier.has_terms_of(&plan));
        if let Some(mut twin) = twin {
            if !is_same_plan || self.trigger_of(&twin).await?.1.lock != lock {
                return Err(differs(
                    &twin,
                    "deadline, keeper, passphrase or number of actual receivers",
                ));
            }
            // The keeper's address may be newer too.
            twin.pending.purpose = Purpose::Switch(plan.into());
            let pending = twin.pending.clone();
            self.on_shelf(move |shelf| shelf.update(&pending)).await?;
            return self.complete(self.resuming(twin)).await;
        }
        let receivers = addresses(group)?;
        let claim = self.claim_keys(group, encrypted.body.size).await?;
        let (anycast, group, identity) = (claim.id, group.to_vec(), self.home.identity.clone());
        let dispatch = self.drawing(move |shelf| {
            shelf.spend(claim, group.clone(), spool, |keys| {
                let purpose = Purpose::Switch(plan.into());
                let mut draft = draft(
                    anycast,
                    purpose,
                    &group,
                    &keys.draw(actual, &mut OsRng),
                    encrypted,
                );
                let wrapped_keys = mem::take(&mut draft.pending.wrapped_keys)
                    .iter()
                    .map(|key| key.0)
                    .collect();
                let task = Task::Switch(SwitchTask::Entrust(Trigger {
                    after,
                    lock,
                    receivers,
                    wrapped_keys,
                }));
                let request = Errand {
                    anycast,
                    message: draft.pending.message.0,
                    task,
                };
                draft.trigger = Some(request.sign(&identity).to_vec().into());
                draft
            })
        });
        self.complete(dispatch.await?).await
    }

    pub(super) async fn complete_arming(&self, dispatch: &Dispatch, plan: &Plan) -> Result<()> {
        let (mut request, mut trigger) = self.trigger_of(dispatch).await?;
        // A receiver may have moved since the draw.
        trigger.receivers = addresses(&dispatch.group)?;
        request.task = Task::Switch(SwitchTask::Entrust(trigger.clone()));
        let (id, own) = (request.anycast, self.home.card.identity());
        let deposit = Task::Deposit {
            body: dispatch.pending.body(),
            commitment: errand::commitment(&trigger.wrapped_keys),
            keeper: plan
                .keeper
                .as_ref()
                .map_or(own, |keeper| keeper.0.identity()),
        };
        let missed = self.distribute(dispatch, deposit).await?;
        if !missed.is_empty() {
            self.erase(id).await.ok();
            return Err(Error::peer(format!(
                "the switch is NOT armed, because these receivers erased their key meanwhile; arm it again{missed}"
            )));
        }
        let not_yet = |why: String| {
            Error::peer(format!(
                "the switch may NOT be armed; `panini resume {id}` finishes the arming\n    {why}"
            ))
        };
        let (switches, pending) = (self.home.switches(), dispatch.pending.clone());
        // It fails if the switch was erased meanwhile.
        let lock = self
            .on_shelf(move |shelf| {
                let lock = switches.lock()?;
                shelf.trigger(&pending).map(|_| lock)
            })
            .await?;
        if let Some(Text(keeper)) = &plan.keeper {
            // The salt comes first: the keeper may take the trigger and its answer be lost.
            let (tickets, card, salt, after) = (
                Tickets::of(&self.home),
                keeper.clone(),
                plan.salt,
                plan.after,
            );
            blocking(move || tickets.issue(id, card, salt, after)).await?;
            drop(lock);
            let answer = self.insist(keeper, &self.courier.sign(request), None).await;
            if !matches!(answer, Ok(Answer::Standing(_))) {
                let why = answer
                    .err()
                    .unwrap_or_else(|| "it did not take the switch".into());
                return Err(not_yet(format!("the keeper, {}: {why}", keeper.label())));
            }
        } else {
            let cabinet = Cabinet::of(&self.home);
            let answer =
                blocking(move || cabinet.entrust(own, &request, &trigger, MAX_OWN_SWITCHES))
                    .await?;
            drop(lock);
            match answer {
                Answer::Refused(Refusal::Storage) => {
                    return Err(not_yet("this machine's disk is full".into()));
                }
                Answer::Refused(_) => return Err(not_yet(too_many())),
                _ => {}
            }
        }
        self.on_shelf(move |shelf| shelf.forget(id)).await.map(drop)
    }

    async fn check_keeper(&self, group: &[Card], keeper: Option<&Keeper>) -> Result<()> {
        let own = self.home.card.identity();
        let Some(Keeper { card, passphrase }) = keeper else {
            let cabinet = Cabinet::of(&self.home);
            let has_room = blocking(move || cabinet.has_room(own, MAX_OWN_SWITCHES)).await?;
            return has_room
                .then_some(())
                .ok_or_else(|| Error::input(too_many()));
        };
        if card.identity() == own {
            return Err(Error::input(
                "the keeper's card is your own; give that of another machine",
            ));
        }
        if group
            .iter()
            .any(|receiver| receiver.identity() == card.identity())
        {
            return Err(Error::input(format!(
                "the keeper, {}, is also a possible receiver, and if picked could read the message early; choose another",
                card.name()
            )));
        }
        if passphrase.trim().chars().count() < SHORTEST_PASSPHRASE {
            return Err(Error::input(format!(
                "a passphrase has at least {SHORTEST_PASSPHRASE} characters"
            )));
        }
        let keeper = std::slice::from_ref(card);
        let question = Errand::about(AnycastId::random(&mut OsRng), Task::Switch(SwitchTask::Ask));
        match problems(keeper, &self.ask_all(keeper, question).await?, &[]) {
            problem if problem.is_empty() => Ok(()),
            problem => Err(Error::peer(format!(
                "nothing was sent, because of the keeper, which must run `panini listen` and trust you:{problem}"
            ))),
        }
    }

    async fn trigger_of(&self, dispatch: &Dispatch) -> Result<(Errand, Trigger)> {
        let pending = dispatch.pending.clone();
        let frame = Bytes::from_owner(self.on_shelf(move |shelf| shelf.trigger(&pending)).await?);
        let request = Errand::verify(&frame, &self.home.card.identity());
        match request.map(|request| (request.task.clone(), request)) {
            Ok((Task::Switch(SwitchTask::Entrust(trigger)), request)) => Ok((request, trigger)),
            _ => Err(Error::input(format!(
                "the trigger of switch {} is damaged, or from a later release; erase it and arm again",
                dispatch.pending.anycast.0
            ))),
        }
    }
}

fn addresses(group: &[Card]) -> Result<Vec<(PublicIdentity, String)>> {
    let peers = peers(group)?.into_iter();
    Ok(peers.map(|peer| (peer.identity, peer.address)).collect())
}

fn too_many() -> String {
    format!("this home keeps {MAX_OWN_SWITCHES} armed switches already; disarm one")
}
