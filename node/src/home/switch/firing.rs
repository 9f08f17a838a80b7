//! Watches deadlines, and tells every receiver of a switch that it has fired or was disarmed.
//!
//! All state is in the cabinet, and receivers ignore repeats. So a crash costs nothing, and several
//! processes may do this at once.

use std::{
    collections::{BTreeSet, HashSet},
    io,
    time::Duration,
};

use futures::{StreamExt, future::join_all, stream::FuturesUnordered};
use panini_protocol::{
    AnycastId, PublicIdentity, Refusal,
    errand::{Answer, Errand, Standing, Task},
};

use super::{
    cabinet::Cabinet,
    kept::{Kept, Stage},
};
use crate::{
    Peer,
    home::{Home, disk::blocking},
    sender::{Courier, reason},
};

/// How often deadlines are read. A sleep until the deadline would miss check-ins and suspensions.
const TICK: Duration = Duration::from_millis(500);

const PATIENCE: Duration = Duration::from_secs(30);
const LONGEST_PAUSE: Duration = Duration::from_secs(10);

/// How long receivers are asked to drop the body of a disarmed switch.
const WITHDRAWAL: Duration = Duration::from_secs(30 * 24 * 3600);

pub(in crate::home) struct Firing {
    cabinet: Cabinet,
    courier: Courier,
    own: PublicIdentity,
}

/// One receiver of one switch.
struct Target {
    owner: PublicIdentity,
    id: AnycastId,
    peer: Peer,
}

impl Firing {
    pub(in crate::home) fn of(home: &Home) -> io::Result<Self> {
        Self::with_patience(home, PATIENCE)
    }

    pub(super) fn with_patience(home: &Home, patience: Duration) -> io::Result<Self> {
        Ok(Self {
            cabinet: Cabinet::of(home),
            courier: Courier::new(home.identity.clone(), patience)?,
            own: home.card.identity(),
        })
    }

    /// Tends the switches that others have entrusted to this home, for ever.
    pub(in crate::home) async fn serve_others(self) {
        self.serve(|kept| kept.owner.0 != self.own, true).await;
    }

    /// Tends the chosen switches: for ever, or until none is armed or firing.
    pub(super) async fn serve(&self, is_chosen: impl Fn(&Kept) -> bool, forever: bool) {
        let (mut pursuits, mut pursued, mut told) =
            (FuturesUnordered::new(), HashSet::new(), BTreeSet::new());
        let mut complain = |error: io::Error| {
            if told.insert(error.to_string()) {
                tracing::error!("a switch cannot be tended: {error}");
            }
        };
        self.in_cabinet(Cabinet::sweep)
            .await
            .unwrap_or_else(&mut complain);
        let mut tick = tokio::time::interval(TICK);
        tick.set_missed_tick_behavior(tokio::time::MissedTickBehavior::Delay);
        loop {
            tokio::select! {
                Some(key) = pursuits.next() => {
                    pursued.remove(&key);
                    continue;
                }
                _ = tick.tick() => {}
            }
            let mut is_any_live = false;
            for kept in self
                .in_cabinet(|cabinet| Ok(cabinet.each()))
                .await
                .unwrap_or_default()
            {
                let Some(kept) = kept.map_err(&mut complain).ok().filter(&is_chosen) else {
                    continue;
                };
                is_any_live |= kept.is_live();
                for target in targets(&kept) {
                    let key = (
                        target.owner.to_string(),
                        target.id,
                        target.peer.identity.to_string(),
                    );
                    if pursued.insert(key.clone()) {
                        pursuits.push(async move {
                            self.pursue(&target).await;
                            key
                        });
                    }
                }
            }
            if !is_any_live && !forever {
                return;
            }
        }
    }

    /// Tries each receiver of a switch once.
    pub(super) async fn try_once(&self, kept: &Kept) {
        join_all(targets(kept).iter().map(|target| self.tell(target))).await;
    }

    async fn pursue(&self, target: &Target) {
        let (mut pause, mut told) = (TICK, false);
        while let Err(error) = self.tell(target).await {
            if !std::mem::replace(&mut told, true) {
                tracing::warn!(
                    "switch {}: will keep trying {}: {error}",
                    target.id,
                    target.peer.address
                );
            }
            tokio::time::sleep(pause).await;
            pause = LONGEST_PAUSE.min(pause * 2);
        }
    }

    async fn tell(&self, target: &Target) -> io::Result<()> {
        let (owner, id, receiver) = (target.owner, target.id, target.peer.identity);
        let Some(errand) = self
            .in_cabinet(move |cabinet| errand_for(cabinet, owner, id, receiver))
            .await?
        else {
            return Ok(());
        };
        let had_the_body = match self
            .courier
            .carry(&target.peer, &self.courier.sign(errand), None)
            .await
        {
            Ok(Answer::Done) => true,
            Ok(Answer::Refused(Refusal::NoKey)) => false,
            failure => return Err(io::Error::other(reason(&failure))),
        };
        let note = move |kept: &mut Kept| {
            let was_live = kept.is_live();
            kept.note_answer(receiver, had_the_body);
            was_live.then(|| kept.standing())
        };
        match self
            .in_cabinet(move |cabinet| cabinet.change(owner, id, note))
            .await?
            .flatten()
        {
            Some(Standing::Fired { missed: 0 }) => {
                tracing::info!("switch {id} has fired, and every receiver has acknowledged")
            }
            Some(Standing::Fired { missed }) => tracing::warn!(
                "switch {id} has fired, but {missed} of its receivers had erased the body"
            ),
            _ => {}
        }
        Ok(())
    }

    async fn in_cabinet<T: Send + 'static>(
        &self,
        work: impl FnOnce(&Cabinet) -> io::Result<T> + Send + 'static,
    ) -> io::Result<T> {
        let cabinet = self.cabinet.clone();
        blocking(move || work(&cabinet)).await
    }
}

/// The receivers that are owed a release or a withdrawal now.
fn targets(kept: &Kept) -> Vec<Target> {
    let is_withdrawn = !kept.is_live() && kept.deadline.age() < WITHDRAWAL;
    let owed = kept
        .waiting
        .iter()
        .filter(|_| kept.is_due() || is_withdrawn);
    owed.map(|(key, address)| Target {
        owner: kept.owner.0,
        id: kept.anycast.0,
        peer: Peer {
            identity: key.0,
            address: address.clone(),
        },
    })
    .collect()
}

/// What a receiver is owed. The switch is marked as firing before any release leaves, so that a
/// check-in either comes in time or is told that it did not.
fn errand_for(
    cabinet: &Cabinet,
    owner: PublicIdentity,
    id: AnycastId,
    receiver: PublicIdentity,
) -> io::Result<Option<Errand>> {
    let is_turning = |kept: &Kept| kept.stage == Stage::Armed && kept.is_due();
    if cabinet
        .read(owner, id)?
        .is_some_and(|kept| is_turning(&kept))
    {
        let fire = |kept: &mut Kept| {
            if is_turning(kept) {
                tracing::info!("switch {id} is due, and fires");
            }
            kept.fire();
        };
        // A full disk must not defuse a switch. It fails check-ins too.
        cabinet.change(owner, id, fire).ok();
    }
    let is_owed = |kept: &Kept| {
        targets(kept)
            .iter()
            .any(|target| target.peer.identity == receiver)
    };
    let Some(kept) = cabinet.read(owner, id)?.filter(is_owed) else {
        return Ok(None);
    };
    let task = match kept.is_live() {
        true => Task::Release {
            owner,
            wrapped_keys: cabinet.wrapped_keys(&kept)?,
        },
        false => Task::Withdraw { owner },
    };
    Ok(Some(Errand {
        anycast: id,
        message: kept.message.0,
        task,
    }))
}
