//! Another node, as far as dialling it goes.

use panini_protocol::PublicIdentity;

/// A possible receiver: who it is, and where it listens.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Peer {
    /// Its pinned key. Whoever answers at the address must prove this key.
    pub identity: PublicIdentity,
    /// Its `host:port`.
    pub address: String,
}
