//! Long-term P-256 identities, and the ECDSA signatures on every frame.

use std::{fmt, panic::AssertUnwindSafe, str::FromStr, sync::OnceLock};

use aws_lc_rs::{
    digest,
    signature::{
        ECDSA_P256_SHA256_FIXED, ECDSA_P256_SHA256_FIXED_SIGNING, EcdsaKeyPair, ParsedPublicKey,
    },
};
use ecdsa::signature::DigestSigner;
use p256::{
    ecdsa::{Signature, SigningKey, VerifyingKey},
    pkcs8::{DecodePrivateKey, DecodePublicKey, EncodePrivateKey},
};
use sha2::{Digest, Sha256};
use zeroize::Zeroizing;

use crate::{
    Rejection, SecretBytes, SecureRng,
    codec::{Reader, put_count},
    domain,
    meter::{self, Operation},
};

pub(crate) const SIGNATURE_LENGTH: usize = 64;

/// The bytes are not a P-256 key in the expected encoding.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("not a valid P-256 key")]
pub struct InvalidKey;

/// A node's secret key. It is wiped when dropped.
pub struct Identity {
    key: Box<SigningKey>,
    /// The same key in AWS-LC, which signs several times as fast.
    fast: AssertUnwindSafe<Option<EcdsaKeyPair>>,
    /// Encoding it takes a scalar multiplication, and every TLS client asks for it.
    pkcs8: OnceLock<Option<SecretBytes>>,
}

impl Identity {
    /// Makes a new key.
    pub fn generate(rng: &mut impl SecureRng) -> Self {
        Self::of(Box::new(SigningKey::random(rng)))
    }

    fn of(key: Box<SigningKey>) -> Self {
        let (secret, public) = (
            Zeroizing::new(key.to_bytes()),
            key.verifying_key().to_encoded_point(false),
        );
        let fast = EcdsaKeyPair::from_private_key_and_public_key(
            &ECDSA_P256_SHA256_FIXED_SIGNING,
            &secret,
            public.as_bytes(),
        );
        Self {
            key,
            fast: AssertUnwindSafe(fast.ok()),
            pkcs8: OnceLock::new(),
        }
    }

    /// Reads a key in PKCS #8 DER.
    pub fn from_pkcs8(der: &[u8]) -> Result<Self, InvalidKey> {
        let key = SigningKey::from_pkcs8_der(der).map_err(|_| InvalidKey)?;
        Ok(Self::of(Box::new(key)))
    }

    /// The key in PKCS #8 DER.
    pub fn to_pkcs8(&self) -> Result<SecretBytes, InvalidKey> {
        let encode = || Some(self.key.to_pkcs8_der().ok()?.to_bytes());
        self.pkcs8.get_or_init(encode).clone().ok_or(InvalidKey)
    }

    /// The public half.
    pub fn public(&self) -> PublicIdentity {
        PublicIdentity(*self.key.verifying_key())
    }

    /// A secret that only this key gives, for one purpose.
    pub(crate) fn derive_key(&self, context: &str) -> Zeroizing<[u8; 32]> {
        blake3::derive_key(context, &Zeroizing::new(self.key.to_bytes())).into()
    }

    pub(crate) fn sign(&self, bytes: &[u8]) -> [u8; SIGNATURE_LENGTH] {
        meter::count(Operation::SignFrame, 1);
        meter::count(Operation::HashByte, bytes.len());
        if meter::skips_signatures() {
            return self.public().stand_in(bytes);
        }
        // AWS-LC draws its own nonce. The other way derives it, so that a simulation repeats.
        let fast = self
            .fast
            .as_ref()
            .filter(|_| meter::machine().is_none())
            .and_then(|key| key.sign_digest(&digest_of(bytes)).ok());
        fast.and_then(|signature| signature.as_ref().try_into().ok())
            .unwrap_or_else(|| {
                let digest = Sha256::new_with_prefix(domain::FRAME_SIGNATURE).chain_update(bytes);
                let signature: Signature = self.key.sign_digest(digest);
                signature.to_bytes().into()
            })
    }
}

fn digest_of(frame: &[u8]) -> digest::Digest {
    let mut signed = digest::Context::new(&digest::SHA256);
    signed.update(domain::FRAME_SIGNATURE);
    signed.update(frame);
    signed.finish()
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
        meter::count(Operation::VerifyFrame, 1);
        meter::count(Operation::HashByte, bytes.len());
        if meter::skips_signatures() {
            return (self.stand_in(bytes) == signature)
                .then_some(())
                .ok_or(Rejection::BadSignature);
        }
        ParsedPublicKey::new(&ECDSA_P256_SHA256_FIXED, self.0.to_encoded_point(false))
            .ok()
            .and_then(|key| key.verify_digest_sig(&digest_of(bytes), signature).ok())
            .ok_or(Rejection::BadSignature)
    }

    fn stand_in(&self, bytes: &[u8]) -> [u8; SIGNATURE_LENGTH] {
        let mut signature = [0; SIGNATURE_LENGTH];
        meter::stand_in(
            self.0.to_encoded_point(true).as_bytes(),
            &[bytes],
            &mut signature,
        );
        signature
    }

    pub(crate) fn write(&self, out: &mut Vec<u8>) {
        out.extend(self.0.to_encoded_point(true).as_bytes());
    }

    pub(crate) fn write_list(identities: &[Self], out: &mut Vec<u8>) {
        put_count(out, identities.len());
        identities.iter().for_each(|identity| identity.write(out));
    }

    pub(crate) fn read_list(reader: &mut Reader<'_>, limit: usize) -> Result<Vec<Self>, Rejection> {
        (0..reader.count(limit)?)
            .map(|_| Self::read(reader))
            .collect()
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
