//! Where each of a sender's anycasts stands, also after a crash, and how it is erased.

use std::{io, path::Path};

use panini_protocol::AnycastId;

use super::layout::{DRAWN, PENDING, PREPARED, SenderStore, WENT_OUT};
use crate::home::{Card, storage::disk};

/// One anycast in a sender's home.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Sent {
    /// What the commands call it by.
    pub id: AnycastId,
    /// Its possible receivers.
    pub receivers: Vec<Card>,
    /// How far it has got.
    pub state: SentState,
    /// Whether it is a switch whose arming is unfinished.
    pub is_switch: bool,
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
}

impl SenderStore {
    pub(crate) fn summaries(&self) -> io::Result<Vec<Sent>> {
        let _lock = self.lock()?;
        self.settle_all()
    }

    /// Returns whether there was anything.
    pub(crate) fn forget(&self, id: AnycastId) -> io::Result<bool> {
        let _lock = self.lock()?;
        self.remove_folder(id)
    }

    /// Erases all but the list of receivers, and returns that.
    pub(crate) fn erase_keys(&self, id: AnycastId) -> io::Result<Option<Vec<Card>>> {
        let _lock = self.lock()?;
        self.empty_folder(id)?;
        self.group(id)
    }

    pub(crate) fn summary(&self, id: AnycastId) -> io::Result<Option<Sent>> {
        let _lock = self.lock()?;
        self.settle(id)
    }

    pub(crate) fn settle_all(&self) -> io::Result<Vec<Sent>> {
        let folders = disk::list(&self.0)?;
        let ids = folders
            .iter()
            .filter_map(|path| path.file_name()?.to_str()?.parse().ok());
        ids.filter_map(|id| self.settle(id).transpose()).collect()
    }

    /// Completes or undoes what a crash cut short, and says where the anycast stands.
    pub(crate) fn settle(&self, id: AnycastId) -> io::Result<Option<Sent>> {
        let folder = self.folder(id);
        let Some(receivers) = self.group(id)? else {
            return self.remove_folder(id).map(|_| None);
        };
        let (mut is_pending, mut is_switch) = (false, false);
        for path in disk::list(&folder.join(PENDING))? {
            match disk::exists(&path.with_extension("json"))? {
                true => {
                    is_pending = true;
                    is_switch |= disk::has_extension(&path, "trigger");
                }
                false => discard(&path)?,
            }
        }
        let has = |name| Ok::<_, io::Error>(disk::read_secret(&folder.join(name))?.is_some());
        let (state, stale): (_, &[_]) = match () {
            () if is_pending => (SentState::Unfinished, &[PREPARED]),
            () if has(PREPARED)? => (SentState::Prepared, &[DRAWN]),
            () if has(DRAWN)? => (SentState::Delivered, &[PREPARED]),
            () => (SentState::Erased, &[PREPARED, DRAWN]),
        };
        for name in stale {
            disk::shred(&folder.join(name))?;
        }
        Ok(Some(Sent {
            id,
            receivers,
            state,
            is_switch,
        }))
    }

    /// The order leaves no spent set looking fresh, and no record without its files.
    fn empty_folder(&self, id: AnycastId) -> io::Result<()> {
        let folder = self.folder(id);
        disk::shred(&folder.join(PREPARED))?;
        disk::shred(&folder.join(DRAWN))?;
        disk::shred(&folder.join(WENT_OUT))?;
        let mut files = disk::list(&folder.join(PENDING))?;
        files.sort_by_key(|path| !disk::has_extension(path, "json"));
        files.iter().try_for_each(|path| discard(path))
    }

    fn remove_folder(&self, id: AnycastId) -> io::Result<bool> {
        self.empty_folder(id)?;
        disk::remove_folder(&self.folder(id))
    }
}

/// A ciphertext is large, and useless without the keys that are shredded.
fn discard(path: &Path) -> io::Result<()> {
    match disk::has_extension(path, "body") || disk::has_extension(path, "json") {
        true => disk::remove(path),
        false => disk::shred(path).map(drop),
    }
}
