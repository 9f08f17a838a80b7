//! Long-term P-256 identities, and the ECDSA signatures on every frame.

use std::{fmt, str::FromStr};

use ecdsa::signature::{DigestSigner, DigestVerifier};
use p256::{
    ecdsa::{Signature, SigningKey, VerifyingKey},
    pkcs8::{DecodePrivateKey, DecodePublicKey, EncodePrivateKey},
};
use sha2::{Digest, Sha256};

use crate::{Rejection, SecretBytes, SecureRng, domain};

pub(crate) const SIGNATURE_LENGTH: usize = 64;

/// The bytes are not a P-256 key in the expected encoding.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("not a valid P-256 key")]
pub struct InvalidKey;

/// A node's secret key. It is wiped when dropped.
pub struct Identity(Box<SigningKey>);

impl Identity {
    pub fn generate(rng: &mut impl SecureRng) -> Self {
        Self(Box::new(SigningKey::random(rng)))
    }

    pub fn from_pkcs8(der: &[u8]) -> Result<Self, InvalidKey> {
        let key = SigningKey::from_pkcs8_der(der).map_err(|_| InvalidKey)?;
        Ok(Self(Box::new(key)))
    }

    pub fn to_pkcs8(&self) -> Result<SecretBytes, InvalidKey> {
        Ok(self.0.to_pkcs8_der().map_err(|_| InvalidKey)?.to_bytes())
    }

    pub fn public(&self) -> PublicIdentity {
        PublicIdentity(*self.0.verifying_key())
    }

    pub(crate) fn sign(&self, bytes: &[u8]) -> [u8; SIGNATURE_LENGTH] {
        let signature: Signature = self.0.sign_digest(digest(bytes));
        signature.to_bytes().into()
    }
}

/// The public half of an [`Identity`], which peers pin. As text it is the compressed point in hex.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct PublicIdentity(VerifyingKey);

impl PublicIdentity {
    /// Reads the SubjectPublicKeyInfo that a TLS peer presents.
    pub fn from_spki(der: &[u8]) -> Result<Self, InvalidKey> {
        VerifyingKey::from_public_key_der(der)
            .map(Self)
            .map_err(|_| InvalidKey)
    }

    pub(crate) fn verify(&self, bytes: &[u8], signature: &[u8]) -> Result<(), Rejection> {
        Signature::from_slice(signature)
            .and_then(|signature| self.0.verify_digest(digest(bytes), &signature))
            .map_err(|_| Rejection::BadSignature)
    }
}

fn digest(bytes: &[u8]) -> Sha256 {
    Sha256::new_with_prefix(domain::FRAME_SIGNATURE).chain_update(bytes)
}

impl fmt::Display for PublicIdentity {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&hex::encode(self.0.to_encoded_point(true)))
    }
}

impl fmt::Debug for PublicIdentity {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl FromStr for PublicIdentity {
    type Err = InvalidKey;

    fn from_str(text: &str) -> Result<Self, InvalidKey> {
        let bytes = hex::decode(text).map_err(|_| InvalidKey)?;
        VerifyingKey::from_sec1_bytes(&bytes)
            .map(Self)
            .map_err(|_| InvalidKey)
    }
}
