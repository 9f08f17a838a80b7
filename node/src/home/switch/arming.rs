//! Arming a switch: everyone gets the body, and then the keepers get the trigger. After that, the
//! sender's home has no key of it.

use std::time::Duration;

use panini_protocol::{
    AnycastId, PublicIdentity,
    request::{Digest, RequestKind, Standing, TokenLock},
};
use rand::Rng;

use super::{
    arming_checks::checked_label,
    passphrase::prove,
    settings::{Keeper, SwitchSettings},
};
use crate::{
    home::{
        Card, Error, Result,
        sending::{
            Commitments, Dispatch, Locks, Message, Outbox, Pending, Plan, Progress, Purpose,
            warn_if_left,
        },
        storage::record::{Hex, Text},
    },
    system::{Random, blocking},
};

const OUTDATED_KEEPER: &str = "it notices neither a restored home nor a damaged share, takes no proof of a disarming, and cannot give this switch to a copy of your home";
const OUTDATED_RECEIVER: &str =
    "it notices no damage to the body, and cannot stop a restored keeper after a disarming";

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
        let mut switch = SwitchSettings::new(after);
        if let Some(Keeper { card, passphrase }) = keeper {
            (switch.keepers, switch.passphrase) = (vec![card], passphrase);
        }
        self.arm_with(group, actual, message, switch).await
    }

    /// Like [`Self::arm`], with any number of keepers, or with a reminder.
    pub async fn arm_with(
        &self,
        group: &[Card],
        actual: usize,
        message: Message,
        switch: SwitchSettings,
    ) -> Result<AnycastId> {
        self.check_order(group, actual)?;
        self.check_terms(group, &switch)?;
        let message = self.begin(message).await?;
        self.check_keepers(&switch).await?;
        let spooled = self.encrypt_for(group, message).await?;
        let mut keepers = switch.keepers.iter().cloned().map(Text);
        let mut plan = Plan {
            actual,
            after: switch.after,
            keeper: keepers.next(),
            salt: Hex(Random.r#gen()),
            other_keepers: keepers.collect(),
            threshold: switch.threshold as u8,
            remind: switch.remind,
            has_token: true,
            label: switch.label.as_deref().map(checked_label).transpose()?,
            replaces: None,
        };
        let mut intent = self.intent(&spooled, Purpose::Switch(plan.clone().into()), group);
        if let Some(old) = switch.replaces {
            plan.replaces = Some(self.home.switches().replacement(old, &intent, &plan)?);
            intent.purpose = Purpose::Switch(plan.clone().into());
        }
        let dispatch = match self.take_up_duplicate(&intent).await? {
            Some(earlier) => {
                drop(spooled);
                let (pending, own) = (earlier.pending.clone(), self.home.card.identity());
                if let Purpose::Switch(first) = &earlier.pending.purpose
                    && self
                        .in_store(move |store| store.locks(&pending, &own))
                        .await?
                        != locks(first, &switch.passphrase).await?
                {
                    return Err(earlier.pending.has_other_terms());
                }
                self.resuming(earlier)
            }
            None => {
                if let Some(armed) = self.home.switches().earlier_replacement(&plan)? {
                    let (id, size) = (armed.id, armed.size.unwrap_or_default());
                    self.report(Progress::Resuming(id));
                    self.report(Progress::Succeeded { id, size });
                    return Ok(id);
                }
                self.require_free_label(&plan)?;
                self.draw(
                    intent,
                    spooled,
                    false,
                    locks(&plan, &switch.passphrase).await?,
                )
                .await?
            }
        };
        let id = dispatch.pending.anycast.0;
        match self.complete(dispatch).await {
            Err(error) => Err(self
                .after_failed_arming(id, Some(&switch.passphrase), error)
                .await),
            armed => armed,
        }
    }

    pub(crate) async fn complete_arming(&self, dispatch: &Dispatch, plan: &Plan) -> Result<()> {
        let (pending, own) = (dispatch.pending.clone(), self.home.card.identity());
        let (id, switches) = (pending.anycast.0, self.home.switches());
        let (shares, digest) = self
            .in_store(move |store| store.shares(&pending, &own))
            .await?;
        let lock = self.token_lock(id, plan, digest)?;
        // Once the trigger may have been handed over, every receiver has had the body.
        if !blocking(move || switches.may_have_left(id)).await? {
            self.deposit(dispatch, plan, &Commitments::to(&shares, digest))
                .await?;
        }
        let standing = self.hand_over(dispatch, plan, shares, lock).await?;
        let pending = dispatch.pending.clone();
        let state = match standing {
            Standing::Armed { .. } => {
                self.succeed(dispatch);
                self.warn_of_outdated(&plan.keepers(), OUTDATED_KEEPER);
                self.warn_of_outdated(&dispatch.group, OUTDATED_RECEIVER);
                warn_if_left(
                    self.in_store(move |store| store.finish_arming(&pending))
                        .await,
                );
                return Ok(());
            }
            Standing::Disarmed => {
                self.in_store(move |store| store.forget(id)).await?;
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

    /// `digest` is that of the token which follows from the passphrase, if there is one.
    fn token_lock(
        &self,
        id: AnycastId,
        plan: &Plan,
        digest: Option<Digest>,
    ) -> Result<Option<TokenLock>> {
        let owner = self.home.owner_key(id)?;
        Ok(plan
            .has_token
            .then(|| owner.lock(digest.unwrap_or_else(|| owner.token().digest()))))
    }

    /// What leaves the body with a receiver, and what one of an earlier release gets instead.
    pub(crate) fn deposit_request(
        &self,
        pending: &Pending,
        plan: &Plan,
        commitments: &Commitments,
    ) -> Result<(RequestKind, Option<RequestKind>)> {
        let holders = keeper_keys(plan)
            .into_iter()
            .chain([self.home.card.identity()]);
        let keepers: Vec<_> = holders.zip(commitments.shares.iter().copied()).collect();
        let body = pending.body();
        let deposit = match keepers[..] {
            [(keeper, commitment)] => RequestKind::Deposit {
                body,
                commitment,
                keeper,
            },
            _ => RequestKind::SharedDeposit {
                body,
                threshold: plan.threshold,
                keepers: keepers.clone(),
            },
        };
        Ok(
            match self.token_lock(pending.anycast.0, plan, commitments.token)? {
                Some(lock) => (
                    RequestKind::LockedDeposit {
                        body,
                        threshold: plan.threshold,
                        keepers,
                        lock,
                    },
                    Some(deposit),
                ),
                None => (deposit, None),
            },
        )
    }

    async fn deposit(
        &self,
        dispatch: &Dispatch,
        plan: &Plan,
        commitments: &Commitments,
    ) -> Result<()> {
        let (kind, earlier) = self.deposit_request(&dispatch.pending, plan, commitments)?;
        let missed = self.distribute(dispatch, kind, earlier).await?.missed;
        if missed.is_empty() {
            return Ok(());
        }
        if dispatch.pending.is_behind {
            return Err(dispatch.pending.probably_went_out());
        }
        // No wrapped key has left this home, so nobody can know the draw, and another is safe.
        self.erase(dispatch.pending.anycast.0).await.ok();
        Err(Error::peer(format!(
            "the switch is NOT armed, because these receivers erased their key meanwhile; arm it again{missed}"
        )))
    }
}

fn keeper_keys(plan: &Plan) -> Vec<PublicIdentity> {
    plan.keepers().iter().map(Card::identity).collect()
}

/// A switch without a keeper takes no passphrase.
async fn locks(plan: &Plan, passphrase: &str) -> Result<Locks> {
    let keepers = keeper_keys(plan);
    if keepers.is_empty() {
        return Ok(Locks {
            keepers: vec![Default::default()],
            token: None,
        });
    }
    let proofs = prove(passphrase, plan.salt.0, &keepers, plan.has_token).await?;
    Ok(Locks {
        keepers: proofs.keepers.iter().map(|proof| proof.lock()).collect(),
        token: proofs.token.map(|token| token.digest()),
    })
}
