//! What a sealed listener has stored, and opening it by hand.
//!
//! Opening reads every ciphertext to its end and marks it, picked or not. Only the folder that it
//! writes to depends on the pick.

use std::{
    io,
    path::{Path, PathBuf},
    time::{Duration, SystemTime},
};

use panini_protocol::{AnycastId, PublicIdentity, request::MessageId, stream::CHUNK};
use zeroize::Zeroizing;

use super::{
    decryption::Decryption,
    file_names::move_under_free_name,
    receipt::{Receipt, Stage},
    store::ReceiverStore,
};
use crate::{
    home::{
        Error, Home, Result,
        storage::{
            disk::{self, At},
            record,
        },
    },
    system::{File, current},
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
        for sender in store.senders()? {
            let receipts = store.receipts(sender)?;
            all.extend(
                receipts
                    .iter()
                    .filter_map(|(_, receipt)| describe(sender, receipt)),
            );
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
        self.require_unlocked()?;
        let store = ReceiverStore::of(self);
        let slot = store.slot(received.sender, received.id, received.message);
        let receipt = slot.read()?.filter(Receipt::can_be_tried).ok_or_else(|| {
            Error::input(format!(
                "{} has nothing to open: its switch has not fired, or it was tidied away",
                received.id
            ))
        })?;
        let unwritable = |error: io::Error| {
            Error::input(format!(
                "cannot write to {error}; give --out a writable folder"
            ))
        };
        disk::make_folder(folder)
            .and_then(|()| current().files().check_writable(folder).at(folder))
            .map_err(unwritable)?;

        let decryption = Decryption::new(&slot, &receipt, &store.0.secrets)?;
        let mut draft = Draft {
            path: folder.join(format!(".{}", slot.work_name("partial"))),
            file: None,
        };
        let is_picked = decryption.run(|piece| {
            progress(piece.offset);
            match piece.is_filler {
                true => Ok(()),
                false => piece.write_to(&draft.file()?).at(folder),
            }
        })?;
        let fallback = receipt.default_name(slot.sender);
        let written = is_picked
            .then(|| draft.finish(folder, decryption.file_name(), &fallback))
            .transpose()?;

        let _lock = store.lock()?;
        if let Some(mut receipt) = slot.read()?.filter(|receipt| receipt.stage == Stage::Ready) {
            receipt.was_opened = true;
            record::write(&slot.file("json"), &receipt)?;
        }
        Ok(written)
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
        at: SystemTime::UNIX_EPOCH + Duration::from_millis(receipt.since.0),
        state,
        message: receipt.message.0,
    })
}

/// A message that is being written out. It is made with its first piece, and removed unless it is
/// finished.
struct Draft {
    path: PathBuf,
    file: Option<File>,
}

impl Draft {
    fn file(&mut self) -> io::Result<File> {
        if let Some(file) = &self.file {
            return Ok(file.clone());
        }
        let busy =
            || io::Error::other("another `panini inbox open` is writing this message; wait for it");
        let file = disk::claim(&self.path)?.ok_or_else(busy)?;
        file.set_length(0).at(&self.path)?;
        Ok(self.file.insert(file).clone())
    }

    /// `fallback` is the name where the sender gave none, or one that this file system refuses.
    fn finish(
        &mut self,
        folder: &Path,
        name: Option<Zeroizing<String>>,
        fallback: &str,
    ) -> io::Result<PathBuf> {
        let file = self.file()?;
        file.sync().at(folder)?;
        let place = |name: &str| {
            move_under_free_name(&self.path, folder, name, |other| {
                is_copy(&file, other).unwrap_or(false)
            })
        };
        let path = name
            .and_then(|name| place(&name).ok())
            .map_or_else(|| place(fallback), Ok)?;
        disk::sync_folder(folder).map(|()| path)
    }
}

impl Drop for Draft {
    fn drop(&mut self) {
        if self.file.is_some() {
            disk::remove(&self.path).ok();
        }
    }
}

fn is_copy(file: &File, other: &Path) -> io::Result<bool> {
    // Opening a pipe would wait for ever, and a link may lead to a disk that is not kept.
    if !other.symlink_metadata()?.is_file() {
        return Ok(false);
    }
    let (other, length) = (disk::open_to_read(other)?, file.length()?);
    if other.length()? != length {
        return Ok(false);
    }
    let [mut ours, mut theirs] = [(); 2].map(|()| Zeroizing::new(vec![0; CHUNK]));
    for offset in (0..length).step_by(CHUNK) {
        let size = (length - offset).min(CHUNK as u64) as usize;
        file.read_at(&mut ours[..size], offset)?;
        other.read_at(&mut theirs[..size], offset)?;
        if ours != theirs {
            return Ok(false);
        }
    }
    other.sync().map(|()| true)
}
