//! What a sender can ask for, apart from arming a switch.

use panini_protocol::{
    AnycastId,
    request::{PeerRequest, RequestKind},
};

use super::{
    collection,
    draw::{Spooled, draft},
    message::Message,
    outbox::Outbox,
    pending::{Dispatch, Intent, Purpose},
    settings::Progress,
};
use crate::home::{Card, Error, Result};

impl Outbox {
    /// Collects a set of keys now, which one later send to the same group spends.
    pub async fn prepare(&self, group: &[Card]) -> Result<AnycastId> {
        self.check_order(group, 1)?;
        self.check_receivers(group, None, 0).await?;
        Ok(self.collect(group).await?.id)
    }

    /// Anycasts a message to `actual` of the group, and returns once all have it on their disks.
    ///
    /// A second draw would add readers. So after a call that failed, the same call goes on with the
    /// first draw, or is refused if it cannot. Only [`SendSettings::redraw`](super::SendSettings)
    /// draws again. After a call that succeeded, the same message is a new one.
    pub async fn send(&self, group: &[Card], actual: usize, message: Message) -> Result<AnycastId> {
        self.check_order(group, actual)?;
        let spooled = self.encrypt_for(group, message).await?;
        let intent = Intent {
            may_redraw: self.settings.redraw,
            ..spooled.intent(Purpose::Anycast { actual }, group)
        };
        let keeps_keys = !self.settings.once;
        let dispatch = match self.take_up_duplicate(&intent).await? {
            Some(earlier) => {
                let id = earlier.pending.anycast.0;
                if !keeps_keys {
                    self.in_store(move |store| store.erase_drawn_keys(id))
                        .await?;
                }
                self.resuming(earlier)
            }
            None => {
                self.draw(intent, actual, spooled, move |draft, drawn| {
                    draft.for_follow_ups = keeps_keys.then_some(drawn);
                })
                .await?
            }
        };
        self.complete(dispatch).await
    }

    /// Sends a message that the actual receivers of anycast `id` can read, whoever they are.
    pub async fn follow_up(&self, id: AnycastId, message: Message) -> Result<()> {
        let group = self
            .in_store(move |store| store.group_for_follow_up(id))
            .await?;
        let spooled = self.encrypt(message).await?;
        let intent = Intent {
            follows: Some(id),
            ..spooled.intent(Purpose::FollowUp, &group)
        };
        let dispatch = match self.take_up_duplicate(&intent).await? {
            Some(earlier) => self.resuming(earlier),
            None => {
                let Spooled { spool, encrypted } = spooled;
                let dispatch = self.in_store(move |store| {
                    store.follow_up(id, &intent, spool, |drawn| {
                        draft(id, &intent, drawn, encrypted)
                    })
                });
                dispatch
                    .await
                    .inspect(|_| self.report(Progress::Drawn(id)))?
            }
        };
        self.complete(dispatch).await.map(drop)
    }

    /// Takes newer cards for receivers of anycast `id` that have moved. If any card has other keys
    /// than those receivers, it fails and takes none.
    pub async fn update_cards(&self, id: AnycastId, cards: &[Card]) -> Result<()> {
        let cards = cards.to_vec();
        self.in_store(move |store| {
            let sent = store.summary(id)?.ok_or_else(|| nothing_of(id))?;
            let is_receiver = |card: &Card| sent.receivers.iter().any(|one| one.identity() == card.identity());
            match cards.iter().find(|card| !is_receiver(card)) {
                Some(stranger) => Err(Error::input(format!(
                    "the card of {} has other keys than any receiver of anycast {id}, so no card was taken and nothing was sent; someone who has moved makes a new card with `panini card --address`",
                    stranger.name()
                ))),
                None => Ok(store.update_cards(id, &cards).map(drop)?),
            }
        })
        .await
    }

    /// Goes on with every unfinished message of anycast `id`, or with the arming of that switch.
    pub async fn resume(&self, id: AnycastId) -> Result<()> {
        let dispatches = self.in_store(move |store| store.take_up_all(id)).await?;
        if dispatches.is_empty() {
            return Err(Error::input(format!(
                "anycast {id} has nothing to resume, or another panini is sending it; see `panini list`"
            )));
        }
        let mut outcome = Ok(());
        for dispatch in dispatches {
            outcome = outcome.and(self.complete(self.resuming(dispatch)).await.map(drop));
        }
        outcome
    }

    /// Erases an anycast's keys here for good, and has every receiver erase its own. After an
    /// error that names receivers, the keys here are gone, and another call tells the rest.
    /// It refuses a switch that may be armed.
    pub async fn erase(&self, id: AnycastId) -> Result<()> {
        let switches = self.home.switches();
        let group = self.in_store(move |store| {
            let _lock = switches.keep_unarmed(id)?;
            store.erase_keys(id)?.ok_or_else(|| nothing_of(id))
        });
        let group = group.await?;
        let answers = self
            .ask_all(&group, PeerRequest::about(id, RequestKind::Erase))
            .await?;
        let untold = collection::problems(&group, &answers, &[]);
        if !untold.is_empty() {
            return Err(Error::peer(format!(
                "the keys are erased here, but these receivers keep theirs; erase again when they are back, or with --local to give up on them{untold}"
            )));
        }
        self.in_store(move |store| store.forget(id)).await.map(drop)
    }

    /// Carries a distribution to its end, or leaves it to be resumed.
    async fn complete(&self, dispatch: Dispatch) -> Result<AnycastId> {
        match &dispatch.pending.purpose {
            Purpose::Switch(plan) => self.complete_arming(&dispatch, plan).await?,
            Purpose::Anycast { .. } | Purpose::FollowUp => self.deliver(&dispatch).await?,
        }
        Ok(dispatch.pending.anycast.0)
    }
}

fn nothing_of(id: AnycastId) -> Error {
    Error::input(format!(
        "this home holds nothing of anycast {id}; see `panini list`"
    ))
}
