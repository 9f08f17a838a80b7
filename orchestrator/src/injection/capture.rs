//! What an injector reports after a round: the node's traffic, and its state if it is corrupt.
//!
//! Times are readings of the node's own clock.

use std::{fmt, ops::Deref, time::Duration};

use serde::{Deserialize, Serialize};

/// All that one node captured in one round.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Capture {
    /// Whether a receiver's key opened the message, if it was tried. This is for the scorer alone.
    #[serde(default)]
    pub was_picked: Option<bool>,
    /// The sender's links, in the order in which it lists the receivers.
    pub links: Vec<Link>,
    /// The packets that a receiver put on the anonymous channel.
    pub departures: Vec<Departure>,
    /// The node's state, if it is a corrupt sender.
    pub sender: Option<SenderState>,
    /// The node's state, if it is a corrupt receiver.
    pub receiver: Option<ReceiverState>,
}

/// The TCP traffic between the sender and one receiver, seen from outside TLS.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Link {
    /// The traffic in both directions, in order.
    pub flights: Vec<Flight>,
    /// When the receiver closed its side.
    pub closed: Option<Duration>,
    /// How long the receiver's port took to answer each probe.
    pub probes: Vec<Duration>,
    /// How the round begins.
    #[serde(default)]
    pub opening: Opening,
}

/// What passes on a link before the key leaves.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub enum Opening {
    /// The view alone, with dedicated mixers.
    Invitation,
    /// The key request, the offer, and the ring or the view.
    #[default]
    KeyRequest,
    /// Those, the word that the receiver has signed, and the start.
    RingAhead,
}

impl Link {
    /// The number of flights before the one that makes the key leave. The first two are TLS's hellos. In a
    /// shuffle, the receiver's onion is the next after that one.
    pub fn ring_flight(&self) -> usize {
        match self.opening {
            Opening::Invitation => 2,
            Opening::KeyRequest => 4,
            Opening::RingAhead => 6,
        }
    }

    /// When the receiver's onion went out. This means nothing unless the anycast used the shuffle.
    pub fn onion_sent(&self) -> Option<Duration> {
        Some(self.flights.get(self.ring_flight() + 1)?.first)
    }
}

/// A run of bytes in one direction. It ends when bytes go the other way.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Flight {
    /// Whether the bytes went from the sender to the receiver.
    pub to_receiver: bool,
    /// When the first byte passed.
    pub first: Duration,
    /// When the last byte passed.
    pub last: Duration,
    /// The number of bytes.
    pub size: usize,
    /// The first few thousand bytes, if the script asked for them.
    pub head: Blob,
}

/// A packet that a receiver put on the anonymous channel.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Departure {
    /// When it left.
    pub at: Duration,
    /// What a watcher can read of it. That is nothing over Nym, whose packets are encrypted and all
    /// of one size.
    pub bytes: Blob,
}

/// What the sender knows after a round.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct SenderState {
    /// The submissions in their order of arrival, without copies. It is empty if the round ended
    /// before the draw.
    pub submissions: Vec<Submission>,
    /// For each receiver, its frames up to the one that holds its onion.
    pub frames: Vec<Vec<Blob>>,
    /// The secret for the innermost layer of the shuffle.
    pub layer: Option<Blob>,
}

/// A signed key, as the anonymous channel brought it to the sender.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Submission {
    /// The key with its ring signature.
    pub bytes: Blob,
    /// What the channel says of its author: Nym's sender tag, or a source address.
    pub tag: Option<String>,
    /// Whether this key opens the ciphertext.
    pub drawn: bool,
}

/// What a receiver knows after a round.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct ReceiverState {
    /// Every frame that it got or sent, with its author's public key.
    pub frames: Vec<(String, Blob)>,
    /// The secret for its layer of the shuffle.
    pub layer: Option<Blob>,
    /// Its ring secret and the key that it submitted.
    pub secrets: Vec<Blob>,
}

/// Bytes that travel as hex, and never show in a log.
#[derive(Clone, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct Blob(pub Vec<u8>);

impl Deref for Blob {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        &self.0
    }
}

impl fmt::Debug for Blob {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "[{} bytes]", self.len())
    }
}

impl From<Blob> for String {
    fn from(blob: Blob) -> Self {
        hex::encode(blob.0)
    }
}

impl TryFrom<String> for Blob {
    type Error = hex::FromHexError;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        hex::decode(text).map(Self)
    }
}
