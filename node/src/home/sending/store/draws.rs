//! A set of keys from its collection to the end of its draw's distribution.

use std::io;

use panini_protocol::{
    AnycastId, PublicIdentity, keys::KeySet, owner_key::OwnerKey, request::Digest,
};

use super::{
    duplicates::stored_form,
    layout::{DRAWN, EARLY_DEPOSITS, PENDING, PREPARED, SenderStore, WENT_OUT, erased},
    rounds::RoundClaim,
    state::{Sent, SentState},
};
use crate::{
    home::{
        Result,
        sending::{
            draft::{Commitments, Content, Draft, Locks, Share, read_trigger},
            message::Spool,
            parties::Parties,
            pending::{Dispatch, Intent, Pending, Purpose, is_same_group},
        },
        storage::{disk, record, secret_file},
    },
    system::File,
};

/// A prepared set that no other send can take.
pub(crate) struct Claim {
    pub(crate) id: AnycastId,
    _lock: File,
}

/// A message that belongs to an anycast, and of which only the ciphertext is on the disk.
pub(crate) struct Unsent {
    pub(crate) pending: Pending,
    pub(crate) content: Content,
    pub(crate) spool: Spool,
    pub(crate) intent: Intent,
}

impl SenderStore {
    pub(crate) fn add(&self, id: AnycastId, parties: &Parties, keys: &KeySet) -> io::Result<Claim> {
        let _lock = self.lock()?;
        disk::make_folder(&self.folder(id))?;
        self.write_group(id, &parties.receivers, &parties.mixers)?;
        let path = self.folder(id).join(PREPARED);
        self.0.secrets.write(&path, &keys.to_bytes())?;
        let _lock = disk::claim(&path)?.ok_or_else(|| disk::damaged(&path))?;
        Ok(Claim { id, _lock })
    }

    /// A set is only as good as whoever mixed it, so one of other mixers is left alone. Says how
    /// many of those there are, if there is none to take.
    pub(crate) fn claim(&self, wanted: &Parties) -> io::Result<std::result::Result<Claim, usize>> {
        let (_lock, mut of_others) = (self.lock()?, 0);
        for Sent {
            id,
            receivers,
            mixers,
            state,
            ..
        } in self.settle_active()?
        {
            if state != SentState::Prepared || !is_same_group(&receivers, &wanted.receivers) {
                continue;
            }
            if !is_same_group(&mixers, &wanted.mixers) {
                of_others += 1;
            } else if let Some(_lock) = disk::claim(&self.folder(id).join(PREPARED))? {
                return Ok(Ok(Claim { id, _lock }));
            }
        }
        Ok(Err(of_others))
    }

    /// Spends a set on a draw for the message.
    pub(crate) fn spend(&self, claim: Claim, unsent: Unsent, owner: &OwnerKey) -> Result<Dispatch> {
        let Unsent {
            pending,
            content,
            spool,
            intent,
        } = unsent;
        let _lock = self.lock()?;
        self.refuse_duplicate(&intent)?;
        let draft = Draft::draw(
            pending,
            &content,
            self.prepared(claim.id, intent.group.len())?,
            owner,
        );
        self.write_group(claim.id, &intent.group, &intent.mixers)?;
        self.write_draw(&draft)?;
        let dispatch = self.commit(draft.pending, &intent, spool)?;
        disk::shred(&self.folder(claim.id).join(PREPARED))?;
        self.forget_earlier_tries(&intent)?;
        Ok(dispatch)
    }

    /// Stores a message undrawn, beside the round that will give its keys.
    pub(crate) fn enqueue(&self, round: RoundClaim, unsent: Unsent) -> Result<Dispatch> {
        let Unsent {
            pending,
            content,
            spool,
            intent,
        } = unsent;
        let _lock = self.lock_with_round(round.id)?;
        self.refuse_duplicate(&intent)?;
        disk::make_folder(&self.folder(round.id).join(PENDING))?;
        self.0
            .secrets
            .write(&self.file(&pending, "content"), &content.to_bytes())?;
        let dispatch = self.commit(pending, &intent, spool)?;
        self.forget_earlier_tries(&intent)?;
        Ok(dispatch)
    }

    /// Spends the set that a stored message has waited for.
    pub(crate) fn draw_queued(&self, dispatch: Dispatch, owner: &OwnerKey) -> io::Result<Dispatch> {
        let (_lock, id) = (self.lock()?, dispatch.pending.anycast.0);
        let Dispatch {
            mut pending,
            group,
            ciphertext,
        } = self.reload(&dispatch)?;
        pending.until = dispatch.pending.until;
        let content = self.content(&pending)?;
        let draft = Draft::draw(pending, &content, self.prepared(id, group.len())?, owner);
        self.write_draw(&draft)?;
        record::write(&self.file(&draft.pending, "json"), &draft.pending)?;
        disk::shred(&self.file(&draft.pending, "content"))?;
        disk::shred(&self.folder(id).join(PREPARED))?;
        if self.early_deposits(id)?.is_some() {
            disk::shred(&self.folder(id).join(EARLY_DEPOSITS))?;
        }
        Ok(Dispatch {
            pending: draft.pending,
            group,
            ciphertext,
        })
    }

    /// The commitments that [`Self::draw_queued`] will arrive at with these keys. It stores nothing.
    pub(crate) fn foresee_commitments(
        &self,
        pending: &Pending,
        keys: KeySet,
        owner: &OwnerKey,
        own: &PublicIdentity,
    ) -> io::Result<Commitments> {
        let draft = Draft::draw(pending.clone(), &self.content(pending)?, keys, owner);
        let shares = draft
            .trigger
            .and_then(|trigger| read_trigger(&trigger, own));
        let (shares, token) =
            shares.ok_or_else(|| disk::damaged(&self.file(pending, "content")))?;
        Ok(Commitments::to(&shares, token))
    }

    /// The distribution as it is stored now, which may be with newer cards.
    fn reload(&self, dispatch: &Dispatch) -> io::Result<Dispatch> {
        let id = dispatch.pending.anycast.0;
        let stored = record::read(&self.file(&dispatch.pending, "json"))?.zip(self.group(id)?);
        let (pending, group) = stored.ok_or_else(|| erased(id))?;
        Ok(Dispatch {
            pending,
            group,
            ciphertext: dispatch.ciphertext.clone(),
        })
    }

    pub(crate) fn follow_up(&self, unsent: Unsent) -> Result<Dispatch> {
        let Unsent {
            mut pending,
            content,
            spool,
            intent,
        } = unsent;
        let _lock = self.lock()?;
        self.refuse_duplicate(&intent)?;
        self.wrap_and_move_on(&mut pending, &content)?;
        self.note_active(pending.anycast.0);
        Ok(self.commit(pending, &intent, spool)?)
    }

    /// Stores that receivers have got further with a message than this home knows.
    pub(crate) fn note_behind(&self, pending: &Pending) -> io::Result<()> {
        let _lock = self.lock()?;
        self.group(pending.anycast.0)?
            .ok_or_else(|| erased(pending.anycast.0))?;
        record::write(
            &self.file(pending, "json"),
            &Pending {
                is_behind: true,
                ..pending.clone()
            },
        )
    }

    /// Rules out follow-ups to a message, whether it has been drawn for or not.
    pub(crate) fn keep_no_keys(&self, pending: &Pending) -> io::Result<()> {
        let (_lock, path) = (self.lock()?, self.file(pending, "json"));
        if let Some(mut stored) = record::read::<Pending>(&path)?
            && let Some(undrawn) = &mut stored.undrawn
        {
            undrawn.keeps_keys = false;
            record::write(&path, &stored)?;
        }
        disk::shred(&self.folder(pending.anycast.0).join(DRAWN)).map(drop)
    }

    /// A switch's trigger, as one share for each keeper, and the digest of its token.
    pub(crate) fn shares(
        &self,
        pending: &Pending,
        owner: &PublicIdentity,
    ) -> io::Result<(Vec<Share>, Option<Digest>)> {
        let count = pending.purpose.keepers().len().max(1);
        let parse =
            |bytes: &[u8]| read_trigger(bytes, owner).filter(|(shares, _)| shares.len() == count);
        self.0
            .secrets
            .load(&self.file(pending, "trigger"), parse)?
            .ok_or_else(|| erased(pending.anycast.0))
    }

    /// What a switch's keepers will check its passphrase with.
    pub(crate) fn locks(&self, pending: &Pending, owner: &PublicIdentity) -> io::Result<Locks> {
        match pending.undrawn {
            Some(_) => Ok(self.content(pending)?.locks),
            None => {
                let (shares, token) = self.shares(pending, owner)?;
                Ok(Locks {
                    keepers: shares.iter().map(|share| share.lock).collect(),
                    token,
                })
            }
        }
    }

    /// Fails if the switch has been erased.
    pub(crate) fn require_trigger(&self, pending: &Pending) -> io::Result<()> {
        secret_file::read(&self.file(pending, "trigger"))?
            .map(drop)
            .ok_or_else(|| erased(pending.anycast.0))
    }

    /// Notes which receivers have answered.
    pub(crate) fn update(&self, pending: &Pending) -> io::Result<()> {
        let (_lock, path) = (self.lock()?, self.file(pending, "json"));
        let mut stored: Pending = record::read(&path)?.ok_or_else(|| erased(pending.anycast.0))?;
        (stored.waiting, stored.missed) = (pending.waiting.clone(), pending.missed.clone());
        stored.has_outdated = pending.has_outdated;
        // It only spares a later run some questions, so a full disk need not stop this one.
        record::write(&path, &stored).ok();
        Ok(())
    }

    /// Forgets a distribution that has ended. Returns whether the anycast has no key left.
    pub(crate) fn finish(&self, pending: &Pending) -> io::Result<bool> {
        let _lock = self.lock()?;
        self.tell_overlapping(pending)?;
        disk::remove(&self.file(pending, "json"))?;
        let sent = self.settle(pending.anycast.0)?;
        if pending.step.is_some() && !pending.has_outdated && pending.missed.is_empty() {
            self.forget_first_keys(pending.anycast.0)?;
        }
        Ok(sent.is_some_and(|sent| sent.state == SentState::Erased))
    }

    /// Forgets all of a switch that is now armed.
    pub(crate) fn finish_arming(&self, pending: &Pending) -> io::Result<()> {
        let _lock = self.lock()?;
        self.tell_overlapping(pending)?;
        self.remove_folder(pending.anycast.0).map(drop)
    }

    /// Like [`Self::finish`], but the message is remembered. A receiver that finds itself unpicked
    /// could otherwise make the send fail, and be in a new draw at each retry until it wins.
    pub(crate) fn finish_with_misses(&self, pending: &Pending, is_behind: bool) -> io::Result<()> {
        let (lock, id) = (self.lock()?, pending.anycast.0);
        if let Purpose::Anycast { .. } = pending.purpose
            && let Some(fingerprint) = secret_file::read(&self.file(pending, "fingerprint"))?
        {
            secret_file::write(&self.folder(id).join(WENT_OUT), &fingerprint)?;
        }
        if is_behind {
            self.catch_up(id)?;
        }
        drop(lock);
        self.finish(pending).map(drop)
    }

    fn prepared(&self, id: AnycastId, receivers: usize) -> io::Result<KeySet> {
        let keys = self
            .0
            .secrets
            .load(&self.folder(id).join(PREPARED), |bytes| {
                KeySet::from_bytes(bytes, receivers)
            })?;
        keys.ok_or_else(|| erased(id))
    }

    fn content(&self, pending: &Pending) -> io::Result<Content> {
        self.0
            .secrets
            .load(&self.file(pending, "content"), Content::from_bytes)?
            .ok_or_else(|| erased(pending.anycast.0))
    }

    /// Writes a draw's secrets. They count for nothing until its record is written.
    fn write_draw(&self, draft: &Draft) -> io::Result<()> {
        let folder = self.folder(draft.pending.anycast.0);
        match &draft.for_follow_ups {
            Some(keys) => self.write_follow_up_keys(draft.pending.anycast.0, keys)?,
            // An earlier draw from this set may have been cut short here.
            None => disk::shred(&folder.join(DRAWN)).map(drop)?,
        }
        if let Some(trigger) = &draft.trigger {
            disk::make_folder(&folder.join(PENDING))?;
            self.0
                .secrets
                .write(&self.file(&draft.pending, "trigger"), trigger)?;
        }
        Ok(())
    }

    fn commit(&self, pending: Pending, intent: &Intent, spool: Spool) -> io::Result<Dispatch> {
        disk::make_folder(&self.folder(pending.anycast.0).join(PENDING))?;
        disk::rename(&spool.path, &self.file(&pending, "body"))?;
        self.0.secrets.write(
            &self.file(&pending, "fingerprint"),
            &stored_form(&intent.fingerprint),
        )?;
        record::write(&self.file(&pending, "json"), &pending)?;
        Ok(Dispatch {
            pending,
            group: intent.group.clone(),
            ciphertext: spool.file.clone(),
        })
    }

    /// Once the user has asked for a new draw, the failed ones no longer stand in its way.
    fn forget_earlier_tries(&self, intent: &Intent) -> io::Result<()> {
        if intent.may_redraw {
            let earlier = self.earlier_tries(intent)?;
            for id in earlier.went_out {
                disk::shred(&self.folder(id).join(WENT_OUT))?;
            }
            for (pending, _) in earlier
                .unfinished
                .iter()
                .filter(|(pending, _)| pending.may_have_gone_out())
            {
                self.remove_folder(pending.anycast.0)?;
            }
        }
        Ok(())
    }
}
