//! Secrets at rest, under a public key. Anyone can seal one, so a listener can store what only its
//! owner can open. For `panini-node`: not a stable interface.
//!
//! A sealed file is a format byte, a label in the clear, and an HPKE ciphertext (RFC 9180) whose
//! associated data is that label. Keys are hybrid: X25519 with ML-KEM. Those of earlier releases are
//! *classical*: X25519 alone.

use std::sync::Arc;

use zeroize::Zeroizing;

use super::{
    hybrid::{HybridKey, HybridSecret},
    onion::{self, Label, LayerKey, LayerSecret},
    passphrase::Proof,
    visit_key::VisitKey,
};
use crate::{
    SecretBytes, SecureRng,
    codec::{Reader, put_bytes},
    domain,
};

/// No secret in the clear starts with either byte, and no single wrong bit turns one into the other.
const CLASSICAL: u8 = 0x81;
const HYBRID: u8 = 0x84;
/// The first byte of an [`UnsealingKey`] under its passphrase. Earlier releases stored a sealed file.
const LOCKED_KEY: u8 = 2;
const MAX_LABEL: usize = 16 << 10;
/// Bytes in either half of an [`UnsealingKey`].
const SECRET: usize = 32;

/// Seals, and cannot open.
#[derive(Clone, PartialEq)]
pub struct SealingKey(Arc<[u8]>);

/// Opens what its [`SealingKey`] has sealed.
pub struct UnsealingKey {
    hybrid: HybridSecret,
    /// The key that the home had under an earlier release. It stays, for files from a backup.
    classical: Option<LayerSecret>,
}

/// A sealed file, taken apart.
pub struct Envelope<'a> {
    /// What anyone may know of the secret.
    pub label: &'a [u8],
    is_hybrid: bool,
    ciphertext: &'a [u8],
}

fn context(label: &[u8]) -> Label<'_> {
    Label {
        info: domain::SEALED_FILE,
        round: label,
    }
}

fn key_of(stretched: &Proof) -> VisitKey {
    VisitKey(blake3::derive_key(domain::HOME_LOCK, &*stretched.0).into())
}

impl SealingKey {
    /// Reads the stored form of either kind.
    pub fn from_bytes(bytes: &[u8]) -> Option<Self> {
        let is_key = bytes.len() == size_of::<LayerKey>() || HybridKey::from_bytes(bytes).is_some();
        is_key.then(|| Self(bytes.into()))
    }

    /// The stored form.
    pub fn as_bytes(&self) -> &[u8] {
        &self.0
    }

    /// False for the key of an earlier release.
    pub fn is_hybrid(&self) -> bool {
        self.0.len() != size_of::<LayerKey>()
    }

    /// The whole file. It fails only for a key that [`UnsealingKey::public`] cannot have given.
    pub fn seal(&self, label: &[u8], secret: &[u8], rng: &mut impl SecureRng) -> Option<Vec<u8>> {
        let (format, ciphertext) = match <&LayerKey>::try_from(&*self.0) {
            Ok(key) => (CLASSICAL, onion::seal(context(label), secret, key, rng)?),
            Err(_) => (
                HYBRID,
                HybridKey::from_bytes(&self.0)?.seal(context(label), secret, rng)?,
            ),
        };
        let mut file = vec![format];
        put_bytes(&mut file, label);
        file.extend(ciphertext);
        Some(file)
    }
}

impl UnsealingKey {
    /// Makes a new key.
    pub fn generate(rng: &mut impl SecureRng) -> Self {
        Self {
            hybrid: HybridSecret::generate(rng),
            classical: None,
        }
    }

    /// The public half, which is always hybrid.
    pub fn public(&self) -> SealingKey {
        SealingKey(self.hybrid.public().as_bytes().into())
    }

    /// Whether it opens what `key` seals.
    pub fn belongs_to(&self, key: &SealingKey) -> bool {
        let is_earlier = |classical: &LayerSecret| classical.public() == *key.0;
        *key == self.public() || self.classical.as_ref().is_some_and(is_earlier)
    }

    /// Whether its home had a classical key once, so that files may still be sealed for that.
    pub fn has_classical_half(&self) -> bool {
        self.classical.is_some()
    }

    /// The stored form, encrypted with AES-256-GCM under a stretched passphrase.
    pub fn lock(&self, stretched: &Proof, rng: &mut impl SecureRng) -> Vec<u8> {
        let classical = self.classical.as_ref().map(LayerSecret::expose);
        let (hybrid, classical) = (self.hybrid.expose(), classical.unwrap_or_default());
        let secrets = SecretBytes::new([&hybrid[..], &classical[..]].concat());
        let locked = key_of(stretched).encrypt(&[LOCKED_KEY], &secrets, rng);
        [&[LOCKED_KEY][..], &locked].concat()
    }

    /// Reads the stored form, or that of an earlier release. Nothing for a wrong passphrase.
    pub fn unlock(locked: &[u8], stretched: &Proof) -> Option<Self> {
        let Some(locked) = locked.strip_prefix(&[LOCKED_KEY]) else {
            return Self::unlock_classical(locked, stretched);
        };
        let secrets = key_of(stretched).decrypt(&[LOCKED_KEY], locked)?;
        let (hybrid, classical) = secrets.split_at_checked(SECRET)?;
        Some(Self {
            hybrid: HybridSecret::from_exposed(hybrid)?,
            classical: match classical {
                [] => None,
                bytes => Some(LayerSecret::from_exposed(bytes)?),
            },
        })
    }

    /// The hybrid half follows from the passphrase and its salt, so every process and every backup of
    /// the earlier lock arrives at the same one. It must not follow from the classical half, which a
    /// quantum computer would get from the public key.
    fn unlock_classical(locked: &[u8], stretched: &Proof) -> Option<Self> {
        let envelope = Envelope::parse(locked).filter(|envelope| !envelope.is_hybrid)?;
        let secret = LayerSecret::derive(&stretched.0)
            .open_innermost(context(envelope.label), envelope.ciphertext)?;
        let seed = Zeroizing::new(blake3::derive_key(domain::HYBRID_HOME, &*stretched.0));
        Some(Self {
            hybrid: HybridSecret::derive(&seed),
            classical: Some(LayerSecret::from_exposed(&secret)?),
        })
    }

    /// The secret, unless it was sealed for another key, or altered.
    pub fn unseal(&self, envelope: &Envelope<'_>) -> Option<SecretBytes> {
        let (label, ciphertext) = (context(envelope.label), envelope.ciphertext);
        match envelope.is_hybrid {
            true => self.hybrid.open(label, ciphertext),
            false => self.classical.as_ref()?.open_innermost(label, ciphertext),
        }
    }
}

impl<'a> Envelope<'a> {
    /// Nothing for a file that is not sealed.
    pub fn parse(file: &'a [u8]) -> Option<Self> {
        let (format @ (&CLASSICAL | &HYBRID), rest) = file.split_first()? else {
            return None;
        };
        let mut reader = Reader::new(rest);
        let label = reader.bytes(MAX_LABEL).ok()?;
        Some(Self {
            label,
            is_hybrid: *format == HYBRID,
            ciphertext: reader.rest(),
        })
    }

    /// False if it was sealed for the key of an earlier release.
    pub fn is_hybrid(&self) -> bool {
        self.is_hybrid
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::tests::simulation::rng;

    fn open(key: &UnsealingKey, file: &[u8]) -> Option<SecretBytes> {
        key.unseal(&Envelope::parse(file)?)
    }

    #[test]
    fn only_its_own_key_opens_a_sealed_file_and_no_byte_can_change() {
        let [key, other] = [1, 2].map(|seed| UnsealingKey::generate(&mut rng(seed)));
        let file = key.public().seal(b"label", b"secret", &mut rng(3)).unwrap();
        let [right, wrong] = [4, 5].map(|byte| Proof([byte; 32].into()));
        let locked = key.lock(&right, &mut rng(6));
        let restored = UnsealingKey::unlock(&locked, &right).unwrap();
        assert!(Envelope::parse(&file).unwrap().is_hybrid());
        assert_eq!(*open(&restored, &file).unwrap(), b"secret");
        assert_eq!(open(&other, &file), None);
        assert!(UnsealingKey::unlock(&locked, &wrong).is_none());
        for at in 0..file.len() {
            let mut altered = file.clone();
            altered[at] ^= 1;
            assert_eq!(open(&key, &altered), None, "byte {at}");
        }
    }

    #[test]
    fn the_hybrid_half_of_an_earlier_key_follows_from_the_passphrase_and_not_from_that_key() {
        let classical = LayerSecret::generate(&mut rng(1));
        let public = |secret: &LayerSecret| SealingKey::from_bytes(&secret.public()).unwrap();
        let unlocked = |byte| {
            let stretched = Proof([byte; 32].into());
            let outer = public(&LayerSecret::derive(&stretched.0));
            let locked = outer.seal(&[], &classical.expose(), &mut rng(2)).unwrap();
            UnsealingKey::unlock(&locked, &stretched).unwrap()
        };
        let key = unlocked(3);
        assert!(key.public().is_hybrid() && key.belongs_to(&public(&classical)));
        assert!(key.public() == unlocked(3).public() && key.public() != unlocked(4).public());

        let newer = Proof([5; 32].into());
        let key = UnsealingKey::unlock(&key.lock(&newer, &mut rng(6)), &newer).unwrap();
        for sealing in [public(&classical), unlocked(3).public()] {
            let file = sealing.seal(&[], b"secret", &mut rng(7)).unwrap();
            assert_eq!(*open(&key, &file).unwrap(), b"secret");
        }
    }
}
