//! A sweep's journal: a line for each entry, written as it happens. A sweep resumes from it.

use std::{
    fs::{self, File},
    io::{self, BufRead, BufReader, Write},
    path::{Path, PathBuf},
};

use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

use crate::{engine::measurements::Entry, exit::Failure};

const FILE: &str = "journal.jsonl";
const FORMAT: u32 = 1;

/// The first line.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Header {
    pub format: u32,
    pub id: String,
    pub seed: u64,
    /// A digest of the cells. Only a sweep of the same cells may continue the journal.
    pub cells: String,
    /// In all cells together.
    pub rounds: usize,
}

#[derive(Serialize, Deserialize)]
struct Line {
    cell: usize,
    #[serde(flatten)]
    entry: Entry,
}

/// An open journal. It is locked, so two sweeps never write to one.
pub struct Journal {
    file: File,
    path: PathBuf,
}

/// What a journal held when it was opened.
pub struct Past {
    pub header: Header,
    pub entries: Vec<(usize, Entry)>,
    /// The length of the whole lines. A crash may have left half of another.
    intact: u64,
}

impl Header {
    pub fn new(id: String, seed: u64, cells: String, rounds: usize) -> Self {
        Self {
            format: FORMAT,
            id,
            seed,
            cells,
            rounds,
        }
    }
}

impl Past {
    pub fn rounds(&self) -> usize {
        self.entries
            .iter()
            .filter(|(_, entry)| matches!(entry, Entry::Round { .. }))
            .count()
    }
}

/// Tells this executable from any other build that writes to the same journal.
pub fn build() -> Option<String> {
    let mut executable = File::open(std::env::current_exe().ok()?).ok()?;
    let mut hash = Sha256::new();
    io::copy(&mut executable, &mut hash).ok()?;
    Some(hex::encode(hash.finalize()))
}

pub fn exists_in(folder: &Path) -> bool {
    folder.join(FILE).is_file()
}

impl Journal {
    pub fn create(folder: &Path, header: &Header) -> Result<Self, Failure> {
        let path = folder.join(FILE);
        let file = File::options()
            .append(true)
            .create_new(true)
            .open(&path)
            .map_err(|error| cannot_write(&path, &error))?;
        file.lock().map_err(|error| cannot_write(&path, &error))?;
        let mut journal = Self { file, path };
        journal.write(header)?;
        Ok(journal)
    }

    /// Reads the journal in `folder` without changing it, unless it is of other `cells`.
    pub fn open(folder: &Path, cells: &str) -> Result<(Self, Past), Failure> {
        let path = folder.join(FILE);
        let refuse = |reason: &str| {
            Failure::input(format!(
                "{} {reason}; give --out another folder",
                folder.display()
            ))
        };
        let file = File::options()
            .read(true)
            .append(true)
            .open(&path)
            .map_err(|error| cannot_write(&path, &error))?;
        file.try_lock()
            .map_err(|_| refuse("is in use by a running sweep"))?;
        let mut reader = BufReader::new(&file);
        let mut intact = 0;
        let mut lines = std::iter::from_fn(|| {
            let mut line = Vec::new();
            reader
                .read_until(b'\n', &mut line)
                .ok()
                .filter(|_| line.ends_with(b"\n"))?;
            intact += line.len() as u64;
            Some(line)
        });
        let header: Option<Header> = lines
            .next()
            .and_then(|line| serde_json::from_slice(&line).ok());
        let header = header
            .filter(|header| header.format == FORMAT)
            .ok_or_else(|| refuse("holds a journal that this release cannot read"))?;
        if header.cells != cells {
            return Err(refuse(
                "holds a sweep with another plan, --rounds, --runtime or --seed, and nothing is overwritten",
            ));
        }
        let parse = |(index, line): (usize, Vec<u8>)| match serde_json::from_slice(&line) {
            Ok(Line { cell, entry }) => Ok((cell, entry)),
            Err(_) => Err(refuse(&format!(
                "holds a journal that is damaged at line {}",
                index + 2
            ))),
        };
        let entries = lines.enumerate().map(parse).collect::<Result<_, _>>()?;
        Ok((
            Self { file, path },
            Past {
                header,
                entries,
                intact,
            },
        ))
    }

    /// Drops a half-written last line, so that new ones can follow.
    pub fn resume(&mut self, past: &Past) -> Result<(), Failure> {
        self.file
            .set_len(past.intact)
            .map_err(|error| cannot_write(&self.path, &error))
    }

    pub fn append(&mut self, cell: usize, entry: &Entry) -> Result<(), Failure> {
        self.write(&Line {
            cell,
            entry: entry.clone(),
        })
    }

    pub fn discard(self) {
        fs::remove_file(self.path).ok();
    }

    fn write(&mut self, value: &impl Serialize) -> Result<(), Failure> {
        let line = serde_json::to_string(value).map_err(Failure::running)? + "\n";
        self.file
            .write_all(line.as_bytes())
            .map_err(|error| cannot_write(&self.path, &error))
    }
}

fn cannot_write(path: &Path, error: &io::Error) -> Failure {
    Failure::running(format!(
        "cannot write {}: {error}; mend that, and run the same command to resume",
        path.display()
    ))
}
