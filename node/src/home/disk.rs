//! Files that survive a crash: each appears whole or not at all, and is on the disk when the call
//! returns. Only their owner can read them.

use std::{
    fs::{self, DirBuilder, File, OpenOptions, TryLockError},
    io::{self, ErrorKind, Read, Write},
    os::unix::fs::{DirBuilderExt, MetadataExt, OpenOptionsExt},
    path::{Path, PathBuf},
};

use panini_protocol::SecretBytes;

/// Bytes that nothing new from a sender may take, so that a switch can still fire.
pub(super) const SPARE: u64 = 1 << 20;

/// Adds the path to an error.
pub(super) trait At<T> {
    fn at(self, path: &Path) -> io::Result<T>;
}

impl<T, E: Into<io::Error>> At<T> for Result<T, E> {
    fn at(self, path: &Path) -> io::Result<T> {
        self.map_err(Into::into).map_err(|error: io::Error| {
            io::Error::new(error.kind(), format!("{}: {error}", path.display()))
        })
    }
}

/// Runs disk work off the threads that serve the network.
pub(super) async fn blocking<T: Send + 'static, E: From<io::Error> + Send + 'static>(
    work: impl FnOnce() -> Result<T, E> + Send + 'static,
) -> Result<T, E> {
    tokio::task::spawn_blocking(work)
        .await
        .map_err(io::Error::other)?
}

pub(super) fn make_folder(path: &Path) -> io::Result<()> {
    if path.as_os_str().is_empty() || path.is_dir() {
        return Ok(());
    }
    path.parent().map_or(Ok(()), make_folder)?;
    match DirBuilder::new().mode(0o700).create(path) {
        Err(_) if path.is_dir() => Ok(()),
        made => made.at(path).and_then(|()| sync_parent(path)),
    }
}

pub(super) fn sync_folder(path: &Path) -> io::Result<()> {
    File::open(path)
        .and_then(|folder| folder.sync_all())
        .at(path)
}

pub(super) fn sync_parent(path: &Path) -> io::Result<()> {
    let parent = path.parent().filter(|path| !path.as_os_str().is_empty());
    sync_folder(parent.unwrap_or(Path::new(".")))
}

/// A folder's entries in order. One that does not exist has none.
pub(super) fn list(folder: &Path) -> io::Result<Vec<PathBuf>> {
    let entries = if_present(fs::read_dir(folder)).at(folder)?;
    let paths = entries.into_iter().flatten().map(|entry| Ok(entry?.path()));
    let mut paths = paths.collect::<io::Result<Vec<_>>>().at(folder)?;
    paths.sort();
    Ok(paths)
}

/// A folder's device, and the bytes that are free on it.
pub(super) fn space(folder: &Path) -> io::Result<(u64, u64)> {
    let disk = rustix::fs::statvfs(folder).at(folder)?;
    let free = disk.f_bavail.saturating_mul(disk.f_frsize);
    Ok((folder.metadata().at(folder)?.dev(), free))
}

/// Whether so many more bytes leave [`SPARE`] free.
pub(super) fn can_spare(folder: &Path, bytes: usize) -> io::Result<bool> {
    Ok(space(folder)?.1 >= SPARE + bytes as u64)
}

pub(super) fn has_extension(path: &Path, extension: &str) -> bool {
    path.extension().is_some_and(|found| found == extension)
}

/// Opens a file to read and write, and makes it if need be.
pub(super) fn open(path: &Path) -> io::Result<File> {
    let mut options = OpenOptions::new();
    options.read(true).write(true).create(true).mode(0o600);
    options.open(path).at(path)
}

/// Waits for a folder's lock, which holds against threads and processes until it is dropped.
pub(super) fn lock(folder: &Path) -> io::Result<File> {
    make_folder(folder)?;
    let handle = File::open(folder).at(folder)?;
    handle.lock().at(folder)?;
    Ok(handle)
}

/// The file, locked, unless someone else holds it.
pub(super) fn claim(path: &Path) -> io::Result<Option<File>> {
    let file = open(path)?;
    match file.try_lock() {
        Ok(()) => Ok(Some(file)),
        Err(TryLockError::WouldBlock) => Ok(None),
        Err(TryLockError::Error(error)) => Err(error).at(path),
    }
}

/// The caller holds a lock, since the draft has a fixed name.
pub(super) fn write(path: &Path, bytes: &[u8]) -> io::Result<()> {
    let draft = draft_of(path);
    let mut file = open(&draft)?;
    let written = file
        .write_all(bytes)
        .and_then(|()| file.set_len(bytes.len() as u64))
        .and_then(|()| file.sync_all())
        .and_then(|()| fs::rename(&draft, path));
    if written.is_err() {
        overwrite_and_remove(&draft).ok();
    }
    written.at(path)?;
    sync_parent(path)
}

/// Every secret starts with a format byte, so a zero there means that [`shred`] was cut short.
pub(super) fn read_secret(path: &Path) -> io::Result<Option<SecretBytes>> {
    let bytes = if_present(fs::read(path)).at(path)?.map(SecretBytes::new);
    Ok(bytes.filter(|bytes| bytes.first() != Some(&0)))
}

/// Reads a secret with `parse`, which gives nothing for bytes that it does not know.
pub(super) fn load_secret<T>(
    path: &Path,
    parse: impl FnOnce(&[u8]) -> Option<T>,
) -> io::Result<Option<T>> {
    read_secret(path)?
        .map(|bytes| parse(&bytes).ok_or_else(|| damaged(path)))
        .transpose()
}

/// Overwrites a secret and any draft of it, and removes them. Returns whether it was there.
pub(super) fn shred(path: &Path) -> io::Result<bool> {
    let had_draft = overwrite_and_remove(&draft_of(path))?;
    let existed = overwrite_and_remove(path)?;
    if existed || had_draft {
        sync_parent(path)?;
    }
    Ok(existed)
}

pub(super) fn remove(path: &Path) -> io::Result<()> {
    if_present(fs::remove_file(path)).at(path).map(drop)
}

pub(super) fn damaged(path: &Path) -> io::Error {
    let path = path.display();
    let text = format!("{path} is damaged, or from a later release; restore it, or upgrade");
    io::Error::new(ErrorKind::InvalidData, text)
}

pub(super) fn if_present<T>(outcome: io::Result<T>) -> io::Result<Option<T>> {
    match outcome {
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
        outcome => outcome.map(Some),
    }
}

/// Has the kernel write out what a long file has gained, so that the final sync finds little left.
pub(super) fn write_behind(file: &File, from: u64, to: u64) {
    const STRIDE: u64 = 8 << 20;
    if from / STRIDE != to / STRIDE {
        let (start, length) = ((to / STRIDE - 1) * STRIDE, STRIDE.try_into().ok());
        // It is only advice: dirty pages are queued for writing, and stay cached.
        rustix::fs::fadvise(file, start, length, rustix::fs::Advice::DontNeed).ok();
    }
}

fn draft_of(path: &Path) -> PathBuf {
    path.with_added_extension("draft")
}

fn overwrite_and_remove(path: &Path) -> io::Result<bool> {
    let Some(mut file) = if_present(OpenOptions::new().write(true).open(path)).at(path)? else {
        return Ok(false);
    };
    let length = file.metadata().at(path)?.len();
    match io::copy(&mut io::repeat(0).take(length), &mut file).and_then(|_| file.sync_data()) {
        // A full disk that copies on write cannot overwrite, and must not keep the secret for that.
        Err(error) if error.kind() != ErrorKind::StorageFull => Err(error).at(path),
        _ => remove(path).map(|()| true),
    }
}
