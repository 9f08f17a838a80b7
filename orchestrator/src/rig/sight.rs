//! What a rigged node tells the orchestrator: its links, and its state if it is corrupt.
//!
//! Nothing in here says who was picked. Times are readings of the node's own clock.

use std::{fmt, ops::Deref, time::Duration};

use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Sight {
    /// The sender's links, in the order of the anycast.
    pub links: Vec<Link>,
    pub departures: Vec<Departure>,
    pub sender: Option<SenderState>,
    pub receiver: Option<ReceiverState>,
}

/// The TCP traffic between the sender and one receiver, from outside TLS.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Link {
    pub flights: Vec<Flight>,
    /// When the receiver closed its side.
    pub closed: Option<Duration>,
    /// How long its port took to answer each probe.
    pub probes: Vec<Duration>,
}

/// Bytes that go one way, until some go the other.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Flight {
    pub to_receiver: bool,
    pub first: Duration,
    pub last: Duration,
    pub size: usize,
    /// The first of its bytes, if they were asked for.
    pub head: Blob,
}

/// A packet that a receiver put on the anonymous channel.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Departure {
    pub at: Duration,
    /// Empty over Nym, whose packets are encrypted and all of one size.
    pub bytes: Blob,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct SenderState {
    /// In the order in which the anonymous channel gave them up, without copies.
    pub submissions: Vec<Submission>,
    /// For each receiver, its frames up to the one that holds its onion.
    pub frames: Vec<Vec<Blob>>,
    /// The secret for the innermost layer of the shuffle.
    pub layer: Option<Blob>,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Submission {
    pub bytes: Blob,
    /// What the channel says of its author: Nym's sender tag, or a source address.
    pub tag: Option<String>,
    pub drawn: bool,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct ReceiverState {
    /// Every frame that it got or sent, with its author's key.
    pub frames: Vec<(String, Blob)>,
    /// The secret for its layer of the shuffle.
    pub layer: Option<Blob>,
    /// Its ring secret and its key.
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
