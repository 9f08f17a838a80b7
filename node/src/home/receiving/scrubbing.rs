//! Finding a body that has rotted while its switch waits, so that its owner can still arm again.
//! Only checksums are compared, and no key is tried.

use std::{io, time::Duration};

use panini_protocol::stream::Checksum;

use super::{
    receipt::{Receipt, Slot, Stage},
    store::ReceiverStore,
};
use crate::home::storage::{
    disk::{self, At},
    record::{self, Moment},
};

/// A body of up to so many bytes is read whenever its owner asks. A longer one is read once a day.
const READ_AT_ONCE: u64 = 64 << 20;
const PAUSE: Duration = Duration::from_secs(24 * 3600);

impl Slot {
    /// Whether the ciphertext and its key are as they came, as far as is known without a long wait.
    pub(super) fn is_sound(&self, receipt: &Receipt) -> io::Result<bool> {
        Ok(self.is_intact(receipt)?
            && match receipt.size > READ_AT_ONCE {
                true => receipt.scrubbed.is_none_or(|(_, was_sound)| was_sound),
                false => self.matches_checksum(receipt)?,
            })
    }

    /// Whether a body that has its trigger was damaged before its key could be tried.
    pub(super) fn is_spoilt_unopened(&self, receipt: &Receipt) -> io::Result<bool> {
        let is_unopened = |receipt: &Receipt| receipt.stage == Stage::Ready && !receipt.was_opened;
        // Opening drops the ciphertext, and may do so while this reads it.
        Ok(is_unopened(receipt)
            && disk::if_present(self.is_sound(receipt))? != Some(true)
            && self.read()?.as_ref().is_some_and(is_unopened))
    }

    pub(super) fn matches_checksum(&self, receipt: &Receipt) -> io::Result<bool> {
        let path = self.file("body");
        let (file, mut checksum) = (disk::open_to_read(&path)?, Checksum::default());
        disk::read_through(&file, receipt.body().length(), |piece| {
            checksum.update(piece)
        })
        .at(&path)?;
        Ok(checksum.finish() == receipt.digest.0)
    }
}

pub(super) fn is_due(receipt: &Receipt) -> bool {
    receipt.stage == Stage::Deposited
        && receipt.size > READ_AT_ONCE
        && !receipt
            .scrubbed
            .is_some_and(|(at, _)| at.is_within_the_last(PAUSE))
}

impl ReceiverStore {
    /// Reads a long body if that is due. The store is not locked meanwhile.
    pub(super) fn scrub(&self, slot: &Slot) -> io::Result<()> {
        let Some(receipt) = slot.read()?.filter(is_due) else {
            return Ok(());
        };
        let is_sound = slot.matches_checksum(&receipt).unwrap_or(false);
        let _lock = self.lock()?;
        let Some(mut receipt) = slot.read()?.filter(is_due) else {
            return Ok(());
        };
        receipt.scrubbed = Some((Moment::now(), is_sound));
        record::write(&slot.file("json"), &receipt)
    }
}
