//! The actors that drive the protocol's state machines: one for a sender, and one for a receiver.

pub mod instruments;
pub(crate) mod receiver;
pub(crate) mod sender;
mod thread;
