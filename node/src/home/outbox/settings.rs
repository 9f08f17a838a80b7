//! How patient a sender is, and what it tells of its progress.

use std::{sync::Arc, time::Duration};

use panini_protocol::AnycastId;

use crate::{AnonymousChannel, home::Card};

/// Start from the default, and change the fields that you need to.
#[derive(Clone)]
#[non_exhaustive]
pub struct SendSettings {
    /// The protocol's T, and the wait for any one answer.
    pub timeout: Duration,
    /// After the draw, how long a receiver may make no progress before the call gives up.
    pub retry_for: Duration,
    /// Keys are collected over this, or by the shuffle without one.
    pub channel: Option<Arc<dyn AnonymousChannel>>,
    pub progress: Arc<dyn Fn(Progress<'_>) + Send + Sync>,
}

impl Default for SendSettings {
    fn default() -> Self {
        Self {
            timeout: Duration::from_secs(10),
            retry_for: Duration::from_secs(60),
            channel: None,
            progress: Arc::new(|_| ()),
        }
    }
}

/// What a send is doing. None of it depends on who was picked.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub enum Progress<'a> {
    Encrypting {
        done: u64,
        total: Option<u64>,
    },
    Collecting,
    UsingPrepared,
    /// The ciphertext is on the disk. From here on, it can be resumed.
    Drawn(AnycastId),
    Resuming(AnycastId),
    /// In bytes, over all receivers that still lack it.
    Sending {
        done: u64,
        total: u64,
    },
    Retrying {
        peer: &'a Card,
        reason: &'a str,
    },
    Acknowledged {
        done: usize,
        total: usize,
    },
}
