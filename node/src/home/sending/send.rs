//! What a sender can ask for, apart from arming a switch.

use std::time::Duration;

use panini_protocol::AnycastId;

use super::{
    collection,
    draft::Locks,
    message::Message,
    outbox::Outbox,
    pending::{Dispatch, Intent, Purpose},
    settings::Progress,
    store::{SenderStore, Sent, SentState},
};
use crate::home::{Card, Error, Result};

impl Outbox {
    /// Collects a set of keys now, which one later send to the same group spends.
    pub async fn prepare(&self, group: &[Card]) -> Result<AnycastId> {
        self.check_order(group, 1)?;
        if self.settings.wait.is_some() {
            return self.prepare_waiting(group).await;
        }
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
        let spooled = self.encrypt_for(group, self.begin(message).await?).await?;
        let intent = Intent {
            may_redraw: self.settings.redraw,
            ..self.intent(&spooled, Purpose::Anycast { actual }, group)
        };
        let keeps_keys = !self.settings.once;
        let dispatch = match self.take_up_duplicate(&intent).await? {
            Some(earlier) => {
                drop(spooled);
                if !keeps_keys {
                    let pending = earlier.pending.clone();
                    self.in_store(move |store| store.keep_no_keys(&pending))
                        .await?;
                }
                self.resuming(earlier)
            }
            None => {
                self.draw(intent, spooled, keeps_keys, Locks::default())
                    .await?
            }
        };
        self.complete(dispatch).await
    }

    /// Sends a message that the actual receivers of anycast `id` can read, whoever they are.
    pub async fn follow_up(&self, id: AnycastId, message: Message) -> Result<()> {
        let message = self.begin(message).await?;
        let group = self
            .in_store(move |store| store.group_for_follow_up(id))
            .await?;
        let spooled = self.encrypt(message).await?;
        let intent = Intent {
            follows: Some(id),
            ..self.intent(&spooled, Purpose::FollowUp, &group)
        };
        let dispatch = match self.take_up_duplicate(&intent).await? {
            Some(earlier) => self.resuming(earlier),
            None => {
                let unsent = spooled.unsent(id, intent, true, Locks::default());
                let dispatch = self.in_store(move |store| store.follow_up(unsent));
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

    /// Goes on with every unfinished message of anycast `id`, with the arming of that switch, or with
    /// that preparation. It waits as the settings say, or else for what is left of an earlier wait.
    pub async fn resume(&self, id: AnycastId) -> Result<()> {
        let until = self.end_of_wait();
        let dispatches = self
            .in_store(move |store| store.take_up_all(id, until))
            .await?;
        if dispatches.is_empty() {
            if let Some((round, earlier)) =
                self.in_store(move |store| store.take_up_round(id)).await?
            {
                self.report(Progress::Resuming(id));
                return self.run_round(round, None, until.or(earlier)).await;
            }
            return Err(Error::input(format!(
                "anycast {id} has nothing to resume, or another panini is sending it; see `panini list`"
            )));
        }
        let mut outcome = Ok(());
        for dispatch in dispatches {
            let completed = match self.complete(self.resuming(dispatch)).await {
                Ok(_) => Ok(()),
                Err(error) => Err(self.after_failed_arming(id, None, error).await),
            };
            outcome = outcome.and(completed);
        }
        outcome
    }

    /// The anycasts that [`Self::resume`] would go on with.
    #[doc(hidden)]
    pub async fn unfinished(&self) -> Result<Vec<Sent>> {
        self.in_store(SenderStore::unfinished_anycasts).await
    }

    /// Erases an anycast's keys here for good, and has every receiver erase its own. After an
    /// error that names receivers, the keys here are gone, and another call tells the rest.
    /// It refuses a switch that may be armed.
    ///
    /// It cancels an anycast that waits for its keys, whoever is online.
    pub async fn erase(&self, id: AnycastId) -> Result<()> {
        let switches = self.home.switches();
        let group = self.in_store(move |store| {
            let _lock = switches.keep_unarmed(id)?;
            let was_waiting = store
                .summary(id)
                .is_ok_and(|sent| sent.is_some_and(|sent| sent.state == SentState::Waiting))
                || store.early_deposits(id)?.is_some();
            store
                .erase_keys(id)?
                .map(|group| (group, was_waiting))
                .ok_or_else(|| nothing_of(id))
        });
        let (parties, was_waiting) = group.await?;
        let everyone = Vec::from_iter(parties.all().cloned());
        let answers = self.ask_to_erase(&everyone, id).await?;
        // A mixer has no key, and drops what it has of the round by itself in the end.
        let untold = collection::problems(&parties.receivers, &answers, &[]);
        if let Some(held) = self.withdraw_within(id, None, Duration::ZERO).await? {
            return Err(Error::peer(held));
        }
        // Nothing was encrypted for the keys of an unfinished round, so whoever keeps one has no secret.
        if !untold.is_empty() && !was_waiting {
            return Err(Error::peer(format!(
                "the keys are erased here, but these receivers keep theirs; erase again when they are back, or with --local to give up on them{untold}"
            )));
        }
        self.in_store(move |store| store.forget(id)).await.map(drop)
    }

    /// Carries a distribution to its end, or leaves it to be resumed.
    pub(crate) async fn complete(&self, mut dispatch: Dispatch) -> Result<AnycastId> {
        if dispatch.pending.undrawn.is_some() {
            dispatch = self.draw_queued(dispatch).await?;
        }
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
