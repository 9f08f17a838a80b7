//! The operating system's files.

use std::{
    fs::{self, DirBuilder, OpenOptions, TryLockError},
    io,
    os::unix::fs::{DirBuilderExt, FileExt, MetadataExt, OpenOptionsExt},
    path::{Path, PathBuf},
    sync::Arc,
    time::SystemTime,
};

use rustix::{
    fs::{CWD, FallocateFlags, OFlags, RenameFlags},
    io::Errno,
};

use super::files::{Access, Birthmark, File, FileSystem, Kind, OpenFile, look_and_rename};

/// After each so many bytes of a long file, the kernel is asked to start writing them out, so that
/// the final sync finds little left.
const WRITE_BEHIND: u64 = 8 << 20;

pub(super) struct OsFiles;

impl FileSystem for OsFiles {
    fn open(&self, path: &Path, access: Access) -> io::Result<File> {
        let mut options = OpenOptions::new();
        options.read(true).write(access != Access::Read);
        options.create(access == Access::Create).mode(0o600);
        // The time of a read could show how long the work after it took. Only a file's owner may
        // keep that from being noted.
        let unnoted = options
            .clone()
            .custom_flags(OFlags::NOATIME.bits() as i32)
            .open(path);
        Ok(Arc::new(OsFile(match unnoted {
            Err(error) if Errno::from_io_error(&error) == Some(Errno::PERM) => {
                options.open(path)?
            }
            file => file?,
        })))
    }

    fn kind(&self, path: &Path) -> io::Result<Kind> {
        Ok(match path.metadata()?.is_dir() {
            true => Kind::Folder,
            false => Kind::File,
        })
    }

    fn list(&self, folder: &Path) -> io::Result<Vec<PathBuf>> {
        fs::read_dir(folder)?
            .map(|entry| Ok(entry?.path()))
            .collect()
    }

    fn make_folder(&self, path: &Path) -> io::Result<()> {
        DirBuilder::new().mode(0o700).create(path)
    }

    fn rename(&self, from: &Path, to: &Path) -> io::Result<()> {
        fs::rename(from, to)
    }

    fn rename_to_new(&self, from: &Path, to: &Path) -> io::Result<()> {
        match rustix::fs::renameat_with(CWD, from, CWD, to, RenameFlags::NOREPLACE) {
            Err(Errno::INVAL | Errno::NOSYS | Errno::OPNOTSUPP) => look_and_rename(self, from, to),
            outcome => Ok(outcome?),
        }
    }

    fn remove_file(&self, path: &Path) -> io::Result<()> {
        fs::remove_file(path)
    }

    fn remove_folder(&self, path: &Path) -> io::Result<()> {
        fs::remove_dir_all(path)
    }

    fn make_link(&self, target: &Path, link: &Path) -> io::Result<()> {
        std::os::unix::fs::symlink(target, link)
    }

    fn read_link(&self, link: &Path) -> io::Result<PathBuf> {
        link.read_link()
    }

    fn resolve(&self, path: &Path) -> io::Result<PathBuf> {
        path.canonicalize()
    }

    fn check_writable(&self, folder: &Path) -> io::Result<()> {
        use rustix::fs::Access;
        Ok(rustix::fs::access(
            folder,
            Access::WRITE_OK | Access::EXEC_OK,
        )?)
    }

    fn foreign_owner(&self, path: &Path) -> Option<u32> {
        let owner = path.metadata().ok()?.uid();
        (rustix::process::geteuid().is_root() && owner != 0).then_some(owner)
    }

    fn space(&self, folder: &Path) -> io::Result<(u64, u64)> {
        let disk = rustix::fs::statvfs(folder)?;
        let free = disk.f_bavail.saturating_mul(disk.f_frsize);
        Ok((folder.metadata()?.dev(), free))
    }

    /// Two mounts of one device refuse a rename too. They say so before they look for the file.
    fn is_one_mount(&self, one: &Path, other: &Path) -> io::Result<bool> {
        let absent = format!(".absent-{:032x}", rand::random::<u128>());
        let trial = fs::rename(one.join(&absent), other.join(&absent));
        let is_across = trial.is_err_and(|error| error.kind() == io::ErrorKind::CrossesDevices);
        Ok(!is_across && one.metadata()?.dev() == other.metadata()?.dev())
    }
}

struct OsFile(fs::File);

impl OpenFile for OsFile {
    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<()> {
        self.0.read_exact_at(buffer, offset)
    }

    /// A long file then goes through the same few pages of the cache, which is faster than taking new
    /// ones, and pushes nothing else out.
    fn pass_over(&self, offset: u64, length: usize) {
        let end = offset + length as u64;
        if end / WRITE_BEHIND != offset / WRITE_BEHIND {
            rustix::fs::fadvise(
                &self.0,
                0,
                end.try_into().ok(),
                rustix::fs::Advice::DontNeed,
            )
            .ok();
        }
    }

    fn write_at(&self, bytes: &[u8], offset: u64) -> io::Result<()> {
        self.0.write_all_at(bytes, offset)?;
        let strides = (offset + bytes.len() as u64) / WRITE_BEHIND;
        if strides != offset / WRITE_BEHIND {
            let (start, length) = ((strides - 1) * WRITE_BEHIND, WRITE_BEHIND.try_into().ok());
            // It is only advice: dirty pages are queued for writing, and stay cached.
            rustix::fs::fadvise(&self.0, start, length, rustix::fs::Advice::DontNeed).ok();
        }
        Ok(())
    }

    fn length(&self) -> io::Result<u64> {
        Ok(self.0.metadata()?.len())
    }

    fn set_length(&self, length: u64) -> io::Result<()> {
        self.0.set_len(length)
    }

    fn reserve(&self, length: u64) -> io::Result<()> {
        match rustix::fs::fallocate(&self.0, FallocateFlags::KEEP_SIZE, 0, length.max(1)) {
            Ok(()) | Err(Errno::OPNOTSUPP) => Ok(()),
            Err(error) => Err(error.into()),
        }
    }

    fn sync(&self) -> io::Result<()> {
        self.0.sync_all()
    }

    fn birthmark(&self) -> io::Result<Birthmark> {
        let facts = self.0.metadata()?;
        let born = facts
            .created()
            .ok()
            .and_then(|at| at.duration_since(SystemTime::UNIX_EPOCH).ok());
        let born = born.unwrap_or_default().as_nanos() as u64;
        let inode = if born == 0 { facts.ino() } else { 0 };
        Ok((u128::from(inode) << 64 | u128::from(born)).to_be_bytes())
    }

    fn touch(&self) -> io::Result<()> {
        let now = SystemTime::now();
        self.0
            .set_times(fs::FileTimes::new().set_accessed(now).set_modified(now))
    }

    fn is_linked(&self) -> io::Result<bool> {
        Ok(self.0.metadata()?.nlink() > 0)
    }

    fn lock(&self) -> io::Result<()> {
        self.0.lock()
    }

    fn lock_shared(&self) -> io::Result<()> {
        self.0.lock_shared()
    }

    fn try_lock(&self) -> io::Result<bool> {
        match self.0.try_lock() {
            Ok(()) => Ok(true),
            Err(TryLockError::WouldBlock) => Ok(false),
            Err(TryLockError::Error(error)) => Err(error),
        }
    }
}
