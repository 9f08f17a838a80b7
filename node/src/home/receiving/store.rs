//! All that a possible receiver stores: for each sender, its keys and its messages.
//!
//! One that was not picked stores, syncs and is charged what a picked one is, and keeps filler in
//! place of the message. Every change is made under the lock of the `receiver` folder.

use std::{io, path::PathBuf};

use panini_protocol::{
    AnycastId, PublicIdentity, Refusal,
    keys::HeldKey,
    request::{Answer, MessageId},
};

use super::{
    receipt::{OPENED, PARTIAL, Receipt, Slot, Stage},
    stored_key::StoredKey,
};
use crate::{
    home::{
        Home,
        storage::{StoreFolder, disk, record, secret_file},
    },
    system::File,
};

/// For each sender: those of prepared sets, and those kept for follow-ups.
const MAX_KEYS: usize = 4096;

/// Receipts for each sender.
pub(crate) const MAX_MESSAGES: usize = 4096;

#[derive(Clone)]
pub(crate) struct ReceiverStore(pub(super) StoreFolder);

impl ReceiverStore {
    pub(crate) fn of(home: &Home) -> Self {
        Self(home.store_folder("receiver"))
    }

    pub(crate) fn slot(&self, sender: PublicIdentity, id: AnycastId, message: MessageId) -> Slot {
        Slot {
            sender,
            name: format!("{id}-{}", hex::encode(message)),
            folder: self.messages(sender),
        }
    }

    pub(crate) fn keep(
        &self,
        sender: PublicIdentity,
        id: AnycastId,
        key: Option<HeldKey>,
    ) -> io::Result<Answer> {
        let _lock = self.lock()?;
        Ok(match (self.key(sender, id)?, key) {
            // The sender has used an id twice, and may know whose the older key is.
            (Some(stored), Some(fresh)) if !stored.is_same_as(&fresh) => {
                Answer::Refused(Refusal::Spent)
            }
            (Some(_), _) => disk::sync_folder(&self.keys(sender)).map(|()| Answer::Done)?,
            (None, None) => Answer::Refused(Refusal::NoKey),
            (None, Some(_)) if self.has_all_keys(sender)? => Answer::Refused(Refusal::TooManyKeys),
            (None, Some(key)) if !disk::can_spare(&self.0, key.to_bytes().len())? => {
                Answer::Refused(Refusal::Storage)
            }
            (None, Some(key)) => {
                self.write_key(sender, id, &key)?;
                Answer::Done
            }
        })
    }

    /// The sender asks. A deposit with a keeper stays, or whoever seized the sender's machine could
    /// defuse the switch from here. So does filler, or the free space would show the pick.
    pub(crate) fn erase_for(&self, sender: PublicIdentity, id: AnycastId) -> io::Result<Answer> {
        let _lock = self.lock()?;
        self.erase_where(sender, id, |keeper| keeper == sender)?;
        Ok(Answer::Done)
    }

    /// What was acknowledged with its wrapped keys is still tried: it has an opening key of its own.
    pub(super) fn erase_where(
        &self,
        sender: PublicIdentity,
        id: AnycastId,
        may_drop_deposit: impl Fn(PublicIdentity) -> bool,
    ) -> io::Result<bool> {
        // First, or a repeated visit could put the key back.
        let mut found = disk::shred(&self.round_file(sender, id))?;
        found |= disk::shred(&self.key_file(sender, id))?;
        for (slot, mut receipt) in self.read_receipts(self.slots_of(sender, id)?)? {
            let may_drop = receipt
                .deposit
                .as_ref()
                .is_some_and(|deposit| deposit.keepers().all(&may_drop_deposit));
            match receipt.stage {
                Stage::Arriving => self.abandon(&slot)?,
                Stage::Deposited if may_drop => self.withdraw_now(&slot, &mut receipt)?,
                _ => continue,
            }
            found = true;
        }
        Ok(found)
    }

    pub(super) fn withdraw_now(&self, slot: &Slot, receipt: &mut Receipt) -> io::Result<()> {
        // First, so that a full disk has room for the receipt.
        self.free_reservation(slot)?;
        receipt.charged = false;
        slot.advance(receipt, Stage::Withdrawn)?;
        self.drop_ciphertext(slot)
    }

    /// Forgets a message that was never acknowledged.
    pub(super) fn abandon(&self, slot: &Slot) -> io::Result<()> {
        self.free_reservation(slot)?;
        self.drop_ciphertext(slot)?;
        disk::remove(&slot.file(OPENED))?;
        disk::remove(&slot.file("json"))
    }

    pub(super) fn drop_ciphertext(&self, slot: &Slot) -> io::Result<()> {
        disk::remove(&slot.file("body"))?;
        disk::shred(&slot.file("key")).map(drop)
    }

    pub(super) fn free_reservation(&self, slot: &Slot) -> io::Result<()> {
        let folders = self.work_folders();
        folders
            .iter()
            .try_for_each(|work| disk::remove(&work.join(slot.work_name(PARTIAL))))
    }

    pub(super) fn lock(&self) -> io::Result<File> {
        self.0.lock()
    }

    pub(super) fn senders(&self) -> io::Result<Vec<PublicIdentity>> {
        let folders = disk::list(&self.0)?;
        Ok(folders
            .iter()
            .filter_map(|path| path.file_name()?.to_str()?.parse().ok())
            .collect())
    }

    /// Those that can be read. The damage of one stays with it.
    pub(super) fn receipts(&self, sender: PublicIdentity) -> io::Result<Vec<(Slot, Receipt)>> {
        self.read_receipts(self.slots(sender)?)
    }

    fn read_receipts(&self, slots: Vec<Slot>) -> io::Result<Vec<(Slot, Receipt)>> {
        let mut receipts = Vec::new();
        for slot in slots {
            receipts.extend(
                disk::unless_damaged(slot.read())?
                    .flatten()
                    .map(|receipt| (slot, receipt)),
            );
        }
        Ok(receipts)
    }

    fn slots(&self, sender: PublicIdentity) -> io::Result<Vec<Slot>> {
        let folder = self.messages(sender);
        let slot = |path: &PathBuf| {
            Some(Slot {
                sender,
                name: path.file_stem()?.to_str()?.into(),
                folder: folder.clone(),
            })
        };
        Ok(record::list(&folder)?.iter().filter_map(slot).collect())
    }

    /// The messages of one anycast, damaged or not.
    pub(super) fn slots_of(&self, sender: PublicIdentity, id: AnycastId) -> io::Result<Vec<Slot>> {
        let (mut slots, id) = (self.slots(sender)?, id.to_string());
        slots.retain(|slot| slot.name.starts_with(&id));
        Ok(slots)
    }

    /// Has an anycast's key move on to `step`, so that it opens no earlier message. A sealed key stays
    /// until the passphrase is given. The caller holds the lock.
    pub(super) fn move_key_on(
        &self,
        sender: PublicIdentity,
        id: AnycastId,
        step: u32,
    ) -> io::Result<()> {
        if let Some(StoredKey::Clear(mut key)) = self.key(sender, id)?
            && key.step() < step
            && key.move_to(step)
        {
            self.write_key(sender, id, &key)?;
        }
        Ok(())
    }

    pub(super) fn key(
        &self,
        sender: PublicIdentity,
        id: AnycastId,
    ) -> io::Result<Option<StoredKey>> {
        StoredKey::read(&self.key_file(sender, id), &self.0.secrets)
    }

    pub(super) fn has_key(&self, sender: PublicIdentity, id: AnycastId) -> io::Result<bool> {
        secret_file::exists(&self.key_file(sender, id))
    }

    pub(super) fn write_key(
        &self,
        sender: PublicIdentity,
        id: AnycastId,
        key: &HeldKey,
    ) -> io::Result<()> {
        disk::make_folder(&self.keys(sender))?;
        secret_file::write(
            &self.key_file(sender, id),
            &self.0.secrets.seal(&key.label(), &key.to_bytes())?,
        )
    }

    pub(super) fn round_file(&self, sender: PublicIdentity, id: AnycastId) -> PathBuf {
        self.rounds(sender).join(format!("{id}.round"))
    }

    pub(super) fn rounds(&self, sender: PublicIdentity) -> PathBuf {
        self.0.join(sender.to_string()).join("rounds")
    }

    pub(super) fn has_all_keys(&self, sender: PublicIdentity) -> io::Result<bool> {
        Ok(disk::list_own(&self.keys(sender))?.len() >= MAX_KEYS)
    }

    pub(super) fn key_file(&self, sender: PublicIdentity, id: AnycastId) -> PathBuf {
        self.keys(sender).join(format!("{id}.key"))
    }

    pub(super) fn keys(&self, sender: PublicIdentity) -> PathBuf {
        self.0.join(sender.to_string()).join("keys")
    }

    pub(super) fn messages(&self, sender: PublicIdentity) -> PathBuf {
        self.0.join(sender.to_string()).join("messages")
    }

    /// The one in the home, and a link to the one that an inbox on another disk needs.
    pub(super) fn work_folders(&self) -> [PathBuf; 2] {
        [self.0.join("work"), self.0.join("work-elsewhere")]
    }
}
