//! A receiver's key as it lies on the disk, where it may be sealed.

use std::{io, path::Path};

use panini_protocol::{
    GroupPolicy, PublicIdentity, SecretBytes,
    keys::{HeldKey, OpeningKey},
    sealing::Envelope,
};

use super::receipt::Receipt;
use crate::home::storage::{Secrets, disk, secret_file};

pub(super) enum StoredKey {
    Clear(HeldKey),
    /// The whole file, which this process cannot open.
    Sealed(SecretBytes),
}

impl StoredKey {
    /// A damaged key is as good as none, and must not stand in the way of a new one.
    pub(super) fn read(path: &Path, secrets: &Secrets) -> io::Result<Option<Self>> {
        let Some(stored) = disk::unless_damaged(secret_file::read(path))?.flatten() else {
            return Ok(None);
        };
        if secrets.unsealing.is_none() && Envelope::parse(&stored).is_some() {
            return Ok(Some(Self::Sealed(stored)));
        }
        let key = disk::unless_damaged(secrets.unseal(stored, path))?;
        Ok(key
            .and_then(|key| HeldKey::from_bytes(&key))
            .map(Self::Clear))
    }

    /// A sealed key cannot be compared, and so counts as another.
    pub(super) fn is_same_as(&self, fresh: &HeldKey) -> bool {
        matches!(self, Self::Clear(key) if key.is_same_as(fresh))
    }

    pub(super) fn is_accepted_by(
        &self,
        policy: &GroupPolicy,
        sender: &PublicIdentity,
        own: &PublicIdentity,
    ) -> bool {
        match self {
            Self::Clear(key) => policy.check_key(key, sender, own).is_ok(),
            Self::Sealed(file) => Envelope::parse(file)
                .is_some_and(|envelope| policy.check_label(envelope.label, sender, own).is_ok()),
        }
    }

    /// What to store beside one message: its opening key, or the sealed key that this follows from.
    /// There is nothing if the key has moved past the message's step.
    pub(super) fn for_message(
        self,
        receipt: &Receipt,
        secrets: &Secrets,
    ) -> io::Result<Option<SecretBytes>> {
        match self {
            Self::Clear(key) => derive(key, receipt)
                .map(|key| secrets.seal(&[], &key.to_bytes()))
                .transpose(),
            Self::Sealed(file) => Ok(Some(file)),
        }
    }
}

fn derive(mut key: HeldKey, receipt: &Receipt) -> Option<OpeningKey> {
    key.move_to(receipt.step())
        .then(|| key.for_message(receipt.anycast.0, receipt.message.0))
}

/// Only an anycast's own key is sealed with a label.
fn is_anycasts_key(stored: &[u8]) -> bool {
    Envelope::parse(stored).is_some_and(|envelope| !envelope.label.is_empty())
}

/// Reads what [`StoredKey::for_message`] gave.
pub(super) fn opening_key(
    path: &Path,
    receipt: &Receipt,
    secrets: &Secrets,
) -> io::Result<OpeningKey> {
    let stored = secret_file::read(path)?.ok_or_else(|| disk::damaged(path))?;
    let is_anycasts = is_anycasts_key(&stored);
    let bytes = secrets.unseal(stored, path)?;
    let key = match is_anycasts {
        true => HeldKey::from_bytes(&bytes).and_then(|key| derive(key, receipt)),
        false => OpeningKey::from_bytes(&bytes),
    };
    key.ok_or_else(|| disk::damaged(path))
}

/// Where a sealed listener has put the anycast's key beside a message, this leaves only the key for
/// that message. The caller holds the store's lock.
pub(super) fn narrow(path: &Path, receipt: &Receipt, secrets: &Secrets) -> io::Result<()> {
    match secret_file::read(path)? {
        Some(stored) if is_anycasts_key(&stored) => {
            secrets.write(path, &opening_key(path, receipt, secrets)?.to_bytes())
        }
        _ => Ok(()),
    }
}
