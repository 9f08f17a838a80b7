//! HPKE with X-Wing, which joins X25519 and ML-KEM-768. A recorded ciphertext stays shut for as long
//! as either of the two holds.

use std::{fmt, sync::Arc};

use hpke::{Deserializable, Kem, Serializable, kem::XWing};

use super::hpke_layer::{self, Label};
use crate::{
    SecretBytes, SecureRng,
    meter::{self, Operation},
};

/// Bytes in a public key.
pub(crate) const KEY_SIZE: usize = 1216;

/// A layer adds an encapsulated key and a tag.
pub(crate) const LAYER_SIZE: usize = 1120 + 16;

/// A public key that has passed ML-KEM's check. Copies share its bytes.
#[derive(Clone, PartialEq)]
pub struct HybridKey(Arc<(<XWing as Kem>::PublicKey, Vec<u8>)>);

/// Opens what its [`HybridKey`] has sealed.
pub(crate) struct HybridSecret {
    secret: Box<<XWing as Kem>::PrivateKey>,
    public: HybridKey,
}

impl HybridKey {
    fn of(key: <XWing as Kem>::PublicKey) -> Self {
        let bytes = key.to_bytes().to_vec();
        Self(Arc::new((key, bytes)))
    }

    pub(crate) fn from_bytes(bytes: &[u8]) -> Option<Self> {
        Deserializable::from_bytes(bytes).ok().map(Self::of)
    }

    pub(crate) fn as_bytes(&self) -> &[u8] {
        &self.0.1
    }

    /// It takes 64 bytes from `rng`: half for ML-KEM, and half for X25519.
    pub(crate) fn seal(
        &self,
        label: Label<'_>,
        inside: &[u8],
        rng: &mut impl SecureRng,
    ) -> Option<Vec<u8>> {
        meter::count(Operation::SealHybrid, 1);
        hpke_layer::seal::<XWing>(label, inside, &self.0.0, rng)
    }
}

impl fmt::Debug for HybridKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "HybridKey({}..)", hex::encode(&self.as_bytes()[..8]))
    }
}

impl HybridSecret {
    fn of((secret, public): (<XWing as Kem>::PrivateKey, <XWing as Kem>::PublicKey)) -> Self {
        meter::count(Operation::MakeHybridKey, 1);
        Self {
            secret: Box::new(secret),
            public: HybridKey::of(public),
        }
    }

    pub(crate) fn generate(rng: &mut impl SecureRng) -> Self {
        Self::of(hpke_layer::generate::<XWing>(rng))
    }

    /// HPKE's `DeriveKeyPair`. `material` must not follow from an X25519 secret, since a quantum
    /// computer would find that.
    pub(crate) fn derive(material: &[u8; 32]) -> Self {
        Self::of(XWing::derive_keypair(material))
    }

    pub(crate) fn from_exposed(bytes: &[u8]) -> Option<Self> {
        let secret = Deserializable::from_bytes(bytes).ok()?;
        let public = XWing::sk_to_pk(&secret);
        Some(Self::of((secret, public)))
    }

    pub(crate) fn expose(&self) -> SecretBytes {
        hpke_layer::expose(&*self.secret)
    }

    pub(crate) fn public(&self) -> HybridKey {
        self.public.clone()
    }

    pub(crate) fn open(&self, label: Label<'_>, layer: &[u8]) -> Option<SecretBytes> {
        meter::count(Operation::OpenHybrid, 1);
        hpke_layer::open::<XWing>(label, layer, &self.secret)
    }
}
