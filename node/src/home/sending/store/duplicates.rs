//! Recognising a send that repeats an earlier one, since a second draw would add readers.

use std::{io, mem::discriminant};

use panini_protocol::{AnycastId, SecretBytes};

use super::layout::{PENDING, SenderStore, WENT_OUT};
use crate::home::{
    Card, Error, Result,
    sending::pending::{Dispatch, Intent, Pending, Purpose, groups_overlap, is_same_group},
    storage::{
        disk,
        record::{self, Moment},
    },
};

/// A fingerprint's file starts with this.
const FINGERPRINT_FORMAT: u8 = 1;

pub(super) fn stored_form(fingerprint: &[u8]) -> SecretBytes {
    SecretBytes::new([&[FINGERPRINT_FORMAT], fingerprint].concat())
}

impl SenderStore {
    /// The unfinished send that `intent` repeats, with the cards that `intent` brings. It fails if
    /// the message has had a draw that cannot be taken up on these terms.
    pub(crate) fn take_up_duplicate(&self, intent: &Intent) -> Result<Option<Dispatch>> {
        let _lock = self.lock()?;
        let Some(earlier) = self.check_duplicates(intent)? else {
            return Ok(None);
        };
        let id = earlier.anycast.0;
        self.update_cards_locked(id, &[&intent.group[..], &intent.purpose.keepers()].concat())?;
        let updated = self
            .pending(id)?
            .into_iter()
            .find(|pending| pending.message == earlier.message);
        // The command that is given now says whether to wait.
        let pending = Pending {
            until: None,
            ..updated.unwrap_or(earlier)
        };
        let dispatch = self.take_up(pending, &intent.group, intent.until)?;
        dispatch.map(Some).ok_or_else(|| under_way(id))
    }

    /// Takes up every unfinished message of an anycast that no other process is working on.
    pub(crate) fn take_up_all(
        &self,
        id: AnycastId,
        until: Option<Moment>,
    ) -> io::Result<Vec<Dispatch>> {
        let _lock = self.lock()?;
        let group = self
            .settle(id)?
            .map(|sent| sent.receivers)
            .unwrap_or_default();
        let all = self.pending(id)?.into_iter();
        all.filter_map(|pending| self.take_up(pending, &group, until).transpose())
            .collect()
    }

    /// Another process may have drawn while this one collected keys. The caller holds the lock.
    pub(super) fn refuse_duplicate(&self, intent: &Intent) -> Result<()> {
        match self.check_duplicates(intent)? {
            Some(earlier) => Err(under_way(earlier.anycast.0)),
            None => Ok(()),
        }
    }

    /// The anycasts in which this message went out to any of the same receivers, and then failed.
    pub(super) fn went_out(&self, intent: &Intent) -> io::Result<Vec<AnycastId>> {
        let mut found = Vec::new();
        for sent in self.settle_all()? {
            let stored = self.0.secrets.read(&self.folder(sent.id).join(WENT_OUT))?;
            if stored == Some(stored_form(&intent.fingerprint))
                && matches!(intent.purpose, Purpose::Anycast { .. })
                && groups_overlap(&sent.receivers, &intent.group)
            {
                found.push(sent.id);
            }
        }
        Ok(found)
    }

    /// A new end of the wait is stored, so that it outlasts a restart.
    fn take_up(
        &self,
        mut pending: Pending,
        group: &[Card],
        until: Option<Moment>,
    ) -> io::Result<Option<Dispatch>> {
        disk::sync_folder(&self.folder(pending.anycast.0).join(PENDING))?;
        let ciphertext = disk::claim(&self.file(&pending, "body"))?;
        if ciphertext.is_some() && until.is_some() {
            pending.until = until;
            record::write(&self.file(&pending, "json"), &pending)?;
        }
        Ok(ciphertext.map(|ciphertext| Dispatch {
            pending,
            group: group.into(),
            ciphertext,
        }))
    }

    /// The unfinished send that `intent` repeats exactly. Any other earlier draw is an error.
    fn check_duplicates(&self, intent: &Intent) -> Result<Option<Pending>> {
        if intent.may_redraw {
            return Ok(None);
        }
        let mut unfinished = self.unfinished(intent)?;
        let is_exact = |(pending, group): &(Pending, Vec<Card>)| {
            is_same_group(group, &intent.group) && pending.purpose.has_terms_of(&intent.purpose)
        };
        if let Some(exact) = unfinished.iter().position(is_exact) {
            return Ok(Some(unfinished.swap_remove(exact).0));
        }
        match (unfinished.first(), self.went_out(intent)?.first()) {
            (Some((pending, group)), _)
                if is_same_group(group, &intent.group) || pending.undrawn.is_some() =>
            {
                Err(pending.has_other_terms())
            }
            (Some((pending, _)), _) => Err(Error::input(format!(
                "this message was drawn already, for a group with some of the same receivers, and a second draw may add readers; `panini resume {0}` goes on with the first. For a new draw, send with --redraw, or run `panini erase {0}` first",
                pending.anycast.0
            ))),
            (None, Some(id)) => Err(Error::input(format!(
                "this message went out already as anycast {id}, and whoever was picked may have read it, so nothing was sent. A receiver that was not picked can make a send fail on purpose, to get another chance. Add --redraw only if one more reader does no harm"
            ))),
            (None, None) => Ok(None),
        }
    }

    /// The unfinished sends of the same kind and plaintext, to any of the same receivers.
    fn unfinished(&self, intent: &Intent) -> io::Result<Vec<(Pending, Vec<Card>)>> {
        let mut found = Vec::new();
        for sent in self.settle_all()? {
            if !sent.has_message
                || intent.follows.is_some_and(|id| id != sent.id)
                || !groups_overlap(&sent.receivers, &intent.group)
            {
                continue;
            }
            for pending in self.pending(sent.id)? {
                let stored = self.0.secrets.read(&self.file(&pending, "fingerprint"))?;
                if discriminant(&pending.purpose) == discriminant(&intent.purpose)
                    && stored == Some(stored_form(&intent.fingerprint))
                {
                    found.push((pending, sent.receivers.clone()));
                }
            }
        }
        Ok(found)
    }
}

fn under_way(id: AnycastId) -> Error {
    Error::from(io::Error::other(format!(
        "another panini is sending this message already, as anycast {id}, so nothing new was sent; wait for it, or stop it and run `panini resume {id}`"
    )))
}
