//! What a sender is asked to do, and how it reports back.

pub use panini_protocol::Carrier;
use std::time::Duration;

use panini_protocol::{Abort, AnycastId, SecretBytes, keys::KeySet, sender::OrderError};

use crate::transport::Peer;

/// Anycasts that one sender runs at once.
pub(super) const MAX_OPEN: usize = 64;

/// One anycast that a sender is to make.
pub struct Request {
    /// The plaintext, of up to 16 MiB.
    pub message: SecretBytes,
    /// The possible receivers.
    pub receivers: Vec<Peer>,
    /// How many of them get the message.
    pub actual: usize,
    /// The protocol's timeout T.
    pub timeout: Duration,
    /// What carries the receivers' keys.
    pub carrier: Carrier,
}

/// How an anycast ended. Times are readings of [`crate::clock::now`].
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Report {
    /// The anycast's random id.
    pub id: AnycastId,
    /// When the actor took the request, before it dialled anyone.
    pub started: Duration,
    /// When the ring was sent, if it got that far.
    pub ring_sent: Option<Duration>,
    /// When the last submission came.
    pub keys_arrived: Option<Duration>,
    /// When all had passed the checks.
    pub keys_verified: Option<Duration>,
    /// Whether every receiver acknowledged the ciphertext, or why not.
    pub outcome: Result<(), Abort>,
    /// The receivers who offered only the plain shuffle of earlier releases, in which a cheat cannot
    /// be named.
    pub outdated: Vec<usize>,
    /// The receivers who do not know the shuffle's hybrid layer, so that this round had X25519 alone.
    pub classical: Vec<usize>,
}

/// How the collection of keys ahead of time ended.
#[non_exhaustive]
pub struct Preparation {
    /// How it went.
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
    /// The id of the anycast that these keys are for.
    pub fn id(&self) -> AnycastId {
        self.id
    }
}

/// Why an anycast did not begin.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum SendError {
    /// The request breaks a limit.
    #[error(transparent)]
    Order(#[from] OrderError),
    /// It asks for an anonymous channel, and the sender was started without one.
    #[error("this sender has no anonymous channel; give it one, or use the shuffle")]
    NoChannel,
    /// Too many anycasts are running already.
    #[error("{MAX_OPEN} anycasts are running already; wait for one to end")]
    Busy,
    /// The sender's actor has ended.
    #[error("the sender has stopped")]
    Stopped,
}
