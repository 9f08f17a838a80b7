//! A receiver's part in waiting rounds, which lies on its disk between the sender's visits.

use std::{io, path::Path, time::Duration};

use bytes::Bytes;
use panini_protocol::{PublicIdentity, Refusal, limits::MAX_WAIT, request::Answer, waiting::Host};

use super::store::ReceiverStore;
use crate::{
    home::storage::{disk, record::Moment},
    system::Random,
};

/// A round's file is this byte, the time of its latest visit, and the protocol's encrypted state.
const FORMAT: u8 = 1;
/// For each sender: the rounds, and their bytes together.
const MAX_ROUNDS: usize = 1024;
const MAX_BYTES: u64 = 1 << 30;
/// How long a round is kept after its latest visit: 90 days.
const KEPT_FOR: Duration = MAX_WAIT.saturating_add(Duration::from_secs(30 * 24 * 3600));

impl ReceiverStore {
    pub(super) fn visit(&self, host: &Host<'_>, step: &Bytes) -> io::Result<Answer> {
        let _lock = self.lock()?;
        let (sender, path) = (*host.sender, self.round_file(*host.sender, host.id));
        let stored = disk::read(&path)?;
        let stored = stored
            .as_ref()
            .map(|bytes| parse(bytes).ok_or_else(|| disk::damaged(&path)))
            .transpose()?;
        if stored.is_none() {
            // The sender has used an id twice, and may know whose the older key is.
            if self.has_key(sender, host.id)? {
                return Ok(Answer::Refused(Refusal::Spent));
            }
            if self.has_all_keys(sender)? || disk::list(&self.rounds(sender))?.len() >= MAX_ROUNDS {
                return Ok(Answer::Refused(Refusal::TooManyKeys));
            }
        }
        let visited = host.visit(stored.map(|(_, state)| state), step, &mut Random);
        match &visited.state {
            Some(state) if !self.has_room_for(sender, state.len())? => {
                return Ok(Answer::Refused(Refusal::Storage));
            }
            Some(state) => {
                disk::make_folder(&self.rounds(sender)).and_then(|()| write(&path, state))?
            }
            None if stored.is_some() => disk::sync_folder(&self.rounds(sender))?,
            None => {}
        }
        if let Some((key, state)) = &visited.key {
            self.write_key(sender, host.id, key)?;
            write(&path, state)?;
        }
        Ok(visited.answer)
    }

    /// Drops the rounds whose sender has stopped coming. The caller holds the lock.
    pub(super) fn drop_stale_rounds(&self, sender: PublicIdentity) -> io::Result<()> {
        for path in disk::list(&self.rounds(sender))? {
            let visited = disk::read(&path)?.and_then(|bytes| Some(parse(&bytes)?.0));
            if disk::has_extension(&path, "draft")
                || visited.is_some_and(|visited| visited.age() > KEPT_FOR)
            {
                disk::remove(&path)?;
            }
        }
        Ok(())
    }

    fn has_room_for(&self, sender: PublicIdentity, bytes: usize) -> io::Result<bool> {
        let mut total = bytes as u64;
        // All rounds of this size together are within the limit.
        if total > MAX_BYTES / MAX_ROUNDS as u64 / 4 {
            for path in disk::list(&self.rounds(sender))? {
                total += disk::open_to_read(&path)?.length()?;
            }
        }
        Ok(total <= MAX_BYTES && disk::can_spare(&self.0, bytes)?)
    }
}

fn parse(bytes: &[u8]) -> Option<(Moment, &[u8])> {
    let (visited, state) = bytes.strip_prefix(&[FORMAT])?.split_first_chunk()?;
    Some((Moment(u64::from_be_bytes(*visited)), state))
}

fn write(path: &Path, state: &[u8]) -> io::Result<()> {
    disk::write(
        path,
        &[&[FORMAT][..], &Moment::now().0.to_be_bytes(), state].concat(),
    )
}
