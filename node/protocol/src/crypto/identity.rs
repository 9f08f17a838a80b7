//! Long-term P-256 identities, and the ECDSA signatures on every frame.

use std::{fmt, str::FromStr};

use aws_lc_rs::{
    digest,
    signature::{ECDSA_P256_SHA256_FIXED, ParsedPublicKey},
};
use ecdsa::signature::DigestSigner;
use p256::{
    ecdsa::{Signature, SigningKey, VerifyingKey},
    pkcs8::{DecodePrivateKey, DecodePublicKey, EncodePrivateKey},
};
use sha2::{Digest, Sha256};

use crate::{Rejection, SecretBytes, SecureRng, codec::Reader, domain};

pub(crate) const SIGNATURE_LENGTH: usize = 64;

/// The bytes are not a P-256 key in the expected encoding.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("not a valid P-256 key")]
pub struct InvalidKey;

/// A node's secret key. It is wiped when dropped.
pub struct Identity(Box<SigningKey>);

impl Identity {
    /// Makes a new key.
    pub fn generate(rng: &mut impl SecureRng) -> Self {
        Self(Box::new(SigningKey::random(rng)))
    }

    /// Reads a key in PKCS #8 DER.
    pub fn from_pkcs8(der: &[u8]) -> Result<Self, InvalidKey> {
        let key = SigningKey::from_pkcs8_der(der).map_err(|_| InvalidKey)?;
        Ok(Self(Box::new(key)))
    }

    /// The key in PKCS #8 DER.
    pub fn to_pkcs8(&self) -> Result<SecretBytes, InvalidKey> {
        Ok(self.0.to_pkcs8_der().map_err(|_| InvalidKey)?.to_bytes())
    }

    /// The public half.
    pub fn public(&self) -> PublicIdentity {
        PublicIdentity(*self.0.verifying_key())
    }

    pub(crate) fn sign(&self, bytes: &[u8]) -> [u8; SIGNATURE_LENGTH] {
        let digest = Sha256::new_with_prefix(domain::FRAME_SIGNATURE).chain_update(bytes);
        let signature: Signature = self.0.sign_digest(digest);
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

    /// AWS-LC verifies several times as fast as `p256`, and each broadcast is verified l times.
    pub(crate) fn verify(&self, bytes: &[u8], signature: &[u8]) -> Result<(), Rejection> {
        let mut signed = digest::Context::new(&digest::SHA256);
        signed.update(domain::FRAME_SIGNATURE);
        signed.update(bytes);
        ParsedPublicKey::new(&ECDSA_P256_SHA256_FIXED, self.0.to_encoded_point(false))
            .ok()
            .and_then(|key| key.verify_digest_sig(&signed.finish(), signature).ok())
            .ok_or(Rejection::BadSignature)
    }

    pub(crate) fn write(&self, out: &mut Vec<u8>) {
        out.extend(self.0.to_encoded_point(true).as_bytes());
    }

    pub(crate) fn read(reader: &mut Reader<'_>) -> Result<Self, Rejection> {
        // SEC1's compact form has this length too, and would be a second encoding.
        match reader.take(33)? {
            point @ [2 | 3, ..] => VerifyingKey::from_sec1_bytes(point).ok().map(Self),
            _ => None,
        }
        .ok_or(Rejection::Malformed)
    }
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
