//! The Panini anonymous anycast protocol, as two state machines without I/O.
//!
//! [`sender::Anycast`] and [`receiver::Receiver`] take bytes, the time and randomness, and return
//! what to do next. Time is a [`std::time::Duration`] since any fixed point of a monotonic clock.
//! Outside tests, randomness must come from the operating system.

#![cfg_attr(fuzzing, no_main)]

mod abort;
mod cores;
mod distribution;
mod domain;
mod identity;
#[doc(hidden)]
pub mod keys;
pub mod limits;
mod message;
#[doc(hidden)]
pub mod passphrase;
pub mod receiver;
#[doc(hidden)]
pub mod request;
mod ring;
pub mod sender;
mod shuffle;
#[doc(hidden)]
pub mod steps;
#[doc(hidden)]
pub mod stream;
mod submission;
#[doc(hidden)]
pub mod testbed;
mod wire;

pub use abort::{Abort, Refusal, Rejection};
pub use distribution::Sealed;
pub use identity::{Identity, InvalidKey, PublicIdentity};
pub use message::{AnycastId, InvalidId};

/// A source of randomness that is fit for keys.
pub trait SecureRng: rand::RngCore + rand::CryptoRng {}

impl<R: rand::RngCore + rand::CryptoRng> SecureRng for R {}

/// Bytes that are wiped when dropped.
pub type SecretBytes = zeroize::Zeroizing<Vec<u8>>;

#[cfg(test)]
mod tests;
