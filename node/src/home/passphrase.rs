//! A home's passphrase.
//!
//! Secrets are sealed for one key pair, which the home keeps for life, and the passphrase seals only
//! that pair's secret half. So changing the passphrase rewrites one file.

use std::{io, sync::Arc};

use panini_protocol::{
    Identity,
    passphrase::Guard,
    sealing::{Envelope, UnsealingKey},
};
use rand::Rng;

use super::{
    error::{Error, Result},
    identity::{Home, LISTEN_LOCK, SEND_LOCK},
    identity_file::{IdentityFile, PassphraseLock, SecretKey},
    receiving::ReceiverStore,
    sending::SenderStore,
    storage::{IDENTITY_FILE, Secrets, disk, record::Hex},
    stretching::{check_new, stretch, warn_if_known},
};
use crate::system::Random;

impl Home {
    /// Gives this home its passphrase, if it has one. A wrong one changes nothing. This blocks for
    /// about a second.
    pub fn unlock(&mut self, passphrase: &str) -> Result<()> {
        let (file, path) = (
            IdentityFile::read(&self.folder)?,
            self.folder.join(IDENTITY_FILE),
        );
        let Some(lock) = file.lock else {
            return Ok(());
        };
        let outer = UnsealingKey::from_passphrase(&stretch(passphrase, &lock.salt.0, Guard::Home)?);
        let envelope =
            Envelope::parse(&lock.unsealing_key.0).ok_or_else(|| disk::damaged(&path))?;
        let key = outer.unseal(&envelope).ok_or_else(|| {
            Error::input(
                "wrong passphrase: that is not this home's passphrase; nothing was changed",
            )
        })?;
        // Whoever swapped the public half would be able to open all that was sealed since.
        let key = UnsealingKey::from_bytes(&key).filter(|key| key.public().0 == lock.sealing_key.0);
        let secrets = secrets_of(Arc::new(key.ok_or_else(|| disk::damaged(&path))?));
        if let SecretKey::Sealed(sealed) = file.key {
            let identity = Identity::from_pkcs8(&secrets.unseal(sealed.into(), &path)?).ok();
            let identity = identity.filter(|identity| identity.public() == self.card.identity());
            self.identity = Some(Arc::new(identity.ok_or_else(|| disk::damaged(&path))?));
        }
        self.secrets = secrets;
        warn_if_known(
            passphrase,
            "this home's passphrase",
            "`panini passphrase set` changes it",
        );
        self.seal_what_is_left();
        Ok(())
    }

    /// Finishes a first [`Self::set_passphrase`] that was cut short. That takes no passphrase.
    #[doc(hidden)]
    pub fn seal_what_is_left(&self) {
        let lock = IdentityFile::read(&self.folder)
            .ok()
            .and_then(|file| file.lock);
        if lock.is_some_and(|lock| !lock.is_all_sealed)
            && self.secrets.sealing.is_some()
            && let Err(error) = self.finish_sealing()
        {
            tracing::warn!("some secrets from before the passphrase are not sealed yet: {error}");
        }
    }

    /// Puts this home's secrets under a passphrase of at least 8 characters, or changes the one that
    /// [`Self::unlock`] was given. After a crash, either the old one or the new one opens it all.
    ///
    /// What a listener needs unattended stays usable: the identity key of a home with an address,
    /// its onion key, and the triggers that it keeps.
    pub fn set_passphrase(&mut self, passphrase: &str) -> Result<()> {
        check_new(passphrase)?;
        self.require_unlocked()?;
        let salt = Random.r#gen();
        let outer = UnsealingKey::from_passphrase(&stretch(passphrase, &salt, Guard::Home)?);
        let folder_lock = self.store_folder("").lock()?;
        self.require_current()?;
        let mut file = IdentityFile::read(&self.folder)?;
        let (key, _in_use) = match &self.secrets.unsealing {
            Some(key) => (key.clone(), None),
            None => (
                Arc::new(UnsealingKey::generate(&mut Random)),
                Some([self.claim(LISTEN_LOCK)?, self.claim(SEND_LOCK)?]),
            ),
        };
        let sealed = secrets_of(Arc::new(outer)).seal(&[], &key.to_bytes())?;
        let is_all_sealed = file.lock.is_some_and(|lock| lock.is_all_sealed);
        file.lock = Some(PassphraseLock {
            salt: Hex(salt),
            sealing_key: Hex(key.public().0),
            unsealing_key: Hex(sealed[..].try_into().map_err(io::Error::other)?),
            is_all_sealed,
        });
        let secrets = secrets_of(key);
        if file.card.address().is_none() {
            let der = self.identity()?.to_pkcs8().map_err(io::Error::other)?;
            file.key = SecretKey::Sealed(secrets.seal(&[], &der)?.to_vec());
        }
        file.write(&self.folder)?;
        self.secrets = secrets;
        drop(folder_lock);
        if !is_all_sealed {
            self.finish_sealing().map_err(|error| {
                io::Error::other(format!("the passphrase is set, but some secrets are not sealed yet: {error}. The next command seals them"))
            })?;
        }
        Ok(())
    }

    fn claim(&self, lock: &str) -> Result<crate::system::File> {
        disk::claim(&self.folder.join(lock))?.ok_or_else(|| {
            Error::input("another `panini` is listening or sending from this home, and would go on writing secrets in the clear; stop it first")
        })
    }

    fn finish_sealing(&self) -> Result<()> {
        let _lock = self.store_folder("").lock()?;
        SenderStore::of(self).seal_all()?;
        ReceiverStore::of(self).seal_all()?;
        let mut file = IdentityFile::read(&self.folder)?;
        file.lock
            .iter_mut()
            .for_each(|lock| lock.is_all_sealed = true);
        Ok(file.write(&self.folder)?)
    }
}

fn secrets_of(key: Arc<UnsealingKey>) -> Secrets {
    Secrets {
        sealing: Some(key.public()),
        unsealing: Some(key),
    }
}
