//! What a home tells its owner of, so that nobody has to watch a terminal.

use std::{sync::Arc, time::Duration};

use panini_protocol::{AnycastId, PublicIdentity};

/// Is told of each event. It must return at once.
pub type EventHandler = Arc<dyn Fn(Event) + Send + Sync>;

/// Something that has happened. A receiver gets the same events whether it was picked or not, and
/// gets them before its key is tried.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Event {
    /// What it was.
    pub kind: EventKind,
    /// The anycast or the switch.
    pub id: AnycastId,
    /// The anycast's sender, or the switch's owner.
    pub sender: PublicIdentity,
    /// The switch is only a rehearsal.
    pub is_rehearsal: bool,
}

/// What can happen.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum EventKind {
    /// A message can now be tried: it has come whole, or its switch has fired.
    Arrived {
        /// Its size in bytes.
        size: u64,
    },
    /// The body of an armed switch has come.
    Deposited {
        /// Its size in bytes.
        size: u64,
    },
    /// A switch's deadline is as near as its owner asked to be told.
    Reminder {
        /// The time until the deadline.
        left: Duration,
    },
    /// A switch that is kept here has begun to fire.
    Firing,
    /// Every receiver has answered it.
    Fired {
        /// The receivers that no longer had the body.
        missed: usize,
    },
    /// A sender that waits for its receivers has taken one step with this one.
    Visited,
    /// This home is a dedicated mixer in a round that waits for its receivers. It gets no key and no
    /// message from that.
    Mixing {
        /// Whether it has had its turn, and is needed no more.
        is_done: bool,
    },
    /// A sender has handed this home a switch to keep.
    Entrusted,
}

pub(crate) fn ignore() -> EventHandler {
    Arc::new(|_| ())
}
