//! What a receiver's owner can see of its store and clear out of it, and what goes by itself.

use std::{collections::BTreeSet, io, path::PathBuf, time::Duration};

use panini_protocol::{AnycastId, PublicIdentity, keys::HeldKey};

use super::{
    receipt::{FILLER, OPENED, Receipt, Slot, Stage},
    scrubbing,
    store::ReceiverStore,
};
use crate::home::storage::{disk, record, secret_file};

const DAY: Duration = Duration::from_secs(24 * 3600);

/// How long half a body waits for its rest.
const HALF_BODY_KEPT_FOR: Duration = DAY.saturating_mul(7);

/// How long after a switch has ended its keeper may still come for the acknowledgement.
const KEEPERS_WELCOME: Duration = DAY.saturating_mul(30);

/// How long the proof of a disarming is kept, for a keeper that is restored from a backup.
const TOKEN_KEPT_FOR: Duration = DAY.saturating_mul(400);

/// What a possible receiver holds for one sender. It is the same whether it was picked or not.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Holding {
    /// Whose anycasts these are.
    pub sender: PublicIdentity,
    /// The anycasts whose key is kept, for a prepared send or for follow-ups.
    pub keys: Vec<AnycastId>,
    /// The switches whose body is here, and that have not fired.
    pub deposits: Vec<AnycastId>,
    /// Bytes that count against the sender's quota.
    pub charged: u64,
}

impl ReceiverStore {
    pub(crate) fn holdings(&self) -> io::Result<Vec<Holding>> {
        let holding = |sender| {
            let mut keys = disk::list_own(&self.keys(sender))?;
            keys.retain(|path| disk::has_extension(path, "key"));
            let receipts = self.receipts(sender)?;
            let receipts = receipts.iter().map(|(_, receipt)| receipt);
            let deposited = receipts
                .clone()
                .filter(|receipt| receipt.stage == Stage::Deposited);
            Ok(Holding {
                sender,
                keys: keys
                    .iter()
                    .filter_map(|path| path.file_stem()?.to_str()?.parse().ok())
                    .collect(),
                deposits: deposited.map(|receipt| receipt.anycast.0).collect(),
                charged: receipts
                    .filter(|receipt| receipt.charged)
                    .map(|receipt| receipt.size)
                    .sum(),
            })
        };
        self.senders()?.into_iter().map(holding).collect()
    }

    /// The receipts that cannot be read.
    pub(crate) fn damaged(&self) -> io::Result<Vec<PathBuf>> {
        let of_sender =
            |sender: PublicIdentity| record::find_damaged::<Receipt>(&self.messages(sender));
        let found: io::Result<Vec<_>> = self.senders()?.into_iter().map(of_sender).collect();
        Ok(found?.concat())
    }

    /// The home's own owner asks, so this also clears away what is damaged beyond opening.
    pub(crate) fn erase(&self, id: AnycastId) -> io::Result<bool> {
        let (_lock, mut found) = (self.lock()?, false);
        for sender in self.senders()? {
            found |= self.erase_where(sender, id, |_| true)?;
            for slot in self.slots_of(sender, id)? {
                let is_lost = match disk::unless_damaged(slot.read())? {
                    Some(Some(receipt)) if receipt.stage == Stage::Ready => {
                        !(slot.is_intact(&receipt)? && slot.matches_checksum(&receipt)?)
                    }
                    readable => readable.is_none(),
                };
                if is_lost {
                    self.abandon(&slot)?;
                    found = true;
                }
            }
        }
        Ok(found)
    }

    /// It frees all that it can before it writes anything, since the disk may be full.
    pub(crate) fn tidy(&self) -> io::Result<u64> {
        self.clear_interrupted_openings()?;
        let _lock = self.lock()?;
        for work in self.work_folders() {
            // The folder goes too, or its times would show whether it ever held anything.
            disk::remove_folder(&work.join(FILLER))?;
        }
        let mut spent = Vec::new();
        for sender in self.senders()? {
            for (slot, mut receipt) in self.receipts(sender)? {
                if matches!(receipt.stage, Stage::Ready | Stage::Closed) && receipt.was_opened {
                    self.drop_ciphertext(&slot)?;
                    self.free_reservation(&slot)?;
                    (receipt.stage, receipt.wrapped_keys) = (Stage::Closed, Vec::new());
                }
                if matches!(receipt.stage, Stage::Closed | Stage::Withdrawn) {
                    spent.push((slot, receipt));
                }
            }
        }
        let (mut freed, mut unratcheted) = (0, BTreeSet::new());
        for (slot, mut receipt) in spent {
            let was_charged = std::mem::take(&mut receipt.charged);
            freed += if was_charged { receipt.size } else { 0 };
            // Without its anycast's key, a repeat cannot be opened.
            let has_key = self.has_key(slot.sender, receipt.anycast.0)?;
            let memory = match receipt.proof_of_disarming() {
                Some(_) => TOKEN_KEPT_FOR,
                None => KEEPERS_WELCOME,
            };
            if !has_key && (receipt.deposit.is_none() || receipt.since.age() >= memory) {
                disk::remove(&slot.file("json"))?;
            } else if was_charged {
                let stage = receipt.stage;
                slot.advance(&mut receipt, stage)?;
            }
            disk::remove(&slot.file(OPENED))?;
            if has_key && was_charged && receipt.steps.is_none() {
                unratcheted.insert(receipt.anycast.0.to_string());
            }
        }
        for id in unratcheted {
            tracing::warn!(
                "anycast {id} came from an earlier release, whose keys do not move on. With anyone's copy of its ciphertext, the key here would open it again. `panini erase {id}` destroys that key, and you then get no follow-ups"
            );
        }
        Ok(freed)
    }

    /// Gives `note` the keepers that a sender's stored deposits name, before those can change.
    pub(crate) fn with_keepers_of(
        &self,
        sender: PublicIdentity,
        note: impl FnOnce(BTreeSet<PublicIdentity>),
    ) -> io::Result<()> {
        let _lock = self.lock()?;
        let receipts = self.receipts(sender)?.into_iter();
        note(
            receipts
                .filter_map(|(_, receipt)| receipt.deposit)
                .flat_map(|deposit| Vec::from_iter(deposit.keepers()))
                .collect(),
        );
        Ok(())
    }

    /// Seals the keys that were stored before the home had a passphrase, or its hybrid key.
    pub(crate) fn seal_all(&self) -> io::Result<()> {
        let (_lock, secrets) = (self.lock()?, &self.0.secrets);
        let label = |key: &[u8]| {
            HeldKey::from_bytes(key)
                .map(|key| key.label())
                .unwrap_or_default()
        };
        for sender in self.senders()? {
            for path in disk::list_own(&self.keys(sender))?
                .into_iter()
                .chain(disk::list_own(&self.messages(sender))?)
            {
                match path.extension().and_then(|end| end.to_str()) {
                    Some("draft") => disk::shred(&path).map(drop)?,
                    Some("key") if path.starts_with(self.keys(sender)) => {
                        secrets.seal_file(&path, label)?
                    }
                    Some("key") => secrets.seal_file(&path, |_| Vec::new())?,
                    _ => {}
                }
            }
        }
        Ok(())
    }

    /// Finishes erasures that a crash cut short, drops abandoned bodies, and returns the messages
    /// that are still to be opened or scrubbed.
    pub(crate) fn sweep(&self) -> io::Result<Vec<Slot>> {
        self.clear_interrupted_openings()?;
        let _lock = self.lock()?;
        let mut due = Vec::new();
        for sender in self.senders()? {
            self.drop_stale_rounds(sender)?;
            for file in disk::list_own(&self.keys(sender))? {
                if disk::has_extension(&file, "draft") || !secret_file::exists(&file)? {
                    disk::shred(&file)?;
                }
            }
            for (slot, receipt) in self.receipts(sender)? {
                match receipt.stage {
                    Stage::Arriving if receipt.since.age() > HALF_BODY_KEPT_FOR => {
                        self.abandon(&slot)?
                    }
                    Stage::Deposited => {
                        disk::shred(&self.key_file(sender, receipt.anycast.0))?;
                        secret_file::upgrade(&slot.file("key"));
                        due.extend(scrubbing::is_due(&receipt).then_some(slot));
                    }
                    Stage::Withdrawn => self.drop_ciphertext(&slot)?,
                    Stage::Ready | Stage::Tried => due.push(slot),
                    Stage::Arriving | Stage::Closed => {}
                }
            }
        }
        Ok(due)
    }
}
