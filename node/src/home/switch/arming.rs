//! Arming a switch: everyone gets the body, and then the keeper gets the trigger. After that, the
//! sender's home has no key of it.

use std::{mem, time::Duration};

use bytes::Bytes;
use panini_protocol::{
    AnycastId, Refusal,
    limits::MAX_SWITCH_DELAY,
    request::{
        self, Addresses, Answer, PeerRequest, RequestKind, Standing, SwitchRequest, Trigger,
    },
};
use rand::Rng;
use zeroize::Zeroizing;

use super::{
    entrusted::{EntrustedSwitch, EntrustedSwitches},
    kept::KeptSwitches,
    passphrase::prove,
    switches::MAX_OWN_SWITCHES,
};
use crate::{
    home::{
        Card, Error, Result,
        sending::{Dispatch, Message, Outbox, Plan, Purpose, peers, problems, warn_if_left},
        storage::record::{Hex, Text},
    },
    system::{Random, blocking},
};

const SHORTEST_PASSPHRASE: usize = 8;

/// The machine that holds a switch's trigger, and the passphrase that it will ask for.
pub struct Keeper {
    /// Who the keeper is, and where it listens.
    pub card: Card,
    /// What a check-in or a disarming must prove. It has at least 8 characters.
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
        let spooled = self.encrypt_for(group, message).await?;
        let plan = Plan {
            actual,
            after,
            keeper: keeper.as_ref().map(|keeper| Text(keeper.card.clone())),
            salt: Hex(Random.r#gen()),
        };
        let lock_with = async |salt: Hex<16>| match &keeper {
            Some(keeper) => prove(&keeper.passphrase, salt.0)
                .await
                .map(|proof| proof.lock()),
            None => Ok(Default::default()),
        };
        let intent = spooled.intent(Purpose::Switch(plan.clone().into()), group);
        let dispatch = match self.take_up_duplicate(&intent).await? {
            Some(earlier) => {
                if let Purpose::Switch(first) = &earlier.pending.purpose
                    && self.trigger_of(&earlier).await?.1.lock != lock_with(first.salt).await?
                {
                    return Err(earlier.pending.has_other_terms());
                }
                self.resuming(earlier)
            }
            None => {
                let (lock, receivers) = (lock_with(plan.salt).await?, addresses(group)?);
                let identity = self.home.identity.clone();
                self.draw(intent, actual, spooled, move |draft, _| {
                    let wrapped_keys = mem::take(&mut draft.pending.wrapped_keys);
                    let trigger = Trigger {
                        after,
                        lock,
                        receivers,
                        wrapped_keys: wrapped_keys.iter().map(|key| key.0).collect(),
                    };
                    let request = PeerRequest {
                        anycast: draft.pending.anycast.0,
                        message: draft.pending.message.0,
                        kind: RequestKind::Switch(SwitchRequest::Entrust(trigger)),
                    };
                    draft.trigger = Some(request.sign(&identity).to_vec().into());
                })
                .await?
            }
        };
        if let Purpose::Switch(plan) = &dispatch.pending.purpose {
            self.complete_arming(&dispatch, plan).await?;
        }
        Ok(dispatch.pending.anycast.0)
    }

    pub(crate) async fn complete_arming(&self, dispatch: &Dispatch, plan: &Plan) -> Result<()> {
        let (mut request, mut trigger) = self.trigger_of(dispatch).await?;
        // A receiver may have moved since the draw.
        trigger.receivers = addresses(&dispatch.group)?;
        request.kind = RequestKind::Switch(SwitchRequest::Entrust(trigger.clone()));
        let (id, switches) = (request.anycast, self.home.switches());
        // Once the trigger may have been handed over, every receiver has had the body.
        if !blocking(move || switches.may_have_left(id)).await? {
            self.deposit(dispatch, plan, &trigger).await?;
        }
        let standing = match &plan.keeper {
            Some(Text(keeper)) => self.entrust(dispatch, plan, keeper, request).await?,
            None => self.keep_here(dispatch, request, trigger).await?,
        };
        let forget = self.in_store(move |store| store.forget(id).map(drop));
        let state = match standing {
            Standing::Armed { .. } => {
                self.succeed(dispatch);
                warn_if_left(forget.await);
                return Ok(());
            }
            Standing::Disarmed => {
                forget.await?;
                return Err(Error::peer(format!(
                    "switch {id} was disarmed before its arming had finished; the same command again arms a new one"
                )));
            }
            Standing::Firing { .. } => "is firing",
            Standing::Fired { .. } | Standing::Stopped => "has fired",
        };
        // The record of the draw stays, or a retry would arm the same message with a second one.
        Err(Error::peer(format!(
            "an earlier try did arm switch {id}, and it {state}, since no check-in came; see `panini switch status`. To arm this message anew, which may add readers, first run `panini erase {id}`"
        )))
    }

    async fn deposit(&self, dispatch: &Dispatch, plan: &Plan, trigger: &Trigger) -> Result<()> {
        let keeper = plan
            .keeper
            .as_ref()
            .map_or(&self.home.card, |keeper| &keeper.0);
        let deposit = RequestKind::Deposit {
            body: dispatch.pending.body(),
            commitment: request::commitment(&trigger.wrapped_keys),
            keeper: keeper.identity(),
        };
        let missed = self.distribute(dispatch, deposit).await?;
        if missed.is_empty() {
            return Ok(());
        }
        // No wrapped key has left this home, so nobody can know the draw, and another is safe.
        self.erase(dispatch.pending.anycast.0).await.ok();
        Err(Error::peer(format!(
            "the switch is NOT armed, because these receivers erased their key meanwhile; arm it again{missed}"
        )))
    }

    /// Hands the trigger to the keeper, and stores where the keeper says that the switch stands.
    async fn entrust(
        &self,
        dispatch: &Dispatch,
        plan: &Plan,
        keeper: &Card,
        request: PeerRequest,
    ) -> Result<Standing> {
        let (id, pending) = (request.anycast, dispatch.pending.clone());
        let (switches, entrusted) = (self.home.switches(), EntrustedSwitches::of(&self.home));
        let new = EntrustedSwitch::new(&request, keeper, &dispatch.group, plan.salt, plan.after);
        let cards = [&dispatch.group[..], std::slice::from_ref(keeper)].concat();
        // The salt is stored first: the keeper may take the trigger, and its answer be lost.
        let known = self.in_store(move |store| {
            let _lock = switches.lock()?;
            // This fails if the switch was erased meanwhile.
            store.trigger(&pending)?;
            entrusted.add(new, &cards)
        });
        let known = known.await?;
        if !known.is_live() {
            return Ok(known.standing());
        }
        match self.insist(keeper, &self.client.sign(request), None).await {
            Ok(Answer::Standing(standing)) => {
                let entrusted = EntrustedSwitches::of(&self.home);
                let noted = blocking(move || entrusted.change(id, |switch| switch.note(standing)));
                noted.await.map_err(|error| unfinished(id, error))?;
                Ok(standing)
            }
            answer => {
                let why = answer
                    .err()
                    .unwrap_or_else(|| "it did not take the switch".into());
                Err(unfinished(
                    id,
                    format!("the keeper, {}: {why}", keeper.label()),
                ))
            }
        }
    }

    async fn keep_here(
        &self,
        dispatch: &Dispatch,
        request: PeerRequest,
        trigger: Trigger,
    ) -> Result<Standing> {
        let (id, own) = (request.anycast, self.home.card.identity());
        let (switches, kept) = (self.home.switches(), KeptSwitches::of(&self.home));
        let (pending, group) = (dispatch.pending.clone(), dispatch.group.clone());
        let answer = self.in_store(move |store| {
            let _lock = switches.lock()?;
            // This fails if the switch was erased meanwhile.
            store.trigger(&pending)?;
            kept.entrust(own, &request, &trigger, &group, MAX_OWN_SWITCHES)
        });
        match answer.await.map_err(|error| unfinished(id, error))? {
            Answer::Standing(standing) => Ok(standing),
            Answer::Refused(Refusal::Storage) => Err(unfinished(id, "this machine's disk is full")),
            _ => Err(unfinished(id, too_many())),
        }
    }

    async fn check_keeper(&self, group: &[Card], keeper: Option<&Keeper>) -> Result<()> {
        let own = self.home.card.identity();
        let Some(Keeper { card, passphrase }) = keeper else {
            let kept = KeptSwitches::of(&self.home);
            let has_room = blocking(move || kept.has_room(own, MAX_OWN_SWITCHES)).await?;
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
        let question = PeerRequest::about(
            AnycastId::random(&mut Random),
            RequestKind::Switch(SwitchRequest::Ask),
        );
        // A keeper that is full may be full of this very switch, whose arming is now run again.
        let may_resume = self
            .in_store(|store| store.summaries())
            .await?
            .iter()
            .any(|sent| sent.is_switch);
        let harmless = [Refusal::TooManySwitches];
        match problems(
            keeper,
            &self.ask_all(keeper, question).await?,
            &harmless[..may_resume.into()],
        ) {
            problem if problem.is_empty() => Ok(()),
            problem => Err(Error::peer(format!(
                "nothing was sent, because of the keeper, which must run `panini listen` and trust you:{problem}"
            ))),
        }
    }

    async fn trigger_of(&self, dispatch: &Dispatch) -> Result<(PeerRequest, Trigger)> {
        let pending = dispatch.pending.clone();
        let frame = Bytes::from_owner(self.in_store(move |store| store.trigger(&pending)).await?);
        let request = PeerRequest::verify(&frame, &self.home.card.identity());
        match request.map(|request| (request.kind.clone(), request)) {
            Ok((RequestKind::Switch(SwitchRequest::Entrust(trigger)), request)) => {
                Ok((request, trigger))
            }
            _ => Err(Error::input(format!(
                "the trigger of switch {} is damaged, or from a later release; erase it and arm again",
                dispatch.pending.anycast.0
            ))),
        }
    }
}

fn addresses(group: &[Card]) -> Result<Addresses> {
    let peers = peers(group)?.into_iter();
    Ok(peers.map(|peer| (peer.identity, peer.address)).collect())
}

fn unfinished(id: AnycastId, why: impl std::fmt::Display) -> Error {
    Error::peer(format!(
        "the switch may NOT be armed, or it may be counting down already; `panini resume {id}` finishes the arming\n    {why}"
    ))
}

fn too_many() -> String {
    format!("this home keeps {MAX_OWN_SWITCHES} armed switches already; disarm one")
}
