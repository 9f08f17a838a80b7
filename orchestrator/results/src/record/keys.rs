//! Where each receiver's key was when, which tells why a round took as long as it did.

use serde::{Deserialize, Serialize};

/// One receiver's part in a round. Times count from the round's start, and one that is not known is absent.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct KeyTimes {
    /// Its answer to the key request reached the sender.
    pub offered_ms: Option<f64>,
    /// The ring, or the shuffle's view, reached it.
    pub ring_ms: Option<f64>,
    /// Its key was signed, or wrapped for the shuffle.
    pub signed_ms: Option<f64>,
    /// The key left.
    pub sent_ms: Option<f64>,
    /// It reached the sender. In a shuffle it is then still inside its onion.
    pub arrived_ms: Option<f64>,
    /// How often it had been sent again by the time that the copy which arrived left.
    pub resends: Option<usize>,
    /// When the sender gave it the shuffle's batch, and when that was back.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub turn_ms: Option<[f64; 2]>,
    /// It had tried its key on the ciphertext.
    pub opened_ms: Option<f64>,
    /// It could read the message.
    pub picked: bool,
}

/// One round, receiver by receiver.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Waterfall {
    /// `median` or `slowest`.
    pub name: String,
    /// The round's number, from 1.
    pub round: usize,
    /// When the sender sent the ring, and when it had verified all keys.
    pub milestones_ms: [Option<f64>; 2],
    /// One for each receiver.
    pub keys: Vec<KeyTimes>,
    /// One for each dedicated mixer, of which only the offer and the turn are timed.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub mixers: Vec<KeyTimes>,
}

/// The receiver or the dedicated mixer that held a round up most.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Straggler {
    /// Its number, from 0. Dedicated mixers have the numbers after the last receiver.
    pub receiver: usize,
    /// If it is such a mixer, its number among those.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub mixer: Option<usize>,
    /// One of `link`, `signing`, `waiting`, `resend`, `transit`, `turn`, `download`, `no-answer`, `no-key` and
    /// `no-turn`.
    pub cause: String,
    /// How much longer it took over that than the median of its kind. It is absent if it never finished.
    pub extra_ms: Option<f64>,
}
