//! The last step of an arming: the trigger goes to whoever will fire it.

use std::{fmt::Display, time::Duration};

use bytes::Bytes;
use futures::{StreamExt, stream::FuturesUnordered};
use panini_protocol::{
    AnycastId, Refusal,
    request::{
        Addresses, Answer, PeerRequest, RequestKind, Standing, SwitchRequest, TokenLock, Trigger,
    },
};
use tokio::time::timeout;

use super::{
    arming_checks::too_many, details::Details, entrusted::EntrustedSwitches,
    entrusted_switch::EntrustedSwitch, heard::Heard, keeper_requests::Extras, keeping::Claim,
    kept::KeptSwitches, switches::MAX_OWN_SWITCHES,
};
use crate::{
    home::{
        Card, Error, Result,
        sending::{Dispatch, Outbox, Plan, QUIET, RetryLimit, Share, peers},
    },
    transport::{SignedRequest, has_hung_up, reason},
};

impl Outbox {
    /// Returns where the switch then stands.
    pub(super) async fn hand_over(
        &self,
        dispatch: &Dispatch,
        plan: &Plan,
        shares: Vec<Share>,
        lock: Option<TokenLock>,
    ) -> Result<Standing> {
        // Someone may have moved since the draw.
        let (id, cards) = (
            dispatch.pending.anycast.0,
            [&dispatch.group[..], &plan.keepers()].concat(),
        );
        let cards = self
            .in_store(move |store| store.newest_cards(id, cards))
            .await?;
        let (group, keepers) = cards.split_at(dispatch.group.len());
        let receivers: Addresses = peers(group)?
            .into_iter()
            .map(|peer| (peer.identity, peer.address))
            .collect();
        let trigger = |Share { lock, wrapped_keys }: Share| Trigger {
            after: plan.after,
            lock,
            receivers: receivers.clone(),
            wrapped_keys,
        };
        let mut triggers: Vec<Trigger> = shares.into_iter().map(trigger).collect();
        match triggers.pop_if(|_| keepers.is_empty()) {
            Some(trigger) => self.keep_here(dispatch, group, trigger, lock, plan).await,
            None => {
                let new = EntrustedSwitch::new(&dispatch.pending, plan, keepers, group);
                let new = new.ok_or_else(|| unfinished(id, "its record names no keeper"))?;
                self.entrust(dispatch, new, cards, triggers, lock).await
            }
        }
    }

    /// Hands each keeper its share, and stores where each says that the switch stands.
    async fn entrust(
        &self,
        dispatch: &Dispatch,
        new: EntrustedSwitch,
        cards: Vec<Card>,
        triggers: Vec<Trigger>,
        lock: Option<TokenLock>,
    ) -> Result<Standing> {
        let (id, pending) = (dispatch.pending.anycast.0, dispatch.pending.clone());
        let (switches, entrusted) = (self.home.switches(), EntrustedSwitches::of(&self.home));
        let owner = &self.home.owner_key(id)?;
        let note = Bytes::from(new.to_note(owner).map_err(|error| unfinished(id, error))?);
        // The salt is stored first: a keeper may take the trigger, and its answer be lost.
        let known = self.in_store(move |store| {
            let _lock = switches.lock()?;
            store.require_trigger(&pending)?;
            entrusted.add(new, &cards)
        });
        let known = &known.await?;
        if known.is_live() && known.disarming.is_some() {
            return Err(being_disarmed(id));
        }
        if !known.is_live() {
            return Ok(known.standing());
        }
        let retry_limit = &dispatch.retry_limit();
        let live = || {
            known
                .keepings()
                .enumerate()
                .filter(|(_, keeping)| keeping.is_live())
        };
        let mut awaited: Vec<Card> = live()
            .map(|(_, keeping)| keeping.keeper.0.clone())
            .collect();
        let mut answers = FuturesUnordered::new();
        for (place, keeper) in live().map(|(place, keeping)| (place, &keeping.keeper.0)) {
            let plain = SwitchRequest::Entrust(triggers[place].clone());
            let request = match lock {
                Some(lock) => {
                    let locked =
                        SwitchRequest::EntrustLocked(triggers[place].clone(), lock, note.clone());
                    self.client.sign_or(
                        entrusting(dispatch, locked),
                        Some(RequestKind::Switch(plain)),
                    )
                }
                None => self.client.sign(entrusting(dispatch, plain)),
            };
            answers.push(async move {
                (
                    place,
                    keeper,
                    self.entrust_one(keeper, request, known.remind, retry_limit)
                        .await,
                )
            });
        }
        let (mut latest, mut problems) = (known.clone(), Vec::new());
        loop {
            let next = match timeout(QUIET, answers.next()).await {
                Ok(next) => next,
                Err(_) => {
                    self.report_waiting(retry_limit, &awaited);
                    answers.next().await
                }
            };
            let Some((place, keeper, answer)) = next else {
                break;
            };
            awaited.retain(|card| card != keeper);
            let is_outdated = self.client.has_found_outdated(keeper.identity());
            let heard = answer.and_then(|answer| {
                Heard::of(&answer, known, owner, false, is_outdated)
                    .ok_or("it did not take the switch".into())
            });
            let why = match heard {
                Ok(heard) => {
                    heard.note_in(&mut latest, place, None, owner);
                    let entrusted = EntrustedSwitches::of(&self.home);
                    let noted =
                        entrusted.change(id, |switch| heard.note_in(switch, place, None, owner));
                    noted.map_err(|error| unfinished(id, error))?;
                    matches!(heard.claim, Claim::Lost(_)).then(|| format!(
                        "it says that it cannot keep its share. If that lasts, and you still have the file, run `panini switch disarm {id}` and arm it with another keeper"
                    ))
                }
                Err(why) => Some(why),
            };
            problems.extend(why.map(|why| format!("the keeper, {}: {why}", keeper.label())));
        }
        if latest.is_live() && latest.disarming.is_some() {
            return Err(being_disarmed(id));
        }
        if problems.is_empty() {
            return Ok(latest.standing());
        }
        retry_limit.require_wanted()?;
        Err(unfinished(id, problems.join("\n    ")))
    }

    async fn entrust_one(
        &self,
        keeper: &Card,
        request: SignedRequest,
        remind: Option<Duration>,
        retry_limit: &RetryLimit<'_>,
    ) -> std::result::Result<Answer, String> {
        let id = request.request.anycast;
        let answer = self.retry(keeper, &request, None, retry_limit).await?;
        if let (Some(remind), Answer::Standing(_)) = (remind, &answer) {
            let request = self.client.sign(PeerRequest::about(
                id,
                RequestKind::Switch(SwitchRequest::Remind(remind)),
            ));
            let peer = keeper.peer().map_err(|error| error.to_string())?;
            let outcome = match self.client.send(&peer, &request, None).await {
                Ok(Answer::Standing(_)) => Ok(()),
                failure if has_hung_up(&failure) => Err(reason(&failure)),
                _ => self
                    .retry(keeper, &request, None, retry_limit)
                    .await
                    .map(drop),
            };
            // The switch is armed there all the same.
            if let Err(why) = outcome {
                tracing::warn!(
                    "the keeper, {}, will raise no reminder: {why}",
                    keeper.label()
                );
            }
        }
        Ok(answer)
    }

    async fn keep_here(
        &self,
        dispatch: &Dispatch,
        group: &[Card],
        trigger: Trigger,
        lock: Option<TokenLock>,
        plan: &Plan,
    ) -> Result<Standing> {
        let (remind, details) = (plan.remind, Details::new(&dispatch.pending, plan));
        let (id, own) = (dispatch.pending.anycast.0, self.home.card.identity());
        let (switches, kept) = (self.home.switches(), KeptSwitches::of(&self.home));
        let (pending, group, request) = (
            dispatch.pending.clone(),
            group.to_vec(),
            entrusting(dispatch, SwitchRequest::Entrust(trigger.clone())),
        );
        let answer = self.in_store(move |store| {
            let _lock = switches.lock()?;
            store.require_trigger(&pending)?;
            let extras = Extras {
                lock,
                note: None,
                cards: &group,
                details: Some(details),
            };
            let answer = kept.entrust(own, &request, &trigger, extras, MAX_OWN_SWITCHES)?;
            remind
                .map_or(Ok(None), |remind| {
                    kept.change(own, id, |switch| switch.remind_before(remind))
                })
                .map(|_| answer)
        });
        match answer.await.map_err(|error| unfinished(id, error))? {
            Answer::Standing(standing) => Ok(standing),
            Answer::Token {
                was_late: false, ..
            } => Ok(Standing::Disarmed),
            Answer::Token { .. } => Ok(Standing::Stopped),
            Answer::Refused(Refusal::Damaged) => Err(Error::peer(format!(
                "the trigger of switch {id} is damaged in this home; if you still have the file, run `panini switch disarm {id}` and arm it again"
            ))),
            Answer::Refused(Refusal::Storage) => Err(unfinished(id, "this machine's disk is full")),
            _ => Err(unfinished(id, too_many())),
        }
    }
}

fn entrusting(dispatch: &Dispatch, request: SwitchRequest) -> PeerRequest {
    PeerRequest {
        anycast: dispatch.pending.anycast.0,
        message: dispatch.pending.message.0,
        kind: RequestKind::Switch(request),
    }
}

fn unfinished(id: AnycastId, why: impl Display) -> Error {
    Error::peer(format!(
        "the switch may NOT be armed, or it may be counting down already; `panini resume {id}` finishes the arming\n    {why}"
    ))
}

fn being_disarmed(id: AnycastId) -> Error {
    Error::peer(format!(
        "switch {id} is being disarmed, so its arming does not go on; `panini switch disarm {id}` finishes that"
    ))
}
