//! A receiver's key as it lies on the disk, where it may be sealed.

use std::{io, path::Path};

use panini_protocol::{
    AnycastId, GroupPolicy, PublicIdentity, SecretBytes,
    keys::{HeldKey, OpeningKey},
    request::MessageId,
    sealing::Envelope,
};

use crate::home::storage::{Secrets, disk};

pub(super) enum StoredKey {
    Clear(HeldKey),
    /// The whole file, which this process cannot open.
    Sealed(SecretBytes),
}

impl StoredKey {
    pub(super) fn read(path: &Path, secrets: &Secrets) -> io::Result<Option<Self>> {
        let Some(stored) = disk::read_secret(path)? else {
            return Ok(None);
        };
        if secrets.unsealing.is_none() && Envelope::parse(&stored).is_some() {
            return Ok(Some(Self::Sealed(stored)));
        }
        let key = HeldKey::from_bytes(&secrets.unseal(stored, path)?);
        Ok(Some(Self::Clear(key.ok_or_else(|| disk::damaged(path))?)))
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
    pub(super) fn for_message(
        self,
        id: AnycastId,
        message: MessageId,
        secrets: &Secrets,
    ) -> io::Result<SecretBytes> {
        match self {
            Self::Clear(key) => secrets.seal(&[], &key.for_message(id, message).to_bytes()),
            Self::Sealed(file) => Ok(file),
        }
    }
}

/// Reads what [`StoredKey::for_message`] gave. Only an anycast's own key is sealed with a label.
pub(super) fn opening_key(
    path: &Path,
    id: AnycastId,
    message: MessageId,
    secrets: &Secrets,
) -> io::Result<OpeningKey> {
    let stored = disk::read_secret(path)?.ok_or_else(|| disk::damaged(path))?;
    let has_label = Envelope::parse(&stored).is_some_and(|envelope| !envelope.label.is_empty());
    let bytes = secrets.unseal(stored, path)?;
    let key = match has_label {
        true => HeldKey::from_bytes(&bytes).map(|key| key.for_message(id, message)),
        false => OpeningKey::from_bytes(&bytes),
    };
    key.ok_or_else(|| disk::damaged(path))
}
