//! What a receiver answers to a key request.

use std::time::Duration;

use crate::crypto::{onion::LayerKey, ring::RingKey};

/// A receiver's fresh public keys.
pub(super) struct Offer {
    pub(super) ring_key: RingKey,
    pub(super) layer_key: Option<LayerKey>,
    /// It knows the accountable shuffle.
    pub(super) is_accountable: bool,
    /// It knows the hybrid layer too.
    pub(super) is_hybrid: bool,
    /// From the key request to this answer.
    pub(super) round_trip: Duration,
}
