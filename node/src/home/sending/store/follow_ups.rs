//! The drawn keys that a sender keeps, and how they move on with each message.

use std::io;

use panini_protocol::{AnycastId, ratchet::FollowUpKeys};

use super::layout::{DRAWN, SenderStore, erased};
use crate::home::{
    Card, Error, Result,
    sending::{
        draft::{Content, wrap_follow_up},
        pending::Pending,
    },
    storage::disk,
};

/// A home that is behind its receivers moves on by as many messages as one of them remembers.
const CATCHING_UP: u32 = 4096;

impl SenderStore {
    pub(crate) fn group_for_follow_up(&self, id: AnycastId) -> Result<Vec<Card>> {
        let _lock = self.lock()?;
        self.group(id)?;
        match self.settle(id)? {
            Some(sent) if disk::exists(&self.folder(id).join(DRAWN))? => Ok(sent.receivers),
            _ => Err(Error::input(format!(
                "this home has no drawn keys of anycast {id}: it was not sent from here, or was erased, or was sent with --once, or is a switch, which has no follow-ups; `panini list` shows those that it has"
            ))),
        }
    }

    /// The keys move on before the message is recorded, so that a crash can skip a step, and cannot
    /// use one twice. The caller holds the lock.
    pub(super) fn wrap_and_move_on(&self, pending: &mut Pending, content: &Content) -> Result<()> {
        let id = pending.anycast.0;
        let mut keys = self.follow_up_keys(id)?.ok_or_else(|| erased(id))?;
        if keys.are_used_up() {
            return Err(Error::input(format!(
                "anycast {id} has had all the follow-ups that it can; send a new message"
            )));
        }
        wrap_follow_up(pending, content, &mut keys);
        Ok(self.write_follow_up_keys(id, &keys)?)
    }

    /// The lowest step at which a receiver may yet be sent any other message of this anycast.
    pub(crate) fn next_step(&self, pending: &Pending) -> io::Result<u32> {
        let (_lock, id) = (self.lock()?, pending.anycast.0);
        let keys = disk::unless_damaged(self.follow_up_keys(id))?.flatten();
        let unsent = keys.map_or(pending.step.unwrap_or(0) + 1, |keys| keys.step());
        let others = self
            .pending(id)?
            .into_iter()
            .filter(|other| other.message != pending.message);
        Ok(others
            .map(|other| other.step.unwrap_or(0))
            .fold(unsent, u32::min))
    }

    /// Every receiver has shown that it knows the ratchet. The caller holds the lock.
    pub(super) fn forget_first_keys(&self, id: AnycastId) -> io::Result<()> {
        self.change_follow_up_keys(id, FollowUpKeys::forget_first)
    }

    /// The caller holds the lock.
    pub(super) fn catch_up(&self, id: AnycastId) -> io::Result<()> {
        self.change_follow_up_keys(id, |keys| {
            keys.move_on(CATCHING_UP);
            true
        })
    }

    pub(super) fn write_follow_up_keys(
        &self,
        id: AnycastId,
        keys: &FollowUpKeys,
    ) -> io::Result<()> {
        self.0
            .secrets
            .write(&self.folder(id).join(DRAWN), &keys.to_bytes())
    }

    /// `change` says whether it has changed anything.
    fn change_follow_up_keys(
        &self,
        id: AnycastId,
        change: impl FnOnce(&mut FollowUpKeys) -> bool,
    ) -> io::Result<()> {
        if let Some(mut keys) = disk::unless_damaged(self.follow_up_keys(id))?.flatten()
            && change(&mut keys)
        {
            self.write_follow_up_keys(id, &keys)?;
        }
        Ok(())
    }

    fn follow_up_keys(&self, id: AnycastId) -> io::Result<Option<FollowUpKeys>> {
        self.0
            .secrets
            .load(&self.folder(id).join(DRAWN), FollowUpKeys::from_bytes)
    }
}
