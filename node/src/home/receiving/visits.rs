//! A receiver's or a mixer's part in waiting rounds, which lies on its disk between the sender's visits.

use std::{io, path::Path, time::Duration};

use bytes::Bytes;
use panini_protocol::{PublicIdentity, Refusal, limits::MAX_WAIT, request::Answer, waiting::Host};

use super::store::ReceiverStore;
use crate::{
    actors::receiver::log_notice,
    home::{
        EventKind,
        storage::{disk, record::Moment},
    },
    system::{Birthmark, Random},
};

/// A round's file is this byte, the time of its latest visit, the file's own birthmark, and the
/// protocol's encrypted state. The first format had no birthmark.
const FORMAT: u8 = 2;
/// For each sender: the rounds, and their bytes together.
const MAX_ROUNDS: usize = 1024;
const MAX_BYTES: u64 = 1 << 30;
/// How long a round is kept after its latest visit: 90 days.
const KEPT_FOR: Duration = MAX_WAIT.saturating_add(Duration::from_secs(30 * 24 * 3600));

impl ReceiverStore {
    /// Returns the answer, and what to tell this home's owner.
    pub(super) fn visit(&self, host: &Host<'_>, step: &Bytes) -> io::Result<(Answer, EventKind)> {
        let _lock = self.lock()?;
        let refused = |refusal| Ok((Answer::Refused(refusal), EventKind::Visited));
        let (sender, path) = (*host.sender, self.round_file(*host.sender, host.id));
        let file = disk::read_marked(&path)?;
        // A copy may be from before a go, and would reveal the seed of a key that is in use. So a
        // restored home leaves its open rounds, and so does one whose file is damaged.
        let stored = file.as_ref().and_then(|(bytes, birthmark)| {
            let round = parse(bytes)?;
            round
                .birthmark
                .is_none_or(|written| written == *birthmark)
                .then_some(round.state)
        });
        // The sender's home was restored, or it has used an id twice and may know whose the older key is.
        let is_over = || {
            io::Result::Ok(
                self.has_key(sender, host.id)? || !self.slots_of(sender, host.id)?.is_empty(),
            )
        };
        if stored.is_none() {
            disk::remove(&path)?;
            if is_over()? {
                return refused(Refusal::Spent);
            }
            if self.has_all_keys(sender)?
                || disk::list_own(&self.rounds(sender))?.len() >= MAX_ROUNDS
            {
                return refused(Refusal::TooManyKeys);
            }
        }
        let visited = host.visit(stored, step, &mut Random);
        if matches!(visited.answer, Answer::Refused(_)) && is_over()? {
            return refused(Refusal::Spent);
        }
        match &visited.state {
            Some(state) if !self.has_room_for(sender, state.len())? => {
                return refused(Refusal::Storage);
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
        visited
            .notice
            .into_iter()
            .for_each(|notice| log_notice(&sender, notice));
        let kind = match (visited.mixers_turn, &visited.answer) {
            (Some(is_done), Answer::Step(_)) => EventKind::Mixing { is_done },
            _ => EventKind::Visited,
        };
        Ok((visited.answer, kind))
    }

    /// Drops the rounds whose sender has stopped coming. The caller holds the lock.
    pub(super) fn drop_stale_rounds(&self, sender: PublicIdentity) -> io::Result<()> {
        for path in disk::list_own(&self.rounds(sender))? {
            let visited = disk::unless_damaged(disk::read(&path))?.flatten();
            let visited = visited.and_then(|bytes| Some(parse(&bytes)?.visited));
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
            for path in disk::list_own(&self.rounds(sender))? {
                total += disk::open_to_read(&path)?.length()?;
            }
        }
        Ok(total <= MAX_BYTES && disk::can_spare(&self.0, bytes)?)
    }
}

struct StoredRound<'a> {
    visited: Moment,
    birthmark: Option<Birthmark>,
    state: &'a [u8],
}

fn parse(bytes: &[u8]) -> Option<StoredRound<'_>> {
    let (format, rest) = bytes.split_first()?;
    let (visited, rest) = rest.split_first_chunk()?;
    let (birthmark, state) = match *format {
        1 => (None, rest),
        FORMAT => rest
            .split_first_chunk()
            .map(|(mark, state)| (Some(*mark), state))?,
        _ => return None,
    };
    Some(StoredRound {
        visited: Moment(u64::from_be_bytes(*visited)),
        birthmark,
        state,
    })
}

fn write(path: &Path, state: &[u8]) -> io::Result<()> {
    let now = Moment::now().0.to_be_bytes();
    // The state before may hold a layer's secret, or a seed.
    disk::overwriting_old(path, || {
        disk::write_marked(path, |birthmark| {
            Ok([&[FORMAT][..], &now, &birthmark, state].concat())
        })
    })
}
