//! A message's way from its source to a ciphertext on the disk, one chunk at a time.

use std::{
    fs::File,
    io::{self, Read, Write},
    path::{Path, PathBuf},
};

use panini_protocol::{
    SecretBytes,
    limits::MAX_STREAM,
    stream::{CHUNK, Encrypted, Encryptor, TAG},
};
use rand::rngs::OsRng;

use crate::home::{
    Error, Result,
    disk::{self, At},
};

/// The bytes to send, up to 64 GiB. They are read once, and only their ciphertext is stored.
pub struct Message {
    source: Box<dyn Read + Send>,
    name: String,
    pub(super) size: Option<u64>,
}

/// A ciphertext that belongs to no anycast yet. Dropping it removes the file.
pub(super) struct Spool {
    pub(super) path: PathBuf,
    /// Locked, which tells it from one that a crash left behind.
    pub(super) file: File,
}

impl Drop for Spool {
    fn drop(&mut self) {
        // The next send clears away what cannot be removed now.
        disk::remove(&self.path).ok();
    }
}

impl Message {
    pub fn open(path: &Path) -> Result<Self> {
        let name = path.display().to_string();
        let opened = File::open(path).and_then(|file| Ok((file.metadata()?, file)));
        let (facts, file) = opened.map_err(|error| unreadable(&name, error))?;
        if facts.is_dir() {
            return Err(Error::input(format!(
                "{name} is a folder; pack it into one file first"
            )));
        }
        let size = facts.is_file().then_some(facts.len());
        if size > Some(MAX_STREAM) {
            return Err(too_large(&name));
        }
        Ok(Self {
            source: Box::new(file),
            name,
            size,
        })
    }

    pub fn from_reader(source: impl Read + Send + 'static) -> Self {
        Self {
            source: Box::new(source),
            name: "the message".into(),
            size: None,
        }
    }

    pub(super) fn encrypt(
        mut self,
        mut file: File,
        path: &Path,
        progress: impl Fn(u64),
    ) -> Result<Encrypted> {
        let mut encryptor = Encryptor::new(&mut OsRng);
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
            file.write_all(&chunk).at(path).map_err(no_room)?;
            disk::write_behind(&file, written, written + chunk.len() as u64);
            written += chunk.len() as u64;
            progress(read);
            if length < CHUNK {
                file.sync_all().at(path).map_err(no_room)?;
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
