//! A waiting round on the sender's disk: its secret, and the receivers' replies in their order.

use std::{io, path::PathBuf, sync::Arc};

use bytes::Bytes;
use panini_protocol::{
    AnycastId, Identity,
    keys::KeySet,
    waiting::{RoundSecret, WaitingRound},
};
use serde::{Deserialize, Serialize};

use super::{
    layout::{GROUP, PREPARED, ROUND, ROUND_SECRET, SenderStore, erased},
    state::SentState,
};
use crate::{
    home::{
        Card,
        sending::{parties::Parties, pending::is_same_group},
        storage::{
            disk,
            record::{self, Moment, Record},
            secret_file,
        },
    },
    system::File,
};

/// A reply's file is this byte, the party's place in two bytes, and its signed frame.
const REPLY_FORMAT: u8 = 1;
const RECORD: &str = "round.json";

/// A round that no other process can carry on.
pub(crate) struct RoundClaim {
    pub(crate) id: AnycastId,
    pub(crate) lock: File,
}

/// What `panini list` shows of a round.
#[derive(Serialize, Deserialize)]
pub(super) struct RoundRecord {
    /// Places among the round's parties.
    pub(super) awaited: Vec<usize>,
    pub(super) until: Option<Moment>,
}

impl Record for RoundRecord {}

impl SenderStore {
    /// Takes up a round like that of `secret` which has no message yet, or else stores `secret` as a
    /// new round. Says whether it is new.
    pub(crate) fn adopt_or_begin_round(
        &self,
        parties: &Parties,
        secret: &RoundSecret,
        until: Option<Moment>,
    ) -> io::Result<(RoundClaim, bool)> {
        let (
            _lock,
            Parties {
                receivers: group,
                mixers,
            },
        ) = (self.lock()?, parties);
        for sent in self.settle_active()? {
            if sent.state == SentState::Waiting
                && !sent.has_message
                && is_same_group(&sent.receivers, group)
                && self.round_secret(sent.id)?.has_settings_of(secret)
                && let Some(claim) = self.lock_round(sent.id)?
            {
                self.update_cards_locked(sent.id, &[&group[..], mixers].concat())?;
                return Ok((claim, false));
            }
        }
        let id = secret.id();
        disk::make_folder(&self.folder(id).join(ROUND))?;
        self.write_group(id, group, mixers)?;
        // Dedicated mixers go first.
        let first = match mixers.len() {
            0 => 0..group.len(),
            count => group.len()..group.len() + count,
        };
        record::write(
            &self.round_file(id, RECORD),
            &RoundRecord {
                awaited: first.collect(),
                until,
            },
        )?;
        self.0
            .secrets
            .write(&self.folder(id).join(ROUND_SECRET), &secret.to_bytes())?;
        Ok((self.lock_round(id)?.ok_or_else(|| erased(id))?, true))
    }

    /// The round of a message that the caller has taken up, unless it has given its keys already.
    pub(crate) fn claim_round(&self, id: AnycastId) -> io::Result<Option<RoundClaim>> {
        let _lock = self.lock()?;
        self.settle(id)?;
        match disk::exists(&self.folder(id).join(ROUND_SECRET))? {
            true => self.lock_round(id),
            false => Ok(None),
        }
    }

    /// A preparation that no other process is carrying on, and until when it was to wait.
    pub(crate) fn take_up_round(
        &self,
        id: AnycastId,
    ) -> io::Result<Option<(RoundClaim, Option<Moment>)>> {
        let _lock = self.lock()?;
        if !self
            .settle(id)?
            .is_some_and(|sent| sent.state == SentState::Waiting && !sent.has_message)
        {
            return Ok(None);
        }
        let until = self.round_record(id)?.and_then(|round| round.until);
        Ok(self.lock_round(id)?.map(|claim| (claim, until)))
    }

    /// The parties in the round's order, the round as it stands, and how many replies it has had.
    pub(crate) fn replay_round(
        &self,
        id: AnycastId,
        identity: Arc<Identity>,
    ) -> io::Result<(Parties, WaitingRound, usize)> {
        let parties = self.parties(id)?.ok_or_else(|| erased(id))?;
        let secret = self.round_secret(id)?;
        let keys = |cards: &[Card]| Vec::from_iter(cards.iter().map(Card::identity));
        if keys(&parties.mixers) != secret.dedicated_mixers() {
            return Err(disk::damaged(&self.folder(id).join(GROUP)));
        }
        let mut round = WaitingRound::new(identity, keys(&parties.receivers), secret);
        // A reply that a power cut could take back must not be built on.
        disk::sync_folder(&self.folder(id).join(ROUND))?;
        let mut replies = 0;
        while let Some(stored) = secret_file::read(&self.reply_file(id, replies))? {
            let reply = stored
                .strip_prefix(&[REPLY_FORMAT])
                .and_then(<[u8]>::split_first_chunk);
            let (place, frame) =
                reply.ok_or_else(|| disk::damaged(&self.reply_file(id, replies)))?;
            round.on_reply(
                u16::from_be_bytes(*place).into(),
                &Bytes::copy_from_slice(frame),
            );
            replies += 1;
        }
        Ok((parties, round, replies))
    }

    pub(crate) fn add_reply(
        &self,
        id: AnycastId,
        number: usize,
        place: usize,
        frame: &[u8],
    ) -> io::Result<()> {
        let _lock = self.lock_with_round(id)?;
        secret_file::write(
            &self.reply_file(id, number),
            &[&[REPLY_FORMAT][..], &(place as u16).to_be_bytes(), frame].concat(),
        )
    }

    pub(crate) fn note_awaited(
        &self,
        id: AnycastId,
        awaited: Vec<usize>,
        until: Option<Moment>,
    ) -> io::Result<()> {
        let _lock = self.lock_with_round(id)?;
        record::write(
            &self.round_file(id, RECORD),
            &RoundRecord { awaited, until },
        )
    }

    /// Stores the round's keys as a prepared set, in its place.
    pub(crate) fn end_round(&self, id: AnycastId, keys: &KeySet) -> io::Result<()> {
        let _lock = self.lock_with_round(id)?;
        self.0
            .secrets
            .write(&self.folder(id).join(PREPARED), &keys.to_bytes())?;
        self.drop_round(id)
    }

    pub(super) fn round_record(&self, id: AnycastId) -> io::Result<Option<RoundRecord>> {
        Ok(disk::unless_damaged(record::read(&self.round_file(id, RECORD)))?.flatten())
    }

    /// The store's lock, unless the round has been erased.
    pub(super) fn lock_with_round(&self, id: AnycastId) -> io::Result<File> {
        let lock = self.lock()?;
        secret_file::read(&self.folder(id).join(ROUND_SECRET))?
            .map(|_| lock)
            .ok_or_else(|| erased(id))
    }

    fn round_secret(&self, id: AnycastId) -> io::Result<RoundSecret> {
        self.0
            .secrets
            .load(&self.folder(id).join(ROUND_SECRET), RoundSecret::from_bytes)?
            .ok_or_else(|| erased(id))
    }

    fn lock_round(&self, id: AnycastId) -> io::Result<Option<RoundClaim>> {
        Ok(disk::claim(&self.round_file(id, "lock"))?.map(|lock| RoundClaim { id, lock }))
    }

    fn reply_file(&self, id: AnycastId, number: usize) -> PathBuf {
        self.round_file(id, &format!("{number:05}.reply"))
    }

    fn round_file(&self, id: AnycastId, name: &str) -> PathBuf {
        self.folder(id).join(ROUND).join(name)
    }
}
