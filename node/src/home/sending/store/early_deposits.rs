//! Who may hold the body of a switch whose round has not ended well. Each is noted before its
//! deposit leaves, so that a failed round can be withdrawn from all of them.

use std::io;

use panini_protocol::{AnycastId, PublicIdentity};
use serde::{Deserialize, Serialize};

use super::layout::{EARLY_DEPOSITS, SenderStore, erased};
use crate::home::{
    Card,
    sending::pending::{Pending, Plan},
    storage::{
        disk,
        record::{self, Hex, Record, Text},
    },
};

#[derive(Serialize, Deserialize)]
pub(crate) struct EarlyDeposits {
    pub(crate) message: Hex<16>,
    /// That of the switch's passphrase, if it has keepers. The token itself is never stored, since a
    /// backup with it could stop the switch once it is armed.
    pub(crate) salt: Option<Hex<16>>,
    pub(crate) holders: Vec<Text<PublicIdentity>>,
    /// They know best whether another copy of this home has armed the switch.
    #[serde(default)]
    pub(crate) keepers: Vec<Text<Card>>,
}

impl Record for EarlyDeposits {
    fn format(&self) -> u32 {
        4
    }
}

impl SenderStore {
    pub(crate) fn early_deposits(&self, id: AnycastId) -> io::Result<Option<EarlyDeposits>> {
        let path = self.folder(id).join(EARLY_DEPOSITS);
        Ok(disk::unless_damaged(record::read(&path))?.flatten())
    }

    /// Call this before the deposit leaves.
    pub(crate) fn add_holder(
        &self,
        pending: &Pending,
        plan: &Plan,
        holder: PublicIdentity,
    ) -> io::Result<()> {
        let id = pending.anycast.0;
        let _lock = self.lock_with_round(id)?;
        let mut deposits = self.early_deposits(id)?.unwrap_or(EarlyDeposits {
            message: pending.message,
            salt: plan.keeper.as_ref().map(|_| plan.salt),
            holders: Vec::new(),
            keepers: plan.keepers().into_iter().map(Text).collect(),
        });
        deposits.holders.retain(|key| key.0 != holder);
        deposits.holders.push(Text(holder));
        record::write(&self.folder(id).join(EARLY_DEPOSITS), &deposits)
    }

    /// Notes that a receiver has the whole body. Returns how many still lack it.
    pub(crate) fn note_deposited(
        &self,
        pending: &Pending,
        holder: PublicIdentity,
    ) -> io::Result<usize> {
        let (_lock, path) = (self.lock()?, self.file(pending, "json"));
        let mut stored: Pending = record::read(&path)?.ok_or_else(|| erased(pending.anycast.0))?;
        stored.waiting.retain(|key| key.0 != holder);
        record::write(&path, &stored).map(|()| stored.waiting.len())
    }

    /// Notes who has dropped the body, and forgets the anycast once all have.
    pub(crate) fn note_withdrawn(&self, id: AnycastId, from: &[PublicIdentity]) -> io::Result<()> {
        let _lock = self.lock()?;
        let Some(mut deposits) = self.early_deposits(id)? else {
            return Ok(());
        };
        deposits.holders.retain(|key| !from.contains(&key.0));
        match deposits.holders.is_empty() {
            true => self.remove_folder(id).map(drop),
            false => record::write(&self.folder(id).join(EARLY_DEPOSITS), &deposits),
        }
    }

    /// Destroys a round and its message. Only the list of those who hold an early deposit stays.
    pub(crate) fn abandon(&self, id: AnycastId) -> io::Result<()> {
        let _lock = self.lock()?;
        match self.early_deposits(id)? {
            Some(_) => self.empty_folder(id),
            None => self.remove_folder(id).map(drop),
        }
    }
}
