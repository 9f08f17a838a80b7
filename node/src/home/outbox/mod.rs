//! A home as a sender. A message is encrypted to the disk, then a set of keys is spent on it, and
//! then the same bytes go to every receiver, for as long as that takes.

mod arming;
mod collection;
mod distribution;
mod message;
mod pending;
mod settings;
mod shelf;

use panini_protocol::{
    AnycastId,
    errand::{Errand, Task},
    keys::DrawnKeys,
    stream::Encrypted,
};
use rand::rngs::OsRng;

pub(super) use self::shelf::Shelf;
pub use self::{
    arming::Keeper,
    message::Message,
    settings::{Progress, SendSettings},
    shelf::{Sent, SentState},
};
use self::{
    message::Spool,
    pending::{Dispatch, Pending, Purpose},
    shelf::{Draft, is_same_group},
};
use super::{
    Card, Error, Home, Result,
    disk::blocking,
    record::{Hex, Text},
};
use crate::{Sender, sender::Courier};

/// Sends from a home. Its calls are safe to cancel: that is no worse than a crash.
pub struct Outbox {
    home: Home,
    shelf: Shelf,
    sender: Sender,
    courier: Courier,
    settings: SendSettings,
}

impl Home {
    /// Must be called within a tokio runtime.
    pub fn outbox(&self, settings: SendSettings) -> Result<Outbox> {
        Ok(Outbox {
            home: self.clone(),
            shelf: Shelf::of(self),
            sender: Sender::start(self.identity.clone(), settings.channel.clone())?,
            courier: Courier::new(self.identity.clone(), settings.timeout)?,
            settings,
        })
    }
}

impl Outbox {
    /// Collects a set of keys now, which one later send to the same group spends.
    pub async fn prepare(&self, group: &[Card]) -> Result<AnycastId> {
        self.check_order(group, 1)?;
        self.call_roll(group, None, 0).await?;
        Ok(self.collect(group).await?.id)
    }

    /// Anycasts a message to `actual` of the group, and returns once all have it on their disks.
    ///
    /// If the same message to the same group is unfinished, that one is resumed: a second draw
    /// would add readers.
    pub async fn send(&self, group: &[Card], actual: usize, message: Message) -> Result<AnycastId> {
        self.check_order(group, actual)?;
        let (spool, encrypted) = self.encrypt_for(group, message).await?;
        let is_anycast = |purpose: &Purpose| matches!(purpose, Purpose::Anycast { .. });
        let dispatch = match self.unfinished_twin(group, &encrypted, is_anycast).await? {
            Some(twin) if matches!(twin.pending.purpose, Purpose::Anycast { actual: first } if first == actual) => {
                self.resuming(twin)
            }
            Some(twin) => return Err(differs(&twin, "number of actual receivers")),
            None => {
                let claim = self.claim_keys(group, encrypted.body.size).await?;
                let (id, group) = (claim.id, group.to_vec());
                self.drawing(move |shelf| {
                    shelf.spend(claim, group.clone(), spool, |keys| {
                        let drawn = keys.draw(actual, &mut OsRng);
                        let draft =
                            draft(id, Purpose::Anycast { actual }, &group, &drawn, encrypted);
                        Draft {
                            for_follow_ups: Some(drawn),
                            ..draft
                        }
                    })
                })
                .await?
            }
        };
        self.complete(dispatch).await
    }

    /// Sends a message that the actual receivers of anycast `id` can read, whoever they are.
    pub async fn follow_up(&self, id: AnycastId, message: Message) -> Result<()> {
        let sent = self
            .on_shelf(move |shelf| Ok(shelf.summary(id)?.filter(|_| shelf.has_drawn_keys(id))))
            .await?;
        let sent = sent.ok_or_else(|| {
            Error::input(format!(
                "this home has no drawn keys of anycast {id}: it was not sent from here, or was erased, or is a switch, which has no follow-ups; `panini list` shows those that it has"
            ))
        })?;
        let (spool, encrypted) = self.encrypt(message).await?;
        let fingerprint = encrypted.fingerprint.clone();
        let is_twin = move |pending: &Pending, _: &[Card]| {
            pending.anycast.0 == id && matches!(pending.purpose, Purpose::FollowUp)
        };
        let dispatch = match self
            .on_shelf(move |shelf| shelf.take_up(Some(&fingerprint), is_twin))
            .await?
        {
            Some(twin) => self.resuming(twin),
            None => {
                let group = sent.receivers.clone();
                let wrap =
                    move |drawn: &DrawnKeys| draft(id, Purpose::FollowUp, &group, drawn, encrypted);
                self.drawing(move |shelf| shelf.follow_up(sent, spool, wrap))
                    .await?
            }
        };
        self.complete(dispatch).await.map(drop)
    }

    /// Goes on with every unfinished message of anycast `id`, or with the arming of that switch.
    pub async fn resume(&self, id: AnycastId) -> Result<()> {
        let mut dispatches = Vec::new();
        while let Some(dispatch) = self
            .on_shelf(move |shelf| shelf.take_up(None, |pending, _| pending.anycast.0 == id))
            .await?
        {
            dispatches.push(dispatch);
        }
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
        let (home, shelf) = (self.home.clone(), self.shelf.clone());
        let group = blocking(move || {
            let _lock = home.switches().keep_unarmed(id)?;
            Ok::<_, Error>(shelf.erase_keys(id)?)
        })
        .await?;
        let group = group.ok_or_else(|| {
            Error::input(format!(
                "this home holds nothing of anycast {id}; see `panini list`"
            ))
        })?;
        let answers = self.ask_all(&group, Errand::about(id, Task::Erase)).await?;
        let untold = collection::problems(&group, &answers, &[]);
        if !untold.is_empty() {
            return Err(Error::peer(format!(
                "the keys are erased here, but these receivers keep theirs; erase again when they are back, or with --local to give up on them{untold}"
            )));
        }
        self.on_shelf(move |shelf| shelf.forget(id)).await.map(drop)
    }

    /// Before a long encryption, it finds out whether anyone is away.
    async fn encrypt_for(&self, group: &[Card], message: Message) -> Result<(Spool, Encrypted)> {
        if let Some(size) = message.size.filter(|size| *size > 64 << 20) {
            let sent = self.on_shelf(Shelf::summaries).await?;
            let may_resume = |sent: &Sent| {
                sent.state == SentState::Unfinished && is_same_group(&sent.receivers, group)
            };
            if !sent.iter().any(may_resume) {
                self.call_roll(group, None, size).await?;
            }
        }
        self.encrypt(message).await
    }

    async fn encrypt(&self, message: Message) -> Result<(Spool, Encrypted)> {
        let (progress, total) = (self.settings.progress.clone(), message.size);
        // The spool stays here, so that cancelling this removes it.
        let spool = self.on_shelf(Shelf::spool).await?;
        let (file, path) = (spool.file.try_clone()?, spool.path.clone());
        let encrypt = move || {
            message.encrypt(file, &path, |done| {
                progress(Progress::Encrypting { done, total })
            })
        };
        Ok((spool, blocking(encrypt).await?))
    }

    /// The unfinished distribution of this plaintext to this group, with the group's present addresses.
    async fn unfinished_twin(
        &self,
        group: &[Card],
        encrypted: &Encrypted,
        is_alike: fn(&Purpose) -> bool,
    ) -> Result<Option<Dispatch>> {
        let (fingerprint, group) = (encrypted.fingerprint.clone(), group.to_vec());
        self.on_shelf(move |shelf| {
            let fits = |pending: &Pending, stored: &[Card]| {
                is_alike(&pending.purpose) && is_same_group(stored, &group)
            };
            let twin = shelf.take_up(Some(&fingerprint), fits)?;
            twin.map(|twin| shelf.regroup(twin, group)).transpose()
        })
        .await
    }

    async fn drawing(
        &self,
        draw: impl FnOnce(&Shelf) -> std::io::Result<Dispatch> + Send + 'static,
    ) -> Result<Dispatch> {
        let dispatch = self.on_shelf(draw).await?;
        self.report(Progress::Drawn(dispatch.pending.anycast.0));
        Ok(dispatch)
    }

    fn resuming(&self, dispatch: Dispatch) -> Dispatch {
        self.report(Progress::Resuming(dispatch.pending.anycast.0));
        dispatch
    }

    async fn on_shelf<T: Send + 'static>(
        &self,
        work: impl FnOnce(&Shelf) -> std::io::Result<T> + Send + 'static,
    ) -> Result<T> {
        let shelf = self.shelf.clone();
        Ok(blocking(move || work(&shelf)).await?)
    }

    fn report(&self, progress: Progress<'_>) {
        (self.settings.progress)(progress);
    }
}

/// Wraps the content key for the drawn keys, and drops it.
fn draft(
    id: AnycastId,
    purpose: Purpose,
    group: &[Card],
    drawn: &DrawnKeys,
    encrypted: Encrypted,
) -> Draft {
    let wrapped_keys = drawn.wrap(id, encrypted.message, &encrypted.key);
    Draft {
        pending: Pending {
            anycast: Text(id),
            message: Hex(encrypted.message),
            purpose,
            size: encrypted.body.size,
            digest: Hex(encrypted.body.digest),
            wrapped_keys: wrapped_keys.into_iter().map(Hex).collect(),
            waiting: group.iter().map(|card| Text(card.identity())).collect(),
            missed: Vec::new(),
        },
        for_follow_ups: None,
        fingerprint: encrypted.fingerprint,
        trigger: None,
    }
}

fn differs(twin: &Dispatch, what: &str) -> Error {
    let id = twin.pending.anycast.0;
    Error::input(format!(
        "this message was drawn for this group already, with another {what}; run `panini resume {id}`, or `panini erase {id}` to draw again, which may add readers"
    ))
}
