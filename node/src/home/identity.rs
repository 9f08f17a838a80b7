//! A home: the folder with a node's identity, readable by its owner alone.

use std::{
    io,
    path::{Path, PathBuf},
    sync::Arc,
};

use panini_protocol::{AnycastId, Identity, owner_key::OwnerKey};

use super::{
    card::{self, Card},
    error::{Error, Result},
    identity_file::{IdentityFile, SecretKey},
    storage::{IDENTITY_FILE, Secrets, StoreFolder, disk},
};
use crate::{
    system::{self, Random},
    transport::tor,
};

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
        Self::create_as(folder, identity, card, false, first)
    }

    pub(super) fn create_as(
        folder: &Path,
        identity: Identity,
        card: Card,
        is_tor_only: bool,
        first: impl FnOnce() -> io::Result<()>,
    ) -> Result<Self> {
        let path = folder.join(IDENTITY_FILE);
        let unwritable = |error| Error::input(format!("cannot write {error}; give another --home"));
        require_owner(folder)?;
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
            is_tor_only,
        };
        first()
            .and_then(|()| file.write(folder))
            .map_err(unwritable)?;
        Self::open(folder)
    }

    /// Opens the home that [`Self::create`] or `panini init` made in `folder`. If it has a
    /// passphrase, sending and opening take [`Self::unlock`] first.
    pub fn open(folder: &Path) -> Result<Self> {
        require_owner(&folder.join(IDENTITY_FILE))?;
        let IdentityFile {
            card,
            key,
            lock,
            is_tor_only,
        } = IdentityFile::read(folder)?;
        if is_tor_only {
            tor::set_tor_only();
        }
        let identity = match key {
            SecretKey::Clear(identity) => Some(identity),
            SecretKey::Sealed(_) => None,
        };
        let mut secrets = Secrets {
            sealing: lock.map(|lock| lock.sealing_key),
            ..Secrets::default()
        };
        if secrets.sealing.as_ref().is_some_and(|key| !key.is_hybrid()) {
            let folder = folder.to_owned();
            // The first hybrid key stays, as any key does that was there at the start.
            let hybrid = std::sync::OnceLock::new();
            let read = move || {
                hybrid.get().cloned().or_else(|| {
                    let key = IdentityFile::read(&folder).ok()?.lock?.sealing_key;
                    key.is_hybrid().then(|| hybrid.get_or_init(|| key).clone())
                })
            };
            secrets.stored_key = Some(Arc::new(read));
        }
        Ok(Self {
            folder: folder.into(),
            identity,
            card,
            secrets,
        })
    }

    /// Where it lies.
    pub fn folder(&self) -> &Path {
        &self.folder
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
        IdentityFile {
            card: card.clone(),
            key: SecretKey::Clear(self.identity()?),
            ..IdentityFile::read(&self.folder)?
        }
        .write(&self.folder)?;
        self.card = card;
        Ok(())
    }

    /// Stores that this home dials nothing but through Tor. Opening it then does
    /// [`tor::set_tor_only`], which holds for the whole process.
    pub fn set_tor_only(&self) -> Result<()> {
        let _lock = self.store_folder("").lock()?;
        tor::set_tor_only();
        let file = IdentityFile {
            is_tor_only: true,
            ..IdentityFile::read(&self.folder)?
        };
        Ok(file.write(&self.folder)?)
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

    pub(crate) fn owner_key(&self, id: AnycastId) -> io::Result<OwnerKey> {
        Ok(OwnerKey::new(&*self.identity()?, id))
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

/// Whatever root wrote in a user's home would be root's, and its listener could not read it.
fn require_owner(path: &Path) -> Result<()> {
    match system::current().files().foreign_owner(path) {
        Some(user) => Err(Error::input(format!(
            "{} belongs to user {user}, who could not read what root wrote there, so nothing was done; run this as that user, as with `sudo -u '#{user}' panini`",
            path.display()
        ))),
        None => Ok(()),
    }
}

const LOCKED: &str = "this home has a passphrase, and is locked; give it with --passphrase-file, or to `Home::unlock`";
