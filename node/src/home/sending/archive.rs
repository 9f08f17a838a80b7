//! A folder as one tar archive, which is made while it is read, so that no plaintext copy is stored.
//!
//! The same folder always gives the same bytes, by which a send that is run again is recognised. So
//! the archive has no owners and no times, which would also say something of the sender's machine.

use std::{
    fs::{self, File, Metadata},
    io::{self, PipeReader, Read, Write},
    os::unix::fs::MetadataExt,
    path::{Path, PathBuf},
    thread::{self, JoinHandle},
};

use crate::home::storage::disk::At;

/// Files and folders in one archive.
const MOST_ENTRIES: usize = 1_000_000;

pub(super) struct Archive {
    bytes: PipeReader,
    packing: Option<JoinHandle<io::Result<()>>>,
}

/// A path below the folder, and what it was like when it was listed.
type Entry = (PathBuf, Metadata);

impl Archive {
    /// Its entries lie under `name`. Links are stored as links, and never followed.
    pub(super) fn of(folder: &Path, name: &Path) -> io::Result<Self> {
        let (folder, name, entries) = (folder.to_owned(), name.to_owned(), list(folder)?);
        if !entries.iter().any(|(_, facts)| facts.is_file()) {
            return Err(io::Error::other("the folder has no file in it"));
        }
        for (path, _) in entries.iter().filter(|(_, facts)| facts.is_symlink()) {
            tracing::warn!(
                "{:?} is a link, so what it points to is not sent",
                folder.join(path)
            );
        }
        let (bytes, out) = io::pipe()?;
        let packing = thread::Builder::new().spawn(move || pack(&folder, &name, &entries, out))?;
        Ok(Self {
            bytes,
            packing: Some(packing),
        })
    }
}

impl Read for Archive {
    /// An archive that was cut short ends in an error.
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let length = self.bytes.read(buffer)?;
        if let Some(packing) = self.packing.take_if(|_| length == 0 && !buffer.is_empty()) {
            packing
                .join()
                .map_err(|_| io::Error::other("packing it failed"))??;
        }
        Ok(length)
    }
}

fn list(folder: &Path) -> io::Result<Vec<Entry>> {
    let (mut entries, mut unlisted) = (Vec::new(), vec![PathBuf::new()]);
    while let Some(below) = unlisted.pop() {
        let here = folder.join(&below);
        for entry in fs::read_dir(&here).at(&here)? {
            let entry = entry.at(&here)?;
            let (path, facts) = (
                below.join(entry.file_name()),
                entry.metadata().at(&entry.path())?,
            );
            if facts.is_dir() {
                unlisted.push(path.clone());
            } else if !facts.is_file() && !facts.is_symlink() {
                return Err(io::Error::other(format!(
                    "{} is a pipe, a socket or a device; move it out of the folder",
                    entry.path().display()
                )));
            }
            entries.push((path, facts));
            if entries.len() > MOST_ENTRIES {
                return Err(io::Error::other(format!(
                    "it has over {MOST_ENTRIES} files; pack it into one file first"
                )));
            }
        }
    }
    entries.sort_by(|one, other| one.0.cmp(&other.0));
    Ok(entries)
}

fn pack(folder: &Path, name: &Path, entries: &[Entry], out: impl Write) -> io::Result<()> {
    let mut archive = tar::Builder::new(out);
    for (below, facts) in entries {
        let (path, name, mut header) =
            (folder.join(below), name.join(below), tar::Header::new_gnu());
        header.set_metadata_in_mode(facts, tar::HeaderMode::Deterministic);
        if facts.is_file() {
            let contents = File::open(&path).at(&path)?.take(facts.len());
            archive.append_data(&mut header, name, contents)
        } else if facts.is_dir() {
            archive.append_data(&mut header, name, io::empty())
        } else {
            archive.append_link(&mut header, name, fs::read_link(&path).at(&path)?)
        }
        .at(&path)?;
    }
    let state = |(path, facts): &Entry| {
        (
            path.clone(),
            facts.ino(),
            facts.len(),
            facts.modified().ok(),
        )
    };
    match list(folder)?
        .iter()
        .map(state)
        .eq(entries.iter().map(state))
    {
        true => archive.finish(),
        false => Err(io::Error::other(
            "it changed while it was read, so nothing was sent; send it once it is complete",
        )),
    }
}
