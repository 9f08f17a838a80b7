//! `identity.json`: a node's key and card, and what its passphrase unlocks. It is replaced in one
//! step, so a crash leaves the old passphrase or the new one, and never neither.

use std::{borrow::Cow, io, path::Path, sync::Arc};

use panini_protocol::{Identity, PublicIdentity, sealing::SealingKey};
use serde::{Deserialize, Serialize};
use zeroize::Zeroizing;

use super::{
    card::Card,
    error::{Error, Result},
    storage::{
        IDENTITY_FILE, disk,
        record::{Hex, Text},
    },
};

pub(super) struct IdentityFile {
    pub(super) card: Card,
    pub(super) key: SecretKey,
    pub(super) lock: Option<PassphraseLock>,
    pub(super) is_tor_only: bool,
}

pub(super) enum SecretKey {
    Clear(Arc<Identity>),
    /// Only in a home that has a passphrase and no address. A listener needs its key unattended.
    Sealed(Vec<u8>),
}

#[derive(Clone)]
pub(super) struct PassphraseLock {
    pub(super) salt: Hex<16>,
    /// What the home's secrets are sealed for.
    pub(super) sealing_key: SealingKey,
    /// Its secret half, under the passphrase.
    pub(super) unsealing_key: Vec<u8>,
    /// False while secrets from before the passphrase may still lie in the clear.
    pub(super) is_all_sealed: bool,
    /// True while secrets may still be sealed for the classical key of an earlier release.
    pub(super) has_classical_files: bool,
}

#[derive(Serialize, Deserialize)]
struct StoredPassphraseLock {
    salt: Hex<16>,
    sealing_key: String,
    unsealing_key: String,
    is_all_sealed: bool,
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    has_classical_files: bool,
}

impl StoredPassphraseLock {
    fn of(lock: &PassphraseLock) -> Self {
        Self {
            salt: lock.salt,
            sealing_key: hex::encode(lock.sealing_key.as_bytes()),
            unsealing_key: hex::encode(&lock.unsealing_key),
            is_all_sealed: lock.is_all_sealed,
            has_classical_files: lock.has_classical_files && lock.sealing_key.is_hybrid(),
        }
    }

    fn parse(&self, format: u32) -> Option<PassphraseLock> {
        let sealing_key = SealingKey::from_bytes(&hex::decode(&self.sealing_key).ok()?)
            .filter(|key| key.is_hybrid() == (format == HYBRID_FORMAT))?;
        Some(PassphraseLock {
            salt: self.salt,
            unsealing_key: hex::decode(&self.unsealing_key).ok()?,
            is_all_sealed: self.is_all_sealed,
            has_classical_files: self.has_classical_files || !sealing_key.is_hybrid(),
            sealing_key,
        })
    }
}

const HYBRID_FORMAT: u32 = 4;

/// Format 4 is that of a home with a passphrase, and 2 that of one whose key is still classical. Any
/// other that dials only through Tor has format 3, so that a release which would ignore that refuses it.
#[derive(Serialize, Deserialize)]
struct Stored<'a> {
    format: u32,
    name: String,
    address: Option<String>,
    /// Absent where the card was first printed without one, so that it is printed again as it was.
    #[serde(default)]
    checksum: bool,
    /// PKCS #8, in hex. It is borrowed, so that only the buffers that are wiped hold it.
    #[serde(borrow, default, skip_serializing_if = "str::is_empty")]
    secret_key: Cow<'a, str>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    public_key: Option<Text<PublicIdentity>>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    sealed_key: Option<String>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    passphrase: Option<StoredPassphraseLock>,
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    tor_only: bool,
}

impl IdentityFile {
    pub(super) fn read(folder: &Path) -> Result<Self> {
        let path = folder.join(IDENTITY_FILE);
        let bytes = disk::read(&path).and_then(|bytes| {
            bytes.ok_or_else(|| {
                io::Error::other(format!("{}: there is no such file", path.display()))
            })
        });
        let bytes = bytes.map_err(|error| {
            Error::input(format!(
                "cannot read {error}; run `panini init`, or give --home"
            ))
        })?;
        // The parsers' own errors could quote the key.
        Self::parse(&bytes).ok_or_else(|| Error::input(disk::damaged(&path)))
    }

    fn parse(bytes: &[u8]) -> Option<Self> {
        let json = bytes.strip_prefix("\u{feff}".as_bytes()).unwrap_or(bytes);
        let stored = serde_json::from_slice::<Stored<'_>>(json).ok()?;
        let (public, key) = match (stored.format, &stored.passphrase, stored.sealed_key) {
            (1 | 3, None, None) | (2..=HYBRID_FORMAT, Some(_), None) => {
                let mut der = Zeroizing::new(vec![0; stored.secret_key.len() / 2]);
                hex::decode_to_slice(&*stored.secret_key, &mut der).ok()?;
                let identity = Identity::from_pkcs8(&der).ok()?;
                (identity.public(), SecretKey::Clear(Arc::new(identity)))
            }
            (2..=HYBRID_FORMAT, Some(_), Some(sealed)) => (
                stored.public_key?.0,
                SecretKey::Sealed(hex::decode(sealed).ok()?),
            ),
            _ => return None,
        };
        let card = Card::new(
            public,
            &stored.name,
            stored.address.as_deref(),
            stored.checksum,
        )
        .ok()?;
        Some(Self {
            card,
            key,
            lock: match &stored.passphrase {
                Some(lock) => Some(lock.parse(stored.format)?),
                None => None,
            },
            is_tor_only: stored.tor_only || stored.format == 3,
        })
    }

    /// The caller holds the lock of the home's folder.
    pub(super) fn write(&self, folder: &Path) -> io::Result<()> {
        let (secret_key, sealed_key) = match &self.key {
            SecretKey::Clear(identity) => (
                hex::encode(identity.to_pkcs8().map_err(io::Error::other)?),
                None,
            ),
            SecretKey::Sealed(sealed) => (String::new(), Some(hex::encode(sealed))),
        };
        let secret_key = Zeroizing::new(secret_key);
        let stored = Stored {
            format: match &self.lock {
                Some(lock) if lock.sealing_key.is_hybrid() => HYBRID_FORMAT,
                _ if self.is_tor_only => 3,
                lock => 1 + u32::from(lock.is_some()),
            },
            tor_only: self.is_tor_only,
            name: self.card.name().into(),
            address: self.card.address().map(String::from),
            checksum: self.card.has_checksum(),
            secret_key: secret_key.as_str().into(),
            public_key: sealed_key.as_ref().map(|_| Text(self.card.identity())),
            sealed_key,
            passphrase: self.lock.as_ref().map(StoredPassphraseLock::of),
        };
        // A buffer that grew would leave the key behind.
        let mut json = Zeroizing::new(Vec::with_capacity(16 << 10));
        serde_json::to_writer_pretty(&mut *json, &stored)?;
        let path = folder.join(IDENTITY_FILE);
        match self.lock {
            Some(_) => disk::replace_secret(&path, &json),
            None => disk::write(&path, &json),
        }
    }
}
