//! Files that survive a crash: each appears whole or not at all, and is on the disk when the call
//! returns. Only their owner can read them. Every error names its path.

use std::{
    io::{self, ErrorKind},
    path::{Path, PathBuf},
};

use panini_protocol::{SecretBytes, stream::CHUNK};

use crate::system::{Access, Birthmark, File, Kind, current};

/// Bytes that nothing new from a sender may take, so that a switch can still fire.
pub(crate) const SPARE: u64 = 1 << 20;

/// Bytes in the largest file that is read whole. A group of 1,024 cards takes under 1 MB.
const MAX_WHOLE_FILE: u64 = 16 << 20;

/// Adds the path to an error.
pub(crate) trait At<T> {
    fn at(self, path: &Path) -> io::Result<T>;
}

impl<T> At<T> for io::Result<T> {
    fn at(self, path: &Path) -> io::Result<T> {
        self.map_err(|error| io::Error::new(error.kind(), format!("{}: {error}", path.display())))
    }
}

/// A disk that fails to answer is an error, and never taken for an absent file.
pub(crate) fn exists(path: &Path) -> io::Result<bool> {
    Ok(if_present(current().files().kind(path)).at(path)?.is_some())
}

fn is_folder(path: &Path) -> bool {
    matches!(current().files().kind(path), Ok(Kind::Folder))
}

pub(crate) fn make_folder(path: &Path) -> io::Result<()> {
    if path.as_os_str().is_empty() || is_folder(path) {
        return Ok(());
    }
    path.parent().map_or(Ok(()), make_folder)?;
    match current().files().make_folder(path) {
        Err(_) if is_folder(path) => Ok(()),
        made => made.at(path).and_then(|()| sync_parent(path)),
    }
}

/// A name that can be seen may still be lost in a power cut, if whoever made it failed to sync or
/// crashed first. So call this before promising anything on the strength of a file that was found.
pub(crate) fn sync_folder(path: &Path) -> io::Result<()> {
    open_to_read(path)?.sync().at(path)
}

fn sync_parent(path: &Path) -> io::Result<()> {
    let parent = path.parent().filter(|path| !path.as_os_str().is_empty());
    sync_folder(parent.unwrap_or(Path::new(".")))
}

/// A folder's entries in order. One that does not exist has none.
pub(crate) fn list(folder: &Path) -> io::Result<Vec<PathBuf>> {
    let paths = if_present(current().files().list(folder)).at(folder)?;
    let mut paths = paths.unwrap_or_default();
    paths.sort();
    Ok(paths)
}

/// The files in a folder that `panini` has named. Whatever else lies there, such as a Mac's `._`
/// files or a synchroniser's copies, is neither read nor removed.
pub(crate) fn list_own(folder: &Path) -> io::Result<Vec<PathBuf>> {
    const KINDS: [&str; 11] = [
        "body",
        "content",
        "fingerprint",
        "firing",
        "json",
        "key",
        "note",
        "opened",
        "round",
        "spool",
        "trigger",
    ];
    let is_id = |word: &str| {
        [32, 66].contains(&word.len())
            && word
                .bytes()
                .all(|byte| matches!(byte, b'0'..=b'9' | b'a'..=b'f'))
    };
    let is_own = |name: &str| {
        let name = name.strip_suffix(".draft").unwrap_or(name);
        name.split_once('.')
            .is_some_and(|(ids, kind)| KINDS.contains(&kind) && ids.split('-').all(is_id))
    };
    let mut paths = list(folder)?;
    paths.retain(|path| {
        path.file_name()
            .and_then(|name| name.to_str())
            .is_some_and(is_own)
    });
    Ok(paths)
}

/// One of the ids or keys that a name from [`list_own`] consists of.
pub(crate) fn id_in<T: std::str::FromStr>(path: &Path, place: usize) -> Option<T> {
    path.file_name()?
        .to_str()?
        .split(['-', '.'])
        .nth(place)?
        .parse()
        .ok()
}

/// A folder's device, and the bytes that are free on it.
pub(crate) fn space(folder: &Path) -> io::Result<(u64, u64)> {
    current().files().space(folder).at(folder)
}

/// Whether so many more bytes leave [`SPARE`] free.
pub(crate) fn can_spare(folder: &Path, bytes: usize) -> io::Result<bool> {
    Ok(space(folder)?.1 >= SPARE + bytes as u64)
}

pub(crate) fn has_extension(path: &Path, extension: &str) -> bool {
    path.extension().is_some_and(|found| found == extension)
}

/// Opens a file to read and write, and makes it if need be.
pub(crate) fn open(path: &Path) -> io::Result<File> {
    current().files().open(path, Access::Create).at(path)
}

pub(crate) fn open_to_read(path: &Path) -> io::Result<File> {
    current().files().open(path, Access::Read).at(path)
}

/// Waits for a folder's lock, which holds against threads and processes until it is dropped.
pub(crate) fn lock(folder: &Path) -> io::Result<File> {
    make_folder(folder)?;
    let handle = open_to_read(folder)?;
    handle.lock().at(folder)?;
    Ok(handle)
}

/// The file, locked, unless someone else holds it.
pub(crate) fn claim(path: &Path) -> io::Result<Option<File>> {
    let file = open(path)?;
    Ok(file.try_lock().at(path)?.then_some(file))
}

/// The caller holds a lock, since the draft has a fixed name.
pub(crate) fn write(path: &Path, bytes: &[u8]) -> io::Result<()> {
    write_marked(path, |_| Ok(bytes))
}

/// Like [`write`], for bytes that hold the birthmark of their own file. A reader that finds another
/// knows that the file is a copy.
pub(crate) fn write_marked<B: AsRef<[u8]>>(
    path: &Path,
    bytes: impl FnOnce(Birthmark) -> io::Result<B>,
) -> io::Result<()> {
    let draft = draft_of(path);
    let file = open(&draft)?;
    let fill = |bytes: B| {
        file.write_at(bytes.as_ref(), 0)?;
        file.set_length(bytes.as_ref().len() as u64)
    };
    let written = file
        .birthmark()
        .and_then(bytes)
        .and_then(fill)
        .and_then(|()| file.sync())
        .and_then(|()| current().files().rename(&draft, path));
    if written.is_err() {
        overwrite_and_remove(&draft).ok();
    }
    written.at(path)?;
    sync_parent(path)
}

/// Like [`write`], for a secret that takes another's place: the old bytes are then overwritten.
pub(crate) fn replace_secret(path: &Path, bytes: &[u8]) -> io::Result<()> {
    overwriting_old(path, || write(path, bytes))
}

/// Has `replace` put a new file at `path`, and then overwrites the one that was there.
pub(crate) fn overwriting_old(
    path: &Path,
    replace: impl FnOnce() -> io::Result<()>,
) -> io::Result<()> {
    let old = if_present(current().files().open(path, Access::Write)).at(path)?;
    replace()?;
    match old {
        // One that still has a name is someone's backup.
        Some(old) if !old.is_linked().at(path)? => overwrite(&old).at(path),
        _ => Ok(()),
    }
}

/// A whole file, if it exists.
pub(crate) fn read(path: &Path) -> io::Result<Option<SecretBytes>> {
    Ok(read_marked(path)?.map(|(bytes, _)| bytes))
}

/// Like [`read`], with the file's birthmark.
pub(crate) fn read_marked(path: &Path) -> io::Result<Option<(SecretBytes, Birthmark)>> {
    let Some(file) = if_present(open_to_read(path))? else {
        return Ok(None);
    };
    let length = file.length().at(path)?;
    if length > MAX_WHOLE_FILE {
        return Err(damaged(path));
    }
    let mut bytes = SecretBytes::new(vec![0; length as usize]);
    file.read_at(&mut bytes, 0).at(path)?;
    Ok(Some((bytes, file.birthmark().at(path)?)))
}

/// Reads so many bytes from a file's start, a piece at a time.
pub(crate) fn read_through(
    file: &File,
    length: u64,
    mut take: impl FnMut(&[u8]),
) -> io::Result<()> {
    let mut buffer = SecretBytes::new(vec![0; length.min(CHUNK as u64) as usize]);
    for offset in (0..length).step_by(CHUNK) {
        let piece = &mut buffer[..(length - offset).min(CHUNK as u64) as usize];
        file.read_at(piece, offset)?;
        file.pass_over(offset, piece.len());
        take(piece);
    }
    Ok(())
}

/// Makes a folder's times say nothing of what was done before. A read-only one stays as it is.
pub(crate) fn touch(folder: &Path) {
    open_to_read(folder).and_then(|folder| folder.touch()).ok();
}

/// Overwrites a secret and any draft of it, and removes them. Returns whether it was there.
pub(crate) fn shred(path: &Path) -> io::Result<bool> {
    let had_draft = overwrite_and_remove(&draft_of(path))?;
    let existed = overwrite_and_remove(path)?;
    if existed || had_draft {
        sync_parent(path)?;
    }
    Ok(existed)
}

pub(crate) fn rename(from: &Path, to: &Path) -> io::Result<()> {
    current().files().rename(from, to).at(from)
}

pub(crate) fn remove(path: &Path) -> io::Result<()> {
    if_present(current().files().remove_file(path))
        .at(path)
        .map(drop)
}

/// Removes a folder with all that is in it. Returns whether it was there.
pub(crate) fn remove_folder(path: &Path) -> io::Result<bool> {
    let existed = if_present(current().files().remove_folder(path)).at(path)?;
    existed.map_or(Ok(false), |()| sync_parent(path).map(|()| true))
}

pub(crate) fn damaged(path: &Path) -> io::Error {
    let path = path.display();
    let text = format!("{path} is damaged, or from a later release; restore it, or upgrade");
    io::Error::new(ErrorKind::InvalidData, text)
}

/// Whether the fault lies with one file and will last, so that the others are no worse for it.
pub(crate) fn is_damage(error: &io::Error) -> bool {
    matches!(
        error.kind(),
        ErrorKind::InvalidData | ErrorKind::PermissionDenied | ErrorKind::IsADirectory
    )
}

pub(crate) fn unless_damaged<T>(outcome: io::Result<T>) -> io::Result<Option<T>> {
    match outcome {
        Err(error) if is_damage(&error) => Ok(None),
        outcome => outcome.map(Some),
    }
}

pub(crate) fn if_present<T>(outcome: io::Result<T>) -> io::Result<Option<T>> {
    match outcome {
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
        outcome => outcome.map(Some),
    }
}

fn draft_of(path: &Path) -> PathBuf {
    path.with_added_extension("draft")
}

fn overwrite_and_remove(path: &Path) -> io::Result<bool> {
    let Some(file) = if_present(current().files().open(path, Access::Write)).at(path)? else {
        return Ok(false);
    };
    overwrite(&file).at(path)?;
    remove(path).map(|()| true)
}

fn overwrite(file: &File) -> io::Result<()> {
    let zeros = vec![0; file.length()?.min(MAX_WHOLE_FILE) as usize];
    match file.write_at(&zeros, 0).and_then(|()| file.sync()) {
        // A full disk that copies on write cannot overwrite, and must not keep the secret for that.
        Err(error) if error.kind() != ErrorKind::StorageFull => Err(error),
        _ => Ok(()),
    }
}
