//! What the orchestrator tells a node's injector, and what it answers.
//!
//! The names on the control link are those that released images expect.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::capture::{Capture, Opening};

/// The settings that hold for an injector's whole life.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct InjectionSettings {
    /// Keys go straight to the sender, in the clear, instead of over an anonymous channel.
    pub direct: bool,
}

/// A request from the orchestrator to an injector.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Request {
    /// Forget the last round, and follow this script from now on.
    #[serde(rename = "Brief")]
    Load(Script),
    /// Report what was captured since the script was loaded.
    #[serde(rename = "Debrief")]
    Collect,
}

/// An injector's answer to a [`Request`].
#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Response {
    /// The script is in force.
    #[serde(rename = "Briefed")]
    Loaded,
    /// This is what the node captured.
    #[serde(rename = "Seen")]
    Captured(Box<Capture>),
}

/// What one node is to do in the next round. By default it follows the protocol.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Script {
    /// The ways in which the node breaks the protocol.
    pub cheats: Vec<Cheat>,
    /// The node reports its frames and secrets after the round.
    pub corrupt: bool,
    /// The sender gets one entry for each of its links. A receiver gets only its own.
    pub holds: Vec<HoldTimes>,
    /// How long each receiver's port is probed once it has answered for the last time.
    pub probing: Duration,
    /// The bytes on the links are recorded, and not just their number.
    pub keeps_bytes: bool,
    /// The sender's links stay open after the round.
    #[serde(default)]
    pub keeps_links: bool,
    /// How the sender's rounds begin.
    #[serde(default)]
    pub opening: Opening,
}

/// How long the network holds one receiver's traffic back.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct HoldTimes {
    /// How long the ring is held on its way to the receiver.
    pub ring: Duration,
    /// How long the receiver's submission is held on its way out.
    pub uplink: Duration,
}

/// A way to break the protocol. The sender's cheats are aimed at the first receiver.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Cheat {
    /// The sender's proxy flips a bit on TCP whenever the ciphertext is on its way.
    Tamper,
    /// The sender spoils the ciphertext's signature, inside TLS.
    BadSignature,
    /// The sender sends a ring that lacks the receiver's key.
    WrongRing,
    /// Submissions and TCP streams are played again, from this round and from an earlier one.
    Replay,
    /// A receiver submits a key that an outsider signed, in place of its own.
    ForgeKey,
    /// A receiver submits two keys. In a shuffle it also drops another receiver's.
    DoubleSubmit,
    /// A receiver's submission is dropped.
    Withhold,
    /// A receiver spoils the last mixer's layer of its own onion.
    SpoilOnion,
    /// In its turn, a receiver puts a copy of its own onion in the place of another's.
    CopyOnion,
    /// In its turn, a receiver replaces another's onion with a new one.
    SwapOnion,
    /// In its turn, a receiver leaves another's onion out.
    DropOnion,
    /// A receiver refuses a sound batch.
    FalseComplaint,
    /// A receiver says that its key is missing from the list.
    FalseNoGo,
    /// A receiver peels its layer, and leaves the batch in order.
    Unshuffled,
    /// A receiver peels its layer, and reverses the batch.
    Reverse,
    /// A receiver peels its layer, and rotates the batch by one place.
    Rotate,
    /// A receiver that was picked reports an impossible time, which fails the round.
    FailIfPicked,
    /// A receiver that was picked stalls its sockets, as if it decrypted on their thread.
    React,
}

impl Script {
    /// Whether the node is to play `cheat`.
    pub fn has(&self, cheat: Cheat) -> bool {
        self.cheats.contains(&cheat)
    }

    /// Whether the node must record its frames and secrets, to report them or to cheat with them.
    pub(super) fn records_state(&self) -> bool {
        self.corrupt || !self.cheats.is_empty()
    }

    /// The hold times for the receiver at `position`. A receiver's own are at position 0.
    pub fn holds_at(&self, position: usize) -> HoldTimes {
        self.holds.get(position).copied().unwrap_or_default()
    }
}
