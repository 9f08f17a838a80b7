//! A message's way from its source to a ciphertext on the disk, one chunk at a time.

use std::{
    fs::{self, Metadata},
    io::{self, Read},
    os::unix::ffi::OsStrExt,
    path::{Path, PathBuf},
};

use panini_protocol::{
    SecretBytes,
    limits::{MAX_FILE_NAME, MAX_STREAM},
    stream::{CHUNK, Encrypted, Encryptor, TAG},
};

use super::archive::Archive;
use crate::{
    home::{
        Error, Result,
        storage::disk::{self, At},
    },
    system::{File, Random},
};

const REHEARSAL: &str = "This is only a rehearsal, and you were picked to read it.

Had this been the real switch, you would now be holding its secret. The real one has a draw of its
own, so this says nothing about who will read that. There is nothing more to do.
";

/// The bytes to send, up to 64 GiB. They are read once, and only their ciphertext is stored.
pub struct Message {
    source: Box<dyn Read + Send>,
    name: String,
    /// A regular file, and what it was like when it was opened.
    file: Option<(fs::File, Metadata)>,
    /// What its readers are told that it is called. It may be empty.
    pub(super) file_name: SecretBytes,
    pub(super) spool: Option<Spool>,
    is_rehearsal: bool,
}

/// The file for a ciphertext that belongs to no anycast yet. It also shows other commands that this
/// one is under way. Dropping it removes the file, and the word that they have left for it.
#[doc(hidden)]
pub struct Spool {
    pub(crate) path: PathBuf,
    /// Locked, which tells it from one that a crash left behind.
    pub(crate) file: File,
}

impl Drop for Spool {
    fn drop(&mut self) {
        // The next send clears away what cannot be removed now.
        disk::remove(&self.path).ok();
        for note in notes_for(&self.path).unwrap_or_default() {
            disk::shred(&note).ok();
        }
    }
}

/// The files in which other commands have said what they sent while this spool was there.
pub(super) fn notes_for(spool: &Path) -> io::Result<Vec<PathBuf>> {
    let mut paths = disk::list_own(spool.parent().unwrap_or(spool))?;
    paths.retain(|path| {
        disk::has_extension(path, "fingerprint")
            && disk::id_in::<String>(path, 0) == disk::id_in(spool, 0)
    });
    Ok(paths)
}

impl Message {
    /// The contents of a file, with its name, or of a named pipe. A folder becomes one tar archive.
    pub fn open(path: &Path) -> Result<Self> {
        let name = path.display().to_string();
        if path.is_dir() {
            return Self::of_folder(path).map_err(|error| unreadable(&name, error));
        }
        let file = fs::File::open(path).map_err(|error| unreadable(&name, error))?;
        let mut message = Self::from_file(file, name)?;
        // `/dev/stdin` and `/dev/fd/63` are not what any file is called.
        let is_named = message.file.is_some()
            && !path.starts_with("/dev/stdin")
            && !path.starts_with("/dev/fd")
            && !path.starts_with("/proc");
        let file_name = path
            .file_name()
            .map(OsStrExt::as_bytes)
            .filter(|name| is_named && name.len() <= MAX_FILE_NAME);
        message.file_name = file_name.unwrap_or_default().to_vec().into();
        Ok(message)
    }

    fn of_folder(path: &Path) -> io::Result<Self> {
        let real = path.canonicalize()?;
        let name = path
            .file_name()
            .or(real.file_name())
            .unwrap_or("folder".as_ref());
        let file_name = Some([name.as_bytes(), b".tar"].concat());
        let file_name = file_name.filter(|name| name.len() <= MAX_FILE_NAME);
        Ok(Self {
            name: path.display().to_string(),
            file_name: file_name.unwrap_or(b"folder.tar".into()).into(),
            ..Self::from_reader(Archive::of(path, name.as_ref())?)
        })
    }

    /// A harmless text. A switch that is armed with it is a rehearsal, and its keepers and all its
    /// receivers are told so.
    pub fn rehearsal() -> Self {
        Self {
            file_name: b"rehearsal.txt".to_vec().into(),
            is_rehearsal: true,
            ..Self::from_reader(REHEARSAL.as_bytes())
        }
    }

    /// Gives it another file name, of up to 255 bytes, or none if that is empty. Only the actual
    /// receivers can read the name.
    pub fn with_name(mut self, file_name: &str) -> Result<Self> {
        if file_name.len() > MAX_FILE_NAME {
            return Err(Error::input(format!(
                "a file name has at most {MAX_FILE_NAME} bytes; give a shorter one"
            )));
        }
        self.file_name = file_name.as_bytes().to_vec().into();
        Ok(self)
    }

    /// What is left to read of an open file or pipe. Errors call it `name`.
    pub fn from_file(file: fs::File, name: impl Into<String>) -> Result<Self> {
        let name = name.into();
        let facts = file.metadata().map_err(|error| unreadable(&name, error))?;
        if facts.is_dir() {
            return Err(Error::input(format!(
                "{name} is a folder; give it by its name"
            )));
        }
        if facts.is_file() && facts.len() > MAX_STREAM {
            return Err(too_large(&name));
        }
        Ok(Self {
            file: facts.is_file().then_some((file.try_clone()?, facts)),
            source: Box::new(file),
            file_name: SecretBytes::default(),
            spool: None,
            is_rehearsal: false,
            name,
        })
    }

    /// All that `source` gives until it ends.
    pub fn from_reader(source: impl Read + Send + 'static) -> Self {
        Self {
            source: Box::new(source),
            file_name: SecretBytes::default(),
            spool: None,
            name: "the message".into(),
            is_rehearsal: false,
            file: None,
        }
    }

    /// Counts the send as begun when that spool was made, and not only when it is called for.
    #[doc(hidden)]
    pub fn begun_with(self, spool: Option<Spool>) -> Self {
        Self { spool, ..self }
    }

    pub(crate) fn size(&self) -> Option<u64> {
        self.file.as_ref().map(|(_, facts)| facts.len())
    }

    /// A file that is written to while it is read would arrive as a mixture, or cut short.
    fn check_unchanged(&self) -> Result<()> {
        let Some((file, before)) = &self.file else {
            return Ok(());
        };
        let state = |facts: &Metadata| (facts.len(), facts.modified().ok());
        match state(&file.metadata()?) == state(before) {
            true => Ok(()),
            false => Err(Error::input(format!(
                "{} changed while it was read, so nothing was sent; send it once it is complete",
                self.name
            ))),
        }
    }

    pub(crate) fn encrypt(
        mut self,
        file: &File,
        path: &Path,
        progress: impl Fn(u64),
    ) -> Result<Encrypted> {
        let mut encryptor = match self.is_rehearsal {
            true => Encryptor::for_rehearsal(&mut Random),
            false => Encryptor::new(&mut Random),
        };
        // A buffer that grew would leave pieces of the message behind.
        let mut chunk = SecretBytes::new(Vec::with_capacity(CHUNK + TAG));
        let (mut read, mut written) = (0, 0);
        loop {
            let length = self
                .fill(&mut chunk)
                .map_err(|error| unreadable(&self.name, error))?;
            read += length as u64;
            if read > MAX_STREAM {
                return Err(too_large(&self.name));
            }
            encryptor.seal(&mut chunk);
            file.write_at(&chunk, written).at(path).map_err(no_room)?;
            written += chunk.len() as u64;
            progress(read);
            if length < CHUNK {
                self.check_unchanged()?;
                file.sync().at(path).map_err(no_room)?;
                return Ok(encryptor.finish());
            }
        }
    }

    /// Reads a full chunk, or what is left.
    fn fill(&mut self, chunk: &mut Vec<u8>) -> io::Result<usize> {
        chunk.resize(CHUNK, 0);
        let mut length = 0;
        while length < CHUNK {
            match self.source.read(&mut chunk[length..]) {
                Ok(0) => break,
                Ok(more) => length += more,
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                Err(error) => return Err(error),
            }
        }
        chunk.truncate(length);
        Ok(length)
    }
}

fn unreadable(name: &str, error: io::Error) -> Error {
    Error::input(format!("cannot read {name}: {error}"))
}

fn too_large(name: &str) -> Error {
    Error::input(format!(
        "{name} is over the limit of {} GiB; send a smaller file",
        MAX_STREAM >> 30
    ))
}

fn no_room(error: io::Error) -> io::Error {
    io::Error::other(format!(
        "cannot write {error}; the home needs room for the ciphertext. Nothing was sent"
    ))
}
