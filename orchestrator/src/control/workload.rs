//! What the sender is to send in one round.

use std::time::Duration;

use panini_protocol::{Carrier, ShuffleSettings, limits::MAX_MESSAGE};
use rand::{RngCore, SeedableRng};
use serde::{Deserialize, Deserializer, Serialize, de::Error};

use crate::shaping::Shape;

/// As many anycasts as a sender runs at once. Further scheduled rounds wait for one to end.
pub const MOST_OPEN: usize = 64;

/// One round: an anycast to the first `receivers` of the sender's contacts.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Workload {
    pub number: u64,
    pub receivers: usize,
    pub actual: usize,
    #[serde(deserialize_with = "message_size")]
    pub size: usize,
    pub seed: u64,
    pub timeout: Duration,
    pub channel: Carrier,
    /// Keys are collected first, and only the distribution is timed.
    pub prepared: bool,
    #[serde(default)]
    pub shuffle: ShuffleSettings,
    #[serde(default)]
    pub shape: Shape,
    #[serde(default)]
    pub keeps_links: bool,
    /// The ciphertext is streamed after its request, as `panini` sends it.
    #[serde(default)]
    pub streams: bool,
    /// Without one, it starts at once.
    #[serde(default)]
    pub slot: Option<Slot>,
}

/// A round's place in a schedule. The sender keeps the schedule on its own clock.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Slot {
    /// The number of the schedule's first round.
    pub schedule: u64,
    /// From that round's start to this one's.
    pub offset: Duration,
}

impl Slot {
    /// A schedule's first round starts this long after the sender has got it.
    pub const LEAD: Duration = Duration::from_millis(100);
}

impl Workload {
    /// The sender and the orchestrator each derive the message, so it never crosses the link.
    pub fn message(&self) -> Vec<u8> {
        message(self.seed, self.size)
    }
}

/// A node makes a message of this size, so the limit holds on the link too.
pub(super) fn message_size<'de, D: Deserializer<'de>>(deserializer: D) -> Result<usize, D::Error> {
    Some(usize::deserialize(deserializer)?)
        .filter(|size| *size <= MAX_MESSAGE)
        .ok_or_else(|| D::Error::custom("a message over the limit"))
}

pub fn message(seed: u64, size: usize) -> Vec<u8> {
    let mut message = vec![0; size];
    rand_chacha::ChaCha8Rng::seed_from_u64(seed).fill_bytes(&mut message);
    message
}
