//! What the orchestrator tells a rigged node.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::{Sight, relay::Meddling};

/// How a node is rigged for its whole life.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Rigging {
    /// Keys go straight to the sender, in the clear, instead of over an anonymous channel.
    pub direct: bool,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Order {
    Brief(Script),
    Debrief,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Answer {
    Briefed,
    Seen(Box<Sight>),
}

/// One node's part in the next round. The default is to behave.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Script {
    pub cheats: Vec<Cheat>,
    /// The node gives up its state after the round.
    pub corrupt: bool,
    /// For the sender, one for each link. For a receiver, its own.
    pub holds: Vec<Holds>,
    /// How long each receiver's port is probed once it has answered for the last time.
    pub probing: Duration,
    /// Record the bytes on the links, and not just how many there are.
    pub keeps_bytes: bool,
}

/// How long the network holds one receiver's traffic back.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Holds {
    /// The ring, on its way to the receiver.
    pub ring: Duration,
    /// The submission, on its way out.
    pub uplink: Duration,
}

/// The sender's cheats are aimed at the first receiver.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Cheat {
    /// Flips a bit on TCP, whenever the ciphertext is on its way.
    Tamper,
    /// Spoils the ciphertext's signature, inside TLS.
    BadSignature,
    /// Sends a ring that lacks the receiver's key.
    WrongRing,
    /// Plays submissions and TCP streams again, of this round and of an earlier one.
    Replay,
    /// A receiver submits a key that an outsider signed, in place of its own.
    ForgeKey,
    /// A receiver submits two keys. In a shuffle it also drops another's.
    DoubleSubmit,
    /// A receiver's submission is dropped.
    Withhold,
    /// A receiver peels its layer, and leaves the batch in order.
    Unshuffled,
    /// A receiver that was picked stalls its sockets, as if it decrypted on their thread.
    React,
}

impl Script {
    pub(super) fn has(&self, cheat: Cheat) -> bool {
        self.cheats.contains(&cheat)
    }

    pub(super) fn looks_inside(&self) -> bool {
        self.corrupt || !self.cheats.is_empty()
    }

    pub(super) fn for_link(&self, position: usize) -> Meddling {
        Meddling {
            holds: self.holds.get(position).copied().unwrap_or_default(),
            probing: self.probing,
            keeps_bytes: self.keeps_bytes,
            tampers: false,
        }
    }
}
