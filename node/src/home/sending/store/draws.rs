//! A set of keys from its collection to the end of its draw's distribution.

use std::io;

use panini_protocol::{
    AnycastId, SecretBytes,
    keys::{DrawnKeys, KeySet},
};
use rand::Rng;

use super::{
    duplicates::stored_form,
    layout::{DRAWN, PENDING, PREPARED, SenderStore, WENT_OUT},
    state::{Sent, SentState},
};
use crate::{
    home::{
        Card, Error, Result,
        sending::{
            message::Spool,
            pending::{Dispatch, Draft, Intent, Pending, Purpose, is_same_group},
        },
        storage::{
            disk::{self, At},
            record,
        },
    },
    system::{File, Random},
};

/// A prepared set that no other send can take.
pub(crate) struct Claim {
    pub(crate) id: AnycastId,
    _lock: File,
}

impl SenderStore {
    pub(crate) fn spool(&self) -> io::Result<Spool> {
        let _lock = self.lock()?;
        for path in disk::list(&self.0)? {
            if disk::has_extension(&path, "spool") && disk::claim(&path)?.is_some() {
                disk::remove(&path)?;
            }
        }
        let path = self
            .0
            .join(format!("{:032x}.spool", Random.r#gen::<u128>()));
        let file = disk::open(&path)?;
        file.lock().at(&path)?;
        Ok(Spool { path, file })
    }

    pub(crate) fn add(&self, id: AnycastId, group: &[Card], keys: &KeySet) -> io::Result<Claim> {
        let _lock = self.lock()?;
        disk::make_folder(&self.folder(id))?;
        self.write_group(id, group)?;
        let path = self.folder(id).join(PREPARED);
        disk::write(&path, &keys.to_bytes())?;
        let _lock = disk::claim(&path)?.ok_or_else(|| disk::damaged(&path))?;
        Ok(Claim { id, _lock })
    }

    pub(crate) fn claim(&self, group: &[Card]) -> io::Result<Option<Claim>> {
        let _lock = self.lock()?;
        for Sent {
            id,
            receivers,
            state,
            ..
        } in self.settle_all()?
        {
            if state == SentState::Prepared
                && is_same_group(&receivers, group)
                && let Some(_lock) = disk::claim(&self.folder(id).join(PREPARED))?
            {
                return Ok(Some(Claim { id, _lock }));
            }
        }
        Ok(None)
    }

    /// Spends a set on the draw that `draw` makes.
    pub(crate) fn spend(
        &self,
        claim: Claim,
        intent: &Intent,
        spool: Spool,
        draw: impl FnOnce(KeySet) -> Draft,
    ) -> Result<Dispatch> {
        let _lock = self.lock()?;
        self.refuse_duplicate(intent)?;
        let path = self.folder(claim.id).join(PREPARED);
        let keys = disk::load_secret(&path, |bytes| KeySet::from_bytes(bytes, intent.group.len()))?;
        let draft = draw(keys.ok_or_else(|| erased(claim.id))?);
        self.write_group(claim.id, &intent.group)?;
        let dispatch = self.commit(draft, intent, spool)?;
        disk::shred(&path)?;
        if intent.may_redraw {
            for id in self.went_out(intent)? {
                disk::shred(&self.folder(id).join(WENT_OUT))?;
            }
        }
        Ok(dispatch)
    }

    pub(crate) fn group_for_follow_up(&self, id: AnycastId) -> Result<Vec<Card>> {
        let _lock = self.lock()?;
        match self.settle(id)? {
            Some(sent) if disk::exists(&self.folder(id).join(DRAWN))? => Ok(sent.receivers),
            _ => Err(Error::input(format!(
                "this home has no drawn keys of anycast {id}: it was not sent from here, or was erased, or was sent with --once, or is a switch, which has no follow-ups; `panini list` shows those that it has"
            ))),
        }
    }

    pub(crate) fn follow_up(
        &self,
        id: AnycastId,
        intent: &Intent,
        spool: Spool,
        wrap: impl FnOnce(&DrawnKeys) -> Draft,
    ) -> Result<Dispatch> {
        let _lock = self.lock()?;
        self.refuse_duplicate(intent)?;
        let keys = disk::load_secret(&self.folder(id).join(DRAWN), DrawnKeys::from_bytes)?;
        Ok(self.commit(wrap(&keys.ok_or_else(|| erased(id))?), intent, spool)?)
    }

    pub(crate) fn erase_drawn_keys(&self, id: AnycastId) -> io::Result<()> {
        let _lock = self.lock()?;
        disk::shred(&self.folder(id).join(DRAWN)).map(drop)
    }

    pub(crate) fn trigger(&self, pending: &Pending) -> io::Result<SecretBytes> {
        disk::read_secret(&self.file(pending, "trigger"))?.ok_or_else(|| erased(pending.anycast.0))
    }

    /// Notes which receivers have answered.
    pub(crate) fn update(&self, pending: &Pending) -> io::Result<()> {
        let (_lock, path) = (self.lock()?, self.file(pending, "json"));
        let mut stored: Pending = record::read(&path)?.ok_or_else(|| erased(pending.anycast.0))?;
        (stored.waiting, stored.missed) = (pending.waiting.clone(), pending.missed.clone());
        // It only spares a later run some questions, so a full disk need not stop this one.
        record::write(&path, &stored).ok();
        Ok(())
    }

    /// Forgets a distribution that has ended. Returns whether the anycast has no key left.
    pub(crate) fn finish(&self, pending: &Pending) -> io::Result<bool> {
        let _lock = self.lock()?;
        disk::remove(&self.file(pending, "json"))?;
        let sent = self.settle(pending.anycast.0)?;
        Ok(sent.is_some_and(|sent| sent.state == SentState::Erased))
    }

    /// Like [`Self::finish`], but the message is remembered. A receiver that finds itself unpicked
    /// could otherwise make the send fail, and be in a new draw at each retry until it wins.
    pub(crate) fn finish_with_misses(&self, pending: &Pending) -> io::Result<()> {
        if let Purpose::Anycast { .. } = pending.purpose {
            let _lock = self.lock()?;
            if let Some(fingerprint) = disk::read_secret(&self.file(pending, "fingerprint"))? {
                disk::write(&self.folder(pending.anycast.0).join(WENT_OUT), &fingerprint)?;
            }
        }
        self.finish(pending).map(drop)
    }

    fn commit(&self, draft: Draft, intent: &Intent, spool: Spool) -> io::Result<Dispatch> {
        let (pending, folder) = (&draft.pending, self.folder(draft.pending.anycast.0));
        disk::make_folder(&folder.join(PENDING))?;
        match (&draft.for_follow_ups, intent.follows) {
            (Some(keys), _) => disk::write(&folder.join(DRAWN), &keys.to_bytes())?,
            // An earlier draw from this set may have been cut short here.
            (None, None) => disk::shred(&folder.join(DRAWN)).map(drop)?,
            (None, Some(_)) => {}
        }
        if let Some(trigger) = &draft.trigger {
            disk::write(&self.file(pending, "trigger"), trigger)?;
        }
        disk::rename(&spool.path, &self.file(pending, "body"))?;
        disk::write(
            &self.file(pending, "fingerprint"),
            &stored_form(&intent.fingerprint),
        )?;
        record::write(&self.file(pending, "json"), pending)?;
        Ok(Dispatch {
            pending: draft.pending,
            group: intent.group.clone(),
            ciphertext: spool.file.clone(),
        })
    }
}

fn erased(id: AnycastId) -> io::Error {
    io::Error::other(format!("anycast {id} was erased meanwhile"))
}
