//! The folder that messages are opened into: hidden drafts, and then names that replace no file.

use std::{
    collections::HashMap,
    io::{self, ErrorKind},
    path::{Path, PathBuf},
};

use sha2::{Digest, Sha256};

use super::{
    file_names::{MOST_COPIES, is_taken, numbered},
    receipt::{PARTIAL, Slot},
};
use crate::{
    home::storage::disk::{self, At},
    system::{File, current},
};

/// The length of a draft's name: a dot, the sender's key, two ids and the extension.
const DRAFT_NAME: usize = 1 + 66 + 2 * (1 + 32) + 1 + PARTIAL.len();

pub(super) struct OutFolder {
    pub(super) folder: PathBuf,
    by_name: HashMap<String, Namesakes>,
}

/// The files that have one name and its numbers. Each is looked at once, and read at most once.
#[derive(Default)]
struct Namesakes {
    count: usize,
    unread: HashMap<u64, Vec<PathBuf>>,
    /// By length, and then by digest.
    read: HashMap<u64, HashMap<[u8; 32], PathBuf>>,
}

/// A message or its filler while it is written. Dropping it removes the file.
pub(super) struct Draft {
    path: PathBuf,
    pub(super) file: File,
}

impl Drop for Draft {
    fn drop(&mut self) {
        disk::remove(&self.path).ok();
    }
}

/// Removes the drafts that no process is writing.
pub(super) fn discard_drafts(folder: &Path) -> io::Result<()> {
    for path in disk::list(folder)? {
        let name = path.file_name().unwrap_or_default().to_string_lossy();
        let is_draft = name.len() == DRAFT_NAME
            && name.starts_with(".0")
            && disk::has_extension(&path, PARTIAL);
        if is_draft && disk::claim(&path)?.is_some() {
            disk::remove(&path)?;
        }
    }
    Ok(())
}

impl OutFolder {
    pub(super) fn new(folder: &Path) -> io::Result<Self> {
        disk::make_folder(folder)?;
        current().files().check_writable(folder).at(folder)?;
        discard_drafts(folder)?;
        Ok(Self {
            folder: folder.into(),
            by_name: HashMap::new(),
        })
    }

    pub(super) fn draft(&self, slot: &Slot) -> io::Result<Draft> {
        let path = self.folder.join(format!(".{}", slot.work_name(PARTIAL)));
        let busy =
            || io::Error::other("another `panini inbox open` is writing this message; wait for it");
        let file = disk::claim(&path)?.ok_or_else(busy)?;
        file.set_length(0).at(&path)?;
        Ok(Draft { path, file })
    }

    /// Gives a message the first of `names` that this file system takes. Filler has none, and goes.
    pub(super) fn finish<'a>(
        &mut self,
        draft: Draft,
        names: Option<impl Iterator<Item = &'a str>>,
    ) -> io::Result<Option<PathBuf>> {
        draft.file.sync().at(&self.folder)?;
        let mut placed = Ok(None);
        for name in names.into_iter().flatten() {
            placed = self.place(&draft, name).map(Some);
            if placed.is_ok() {
                break;
            }
        }
        drop(draft);
        disk::sync_folder(&self.folder).and(placed)
    }

    /// Where the same bytes have that name already, it makes no second copy.
    fn place(&mut self, draft: &Draft, name: &str) -> io::Result<PathBuf> {
        let namesakes = self.by_name.entry(name.into()).or_default();
        while namesakes.count < MOST_COPIES {
            let path = numbered(&self.folder, name, namesakes.count + 1);
            if is_taken(&path)? {
                namesakes.add(path);
                continue;
            }
            if let Some(copy) = namesakes.copy_of(&draft.file)? {
                return Ok(copy);
            }
            match current().files().rename_to_new(&draft.path, &path) {
                Err(error) if error.kind() == ErrorKind::AlreadyExists => namesakes.add(path),
                moved => return moved.at(&self.folder).map(|()| path),
            }
        }
        Err(io::Error::from(ErrorKind::AlreadyExists)).at(&self.folder)
    }
}

impl Namesakes {
    fn add(&mut self, path: PathBuf) {
        self.count += 1;
        // Opening a pipe would wait for ever, and a link may lead to a disk that is not kept.
        if let Some(facts) = path.symlink_metadata().ok().filter(|facts| facts.is_file()) {
            self.unread.entry(facts.len()).or_default().push(path);
        }
    }

    fn copy_of(&mut self, file: &File) -> io::Result<Option<PathBuf>> {
        let length = file.length()?;
        for path in self.unread.remove(&length).into_iter().flatten() {
            let read = |other: File| other.sync().and_then(|()| digest(&other, length));
            if let Ok(digest) = disk::open_to_read(&path).and_then(read) {
                self.read
                    .entry(length)
                    .or_default()
                    .entry(digest)
                    .or_insert(path);
            }
        }
        match self.read.get(&length) {
            Some(known) => Ok(known.get(&digest(file, length)?).cloned()),
            None => Ok(None),
        }
    }
}

fn digest(file: &File, length: u64) -> io::Result<[u8; 32]> {
    let mut hash = Sha256::new();
    disk::read_through(file, length, |piece| hash.update(piece))?;
    Ok(hash.finalize().into())
}
