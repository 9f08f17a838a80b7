//! The protocol's parts, one by one, for a testbed that inspects and corrupts its own parties.
//! Not a stable interface.

mod ciphertext;
mod dishonest_sender;
mod exercises;
mod misconduct;
mod stage;
pub mod steps;
mod transcript;

pub use self::{
    ciphertext::Ciphertext,
    dishonest_sender::{Attack, DishonestSender, Outcome},
    exercises::exercise,
    misconduct::Misconduct,
    stage::Stage,
    transcript::Transcript,
};
use crate::{
    AnycastId, Sealed, SecretBytes, SecureRng,
    crypto::onion::{self, LayerSecret},
    crypto::ring::{Ring, RingSecret},
    crypto::submission::{Context, Key},
};
pub use crate::{
    crypto::distribution::Distribution,
    wire::{
        message::{Message, Route},
        shuffle::{Claim, ShuffleMessage, Statement},
        view::{Mixers, View},
    },
};
pub use crate::{
    meter::{Machine, Operation, Work},
    secret_tap::{Secret, SecretTap, fingerprint},
};

/// A fresh ring secret, and its public key.
pub fn ring_key_pair(rng: &mut impl SecureRng) -> (SecretBytes, [u8; 32]) {
    let secret = RingSecret::generate(rng);
    (secret.expose(), secret.public())
}

/// A submission of a fresh key, signed with `ring_secret`.
pub fn submit(
    id: AnycastId,
    timestamp: u64,
    ring_keys: Vec<[u8; 32]>,
    ring_secret: &[u8],
    rng: &mut impl SecureRng,
) -> Option<SecretBytes> {
    let context = Context {
        id,
        timestamp,
        ring: Ring::new(ring_keys).ok()?,
    };
    let secret = RingSecret::from_exposed(ring_secret)?;
    context.submit(&secret, &Key::random(rng), rng).ok()
}

/// The key in a submission.
pub fn key_in(submission: &[u8]) -> Option<&[u8]> {
    submission
        .get(crate::crypto::submission::KEY_OFFSET..)?
        .get(..32)
}

/// Seals a submission for the sender, and then for `receivers`, the first outermost.
pub fn wrap(
    id: AnycastId,
    submission: &[u8],
    sender: &[u8; 32],
    receivers: &[[u8; 32]],
    rng: &mut impl SecureRng,
) -> Option<Vec<u8>> {
    onion::wrap(id, submission, sender, receivers, rng).ok()
}

/// Removes an onion's outer layer, if it was sealed for `layer_secret`.
pub fn peel(id: AnycastId, layer_secret: &[u8], onion: &[u8]) -> Option<SecretBytes> {
    LayerSecret::from_exposed(layer_secret)?.peel(id, onion)
}

/// The message, if `key` was drawn.
pub fn open(id: AnycastId, distribution: &Distribution, key: &[u8]) -> Option<SecretBytes> {
    let mut candidate = Key::zero();
    *candidate.expose_mut() = key.try_into().ok()?;
    Sealed {
        id,
        key: candidate,
        distribution: distribution.clone(),
    }
    .open()
}

/// The earlier name of [`SecretTap`].
#[deprecated(note = "use `SecretTap`")]
pub type Witness = SecretTap;
