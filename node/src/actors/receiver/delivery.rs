//! What a receiver without a disk hands over.

use std::time::Duration;

use panini_protocol::{AnycastId, PublicIdentity, SecretBytes};

/// The end of one anycast at this receiver.
#[non_exhaustive]
pub struct Delivery {
    /// Which anycast it was.
    pub anycast: AnycastId,
    /// Who sent it.
    pub sender: PublicIdentity,
    /// When the ciphertext had been tried, by [`crate::clock::now`].
    pub at: Duration,
    /// The message's size, picked or not, so that both cases can be given the same work.
    pub size: usize,
    /// Present if this receiver was picked. That fact is as secret as the bytes.
    pub message: Option<SecretBytes>,
}
