//! An identity under a passphrase, in few enough bytes to be typed in from paper. For `panini-node`:
//! not a stable interface.

use p256::{
    SecretKey,
    pkcs8::{DecodePrivateKey, EncodePrivateKey},
};
use zeroize::Zeroizing;

use super::{identity::Identity, passphrase::Proof, visit_key::VisitKey};
use crate::{SecretBytes, SecureRng, domain};

const SCALAR: usize = 32;

fn key(stretched: &Proof) -> VisitKey {
    VisitKey(blake3::derive_key(domain::RECOVERY_SHEET, &*stretched.0).into())
}

/// Encrypts the secret key and `more`. The `header` is authenticated with them.
pub fn encrypt(
    identity: &Identity,
    more: &[u8],
    header: &[u8],
    stretched: &Proof,
    rng: &mut impl SecureRng,
) -> Option<Vec<u8>> {
    let secret = SecretKey::from_pkcs8_der(&identity.to_pkcs8().ok()?).ok()?;
    let scalar = Zeroizing::new(secret.to_bytes());
    let plaintext = SecretBytes::new([&scalar[..], more].concat());
    Some(key(stretched).encrypt(header, &plaintext, rng))
}

/// Nothing, unless this is the passphrase and no byte has changed.
pub fn decrypt(bytes: &[u8], header: &[u8], stretched: &Proof) -> Option<(Identity, Vec<u8>)> {
    let plaintext = key(stretched).decrypt(header, bytes)?;
    let (scalar, more) = plaintext.split_at_checked(SCALAR)?;
    let der = SecretKey::from_slice(scalar).ok()?.to_pkcs8_der().ok()?;
    Some((Identity::from_pkcs8(der.as_bytes()).ok()?, more.into()))
}
