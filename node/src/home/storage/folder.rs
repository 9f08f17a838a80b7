//! A folder in a home, which one kind of state has to itself.

use std::{
    io,
    ops::Deref,
    path::{Path, PathBuf},
};

use super::{disk, secrets::Secrets};
use crate::system::File;

/// Every home has this file.
pub(crate) const IDENTITY_FILE: &str = "identity.json";

#[derive(Clone)]
pub(crate) struct StoreFolder {
    home: PathBuf,
    path: PathBuf,
    pub(crate) secrets: Secrets,
}

impl StoreFolder {
    pub(crate) fn new(home: &Path, name: &str, secrets: Secrets) -> Self {
        Self {
            secrets,
            home: home.into(),
            path: home.join(name),
        }
    }

    /// Fails while the home's drive is away. The bare mount point would pass for a home that holds
    /// nothing, and whatever was written there would vanish when the drive came back.
    pub(crate) fn require_home(&self) -> io::Result<()> {
        match disk::exists(&self.home.join(IDENTITY_FILE))? {
            true => Ok(()),
            false => Err(io::Error::other(format!(
                "the home {} is gone; mount its drive again, or restore it",
                self.home.display()
            ))),
        }
    }

    /// Waits for the folder's lock, and makes the folder if need be.
    pub(crate) fn lock(&self) -> io::Result<File> {
        self.require_home()?;
        disk::lock(&self.path)
    }
}

impl Deref for StoreFolder {
    type Target = Path;

    fn deref(&self) -> &Path {
        &self.path
    }
}
