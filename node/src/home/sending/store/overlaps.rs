//! Two commands that send the same message at once.
//!
//! A home forgets a message once it is sent. A second command that is still reading it, or collecting
//! keys, would then draw again. So the first leaves word beside the spool of every command that has
//! not drawn yet, and that word goes when the spool does.

use std::{io, path::PathBuf};

use panini_protocol::{AnycastId, SecretBytes};
use rand::Rng;

use super::layout::SenderStore;
use crate::{
    home::{
        sending::{
            message::{Spool, notes_for},
            pending::{Intent, Pending, Purpose},
        },
        storage::disk::{self, At},
    },
    system::Random,
};

impl SenderStore {
    pub(crate) fn spool(&self) -> io::Result<Spool> {
        let _lock = self.lock()?;
        let live = self.live_spools()?;
        for path in disk::list_own(&self.0)? {
            let is_live = live
                .iter()
                .any(|spool| disk::id_in::<String>(spool, 0) == disk::id_in(&path, 0));
            match disk::has_extension(&path, "spool") {
                _ if is_live => {}
                true => disk::remove(&path)?,
                false => drop(disk::shred(&path)?),
            }
        }
        let path = self
            .0
            .join(format!("{:032x}.spool", Random.r#gen::<u128>()));
        let file = disk::open(&path)?;
        file.lock().at(&path)?;
        Ok(Spool { path, file })
    }

    /// Call this before a message that went out is forgotten. The caller holds the lock.
    pub(super) fn tell_overlapping(&self, pending: &Pending) -> io::Result<()> {
        let (spools, id) = (self.live_spools()?, pending.anycast.0);
        if spools.is_empty() {
            return Ok(());
        }
        let Some(fingerprint) = self.fingerprint(&self.file(pending, "fingerprint"))? else {
            return Ok(());
        };
        let group = disk::unless_damaged(self.group(id))?
            .flatten()
            .unwrap_or_default();
        let keys = Vec::from_iter(group.iter().map(|card| card.identity().to_string())).join(" ");
        let note =
            SecretBytes::new([&head(&pending.purpose, &fingerprint), keys.as_bytes()].concat());
        for spool in spools {
            let (spool, message) = (
                spool.file_stem().unwrap_or_default().display(),
                hex::encode(pending.message.0),
            );
            self.0.secrets.write(
                &self.0.join(format!("{spool}-{id}-{message}.fingerprint")),
                &note,
            )?;
        }
        Ok(())
    }

    /// The anycast in which another command has sent this message since this one began.
    pub(super) fn sent_meanwhile(&self, intent: &Intent) -> io::Result<Option<AnycastId>> {
        let head = head(&intent.purpose, &intent.fingerprint);
        for path in notes_for(&intent.spool)? {
            let (note, id) = (
                self.0.secrets.read(&path)?.unwrap_or_default(),
                disk::id_in(&path, 1),
            );
            if let Some(keys) = note.strip_prefix(&head[..]).map(String::from_utf8_lossy)
                && intent.follows.is_none_or(|followed| id == Some(followed))
                && intent
                    .group
                    .iter()
                    .any(|card| keys.contains(&card.identity().to_string()))
            {
                return Ok(id);
            }
        }
        Ok(None)
    }

    fn live_spools(&self) -> io::Result<Vec<PathBuf>> {
        let mut live = Vec::new();
        for path in disk::list_own(&self.0)? {
            if disk::has_extension(&path, "spool")
                && let Some(file) = disk::if_present(disk::open_to_read(&path))?
                && !file.try_lock().at(&path)?
            {
                live.push(path);
            }
        }
        Ok(live)
    }
}

/// A note is a format byte, the kind of send, the plaintext's digest, and the receivers' keys.
fn head(purpose: &Purpose, fingerprint: &[u8]) -> SecretBytes {
    let kind = match purpose {
        Purpose::Anycast { .. } => 1,
        Purpose::FollowUp => 2,
        Purpose::Switch(_) => 3,
    };
    [&[1, kind], fingerprint].concat().into()
}
