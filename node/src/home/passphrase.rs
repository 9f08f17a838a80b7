//! A home's passphrase.
//!
//! Secrets are sealed for one key pair, which the home keeps for life, and the passphrase seals only
//! that pair's secret half. So changing the passphrase rewrites one file.
//!
//! The pair of an earlier release is classical. Such a home gets a hybrid one when it is next unlocked.

use std::{io, sync::Arc};

use panini_protocol::{
    Identity,
    passphrase::{Guard, Proof, Salt},
    sealing::UnsealingKey,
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
        self.unlock_untouched(passphrase).map(|upkeep| upkeep())
    }

    /// Like [`Self::unlock`], but it writes nothing until the result is called. Opening an inbox does
    /// that last, or the home's times would show how long the opening took.
    #[doc(hidden)]
    pub fn unlock_untouched(&mut self, passphrase: &str) -> Result<Box<dyn FnOnce() + Send>> {
        let (file, path) = (
            IdentityFile::read(&self.folder)?,
            self.folder.join(IDENTITY_FILE),
        );
        let Some(lock) = file.lock else {
            return Ok(Box::new(|| ()));
        };
        let stretched = stretch(passphrase, &lock.salt.0, Guard::Home)?;
        let key = UnsealingKey::unlock(&lock.unsealing_key, &stretched).ok_or_else(|| {
            Error::input(
                "wrong passphrase: that is not this home's passphrase; nothing was changed",
            )
        })?;
        // Whoever swapped the public half would be able to open all that was sealed since.
        if !key.belongs_to(&lock.sealing_key) {
            return Err(disk::damaged(&path).into());
        }
        let key = Arc::new(key);
        let secrets = secrets_of(key.clone());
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
        let home = self.clone();
        Ok(Box::new(move || {
            if !key.has_classical_half() {
                home.seal_what_is_left();
            } else if let Err(error) = home.move_to_hybrid_key(&key, lock.salt.0, &stretched) {
                tracing::warn!(
                    "some secrets in this home may still be sealed with X25519 alone, which a quantum computer could break: {error}. The next command that takes the passphrase tries again"
                );
            }
        }))
    }

    /// Whether secrets in this home are still sealed with X25519 alone, as an earlier release did it.
    /// [`Self::unlock`] seals them anew, with ML-KEM too.
    pub fn has_classical_seals(&self) -> bool {
        let file = IdentityFile::read(&self.folder).ok();
        file.and_then(|file| file.lock)
            .is_some_and(|lock| lock.has_classical_files)
    }

    /// The new lock is stored first, and opens files of both kinds, so a crash loses nothing. It
    /// tries no key on a message, and takes the same files whether this home was picked or not.
    ///
    /// Every later unlocking looks at the files again, since a listener of the earlier release may
    /// have been left running.
    fn move_to_hybrid_key(&self, key: &UnsealingKey, salt: Salt, stretched: &Proof) -> Result<()> {
        let folder_lock = self.store_folder("").lock()?;
        let file = IdentityFile::read(&self.folder)?;
        let was_classical = file
            .lock
            .as_ref()
            .is_some_and(|lock| !lock.sealing_key.is_hybrid());
        if was_classical {
            self.write_lock(file, key, salt, stretched)?;
        }
        drop(folder_lock);
        self.finish_sealing()?;
        if was_classical {
            tracing::info!(
                "this home's secrets are now sealed with ML-KEM as well as X25519. Backups from before are not, and an earlier release no longer opens the home"
            );
        }
        Ok(())
    }

    /// Stores `key` under the passphrase. The caller holds the lock of the home's folder.
    fn write_lock(
        &self,
        mut file: IdentityFile,
        key: &UnsealingKey,
        salt: Salt,
        stretched: &Proof,
    ) -> Result<()> {
        let earlier = file.lock.take();
        file.lock = Some(PassphraseLock {
            salt: Hex(salt),
            sealing_key: key.public(),
            unsealing_key: key.lock(stretched, &mut Random),
            is_all_sealed: earlier.as_ref().is_some_and(|lock| lock.is_all_sealed),
            has_classical_files: earlier.is_some_and(|lock| lock.has_classical_files),
        });
        if file.card.address().is_none() {
            let der = self.identity()?.to_pkcs8().map_err(io::Error::other)?;
            let secrets = Secrets {
                sealing: Some(key.public()),
                ..Secrets::default()
            };
            file.key = SecretKey::Sealed(secrets.seal(&[], &der)?.to_vec());
        }
        Ok(file.write(&self.folder)?)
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
        let stretched = stretch(passphrase, &salt, Guard::Home)?;
        let folder_lock = self.store_folder("").lock()?;
        self.require_current()?;
        let file = IdentityFile::read(&self.folder)?;
        let (key, _in_use) = match &self.secrets.unsealing {
            Some(key) => (key.clone(), None),
            None => (
                Arc::new(UnsealingKey::generate(&mut Random)),
                Some([self.claim(LISTEN_LOCK)?, self.claim(SEND_LOCK)?]),
            ),
        };
        let is_all_sealed = file.lock.as_ref().is_some_and(|lock| lock.is_all_sealed);
        self.write_lock(file, &key, salt, &stretched)?;
        self.secrets = secrets_of(key);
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
        let Some(lock) = &mut file.lock else {
            return Ok(());
        };
        let has_classical_files = lock.has_classical_files && self.is_locked();
        if lock.is_all_sealed && lock.has_classical_files == has_classical_files {
            return Ok(());
        }
        (lock.is_all_sealed, lock.has_classical_files) = (true, has_classical_files);
        Ok(file.write(&self.folder)?)
    }
}

fn secrets_of(key: Arc<UnsealingKey>) -> Secrets {
    Secrets {
        sealing: Some(key.public()),
        unsealing: Some(key),
        stored_key: None,
    }
}
