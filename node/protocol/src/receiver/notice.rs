//! What a receiver's owner should hear of a round. None of it depends on the pick.

use crate::Refusal;

/// One such thing.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Notice {
    /// The round is a plain shuffle, since the sender or another receiver runs an earlier release.
    PlainShuffle,
    /// For the same reason, the shuffle's innermost layer is X25519 alone.
    ClassicalShuffle,
    /// Its policy kept it out of the round.
    Refused(Refusal),
}
