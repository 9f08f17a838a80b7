//! What kind of thing a user's name for an output stands for.

use std::{
    fs::{self, File, Metadata},
    io,
    os::{
        fd::AsFd,
        unix::fs::{FileTypeExt, MetadataExt},
    },
    path::{Path, PathBuf},
    sync::atomic::{AtomicBool, Ordering},
    time::Duration,
};

use rustix::{
    fs::{Mode, OFlags},
    io::Errno,
};

/// Linux's own limit on a chain of links.
const MAX_LINKS: usize = 40;

/// How often a named pipe is tried until it has a reader.
const READER_POLL: Duration = Duration::from_millis(50);

static IS_STOPPING: AtomicBool = AtomicBool::new(false);

/// After a signal, a pipe that nobody reads must not keep the process alive.
pub(crate) fn stop_waiting_for_readers() {
    IS_STOPPING.store(true, Ordering::Relaxed);
}

pub(super) enum Target {
    Stdout,
    Stderr,
    /// A device, a pipe, or a descriptor that another program holds open.
    InPlace,
    /// A regular file, by its own name and not a link's.
    Regular(PathBuf),
    /// The name that a new file must get.
    Absent(PathBuf),
}

impl Target {
    pub(super) fn of(path: &Path) -> io::Result<Self> {
        if is_stdout(path) {
            return Ok(Self::Stdout);
        }
        let is_a_folder = || io::Error::new(io::ErrorKind::IsADirectory, "it is a folder");
        // The kernel follows the links first, so that its rules for them hold.
        let found = match fs::metadata(path) {
            Ok(found) if found.is_dir() => return Err(is_a_folder()),
            Ok(found) => found,
            Err(error) if error.kind() != io::ErrorKind::NotFound => return Err(error),
            Err(error) if path.as_os_str().is_empty() => return Err(error),
            Err(_) if path.as_os_str().as_encoded_bytes().ends_with(b"/") => {
                return Err(is_a_folder());
            }
            Err(_) => return Ok(Self::Absent(follow_links(path))),
        };
        let file = follow_links(path);
        // Opened a second time, a stream's file would have a second position to write at.
        Ok(if is_stream(&found, io::stdout()) {
            Self::Stdout
        } else if is_stream(&found, io::stderr()) {
            Self::Stderr
        } else if found.file_type().is_socket() {
            return Err(io::Error::other("it is a socket"));
        } else if found.is_file() && !is_descriptor(&file) {
            Self::Regular(file)
        } else {
            Self::InPlace
        })
    }
}

/// Whether a name is `-`, which stands for standard output. A file of that name is `./-`.
pub fn is_stdout(path: &Path) -> bool {
    path.as_os_str() == "-"
}

/// Where a chain of symbolic links ends, even if nothing is there yet.
pub fn follow_links(path: &Path) -> PathBuf {
    let mut path = path.to_owned();
    for _ in 0..MAX_LINKS {
        match fs::read_link(&path) {
            Ok(next) if !is_descriptor(&path) => path = folder_of(&path).join(next),
            _ => break,
        }
    }
    path
}

/// Whether two outputs would spoil each other. A device such as `/dev/null` can take both.
pub fn is_same_file(first: &Path, second: &Path) -> bool {
    if is_stdout(first) || is_stdout(second) {
        return first == second;
    }
    let full_name = |path: &Path| {
        let file = follow_links(path);
        Some(
            folder_of(&file)
                .canonicalize()
                .ok()?
                .join(file.file_name()?),
        )
    };
    match (fs::metadata(first), fs::metadata(second)) {
        (Ok(first), Ok(second)) => first.is_file() && identity(&first) == identity(&second),
        _ => full_name(first).is_some_and(|name| Some(name) == full_name(second)),
    }
}

pub(super) fn folder_of(file: &Path) -> &Path {
    let parent = file
        .parent()
        .filter(|folder| !folder.as_os_str().is_empty());
    parent.unwrap_or(Path::new("."))
}

/// Opens without truncating. A named pipe is waited on until it has a reader, or a signal comes.
pub(super) fn open_in_place(path: &Path) -> io::Result<File> {
    let flags = OFlags::WRONLY | OFlags::APPEND | OFlags::NOCTTY | OFlags::CLOEXEC;
    let is_pipe = fs::metadata(path)?.file_type().is_fifo();
    loop {
        match rustix::fs::open(path, flags | OFlags::NONBLOCK, Mode::empty()) {
            Ok(file) => {
                rustix::fs::fcntl_setfl(&file, OFlags::APPEND)?;
                return Ok(file.into());
            }
            Err(Errno::NXIO) if is_pipe && IS_STOPPING.load(Ordering::Relaxed) => {
                return Err(io::Error::other("it is a pipe that nobody reads"));
            }
            Err(Errno::NXIO) if is_pipe => std::thread::sleep(READER_POLL),
            Err(error) => return Err(error.into()),
        }
    }
}

/// `/dev/fd/3` looks like a link to a file's name, but means the file that is open there.
fn is_descriptor(path: &Path) -> bool {
    folder_of(path).canonicalize().is_ok_and(|folder| {
        folder == Path::new("/dev/fd") || (folder.starts_with("/proc") && folder.ends_with("fd"))
    })
}

fn is_stream(file: &Metadata, stream: impl AsFd) -> bool {
    let open = stream.as_fd().try_clone_to_owned().map(File::from);
    open.and_then(|open| open.metadata())
        .is_ok_and(|open| identity(&open) == identity(file))
}

fn identity(file: &Metadata) -> (u64, u64) {
    (file.dev(), file.ino())
}
