//! The operations on files that a home needs.

use std::{
    io,
    path::{Path, PathBuf},
    sync::Arc,
};

/// An open file or folder. Its lock lasts until the last copy is dropped.
pub(crate) type File = Arc<dyn OpenFile>;

/// What a path leads to.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Kind {
    File,
    Folder,
}

/// How a file is opened.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Access {
    /// This also opens a folder, to lock or sync it.
    Read,
    Write,
    /// Like `Write`, and a missing file is made, readable by its owner alone.
    Create,
}

/// Tells a file from every copy of it: its time of birth in nanoseconds, in the second half. Where the
/// file system keeps none, the first half is its inode, which some file systems change at each mount.
/// A new name, owner or link changes neither.
pub(crate) type Birthmark = [u8; 16];

/// Since the Unix epoch. It is zero where it is not known.
pub(crate) fn time_of_birth(birthmark: Birthmark) -> std::time::Duration {
    std::time::Duration::from_nanos(u128::from_be_bytes(birthmark) as u64)
}

pub(crate) trait FileSystem: Send + Sync {
    fn open(&self, path: &Path, access: Access) -> io::Result<File>;

    /// Follows links.
    fn kind(&self, path: &Path) -> io::Result<Kind>;

    fn list(&self, folder: &Path) -> io::Result<Vec<PathBuf>>;

    /// Only its owner can enter the new folder.
    fn make_folder(&self, path: &Path) -> io::Result<()>;

    fn rename(&self, from: &Path, to: &Path) -> io::Result<()>;

    /// Like `rename`, and fails with `AlreadyExists` where that would replace something.
    fn rename_to_new(&self, from: &Path, to: &Path) -> io::Result<()> {
        look_and_rename(self, from, to)
    }
    fn remove_file(&self, path: &Path) -> io::Result<()>;

    /// Removes a folder with all that is in it.
    fn remove_folder(&self, path: &Path) -> io::Result<()>;

    fn make_link(&self, target: &Path, link: &Path) -> io::Result<()>;

    fn read_link(&self, link: &Path) -> io::Result<PathBuf>;

    /// The absolute path, without links.
    fn resolve(&self, path: &Path) -> io::Result<PathBuf>;

    /// Fails unless this process may make files in the folder.
    fn check_writable(&self, folder: &Path) -> io::Result<()>;

    /// The user who owns the path, if this process is root's and that is another.
    fn foreign_owner(&self, _path: &Path) -> Option<u32> {
        None
    }

    /// A folder's device, and the bytes that are free on it.
    fn space(&self, folder: &Path) -> io::Result<(u64, u64)>;

    /// Whether a file can be renamed from one folder to the other.
    fn is_one_mount(&self, one: &Path, other: &Path) -> io::Result<bool>;
}

pub(crate) trait OpenFile: Send + Sync {
    /// Fills `buffer`, or fails.
    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<()>;

    /// Writes all of `bytes`, or fails.
    fn write_at(&self, bytes: &[u8], offset: u64) -> io::Result<()>;

    /// Says that these bytes have been read or written, in one pass from the file's start, and that
    /// none of it will be needed soon.
    fn pass_over(&self, _offset: u64, _length: usize) {}

    fn length(&self) -> io::Result<u64>;

    fn set_length(&self, length: u64) -> io::Result<()>;

    /// Takes the space for `length` bytes now, where the file system can do that.
    fn reserve(&self, length: u64) -> io::Result<()>;

    /// Returns once the contents would survive a power cut.
    fn sync(&self) -> io::Result<()>;

    fn birthmark(&self) -> io::Result<Birthmark>;

    /// Sets the times of its last access and change to now.
    fn touch(&self) -> io::Result<()> {
        Ok(())
    }

    /// Whether the file still has a name.
    fn is_linked(&self) -> io::Result<bool>;

    /// Waits for the exclusive lock, which holds against threads and processes.
    fn lock(&self) -> io::Result<()>;

    /// Waits for a lock that others may share.
    fn lock_shared(&self) -> io::Result<()>;

    /// Takes the exclusive lock if it is free, and says whether it was.
    fn try_lock(&self) -> io::Result<bool>;
}

/// For a file system that cannot do both in one step.
pub(super) fn look_and_rename(
    files: &(impl FileSystem + ?Sized),
    from: &Path,
    to: &Path,
) -> io::Result<()> {
    match files.kind(to) {
        Err(error) if error.kind() != io::ErrorKind::NotFound => Err(error),
        Err(_) if files.read_link(to).is_err() => files.rename(from, to),
        _ => Err(io::ErrorKind::AlreadyExists.into()),
    }
}
