//! Where each of a sender's anycasts stands, also after a crash, and how it is erased.

use std::{
    collections::HashSet,
    io,
    path::{Path, PathBuf},
    sync::{MutexGuard, PoisonError},
    time::Duration,
};

use panini_protocol::AnycastId;

use super::layout::{
    DRAWN, EARLY_DEPOSITS, GROUP, PENDING, PREPARED, ROUND, ROUND_SECRET, SenderStore, WENT_OUT,
    is_secret,
};
use crate::home::sending::pending::Purpose;
use crate::home::{
    Card,
    sending::{parties::Parties, pending::Pending},
    storage::{
        disk,
        record::{self, Moment},
        secret_file,
    },
};

/// One anycast in a sender's home.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Sent {
    /// What the commands call it by.
    pub id: AnycastId,
    /// Its possible receivers.
    pub receivers: Vec<Card>,
    /// The dedicated mixers of its round. There are none where the receivers mix.
    pub mixers: Vec<Card>,
    /// How far it has got.
    pub state: SentState,
    /// Whether it is a switch whose arming is unfinished, or failed and left its body with receivers.
    pub is_switch: bool,
    /// Whether it holds a message. A preparation that waits has none.
    pub has_message: bool,
    /// Who must come online for it to go on.
    pub awaited: Vec<Card>,
    /// What is left of its wait. Nothing goes on unless some process is sending or resuming it.
    pub wait_left: Option<Duration>,
}

/// How far an anycast has got at its sender.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum SentState {
    /// Its keys wait for a send.
    Prepared,
    /// A message is drawn, and some receiver has not acknowledged it.
    Unfinished,
    /// Its drawn keys are kept for follow-ups.
    Delivered,
    /// Its keys are gone here, and some receiver has not been told.
    Erased,
    /// Its keys are being collected, from each receiver as it comes online. Nothing is drawn yet.
    Waiting,
    /// It waited for its keys when this home was copied, so it may have gone out from the original. It
    /// is not drawn here.
    Restored,
    /// One of its files is damaged, so it can only be erased. Its receivers may not be known.
    Damaged,
}

impl SenderStore {
    pub(crate) fn summaries(&self) -> io::Result<Vec<Sent>> {
        let _lock = self.lock()?;
        let mut all = self.settle_all()?;
        for sent in &mut all {
            // A damaged record must not hide the anycast from the user who would erase it.
            let (awaited, until) = self.awaited(sent).unwrap_or_default();
            (sent.awaited, sent.wait_left) = (
                awaited,
                until.map(Moment::time_left).filter(|left| !left.is_zero()),
            );
        }
        Ok(all)
    }

    pub(crate) fn unfinished_anycasts(&self) -> io::Result<Vec<Sent>> {
        let _lock = self.lock()?;
        let mut active = self.settle_active()?;
        active.retain(|sent| matches!(sent.state, SentState::Unfinished | SentState::Waiting));
        Ok(active)
    }

    /// The label of every switch whose arming is unfinished.
    pub(crate) fn labels_of_armings(&self) -> io::Result<Vec<(AnycastId, String)>> {
        let mut labels = Vec::new();
        for id in self.ids()? {
            for pending in self.pending(id)? {
                if let Purpose::Switch(plan) = pending.purpose {
                    labels.extend(plan.label.map(|label| (id, label)));
                }
            }
        }
        Ok(labels)
    }

    /// The keepers of every switch whose arming is unfinished.
    pub(crate) fn keepers_of_armings(&self) -> io::Result<Vec<Card>> {
        let mut keepers = Vec::new();
        for id in self.ids()? {
            keepers.extend(
                self.pending(id)?
                    .iter()
                    .flat_map(|pending| pending.purpose.keepers()),
            );
            let deposits = self.early_deposits(id)?.into_iter();
            keepers.extend(
                deposits
                    .flat_map(|deposits| deposits.keepers)
                    .map(|card| card.0),
            );
        }
        Ok(keepers)
    }

    fn awaited(&self, sent: &Sent) -> io::Result<(Vec<Card>, Option<Moment>)> {
        let pending = self.pending(sent.id)?;
        let until = pending.iter().filter_map(|pending| pending.until).max();
        if let Some(round) = self.round_record(sent.id)? {
            let parties = [&sent.receivers[..], &sent.mixers].concat();
            let awaited = round.awaited.iter().filter_map(|place| parties.get(*place));
            return Ok((awaited.cloned().collect(), until.or(round.until)));
        }
        if let Some(deposits) = self.early_deposits(sent.id)? {
            let holds = |card: &&Card| deposits.holders.iter().any(|key| key.0 == card.identity());
            return Ok((
                sent.receivers.iter().filter(holds).cloned().collect(),
                until,
            ));
        }
        let mut awaited: Vec<Card> = pending
            .iter()
            .flat_map(|pending| pending.awaited(&sent.receivers))
            .collect();
        awaited.sort_by_cached_key(|card| (card.name().to_owned(), card.identity()));
        awaited.dedup();
        Ok((awaited, until))
    }

    /// Returns whether there was anything.
    pub(crate) fn forget(&self, id: AnycastId) -> io::Result<bool> {
        let _lock = self.lock()?;
        self.remove_folder(id)
    }

    /// Erases all but the lists of its parties, and returns those.
    pub(crate) fn erase_keys(&self, id: AnycastId) -> io::Result<Option<Parties>> {
        let _lock = self.lock()?;
        self.empty_folder(id)?;
        Ok(disk::unless_damaged(self.parties(id))?.unwrap_or(Some(Parties::default())))
    }

    pub(crate) fn summary(&self, id: AnycastId) -> io::Result<Option<Sent>> {
        let _lock = self.lock()?;
        self.settle(id)
    }

    pub(crate) fn settle_all(&self) -> io::Result<Vec<Sent>> {
        self.ids()?
            .into_iter()
            .filter_map(|id| self.settle(id).transpose())
            .collect()
    }

    /// Like [`Self::settle_all`], without those that are delivered and done with. A home may hold
    /// thousands of those, and a send must not read them all.
    pub(super) fn settle_active(&self) -> io::Result<Vec<Sent>> {
        let mut active = Vec::new();
        for id in self.ids()? {
            if self.quiet().contains(&id) {
                continue;
            }
            let is_kept = |path: &PathBuf| path.ends_with(GROUP) || path.ends_with(DRAWN);
            let files = disk::list(&self.folder(id))?;
            match files.len() == 2 && files.iter().all(is_kept) {
                true => drop(self.quiet().insert(id)),
                false => active.extend(self.settle(id)?),
            }
        }
        Ok(active)
    }

    pub(super) fn note_active(&self, id: AnycastId) {
        self.quiet().remove(&id);
    }

    fn quiet(&self) -> MutexGuard<'_, HashSet<AnycastId>> {
        self.1.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn ids(&self) -> io::Result<Vec<AnycastId>> {
        let folders = disk::list(&self.0)?;
        Ok(folders
            .iter()
            .filter_map(|path| path.file_name()?.to_str()?.parse().ok())
            .collect())
    }

    /// Completes or undoes what a crash cut short, and says where the anycast stands.
    pub(crate) fn settle(&self, id: AnycastId) -> io::Result<Option<Sent>> {
        let folder = self.folder(id);
        let (parties, mut is_damaged) = match disk::unless_damaged(self.parties(id))? {
            Some(None) => return self.remove_folder(id).map(|_| None),
            Some(Some(parties)) => (parties, false),
            None => (Parties::default(), true),
        };
        let (mut has_message, mut is_switch, mut is_undrawn, mut is_restored) =
            (false, false, false, false);
        for path in disk::list_own(&folder.join(PENDING))? {
            let json = path.with_extension("json");
            if !disk::exists(&json)? {
                discard(&path)?;
                continue;
            }
            has_message = true;
            is_switch |= disk::has_extension(&path, "trigger");
            if path != json {
                is_damaged |=
                    is_secret(&path) && disk::unless_damaged(secret_file::read(&path))?.is_none();
                continue;
            }
            let content = path.with_extension("content");
            match disk::unless_damaged(record::read::<Pending>(&json))?.flatten() {
                Some(pending) => {
                    is_switch |= pending.purpose.is_switch();
                    is_restored |= pending.may_have_gone_out();
                    is_undrawn |= pending.undrawn.is_some();
                    if pending.undrawn.is_none() {
                        discard(&content)?;
                    }
                }
                None => is_damaged = true,
            }
        }
        let mut secrets = Vec::from([PREPARED, DRAWN, ROUND_SECRET].map(|name| folder.join(name)));
        let is_reply = |path: &PathBuf| {
            disk::has_extension(path, "reply") && disk::id_in::<usize>(path, 0).is_some()
        };
        secrets.extend(
            disk::list(&folder.join(ROUND))?
                .into_iter()
                .filter(is_reply),
        );
        // A message that is drawn can be finished without any of these.
        for path in secrets.into_iter().filter(|_| is_undrawn || !has_message) {
            is_damaged |= disk::unless_damaged(secret_file::read(&path))?.is_none();
        }
        if !has_message
            && disk::exists(&folder.join(PENDING))?
            && disk::list(&folder.join(PENDING))?.is_empty()
        {
            // It only lets a later send pass over the anycast at a glance.
            disk::remove_folder(&folder.join(PENDING)).ok();
        }
        let has = |name| secret_file::exists(&folder.join(name));
        let (state, stale): (_, &[_]) = match () {
            () if is_damaged => (SentState::Damaged, &[]),
            () if is_restored => (SentState::Restored, &[]),
            () if has_message && !is_undrawn => (SentState::Unfinished, &[PREPARED]),
            () if has(PREPARED)? && is_undrawn => (SentState::Waiting, &[DRAWN]),
            () if has(PREPARED)? => (SentState::Prepared, &[DRAWN]),
            () if has(ROUND_SECRET)? => (SentState::Waiting, &[]),
            () if is_undrawn => {
                self.empty_folder(id)?;
                (has_message, is_switch) = (false, false);
                (SentState::Erased, &[])
            }
            () if has(DRAWN)? => (SentState::Delivered, &[PREPARED]),
            () => (SentState::Erased, &[PREPARED, DRAWN]),
        };
        if disk::exists(&folder.join(ROUND))?
            && state != SentState::Damaged
            && (state != SentState::Waiting || has(PREPARED)?)
        {
            self.drop_round(id)?;
        }
        for name in stale {
            disk::shred(&folder.join(name))?;
        }
        if !parties.mixers.is_empty() && disk::exists(&folder.join(EARLY_DEPOSITS))? {
            is_switch = true;
            // Once it is drawn, they are deposits like any other.
            if state == SentState::Unfinished {
                disk::shred(&folder.join(EARLY_DEPOSITS))?;
            }
        }
        Ok(Some(Sent {
            id,
            receivers: parties.receivers,
            mixers: parties.mixers,
            state,
            is_switch,
            has_message,
            awaited: Vec::new(),
            wait_left: None,
        }))
    }

    /// A round's replies say nothing without its secret.
    pub(super) fn drop_round(&self, id: AnycastId) -> io::Result<()> {
        disk::shred(&self.folder(id).join(ROUND_SECRET))?;
        disk::remove_folder(&self.folder(id).join(ROUND)).map(drop)
    }

    /// The order leaves no spent set looking fresh, and no record without its files.
    pub(super) fn empty_folder(&self, id: AnycastId) -> io::Result<()> {
        let folder = self.folder(id);
        self.drop_round(id)?;
        disk::shred(&folder.join(PREPARED))?;
        disk::shred(&folder.join(DRAWN))?;
        disk::shred(&folder.join(WENT_OUT))?;
        let mut files = disk::list_own(&folder.join(PENDING))?;
        files.sort_by_key(|path| !disk::has_extension(path, "json"));
        files.iter().try_for_each(|path| discard(path))
    }

    pub(super) fn remove_folder(&self, id: AnycastId) -> io::Result<bool> {
        self.empty_folder(id)?;
        disk::remove_folder(&self.folder(id))
    }
}

/// A ciphertext is large, and useless without the keys that are shredded.
fn discard(path: &Path) -> io::Result<()> {
    match is_secret(path) {
        true => disk::shred(path).map(drop),
        false => disk::remove(path),
    }
}
