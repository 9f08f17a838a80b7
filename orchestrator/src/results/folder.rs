//! The folder that receives a command's results. Earlier results are never overwritten.

use std::{
    fs, io,
    path::{Path, PathBuf},
};

use jiff::Timestamp;
use panini_cli::output;
use panini_results::format;

use super::{INTERVAL_LOG, KEYS, REPORT, RESULT, ROUNDS, TRACE, TRIALS};
use crate::exit::Failure;

pub const DEFAULT_PARENT: &str = "results";

/// Room for a report and logs, and for a round in each of the files.
const BYTES_FIXED: u64 = 2 << 20;
const BYTES_A_ROUND: u64 = 1500;

pub struct Folder {
    pub path: PathBuf,
    /// The folders that were made for it, innermost first.
    made: Vec<PathBuf>,
}

impl Folder {
    /// Takes a folder that is new or empty, and has room for `rounds`.
    pub fn claim(out: Option<&Path>, id: &str, rounds: usize) -> Result<Self, Failure> {
        let dated = || {
            Path::new(DEFAULT_PARENT).join(format!(
                "{}-{id}",
                Timestamp::now().strftime("%Y%m%dT%H%M%SZ")
            ))
        };
        if out.is_some_and(output::is_stdout) {
            return Err(Failure::input(
                "--out takes a folder, which cannot go to standard output; use --json to print the result, or write ./- for a folder of that name",
            ));
        }
        let path = out.map_or_else(dated, PathBuf::from);
        // The name may be a link to a folder that is still to be made.
        let place = output::follow_links(&path);
        let name = path.display();
        let taken = || {
            Failure::input(format!(
                "{name} already holds something, and nothing is overwritten; give --out a new or empty folder"
            ))
        };
        let unwritable = |error: io::Error| {
            Failure::start(format!(
                "cannot write results to {name}: {error}; give --out a writable folder"
            ))
        };
        if (path.exists() && !path.is_dir())
            || fs::read_dir(&path).is_ok_and(|mut entries| entries.next().is_some())
        {
            return Err(taken());
        }
        let made = place
            .ancestors()
            .take_while(|folder| !folder.exists() && !folder.as_os_str().is_empty())
            .map(PathBuf::from)
            .collect();
        fs::create_dir_all(&place).map_err(unwritable)?;
        let folder = Self {
            path: path.clone(),
            made,
        };
        // Of two runs that race for one folder, only one can make this.
        fs::create_dir(folder.logs()).map_err(|error| {
            if error.kind() == io::ErrorKind::AlreadyExists {
                taken()
            } else {
                unwritable(error)
            }
        })?;
        let needed = BYTES_FIXED + BYTES_A_ROUND * rounds as u64;
        let free = rustix::fs::statvfs(&path)
            .map_or(u64::MAX, |disk| disk.f_bavail.saturating_mul(disk.f_frsize));
        if free < needed {
            folder.abandon();
            return Err(Failure::start(format!(
                "the disk of {name} is too full: {} are free, and the results may need {}; free some, or give --out another disk",
                format::bytes(free as usize),
                format::bytes(needed as usize)
            )));
        }
        Ok(folder)
    }

    /// The folder of a sweep that is being resumed.
    pub fn reopen(path: PathBuf) -> Self {
        Self {
            path,
            made: Vec::new(),
        }
    }

    pub fn logs(&self) -> PathBuf {
        self.path.join("logs")
    }

    /// Whether a run will write a file of its own at `path`.
    pub fn will_hold(&self, path: &Path) -> bool {
        let is_it = |name: &&str| output::is_same_file(&self.path.join(name), path);
        [RESULT, ROUNDS, KEYS, TRACE, INTERVAL_LOG, REPORT]
            .iter()
            .any(is_it)
    }

    /// Undoes the claim when nothing was measured, so that the same command can be tried again.
    pub fn abandon(&self) {
        // Nodes on their way out may still add a log, but not once the folder has another name.
        let discarded = self.path.join("discarded");
        fs::rename(self.logs(), &discarded)
            .and_then(|()| fs::remove_dir_all(discarded))
            .ok();
        fs::remove_file(self.path.join(TRIALS)).ok();
        self.made
            .iter()
            .for_each(|folder| drop(fs::remove_dir(folder)));
    }
}
