//! The layers of a decryption shuffle, and the onions of the plain one.
//!
//! Every layer is the same HPKE suite. The outer ones go through rustls where they can, since its
//! X25519 is faster. It leaves a copy of what it opens unwiped, and takes no randomness from its
//! caller, so the innermost layer and those made from a seed go through `hpke`.

use hpke::{Deserializable, Kem as _, Serializable, kem::X25519HkdfSha256 as Kem};
use rand::seq::SliceRandom;
use rustls::crypto::{
    aws_lc_rs::hpke::DH_KEM_X25519_HKDF_SHA256_AES_256 as OUTER,
    hpke::{EncapsulatedSecret, Hpke, HpkePrivateKey, HpkePublicKey},
};

use super::hpke_layer;
pub(crate) use super::hpke_layer::Label;

use crate::{
    AnycastId, Rejection, SecretBytes, SecureRng,
    crypto::cores,
    crypto::submission::all_distinct,
    domain,
    limits::{MAX_SHUFFLE_RECEIVERS, MAX_SUBMISSION},
    meter::{self, Operation},
};

/// The public key for one layer.
pub(crate) type LayerKey = [u8; 32];

/// Each layer adds an encapsulated key and a tag.
pub(crate) const LAYER_SIZE: usize = 32 + 16;

pub(crate) const MAX_ONION: usize = MAX_SUBMISSION + (MAX_SHUFFLE_RECEIVERS + 1) * LAYER_SIZE;

fn plain(id: &AnycastId) -> Label<'_> {
    Label {
        info: domain::SHUFFLE_LAYER,
        round: &id.0,
    }
}

/// HPKE refuses to seal for a point of small order, whose shared secret would be zero.
pub(crate) fn is_layer_key(key: &LayerKey) -> bool {
    let eight = [true, false, false, false];
    let multiple = curve25519_dalek::MontgomeryPoint(*key).mul_bits_be(eight.into_iter());
    multiple.to_bytes() != [0; 32]
}

/// One party's HPKE key pair for one anycast.
pub(crate) struct LayerSecret {
    secret: Box<<Kem as hpke::Kem>::PrivateKey>,
    /// `hpke` would write a stored secret back clamped, and what is derived from it would change.
    bytes: SecretBytes,
    public: LayerKey,
}

impl LayerSecret {
    fn of(
        (secret, public): (
            <Kem as hpke::Kem>::PrivateKey,
            <Kem as hpke::Kem>::PublicKey,
        ),
    ) -> Self {
        Self {
            bytes: hpke_layer::expose(&secret),
            secret: Box::new(secret),
            public: public.to_bytes().into(),
        }
    }

    pub(crate) fn generate(rng: &mut impl SecureRng) -> Self {
        meter::count(Operation::MakeLayerKey, 1);
        Self::of(hpke_layer::generate::<Kem>(rng))
    }

    /// RFC 9180's `DeriveKeyPair`.
    pub(crate) fn derive(material: &[u8; 32]) -> Self {
        Self::of(Kem::derive_keypair(material))
    }

    pub(crate) fn from_exposed(bytes: &[u8]) -> Option<Self> {
        let secret = Deserializable::from_bytes(bytes).ok()?;
        Some(Self {
            public: Kem::sk_to_pk(&secret).to_bytes().into(),
            secret: Box::new(secret),
            bytes: bytes.to_vec().into(),
        })
    }

    pub(crate) fn expose(&self) -> SecretBytes {
        self.bytes.clone()
    }

    pub(crate) fn public(&self) -> LayerKey {
        self.public
    }

    pub(crate) fn peel(&self, id: AnycastId, onion: &[u8]) -> Option<SecretBytes> {
        self.open_innermost(plain(&id), onion)
    }

    pub(crate) fn open_innermost(&self, label: Label<'_>, onion: &[u8]) -> Option<SecretBytes> {
        meter::count(Operation::OpenInnermost, 1);
        hpke_layer::open::<Kem>(label, onion, &self.secret)
    }

    /// The sender's turn: the submissions in a batch, in order.
    pub(crate) fn peel_all(&self, id: AnycastId, batch: &[Vec<u8>]) -> Option<Vec<SecretBytes>> {
        peel_each(batch, |onion| self.peel(id, onion))
    }

    /// Removes this layer from each onion, if all have it.
    pub(crate) fn open_outer(
        &self,
        label: Label<'_>,
        batch: &[impl AsRef<[u8]> + Sync],
    ) -> Option<Vec<Vec<u8>>> {
        let secret = HpkePrivateKey::from(self.expose().to_vec());
        let peel = |onion: &[u8]| {
            meter::count(Operation::OpenLayer, 1);
            let (encapsulated, ciphertext) = onion.split_at_checked(32)?;
            OUTER
                .open(
                    &EncapsulatedSecret(encapsulated.into()),
                    label.info,
                    label.round,
                    ciphertext,
                    &secret,
                )
                .ok()
        };
        peel_each(batch, peel)
    }

    /// A receiver's turn: check the batch, remove a layer from each onion, and permute.
    pub(crate) fn take_turn(
        &self,
        id: AnycastId,
        batch: &[Vec<u8>],
        receivers: usize,
        rng: &mut impl SecureRng,
    ) -> Result<Vec<Vec<u8>>, Rejection> {
        let mut peeled = self
            .open_outer(plain(&id), batch)
            .ok_or(Rejection::BadBatch)?;
        // Equal onions peel to equal insides, so this check covers the batch as it came too.
        if peeled.len() != receivers || !all_distinct(peeled.iter()) {
            return Err(Rejection::BadBatch);
        }
        peeled.shuffle(rng);
        Ok(peeled)
    }
}

/// All other parties wait for this one, so it takes every core.
pub(crate) fn peel_each<O: AsRef<[u8]> + Sync, T: Send>(
    batch: &[O],
    peel: impl Fn(&[u8]) -> Option<T> + Sync,
) -> Option<Vec<T>> {
    let share =
        |onions: &[O]| -> Vec<_> { onions.iter().map(|onion| peel(onion.as_ref())).collect() };
    cores::share(batch, cores::available(), share)
        .into_iter()
        .flatten()
        .collect()
}

/// Wraps a submission. The innermost layer is the sender's, or the last receiver to peel would read
/// every key.
pub(crate) fn wrap(
    id: AnycastId,
    submission: &[u8],
    sender: &LayerKey,
    receivers: &[LayerKey],
    rng: &mut impl SecureRng,
) -> Result<Vec<u8>, Rejection> {
    let innermost = seal(plain(&id), submission, sender, rng);
    innermost
        .and_then(|onion| {
            receivers
                .iter()
                .try_rfold(onion, |onion, key| match meter::machine() {
                    None => add_outer_layer(id, &onion, key),
                    // A simulation takes all its randomness from the caller.
                    Some(_) => seal(plain(&id), &onion, key, rng),
                })
        })
        .ok_or(Rejection::BadRing)
}

/// Its ephemeral key comes from AWS-LC's generator, which the operating system seeds.
fn add_outer_layer(id: AnycastId, inside: &[u8], key: &LayerKey) -> Option<Vec<u8>> {
    let (encapsulated, ciphertext) = OUTER
        .seal(
            domain::SHUFFLE_LAYER,
            &id.0,
            inside,
            &HpkePublicKey(key.into()),
        )
        .ok()?;
    Some([encapsulated.0, ciphertext].concat())
}

/// One layer, whose ephemeral key comes from `rng`.
pub(crate) fn seal(
    label: Label<'_>,
    inside: &[u8],
    key: &LayerKey,
    rng: &mut impl SecureRng,
) -> Option<Vec<u8>> {
    meter::count(Operation::SealLayer, 1);
    hpke_layer::seal::<Kem>(label, inside, &Deserializable::from_bytes(key).ok()?, rng)
}
