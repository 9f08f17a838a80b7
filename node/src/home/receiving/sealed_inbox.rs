//! What a sealed listener has stored, and opening it by hand.
//!
//! Picked or not, opening writes as many bytes to the same folder. It reads the home without leaving
//! a time, and changes it only when all is done. So the home's times do not show how long that took.

use std::{
    collections::{BTreeMap, BTreeSet},
    io,
    path::{Path, PathBuf},
    time::SystemTime,
};

use panini_protocol::{AnycastId, PublicIdentity, rehearsal::is_rehearsal, request::MessageId};

use super::{
    decryption::Decryption,
    interrupted::OpeningMark,
    out_folder::OutFolder,
    receipt::{OPENED, Receipt, Slot, Stage},
    store::ReceiverStore,
    stored_key::narrow,
};
use crate::home::{
    Error, Home, Result,
    storage::{
        disk::{self, At},
        record,
    },
};

/// A ciphertext in this home. Nothing in here depends on the pick.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Received {
    /// The anycast or the switch.
    pub id: AnycastId,
    /// Who sent it.
    pub sender: PublicIdentity,
    /// Its place among the anycast's messages, from 1.
    pub ordinal: u64,
    /// The message's size in bytes.
    pub size: u64,
    /// When it came, or when its switch fired.
    pub at: SystemTime,
    /// Whether it can be opened.
    pub state: ReceivedState,
    /// It belongs to a switch that is only a rehearsal.
    pub is_rehearsal: bool,
    message: MessageId,
}

/// Where a stored ciphertext stands.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ReceivedState {
    /// It belongs to a switch that has not fired.
    Deposited,
    /// No key has been tried on it.
    Sealed,
    /// It has been opened, and can be again until [`Home::tidy`].
    Opened,
}

impl Home {
    /// The ciphertexts that this home holds, oldest first. This takes no passphrase.
    pub fn inbox(&self) -> Result<Vec<Received>> {
        let (store, mut all) = (ReceiverStore::of(self), Vec::new());
        store.0.require_home()?;
        store.clear_interrupted_openings()?;
        for sender in store.senders()? {
            for (slot, receipt) in store.receipts(sender)? {
                // A tidying drops the ciphertext before it can note that.
                if !receipt.was_opened || disk::exists(&slot.file("body"))? {
                    all.extend(describe(sender, &receipt));
                }
            }
        }
        all.sort_by_key(|received| received.at);
        Ok(all)
    }

    /// Tries this home's key on one of them. If this home was picked, it writes the message into
    /// `folder` under the name that its sender gave, and returns the path. It replaces no file, and
    /// writes no second copy of one that is there. `progress` is told how many bytes are done.
    pub fn open_received(
        &self,
        received: &Received,
        folder: &Path,
        progress: impl Fn(u64),
    ) -> Result<Option<PathBuf>> {
        let mut opening = self.open_into(folder)?;
        let written = opening.open(received, |done| {
            progress(done);
            Ok(())
        })?;
        opening.finish();
        Ok(written)
    }

    /// Begins to open any number of them into `folder`.
    #[doc(hidden)]
    pub fn open_into(&self, folder: &Path) -> Result<InboxOpening> {
        self.require_unlocked()?;
        let store = ReceiverStore::of(self);
        let out = OutFolder::new(folder).map_err(|error| {
            Error::input(format!(
                "cannot write to {error}; give --out a writable folder"
            ))
        })?;
        Ok(InboxOpening {
            _mark: store.mark_opening(folder),
            store,
            out,
            tried: Vec::new(),
        })
    }
}

/// One `panini inbox open`.
#[doc(hidden)]
pub struct InboxOpening {
    store: ReceiverStore,
    out: OutFolder,
    tried: Vec<Slot>,
    _mark: Option<OpeningMark>,
}

impl InboxOpening {
    /// Like [`Home::open_received`]. An error from `progress` ends it, and leaves nothing behind.
    pub fn open(
        &mut self,
        received: &Received,
        progress: impl Fn(u64) -> io::Result<()>,
    ) -> Result<Option<PathBuf>> {
        let id = received.id;
        let slot = self.store.slot(received.sender, id, received.message);
        let receipt = slot.read()?.filter(Receipt::can_be_tried).ok_or_else(|| {
            Error::input(format!(
                "{id} has nothing to open: its switch has not fired, or it was tidied away"
            ))
        })?;
        let written = self.write_out(&slot, &receipt, progress).map_err(|error| match error.kind() {
            io::ErrorKind::InvalidData => io::Error::other(format!(
                "{error}. Without a backup it cannot be opened, and `panini erase {id}` clears it away"
            )),
            _ => error,
        })?;
        self.tried.push(slot);
        Ok(written)
    }

    fn write_out(
        &mut self,
        slot: &Slot,
        receipt: &Receipt,
        progress: impl Fn(u64) -> io::Result<()>,
    ) -> io::Result<Option<PathBuf>> {
        let decryption = Decryption::new(slot, receipt, &self.store.0.secrets)?;
        let draft = self.out.draft(slot)?;
        let is_picked = decryption.run(|piece| {
            progress(piece.offset)?;
            piece.write_to(&draft.file).at(&self.out.folder)
        })?;
        let (name, fallback) = (decryption.file_name(), receipt.default_name(slot.sender));
        let names = name.iter().map(|name| name.as_str()).chain([&*fallback]);
        self.out.finish(draft, is_picked.then_some(names))
    }

    /// Notes in the home what has been tried, and has the keys move on. What was written out stays,
    /// so a failure here is only logged.
    pub fn finish(self) {
        if let Err(error) = self.record() {
            tracing::warn!(
                "this home could not record what was opened, so `panini tidy` may keep it, and its keys may not have moved on; once the home has room and can be written, run `panini inbox open` again: {error}"
            );
        }
        let Self {
            store,
            tried,
            _mark,
            ..
        } = self;
        drop(_mark);
        let folders = BTreeSet::from_iter(tried.iter().map(|slot| &*slot.folder));
        folders.into_iter().chain([&*store.0]).for_each(disk::touch);
    }

    fn record(&self) -> io::Result<()> {
        let (store, mut outcome) = (&self.store, Ok(()));
        let _lock = store.lock()?;
        for slot in &self.tried {
            let is_new = |receipt: &Receipt| receipt.stage == Stage::Ready && !receipt.was_opened;
            if let Some(mut receipt) = slot.read()?.filter(is_new) {
                receipt.was_opened = true;
                // An empty file takes no room, and lets a tidying make some.
                let noted = record::write(&slot.file("json"), &receipt);
                outcome = outcome.and(noted.or_else(|_| disk::open(&slot.file(OPENED)).map(drop)));
            }
        }
        for sender in store.senders()? {
            let mut steps = BTreeMap::new();
            for (slot, receipt) in store.receipts(sender)? {
                let narrowed =
                    disk::unless_damaged(narrow(&slot.file("key"), &receipt, &store.0.secrets));
                outcome = outcome.and(narrowed.map(drop));
                let (id, next) = (receipt.anycast.0, receipt.next_step());
                let (_, step) = steps.entry(id.to_string()).or_insert((id, next));
                *step = next.max(*step);
            }
            for (id, step) in steps.into_values() {
                outcome = outcome.and(store.move_key_on(sender, id, step));
            }
        }
        outcome
    }
}

fn describe(sender: PublicIdentity, receipt: &Receipt) -> Option<Received> {
    let state = match receipt.stage {
        Stage::Deposited => ReceivedState::Deposited,
        _ if !receipt.can_be_tried() => return None,
        _ if receipt.was_opened => ReceivedState::Opened,
        _ => ReceivedState::Sealed,
    };
    Some(Received {
        id: receipt.anycast.0,
        sender,
        ordinal: receipt.ordinal,
        size: receipt.size,
        at: receipt.since.to_time(),
        state,
        is_rehearsal: is_rehearsal(&receipt.message.0),
        message: receipt.message.0,
    })
}
