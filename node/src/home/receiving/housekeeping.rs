//! What a receiver's owner can see of its store and clear out of it, and what goes by itself.

use std::{collections::BTreeSet, io, time::Duration};

use panini_protocol::{AnycastId, PublicIdentity, keys::HeldKey};

use super::{
    receipt::{FILLER, Slot, Stage},
    store::ReceiverStore,
};
use crate::home::storage::disk;

const DAY: Duration = Duration::from_secs(24 * 3600);

/// How long half a body waits for its rest.
const HALF_BODY_KEPT_FOR: Duration = DAY.saturating_mul(7);

/// How long after a switch has ended its keeper may still come for the acknowledgement.
const KEEPERS_WELCOME: Duration = DAY.saturating_mul(30);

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
            let mut keys = disk::list(&self.keys(sender))?;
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

    pub(crate) fn erase(&self, id: AnycastId) -> io::Result<bool> {
        let _lock = self.lock()?;
        self.senders()?
            .into_iter()
            .try_fold(false, |found, sender| {
                Ok(self.erase_where(sender, id, |_| true)? || found)
            })
    }

    pub(crate) fn tidy(&self) -> io::Result<u64> {
        let _lock = self.lock()?;
        for work in self.work_folders() {
            disk::list(&work.join(FILLER))?
                .iter()
                .try_for_each(|filler| disk::remove(filler))?;
        }
        let mut freed = 0;
        for sender in self.senders()? {
            for (slot, mut receipt) in self.receipts(sender)? {
                if receipt.stage == Stage::Ready && receipt.was_opened {
                    receipt.wrapped_keys.clear();
                    slot.advance(&mut receipt, Stage::Closed)?;
                }
                if receipt.stage == Stage::Closed && receipt.was_opened {
                    self.drop_ciphertext(&slot)?;
                    self.free_reservation(&slot)?;
                }
                if !matches!(receipt.stage, Stage::Closed | Stage::Withdrawn) {
                    continue;
                }
                let was_charged = std::mem::take(&mut receipt.charged);
                freed += if was_charged { receipt.size } else { 0 };
                // Without its anycast's key, a repeat cannot be opened.
                let may_repeat = self.has_key(sender, receipt.anycast.0)?
                    || receipt.deposit.is_some() && receipt.since.age() < KEEPERS_WELCOME;
                if !may_repeat {
                    disk::remove(&slot.file("json"))?;
                } else if was_charged {
                    let stage = receipt.stage;
                    slot.advance(&mut receipt, stage)?;
                }
            }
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

    /// Seals the keys that were stored before the home had a passphrase.
    pub(crate) fn seal_all(&self) -> io::Result<()> {
        let (_lock, secrets) = (self.lock()?, &self.0.secrets);
        let label = |key: &[u8]| {
            HeldKey::from_bytes(key)
                .map(|key| key.label())
                .unwrap_or_default()
        };
        for sender in self.senders()? {
            for path in disk::list(&self.keys(sender))?
                .into_iter()
                .chain(disk::list(&self.messages(sender))?)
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
    /// that are still to be opened.
    pub(crate) fn sweep(&self) -> io::Result<Vec<Slot>> {
        let _lock = self.lock()?;
        let mut due = Vec::new();
        for sender in self.senders()? {
            self.drop_stale_rounds(sender)?;
            for file in disk::list(&self.keys(sender))? {
                if disk::has_extension(&file, "draft") || disk::read_secret(&file)?.is_none() {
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
