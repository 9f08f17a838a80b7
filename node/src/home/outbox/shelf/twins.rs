//! Finding the unfinished distribution that a send repeats, since a second draw would add readers.

use std::{io, mem::discriminant};

use super::{Draft, FINGERPRINT_FORMAT, PENDING, SentState, Shelf, is_same_group};
use crate::home::{
    Card, disk,
    outbox::pending::{Dispatch, Pending, Purpose},
    record,
};

impl Shelf {
    /// Takes up an unfinished distribution that fits, and has this plaintext if one is given. One
    /// that another process is working on is an error in that case, and is passed over otherwise.
    pub(in crate::home::outbox) fn take_up(
        &self,
        fingerprint: Option<&[u8]>,
        fits: impl Fn(&Pending, &[Card]) -> bool,
    ) -> io::Result<Option<Dispatch>> {
        let _lock = self.lock()?;
        for (pending, group) in self.unfinished(fingerprint, fits)? {
            match disk::claim(&self.file(&pending, "body"))? {
                Some(file) => {
                    return Ok(Some(Dispatch {
                        pending,
                        group,
                        ciphertext: file.into(),
                    }));
                }
                None if fingerprint.is_some() => return Err(under_way(&pending)),
                None => {}
            }
        }
        Ok(None)
    }

    /// Stores the cards that a rerun brought, whose addresses may be newer.
    pub(in crate::home::outbox) fn regroup(
        &self,
        twin: Dispatch,
        group: Vec<Card>,
    ) -> io::Result<Dispatch> {
        if twin.group != group {
            let _lock = self.lock()?;
            self.write_group(twin.pending.anycast.0, &group)?;
        }
        Ok(Dispatch { group, ..twin })
    }

    /// Another process may have drawn while this one collected keys. The caller holds the lock.
    pub(super) fn refuse_twin(&self, draft: &Draft, group: &[Card]) -> io::Result<()> {
        let new = &draft.pending;
        let is_twin = |old: &Pending, stored: &[Card]| {
            discriminant(&old.purpose) == discriminant(&new.purpose)
                && match new.purpose {
                    Purpose::FollowUp => old.anycast.0 == new.anycast.0,
                    _ => is_same_group(stored, group),
                }
        };
        let twins = self.unfinished(Some(&draft.fingerprint[..]), is_twin)?;
        twins
            .first()
            .map_or(Ok(()), |(twin, _)| Err(under_way(twin)))
    }

    fn unfinished(
        &self,
        fingerprint: Option<&[u8]>,
        fits: impl Fn(&Pending, &[Card]) -> bool,
    ) -> io::Result<Vec<(Pending, Vec<Card>)>> {
        let mut found = Vec::new();
        for sent in self.settle_all()? {
            if sent.state != SentState::Unfinished {
                continue;
            }
            for pending in record::read_all::<Pending>(&self.folder(sent.id).join(PENDING))? {
                let stored = disk::read_secret(&self.file(&pending, "fingerprint"))?;
                let stored = stored
                    .as_ref()
                    .and_then(|bytes| bytes.strip_prefix(&[FINGERPRINT_FORMAT]));
                if fits(&pending, &sent.receivers)
                    && (fingerprint.is_none() || fingerprint == stored)
                {
                    found.push((pending, sent.receivers.clone()));
                }
            }
        }
        Ok(found)
    }
}

fn under_way(twin: &Pending) -> io::Error {
    let id = twin.anycast.0;
    io::Error::other(format!(
        "another panini is sending this message already, as anycast {id}, so nothing new was sent; wait for it, or stop it and run `panini resume {id}`"
    ))
}
