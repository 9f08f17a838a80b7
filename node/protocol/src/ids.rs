//! The names of anycasts and of their messages.

use std::{fmt, str::FromStr};

use crate::{SecureRng, codec::Reader, domain::VERSION};

/// Names one anycast. Whoever knows it can abort that anycast, so it stays among its parties.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct AnycastId(pub(crate) [u8; 16]);

impl AnycastId {
    #[doc(hidden)]
    pub fn random(rng: &mut impl SecureRng) -> Self {
        let mut id = [0; 16];
        rng.fill_bytes(&mut id);
        Self(id)
    }

    /// The anycast that a submission claims to belong to.
    pub fn of_submission(submission: &[u8]) -> Option<Self> {
        let mut reader = Reader::new(submission);
        (reader.byte().ok()? == VERSION).then_some(Self(reader.array().ok()?))
    }
}

impl fmt::Display for AnycastId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&hex::encode(self.0))
    }
}

impl FromStr for AnycastId {
    type Err = InvalidId;

    fn from_str(text: &str) -> Result<Self, InvalidId> {
        hex::FromHex::from_hex(text)
            .map(Self)
            .map_err(|_| InvalidId)
    }
}

/// The text is not an [`AnycastId`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("an anycast's id is 32 hexadecimal digits")]
pub struct InvalidId;

/// Names one message of an anycast. A request about the anycast as a whole has zeros.
pub type MessageId = [u8; 16];

/// A fresh id for a message.
pub fn random_message_id(rng: &mut impl SecureRng) -> MessageId {
    AnycastId::random(rng).0
}
