//! A home's secret files. Once it has a passphrase, each is written sealed, which takes only a public
//! key, and read with the key that the passphrase unlocks.

use std::{io, path::Path, sync::Arc};

use panini_protocol::{
    SecretBytes,
    sealing::{Envelope, SealingKey, UnsealingKey},
};

use super::{disk, secret_file};
use crate::system::Random;

/// Reads the home's hybrid sealing key, once it has one.
type StoredSealingKey = Arc<dyn Fn() -> Option<SealingKey> + Send + Sync>;

#[derive(Clone, Default)]
pub(crate) struct Secrets {
    /// Absent in a home without a passphrase.
    pub(crate) sealing: Option<SealingKey>,
    /// Absent until the passphrase is given.
    pub(crate) unsealing: Option<Arc<UnsealingKey>>,
    /// Present while `sealing` is classical. A sealed listener runs for months, and must follow when
    /// another command moves the home to its hybrid key.
    pub(crate) stored_key: Option<StoredSealingKey>,
}

impl Secrets {
    /// A secret as it is stored. `label` stays in the clear beside it.
    pub(crate) fn seal(&self, label: &[u8], secret: &[u8]) -> io::Result<SecretBytes> {
        let newer = self.stored_key.as_ref().and_then(|read| read());
        let Some(key) = newer.as_ref().or(self.sealing.as_ref()) else {
            return Ok(secret.to_vec().into());
        };
        let sealed = key.seal(label, secret, &mut Random);
        sealed.map(Into::into).ok_or_else(|| {
            io::Error::other("the home's sealing key is damaged; restore identity.json")
        })
    }

    /// The secret in `stored`, which was read from `path`, and may or may not be sealed.
    pub(crate) fn unseal(&self, stored: SecretBytes, path: &Path) -> io::Result<SecretBytes> {
        match (Envelope::parse(&stored), &self.unsealing) {
            (None, _) => Ok(stored),
            (Some(envelope), Some(key)) => key.unseal(&envelope).ok_or_else(|| disk::damaged(path)),
            (Some(_), None) => Err(io::Error::other(format!(
                "{} is sealed, and takes this home's passphrase",
                path.display()
            ))),
        }
    }

    pub(crate) fn write(&self, path: &Path, secret: &[u8]) -> io::Result<()> {
        secret_file::write(path, &self.seal(&[], secret)?)
    }

    pub(crate) fn read(&self, path: &Path) -> io::Result<Option<SecretBytes>> {
        secret_file::read(path)?
            .map(|stored| self.unseal(stored, path))
            .transpose()
    }

    /// Reads a secret with `parse`, which gives nothing for bytes that it does not know.
    pub(crate) fn load<T>(
        &self,
        path: &Path,
        parse: impl FnOnce(&[u8]) -> Option<T>,
    ) -> io::Result<Option<T>> {
        self.read(path)?
            .map(|bytes| parse(&bytes).ok_or_else(|| disk::damaged(path)))
            .transpose()
    }

    /// Seals a file that was written before the home had a passphrase. With the passphrase, it also
    /// seals a classical one anew. The caller holds its lock.
    pub(crate) fn seal_file(
        &self,
        path: &Path,
        label: impl FnOnce(&[u8]) -> Vec<u8>,
    ) -> io::Result<()> {
        // What is damaged stays for its owner to erase.
        let Some(stored) = disk::unless_damaged(secret_file::read(path))? else {
            return Ok(());
        };
        // Part of it may be left, where shredding was cut short.
        let Some(stored) = stored else {
            return disk::shred(path).map(drop);
        };
        let sealed = match (Envelope::parse(&stored), &self.unsealing) {
            (None, _) => self.seal(&label(&stored), &stored)?,
            (Some(envelope), Some(key)) if !envelope.is_hybrid() => match key.unseal(&envelope) {
                Some(secret) => self.seal(envelope.label, &secret)?,
                None => return Ok(()),
            },
            (Some(_), _) => return Ok(()),
        };
        secret_file::write(path, &sealed)
    }
}
