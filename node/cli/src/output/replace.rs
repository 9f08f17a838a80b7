//! Gives a regular file new contents. They go to a draft first, so that a failure on the way leaves
//! the file as it was.

use std::{
    fs::{self, File, Permissions},
    io::{self, Seek},
    os::unix::fs::{MetadataExt, PermissionsExt, fchown},
    path::{Path, PathBuf},
    sync::{Mutex, MutexGuard, PoisonError},
};

use tempfile::NamedTempFile;

use super::target::folder_of;

/// The drafts being written now.
static DRAFTS: Mutex<Vec<PathBuf>> = Mutex::new(Vec::new());

fn drafts() -> MutexGuard<'static, Vec<PathBuf>> {
    DRAFTS.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Removes half-written files, and then runs `exit`. No other file is begun, or copied into place,
/// until that returns.
pub fn discard_unfinished<T>(exit: impl FnOnce() -> T) -> T {
    let drafts = drafts();
    drafts.iter().for_each(|draft| drop(fs::remove_file(draft)));
    exit()
}

pub(super) fn absent(file: &Path, fill: impl FnOnce(&File) -> io::Result<()>) -> io::Result<()> {
    // The umask narrows this, as for any new file.
    let draft = begin(folder_of(file), 0o666)?;
    filled(draft, fill)?.persist(file)?;
    Ok(())
}

/// The file keeps its owner, its permissions and its other hard links.
pub(super) fn existing(file: &Path, fill: impl FnOnce(&File) -> io::Result<()>) -> io::Result<()> {
    let old = fs::metadata(file)?;
    let (draft, is_beside) = match begin(folder_of(file), 0o600) {
        Ok(draft) => (draft, true),
        Err(_) => (begin(&std::env::temp_dir(), 0o600)?, false),
    };
    let mut draft = filled(draft, fill)?;
    if is_beside
        && old.nlink() == 1
        && fchown(&draft, Some(old.uid()), Some(old.gid())).is_ok()
        && draft.as_file().set_permissions(old.permissions()).is_ok()
    {
        // This fails for a file that is mounted by itself, as into a container.
        match draft.persist(file) {
            Ok(_) => return Ok(()),
            Err(refused) => draft = refused.file,
        }
    }
    let _no_exit_meanwhile = drafts();
    draft.rewind()?;
    let mut file = File::create(file)?;
    io::copy(&mut draft, &mut file)?;
    file.sync_all()
}

fn begin(folder: &Path, mode: u32) -> io::Result<NamedTempFile> {
    let mut drafts = drafts();
    drafts.retain(|draft| draft.exists());
    let draft = tempfile::Builder::new()
        .permissions(Permissions::from_mode(mode))
        .tempfile_in(folder)?;
    drafts.push(draft.path().to_owned());
    Ok(draft)
}

fn filled(
    draft: NamedTempFile,
    fill: impl FnOnce(&File) -> io::Result<()>,
) -> io::Result<NamedTempFile> {
    fill(draft.as_file())?;
    draft.as_file().sync_all()?;
    Ok(draft)
}
