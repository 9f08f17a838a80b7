//! What a sender is asked to do, and how it reports back.

use std::time::Duration;

use panini_protocol::{Abort, AnycastId, SecretBytes, keys::KeySet, sender::OrderError};

use crate::transport::Peer;

/// Anycasts that one sender runs at once.
pub(super) const MAX_OPEN: usize = 64;

/// What carries the submissions of one anycast.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Carrier {
    /// The [`AnonymousChannel`](crate::AnonymousChannel) that the sender was started with.
    Channel,
    /// The protocol's own decryption shuffle.
    Shuffle,
}

pub struct Request {
    pub message: SecretBytes,
    pub receivers: Vec<Peer>,
    pub actual: usize,
    pub timeout: Duration,
    pub carrier: Carrier,
}

/// How an anycast ended. Times are readings of [`crate::clock::now`].
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Report {
    pub id: AnycastId,
    /// When the actor took the request, before it dialled anyone.
    pub started: Duration,
    pub ring_sent: Option<Duration>,
    pub keys_arrived: Option<Duration>,
    pub keys_verified: Option<Duration>,
    pub outcome: Result<(), Abort>,
}

/// How the collection of keys ahead of time ended.
#[non_exhaustive]
pub struct Preparation {
    pub report: Report,
    /// Present if the report's outcome is good.
    pub prepared: Option<Prepared>,
}

/// One verified key from each possible receiver, in memory. [`Sender::distribute`](crate::Sender::distribute) spends it.
pub struct Prepared {
    pub(super) id: AnycastId,
    pub(crate) keys: KeySet,
    pub(super) receivers: Vec<Peer>,
    pub(super) timeout: Duration,
}

impl Prepared {
    pub fn id(&self) -> AnycastId {
        self.id
    }
}

/// Why an anycast did not begin.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum SendError {
    #[error(transparent)]
    Order(#[from] OrderError),
    #[error("this sender has no anonymous channel; give it one, or use the shuffle")]
    NoChannel,
    #[error("{MAX_OPEN} anycasts are running already; wait for one to end")]
    Busy,
    #[error("the sender has stopped")]
    Stopped,
}
