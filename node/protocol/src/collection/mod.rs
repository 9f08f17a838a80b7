//! The ways in which the receivers' ring-signed keys reach the sender without showing whose is whose.
//!
//! Each way has a module with one state machine for each side: a [`Collector`] at the sender, and a
//! [`Submitter`] at a receiver. To add a way, write such a module and name it in the two functions
//! here. The steps before and after, from the ring to the draw, are the same for all.
//!
//! A shuffle begins here too. Once both sides know the accountable one, which has no ring, that takes
//! over their layer secrets.

mod compat;
mod external;
mod interface;

use self::compat::plain_shuffle;
pub use self::interface::{Carrier, Channel};
pub(crate) use self::interface::{Collector, Outgoing, Progress, Submitter};
use crate::{SecureRng, wire::message::Route};

/// The sender's side, for so many receivers.
pub(crate) fn collector(
    channel: &Channel,
    receivers: usize,
    rng: &mut impl SecureRng,
) -> Box<dyn Collector> {
    match channel {
        Channel::Address(address) => Box::new(external::Inbox::new(address, receivers)),
        Channel::Shuffle | Channel::ShuffleWith(_) | Channel::MixedBy { .. } => {
            Box::new(plain_shuffle::BatchCollector::new(receivers, rng))
        }
    }
}

/// A receiver's side, for the way that the sender has asked for.
pub(crate) fn submitter(
    route: Route,
    receivers: usize,
    rng: &mut impl SecureRng,
) -> Box<dyn Submitter> {
    match route {
        Route::Address(address) => Box::new(external::Outbox(address)),
        Route::Shuffle(senders_key) => {
            Box::new(plain_shuffle::Mixer::new(senders_key, receivers, rng))
        }
    }
}
