//! The mark of a rehearsal. For `panini-node`: not a stable interface.
//!
//! It is the start of the message's id, which the owner signs, the ciphertext authenticates, and
//! every keeper and receiver stores. So nobody can add it or take it off, and an earlier release
//! takes part without knowing of it.

use crate::ids::MessageId;

/// One random id in 2⁶⁴ starts with this.
const MARK: &[u8; 8] = b"rehearse";

pub(super) fn mark(message: &mut MessageId) {
    message[..MARK.len()].copy_from_slice(MARK);
}

/// Whether its sender made this message for a rehearsal.
pub fn is_rehearsal(message: &MessageId) -> bool {
    message.starts_with(MARK)
}
