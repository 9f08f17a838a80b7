//! A Panini node: actors that drive the protocol over TLS and an anonymous channel.
//!
//! [`home`] is the node that people use, with its state on disk. [`Sender`] and [`Receiver`] are the
//! actors beneath it, which keep everything in memory.
//!
//! Each actor has a thread of its own for the cryptography. Sockets stay on the tokio runtime that
//! started it.

#![cfg_attr(fuzzing, no_main)]

mod actor_thread;
mod anonymous;
pub mod clock;
pub mod home;
#[doc(hidden)]
pub mod instruments;
mod link;
pub mod nym;
mod receiver;
mod sender;

pub use anonymous::{AnonymousChannel, ChannelError};
pub use receiver::{Delivery, Receiver, ReceiverSettings};
pub use sender::{Carrier, Peer, Preparation, Prepared, Report, Request, SendError, Sender};

#[cfg(test)]
mod tests;
