//! Where a receiver puts what outlasts a frame: in memory, or on a disk.

use std::{ops::Range, time::Duration};

use panini_protocol::{
    GroupPolicy, PublicIdentity, Sealed,
    keys::HeldKey,
    request::{Answer, PeerRequest},
};

/// Runs once the link is closed, on a thread that may block. It is told whether this link used up
/// the key in memory, which only one link can.
pub(crate) type Afterwards = Box<dyn FnOnce(bool) + Send>;

/// For the handshake, for the first frame, and for a write.
pub(crate) const STEP_TIMEOUT: Duration = Duration::from_secs(10);

pub(crate) trait Store: Send + Sync {
    /// If so, it gets every request and every distribution before they are acknowledged.
    fn is_disk(&self) -> bool;

    /// Whether this is a trusted sender, where that can change while the receiver runs.
    fn trusts(&self, _peer: &PublicIdentity) -> Option<bool> {
        None
    }

    /// Whether someone who is not a trusted sender may connect, to fire or withdraw a switch.
    fn expects(&self, _guest: &PublicIdentity) -> bool {
        false
    }

    /// [`STEP_TIMEOUT`], or more behind a slow transport.
    fn step_timeout(&self) -> Duration {
        STEP_TIMEOUT
    }

    /// The groups in which the receiver takes part, if not in all.
    fn policy(&self) -> Option<GroupPolicy> {
        None
    }

    /// The dedicated mixers of which one must mix, if the receiver insists on any.
    fn trusted_mixers(&self) -> Vec<PublicIdentity> {
        Vec::new()
    }

    /// May block. `key` is the anycast's, if the state machine has it.
    fn begin(&self, peer: PublicIdentity, request: &PeerRequest, key: Option<HeldKey>) -> Begun;

    /// Takes a distribution that the state machine has acknowledged. May block.
    fn open(&self, _sender: PublicIdentity, _sealed: Sealed) {}
}

pub(crate) enum Begun {
    Answered(Answer, Option<Afterwards>),
    Wants(Box<dyn Intake>),
}

/// Takes one body, piece by piece. Its methods may block.
pub(crate) trait Intake: Send {
    /// The bytes that it does not have yet.
    fn missing(&self) -> Range<u64>;

    fn write(&mut self, piece: &[u8]) -> Result<(), Answer>;

    fn finish(self: Box<Self>) -> (Answer, Option<Afterwards>);
}
