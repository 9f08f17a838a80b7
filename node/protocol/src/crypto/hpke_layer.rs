//! One layer of HPKE (RFC 9180) in base mode, with HKDF-SHA-256 and AES-256-GCM, for any KEM.

use std::convert::Infallible;

use hpke::{
    Deserializable, Kem, OpModeR, OpModeS, Serializable,
    aead::AesGcm256,
    kdf::HkdfSha256,
    rand_core::{TryCryptoRng, TryRng},
};
use zeroize::Zeroize;

use crate::{SecretBytes, SecureRng};

/// What ties a layer to its use: HPKE's info, and its associated data.
#[derive(Clone, Copy)]
pub(crate) struct Label<'a> {
    pub(crate) info: &'a [u8],
    pub(crate) round: &'a [u8],
}

pub(super) fn generate<K: Kem>(rng: &mut impl SecureRng) -> (K::PrivateKey, K::PublicKey) {
    K::gen_keypair_with_rng(&mut ForHpke(rng))
}

/// The encapsulated key, and then the ciphertext.
pub(super) fn seal<K: Kem>(
    label: Label<'_>,
    inside: &[u8],
    key: &K::PublicKey,
    rng: &mut impl SecureRng,
) -> Option<Vec<u8>> {
    let (encapsulated, ciphertext) = hpke::single_shot_seal_with_rng::<AesGcm256, HkdfSha256, K>(
        &OpModeS::Base,
        key,
        label.info,
        inside,
        label.round,
        &mut ForHpke(rng),
    )
    .ok()?;
    Some([&encapsulated.to_bytes()[..], &ciphertext].concat())
}

pub(super) fn open<K: Kem>(
    label: Label<'_>,
    layer: &[u8],
    secret: &K::PrivateKey,
) -> Option<SecretBytes> {
    let (encapsulated, ciphertext) = layer.split_at_checked(K::EncappedKey::size())?;
    let encapsulated = Deserializable::from_bytes(encapsulated).ok()?;
    hpke::single_shot_open::<AesGcm256, HkdfSha256, K>(
        &OpModeR::Base,
        secret,
        &encapsulated,
        label.info,
        ciphertext,
        label.round,
    )
    .ok()
    .map(SecretBytes::new)
}

pub(super) fn expose(secret: &impl Serializable) -> SecretBytes {
    let mut bytes = secret.to_bytes();
    let exposed = bytes.to_vec().into();
    bytes.as_mut_slice().zeroize();
    exposed
}

/// `hpke` asks for the traits of a later `rand_core` than Triptych and Nym do.
struct ForHpke<'a, R>(&'a mut R);

impl<R: SecureRng> TryRng for ForHpke<'_, R> {
    type Error = Infallible;

    fn try_next_u32(&mut self) -> Result<u32, Infallible> {
        Ok(self.0.next_u32())
    }

    fn try_next_u64(&mut self) -> Result<u64, Infallible> {
        Ok(self.0.next_u64())
    }

    fn try_fill_bytes(&mut self, out: &mut [u8]) -> Result<(), Infallible> {
        self.0.fill_bytes(out);
        Ok(())
    }
}

impl<R: SecureRng> TryCryptoRng for ForHpke<'_, R> {}
