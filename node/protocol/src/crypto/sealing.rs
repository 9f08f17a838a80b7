//! Secrets at rest, under a public key. Anyone can seal one, so a listener can store what only its
//! owner can open. For `panini-node`: not a stable interface.
//!
//! A sealed file is a format byte, a label in the clear, and an HPKE ciphertext (RFC 9180) whose
//! associated data is that label.

use super::{
    onion::{self, Label, LayerKey, LayerSecret},
    passphrase::Proof,
};
use crate::{
    SecretBytes, SecureRng,
    codec::{Reader, put_bytes},
    domain,
};

/// No secret in the clear starts with this byte.
const FORMAT: u8 = 0x81;
const MAX_LABEL: usize = 16 << 10;

/// Seals, and cannot open.
#[derive(Clone, Copy, PartialEq)]
pub struct SealingKey(pub LayerKey);

/// Opens what its [`SealingKey`] has sealed.
pub struct UnsealingKey(LayerSecret);

/// A sealed file, taken apart.
pub struct Envelope<'a> {
    /// What anyone may know of the secret.
    pub label: &'a [u8],
    ciphertext: &'a [u8],
}

fn context(label: &[u8]) -> Label<'_> {
    Label {
        info: domain::SEALED_FILE,
        round: label,
    }
}

impl SealingKey {
    /// The whole file. It fails only for a key that [`UnsealingKey::public`] cannot have given.
    pub fn seal(&self, label: &[u8], secret: &[u8], rng: &mut impl SecureRng) -> Option<Vec<u8>> {
        let mut file = vec![FORMAT];
        put_bytes(&mut file, label);
        file.extend(onion::seal(context(label), secret, &self.0, rng)?);
        Some(file)
    }
}

impl UnsealingKey {
    /// Makes a new key.
    pub fn generate(rng: &mut impl SecureRng) -> Self {
        Self(LayerSecret::generate(rng))
    }

    /// The key that a stretched passphrase stands for.
    pub fn from_passphrase(stretched: &Proof) -> Self {
        Self(LayerSecret::derive(&stretched.0))
    }

    /// The public half.
    pub fn public(&self) -> SealingKey {
        SealingKey(self.0.public())
    }

    /// The stored form, which is to be sealed in turn.
    pub fn to_bytes(&self) -> SecretBytes {
        self.0.expose()
    }

    /// Reads the stored form.
    pub fn from_bytes(bytes: &[u8]) -> Option<Self> {
        LayerSecret::from_exposed(bytes).map(Self)
    }

    /// The secret, unless it was sealed for another key, or altered.
    pub fn unseal(&self, envelope: &Envelope<'_>) -> Option<SecretBytes> {
        self.0
            .open_innermost(context(envelope.label), envelope.ciphertext)
    }
}

impl<'a> Envelope<'a> {
    /// Nothing for a file that is not sealed.
    pub fn parse(file: &'a [u8]) -> Option<Self> {
        let mut reader = Reader::new(file.strip_prefix(&[FORMAT])?);
        let label = reader.bytes(MAX_LABEL).ok()?;
        Some(Self {
            label,
            ciphertext: reader.rest(),
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::tests::simulation::rng;

    #[test]
    fn only_its_own_key_opens_a_sealed_file_and_no_byte_can_change() {
        let [key, other] = [1, 2].map(|seed| UnsealingKey::generate(&mut rng(seed)));
        let file = key.public().seal(b"label", b"secret", &mut rng(3)).unwrap();
        let open = |key: &UnsealingKey, file: &[u8]| key.unseal(&Envelope::parse(file)?);
        let restored = UnsealingKey::from_bytes(&key.to_bytes()).unwrap();
        assert_eq!(*open(&restored, &file).unwrap(), b"secret");
        assert_eq!(open(&other, &file), None);
        for at in 0..file.len() {
            let mut altered = file.clone();
            altered[at] ^= 1;
            assert_eq!(open(&key, &altered), None, "byte {at}");
        }
    }
}
