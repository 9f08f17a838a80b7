//! A home: the folder with a node's identity, readable by its owner alone.

use std::{
    io,
    path::{Path, PathBuf},
    sync::Arc,
};

use panini_protocol::{Identity, sealing::SealingKey};

use super::{
    card::{self, Card},
    error::{Error, Result},
    identity_file::{IdentityFile, SecretKey},
    storage::{IDENTITY_FILE, Secrets, StoreFolder, disk},
};
use crate::system::{self, Random};

/// A listener holds this file's lock, and every outbox a share of the next one's.
pub(crate) const LISTEN_LOCK: &str = "listen.lock";
pub(crate) const SEND_LOCK: &str = "send.lock";

/// A node's identity and state, in one folder.
#[derive(Clone)]
pub struct Home {
    pub(crate) folder: PathBuf,
    /// Absent while it is under the passphrase.
    pub(super) identity: Option<Arc<Identity>>,
    pub(crate) card: Card,
    pub(super) secrets: Secrets,
}

impl Home {
    /// Makes a new identity in `folder`. It never overwrites one. Only a node with an address,
    /// `host:port`, can listen.
    pub fn create(folder: &Path, name: &str, address: Option<&str>) -> Result<Self> {
        Self::create_with(folder, name, address, || Ok(()))
    }

    /// `first` writes what the home must not be without.
    pub(super) fn create_with(
        folder: &Path,
        name: &str,
        address: Option<&str>,
        first: impl FnOnce() -> io::Result<()>,
    ) -> Result<Self> {
        let identity = Identity::generate(&mut Random);
        let address = address.map(card::typed_address).transpose()?;
        let card = Card::new(identity.public(), name, address.as_deref(), true)?;
        let path = folder.join(IDENTITY_FILE);
        let unwritable = |error| Error::input(format!("cannot write {error}; give another --home"));
        let _lock = disk::lock(folder).map_err(unwritable)?;
        if disk::exists(&path)? || system::current().files().read_link(&path).is_ok() {
            return Err(Error::input(format!(
                "{} exists, and is never overwritten; `panini card` prints its card, or give another --home",
                path.display()
            )));
        }
        let file = IdentityFile {
            card,
            key: SecretKey::Clear(Arc::new(identity)),
            lock: None,
        };
        first()
            .and_then(|()| file.write(folder))
            .map_err(unwritable)?;
        Self::open(folder)
    }

    /// Opens the home that [`Self::create`] or `panini init` made in `folder`. If it has a
    /// passphrase, sending and opening take [`Self::unlock`] first.
    pub fn open(folder: &Path) -> Result<Self> {
        let IdentityFile { card, key, lock } = IdentityFile::read(folder)?;
        let identity = match key {
            SecretKey::Clear(identity) => Some(identity),
            SecretKey::Sealed(_) => None,
        };
        let secrets = Secrets {
            sealing: lock.map(|lock| SealingKey(lock.sealing_key.0)),
            unsealing: None,
        };
        Ok(Self {
            folder: folder.into(),
            identity,
            card,
            secrets,
        })
    }

    /// This node's own card.
    pub fn card(&self) -> &Card {
        &self.card
    }

    /// Stores a new address, `host:port`, for this node. Its keys stay the same, so others can take
    /// the new [`Self::card`] in place of the old one. The identity key of a home with an address is
    /// not under its passphrase.
    pub fn set_address(&mut self, address: &str) -> Result<()> {
        let address = card::typed_address(address)?;
        let card = Card::new(self.card.identity(), self.card.name(), Some(&address), true)?;
        let _lock = self.store_folder("").lock()?;
        let (key, lock) = (
            SecretKey::Clear(self.identity()?),
            IdentityFile::read(&self.folder)?.lock,
        );
        IdentityFile {
            card: card.clone(),
            key,
            lock,
        }
        .write(&self.folder)?;
        self.card = card;
        Ok(())
    }

    /// Whether this home has a passphrase that has not been given.
    pub fn is_locked(&self) -> bool {
        self.secrets.sealing.is_some() && self.secrets.unsealing.is_none()
    }

    /// Whether even its identity key is under that passphrase, so that it can talk to nobody.
    pub fn is_identity_locked(&self) -> bool {
        self.identity.is_none()
    }

    pub(crate) fn identity(&self) -> io::Result<Arc<Identity>> {
        self.identity
            .clone()
            .ok_or_else(|| io::Error::other(LOCKED))
    }

    pub(crate) fn require_unlocked(&self) -> Result<()> {
        match self.is_locked() {
            true => Err(Error::input(LOCKED)),
            false => Ok(()),
        }
    }

    /// A process that opened the home before it got its passphrase would write secrets in the clear.
    pub(crate) fn require_current(&self) -> Result<()> {
        self.store_folder("").require_home()?;
        match self.secrets.sealing.is_none() && IdentityFile::read(&self.folder)?.lock.is_some() {
            true => Err(Error::input(
                "this home has just been given a passphrase; run the command again",
            )),
            false => Ok(()),
        }
    }

    pub(crate) fn store_folder(&self, name: &str) -> StoreFolder {
        StoreFolder::new(&self.folder, name, self.secrets.clone())
    }
}

const LOCKED: &str = "this home has a passphrase, and is locked; give it with --passphrase-file, or to `Home::unlock`";
