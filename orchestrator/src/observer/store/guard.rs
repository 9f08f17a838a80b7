//! Keeps a database to one writer, and to its own write-ahead log.
//!
//! SQLite replays whatever `-wal` file lies beside a database, even into a backup that was copied over
//! that database since. So the lock file holds a digest of the database as the log expects to find it.

use std::{
    fs::File,
    io,
    os::unix::fs::FileExt,
    path::{Path, PathBuf},
    time::{Duration, Instant},
};

use anyhow::ensure;
use rusqlite::Connection;

use crate::ids::digest;

/// A report holds the lock for an instant, to see whether an observer runs.
const LOCK_TIMEOUT: Duration = Duration::from_millis(300);

/// The first word in a lock file. One that has another, or is empty, says nothing of its database.
const FORMAT: &str = "1";

/// The digest covers so many bytes at each end. Every probe changes the last pages, and every heartbeat
/// the first.
const SAMPLE: u64 = 64 << 10;

/// The locks of a running observer. The kernel frees them however it ends.
///
/// Closing any descriptor of a file drops this process's SQLite locks on it, so this must outlive the
/// connection.
pub(super) struct Guard {
    database: File,
    lock: File,
    log: PathBuf,
}

pub(super) fn beside(database: &Path, ending: &str) -> io::Result<PathBuf> {
    let mut path = database.canonicalize()?.into_os_string();
    path.push(ending);
    Ok(path.into())
}

impl Guard {
    pub(super) fn take(path: &Path) -> anyhow::Result<Self> {
        // The database itself is locked too, since a hard link to it has another lock file.
        let database = locked(File::open(path)?)?;
        let lock = locked(
            File::options()
                .create(true)
                .append(true)
                .open(beside(path, ".lock")?)?,
        )?;
        check_log(path)?;
        lock.set_len(0)?;
        Ok(Self {
            database,
            lock,
            log: beside(path, "-wal")?,
        })
    }

    /// Moves what the log holds into the database, as far as readers allow. Nothing else may do that.
    pub(super) fn checkpoint(&self, connection: &Connection) -> anyhow::Result<()> {
        // A crash in between must not leave a digest that no longer holds.
        self.lock.set_len(0)?;
        self.lock.sync_data()?;
        connection.execute_batch("PRAGMA wal_checkpoint(PASSIVE)")?;
        io::Write::write_all(&mut &self.lock, note(&self.database)?.as_bytes())?;
        Ok(self.lock.sync_data()?)
    }
}

impl Drop for Guard {
    fn drop(&mut self) {
        if !self.log.exists() {
            self.lock.set_len(0).ok();
        }
    }
}

fn locked(file: File) -> anyhow::Result<File> {
    let start = Instant::now();
    while file.try_lock().is_err() {
        ensure!(
            start.elapsed() < LOCK_TIMEOUT,
            "another observer is writing to it; stop that one, or name another file"
        );
        std::thread::sleep(Duration::from_millis(10));
    }
    Ok(file)
}

fn note(database: &File) -> io::Result<String> {
    let length = database.metadata()?.len();
    let size = length.min(SAMPLE);
    let mut ends = vec![0; 2 * size as usize];
    let (first, last) = ends.split_at_mut(size as usize);
    database.read_exact_at(first, 0)?;
    database.read_exact_at(last, length - size)?;
    Ok(format!("{FORMAT} {length} {}\n", digest(ends)))
}

/// Fails if the log beside a database belongs to another state of it. No observer may be running, and
/// this process may have no connection to it.
pub(super) fn check_log(path: &Path) -> anyhow::Result<()> {
    let (log, lock) = (beside(path, "-wal")?, beside(path, ".lock")?);
    let noted = panini_cli::text::read_up_to(&lock, 200)
        .ok()
        .flatten()
        .unwrap_or_default();
    let has_note = noted.starts_with(format!("{FORMAT} ").as_bytes()) && noted.ends_with(b"\n");
    ensure!(
        !has_note
            || !log.metadata().is_ok_and(|log| log.len() > 0)
            || noted == note(&File::open(path)?)?.as_bytes(),
        "it was changed after an observer was killed, and {0} holds that observer's last probes, which no longer fit it. Nothing was touched. If you have restored a backup, move {0} away. If the file is still the observer's own, remove {1}",
        log.display(),
        lock.display()
    );
    Ok(())
}

#[cfg(test)]
mod tests {
    use std::fs;

    use super::*;

    #[test]
    fn a_stored_lock_file_fits_its_own_database_alone() {
        let fixtures = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures");
        let folder = tempfile::tempdir().unwrap();
        let database = folder.path().join("o.db");
        fs::write(folder.path().join("o.db-wal"), "probes").unwrap();
        fs::copy(
            fixtures.join("observer-1.lock"),
            folder.path().join("o.db.lock"),
        )
        .unwrap();
        for (name, fits) in [("observer-2.db", true), ("observer-1.db", false)] {
            fs::copy(fixtures.join(name), &database).unwrap();
            assert_eq!(check_log(&database).is_ok(), fits, "{name}");
        }
    }
}
