//! A Panini node: actors that drive the protocol over TLS and an anonymous channel.
//!
//! Each actor has a thread of its own for the cryptography. Sockets stay on the tokio runtime that
//! started it.

mod actor_thread;
mod anonymous;
pub mod clock;
#[doc(hidden)]
pub mod instruments;
mod link;
pub mod nym;
mod receiver;
mod sender;

pub use anonymous::{AnonymousChannel, ChannelError};
pub use receiver::{Delivery, Receiver, ReceiverSettings};
pub use sender::{Carrier, Peer, Report, Request, SendError, Sender};

#[cfg(test)]
mod tests;
