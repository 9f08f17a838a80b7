//! How patient a sender is, and what it tells of its progress.

use std::{sync::Arc, time::Duration};

use panini_protocol::{AnycastId, KeyTiming, ShuffleSettings};

use crate::{AnonymousChannel, home::Card};

/// Start from the default, and change the fields that you need to.
#[derive(Clone)]
#[non_exhaustive]
pub struct SendSettings {
    /// The protocol's T, and the wait for any one answer.
    pub timeout: Duration,
    /// After the draw, how long a receiver may make no progress before the call gives up.
    pub retry_for: Duration,
    /// Waits this long, up to 60 days, for receivers and keepers that are away, in place of
    /// `retry_for`. No two need be online together. It takes the shuffle, so no `channel`.
    pub wait: Option<Duration>,
    /// Keys are collected over this, or by the shuffle without one.
    pub channel: Option<Arc<dyn AnonymousChannel>>,
    /// Whether the shuffle's group is open, and how many mix.
    pub shuffle: ShuffleSettings,
    /// Up to 16 listeners that mix in place of the receivers. The pick then stays secret only if one
    /// of these is honest. It takes the shuffle, so no `channel`.
    pub mixed_by: Vec<Card>,
    /// When keys leave for the `channel`.
    pub key_timing: KeyTiming,
    /// A send keeps no key, so nobody can follow it up: not you, and not whoever seizes this home.
    pub once: bool,
    /// A send draws afresh, even if an earlier draw of the same message went out. That may add
    /// readers.
    pub redraw: bool,
    /// Is told of each step.
    pub progress: Arc<dyn Fn(Progress<'_>) + Send + Sync>,
}

impl Default for SendSettings {
    fn default() -> Self {
        Self {
            timeout: Duration::from_secs(10),
            retry_for: Duration::from_secs(60),
            wait: None,
            channel: None,
            shuffle: ShuffleSettings::default(),
            mixed_by: Vec::new(),
            key_timing: KeyTiming::default(),
            once: false,
            redraw: false,
            progress: Arc::new(|_| ()),
        }
    }
}

/// What a send is doing. None of it depends on who was picked.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub enum Progress<'a> {
    /// The message is being read and encrypted.
    Encrypting {
        /// The bytes read so far.
        done: u64,
        /// The message's size, unless it comes from a pipe.
        total: Option<u64>,
    },
    /// The whole message has been read.
    Encrypted {
        /// Its size in bytes.
        size: u64,
    },
    /// The receivers' keys are being collected.
    Collecting,
    /// This receiver knows only the plain shuffle of earlier releases, so the round was one. In that,
    /// a cheat cannot be named.
    Outdated(&'a Card),
    /// This receiver has an earlier release, so the shuffle's innermost layer has X25519 alone.
    Classical(&'a Card),
    /// A prepared set of keys is used instead.
    UsingPrepared,
    /// A round that waits for its receivers is on the disk, with the ciphertext if there is one. From
    /// here on, it can be resumed, or cancelled by erasing it.
    Queued(AnycastId),
    /// Nothing can go on until one of these is online.
    Waiting {
        /// The anycast or the switch.
        id: AnycastId,
        /// The receivers or keepers.
        peers: &'a [Card],
        /// How much longer they are waited for.
        left: Duration,
    },
    /// Nothing can go on until one of these dedicated mixers is online.
    WaitingForMixers {
        /// The anycast or the switch.
        id: AnycastId,
        /// Who they are.
        mixers: &'a [Card],
        /// How much longer they are waited for.
        left: Duration,
    },
    /// The ciphertext is on the disk. From here on, it can be resumed.
    Drawn(AnycastId),
    /// An earlier draw is taken up again.
    Resuming(AnycastId),
    /// The ciphertext is on its way to the receivers that still lack it.
    Sending {
        /// The bytes sent, to all of them together.
        done: u64,
        /// The bytes to send, to all of them together.
        total: u64,
    },
    /// A receiver or the keeper has failed, and will be tried again.
    Retrying {
        /// Who it is.
        peer: &'a Card,
        /// What went wrong, in words.
        reason: &'a str,
    },
    /// More receivers have the ciphertext on their disks.
    Acknowledged {
        /// How many have answered.
        done: usize,
        /// How many there are.
        total: usize,
    },
    /// The send or the arming has succeeded. This comes before the home forgets the draw, so a crash
    /// cannot leave a success unreported and yet open to a second draw.
    Succeeded {
        /// The anycast or the switch.
        id: AnycastId,
        /// The message's size in bytes.
        size: u64,
    },
}
