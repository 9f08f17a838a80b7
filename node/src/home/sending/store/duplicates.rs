//! Recognising a send that repeats an earlier one, since a second draw would add readers.

use std::{io, mem::discriminant, path::Path};

use panini_protocol::{AnycastId, SecretBytes};

use super::{
    layout::{PENDING, SenderStore, WENT_OUT},
    state::SentState,
};
use crate::home::{
    Card, Error, Result,
    sending::{
        parties::Parties,
        pending::{Dispatch, Intent, Pending, Purpose, groups_overlap, is_same_group},
    },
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

/// What a home holds of a message's earlier tries, to any of the same receivers.
#[derive(Default)]
pub(super) struct EarlierTries {
    /// Those of the same kind, each with its parties.
    pub(super) unfinished: Vec<(Pending, Parties)>,
    /// Those that went out, and then failed.
    pub(super) went_out: Vec<AnycastId>,
    /// Those that are damaged, and may be of this message.
    damaged: Vec<AnycastId>,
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
        let cards = [&intent.group[..], &intent.mixers, &intent.purpose.keepers()].concat();
        self.update_cards_locked(id, &cards)?;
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
        let sent = self.settle(id)?;
        if sent
            .as_ref()
            .is_some_and(|sent| sent.state == SentState::Damaged)
        {
            return Err(io::Error::other(format!(
                "anycast {id} is damaged in this home, and cannot go on; `panini erase {id}` clears it away"
            )));
        }
        let group = sent.map(|sent| sent.receivers).unwrap_or_default();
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

    /// The plaintext's digest in a file, unless that is gone or damaged.
    pub(super) fn fingerprint(&self, path: &Path) -> io::Result<Option<SecretBytes>> {
        let parse = |bytes: &[u8]| Some(bytes.strip_prefix(&[FINGERPRINT_FORMAT])?.to_vec().into());
        Ok(disk::unless_damaged(self.0.secrets.load(path, parse))?.flatten())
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
        if let Some(id) = self.sent_meanwhile(intent)? {
            return Err(io::Error::other(format!(
"another panini has sent this message as anycast {id} while this one ran, so nothing new was sent"
)).into());
        }
        if intent.may_redraw {
            return Ok(None);
        }
        let EarlierTries {
            mut unfinished,
            went_out,
            damaged,
        } = self.earlier_tries(intent)?;
        let is_exact = |(pending, parties): &(Pending, Parties)| {
            is_same_group(&parties.receivers, &intent.group)
                && (intent.follows.is_some() || is_same_group(&parties.mixers, &intent.mixers))
                && pending.purpose.has_terms_of(&intent.purpose)
        };
        if let Some(exact) = unfinished.iter().position(is_exact) {
            return Ok(Some(unfinished.swap_remove(exact).0));
        }
        match (unfinished.first(), went_out.first()) {
            (Some((pending, parties)), _)
                if is_same_group(&parties.receivers, &intent.group) || pending.undrawn.is_some() =>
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
(None, None) => damaged.first().map_or(Ok(None), |id| Err(Error::input(format!(
"anycast {id} is damaged in this home, and may be an earlier draw of this message, so nothing was sent. If it is not, or if one more reader does no harm, run `panini erase {id}` and try again"
)))),
        }
    }

    pub(super) fn earlier_tries(&self, intent: &Intent) -> io::Result<EarlierTries> {
        let mut tries = EarlierTries::default();
        let candidates = match intent.follows {
            Some(id) => Vec::from_iter(self.settle(id)?),
            None => self.settle_active()?,
        };
        for sent in candidates {
            // Its group is not known if that record is the damaged one.
            if !sent.receivers.is_empty() && !groups_overlap(&sent.receivers, &intent.group) {
                continue;
            }
            let is_same = |path: &Path| {
                io::Result::Ok(
                    self.fingerprint(path)?
                        .map(|stored| stored == intent.fingerprint),
                )
            };
            let went_out = self.folder(sent.id).join(WENT_OUT);
            if matches!(intent.purpose, Purpose::Anycast { .. }) && disk::exists(&went_out)? {
                match is_same(&went_out)? {
                    Some(true) => tries.went_out.push(sent.id),
                    Some(false) => {}
                    None => tries.damaged.push(sent.id),
                }
            }
            for path in record::list(&self.folder(sent.id).join(PENDING))? {
                let pending = disk::unless_damaged(record::read::<Pending>(&path))?.flatten();
                match (is_same(&path.with_extension("fingerprint"))?, pending) {
                    (Some(false), _) => {}
                    (_, Some(pending))
                        if discriminant(&pending.purpose) != discriminant(&intent.purpose) => {}
                    (Some(true), Some(pending)) if sent.state != SentState::Damaged => {
                        let (receivers, mixers) = (sent.receivers.clone(), sent.mixers.clone());
                        tries
                            .unfinished
                            .push((pending, Parties { receivers, mixers }))
                    }
                    _ => tries.damaged.push(sent.id),
                }
            }
        }
        Ok(tries)
    }
}

fn under_way(id: AnycastId) -> Error {
    Error::from(io::Error::other(format!(
        "another panini is sending this message already, as anycast {id}, so nothing new was sent; wait for it, or stop it and run `panini resume {id}`"
    )))
}
