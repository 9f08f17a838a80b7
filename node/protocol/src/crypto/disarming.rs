//! The proof that a switch was disarmed. For `panini-node`: not a stable interface.
//!
//! At the arming, keepers and receivers get a [`TokenLock`]. Disarming makes the [`Token`] that
//! opens it. Anyone may pass that on, and whoever holds the lock can check it, so one party that
//! has heard of the disarming can convince any other.

use std::fmt;

use subtle::ConstantTimeEq;
use zeroize::Zeroizing;

use super::{body::Digest, passphrase::Proof};
use crate::domain;

/// What disarms a switch. It is a secret until its owner does.
#[derive(Clone, PartialEq)]
pub struct Token(pub Zeroizing<[u8; 32]>);

/// What recognises a switch's [`Token`].
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct TokenLock {
    /// The token's hash.
    pub digest: Digest,
    /// The owner's MAC of that hash, which is given back only with the token. So her home can
    /// recognise the token too, and yet stores nothing to test guesses of the passphrase against.
    pub voucher: Digest,
}

impl Token {
    /// The token of a switch with keepers. None of them is ever shown `stretched` itself.
    pub fn from_passphrase(stretched: &Proof) -> Self {
        Self(blake3::derive_key(domain::DISARMING_TOKEN, &*stretched.0).into())
    }

    /// Its hash, for a [`TokenLock`].
    pub fn digest(&self) -> Digest {
        blake3::derive_key(domain::TOKEN_LOCK, &*self.0)
    }

    /// Whether this is the token that the lock was made for.
    pub fn opens(&self, lock: &TokenLock) -> bool {
        self.digest().ct_eq(&lock.digest).into()
    }
}

impl fmt::Debug for Token {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Token(..)")
    }
}
