//! Finding the half-written plaintext that a killed `inbox open` has left in its folder.

use std::{
    io,
    path::{self, Path, PathBuf},
    time::Duration,
};

use rand::Rng;
use serde::{Deserialize, Serialize};

use super::{out_folder::discard_drafts, store::ReceiverStore};
use crate::{
    home::storage::{
        disk,
        record::{self, Moment, Record},
    },
    system::{File, Random},
};

/// How long a folder that is not there is waited for. It may be on a drive that is not plugged in.
const WAITED_FOR: Duration = Duration::from_secs(30 * 24 * 3600);

#[derive(Serialize, Deserialize)]
struct Opening {
    folder: PathBuf,
    since: Moment,
}

impl Record for Opening {}

/// Says in the home where an opening writes, picked or not. Dropping it takes that back.
pub(super) struct OpeningMark {
    path: PathBuf,
    /// Tells it from one that was left behind.
    _lock: File,
}

impl Drop for OpeningMark {
    fn drop(&mut self) {
        disk::remove(&self.path).ok();
    }
}

impl ReceiverStore {
    /// A home that cannot be written gets no mark. The next opening into that folder still clears it.
    pub(super) fn mark_opening(&self, folder: &Path) -> Option<OpeningMark> {
        let _lock = self.lock().ok()?;
        let path = self.0.join(format!("{:032x}.json", Random.r#gen::<u128>()));
        let opening = Opening {
            folder: path::absolute(folder).ok()?,
            since: Moment::now(),
        };
        record::write(&path, &opening).ok()?;
        Some(OpeningMark {
            _lock: disk::claim(&path).ok()??,
            path,
        })
    }

    pub(super) fn clear_interrupted_openings(&self) -> io::Result<()> {
        for path in record::list(&self.0)? {
            if let Err(error) = self.clear_opening(&path) {
                tracing::warn!(
                    "cannot clear away what an interrupted `panini inbox open` has left: {error}"
                );
            }
        }
        Ok(())
    }

    fn clear_opening(&self, mark: &Path) -> io::Result<()> {
        let _lock = self.lock()?;
        if !disk::open_to_read(mark)?.try_lock()? {
            return Ok(());
        }
        if let Some(Opening { folder, since }) = disk::unless_damaged(record::read(mark))?.flatten()
        {
            let name = folder.display();
            if !disk::exists(&folder)? && since.age() < WAITED_FOR {
                tracing::warn!(
                    "an interrupted `panini inbox open` may have left a hidden file in {name}, which is not there now; plug its drive in, and run `panini inbox`"
                );
                return Ok(());
            }
            discard_drafts(&folder)?;
            tracing::info!(
                "cleared away what an interrupted `panini inbox open` had left in {name}"
            );
        }
        disk::remove(mark)
    }
}
