//! The Panini anonymous anycast protocol, as two state machines without I/O.
//!
//! [`sender::Anycast`] and [`receiver::Receiver`] take bytes, the time and randomness, and return
//! what to do next. This program plays a whole round among three receivers, by handing each frame
//! straight to its addressee:
//!
//! ```
//! use std::{sync::Arc, time::Duration};
//!
//! use panini_protocol::{
//!     Identity,
//!     receiver::{Receiver, Response},
//!     sender::{Action, Anycast, Channel, Order},
//! };
//! use rand::rngs::OsRng;
//!
//! let [me, parties @ ..] = [(); 4].map(|()| Arc::new(Identity::generate(&mut OsRng)));
//! let mut receivers = parties.clone().map(Receiver::new);
//! let order = Order {
//!     message: b"Meet at noon.".to_vec().into(),
//!     receivers: parties.iter().map(|party| party.public()).collect(),
//!     actual: 1,
//!     timeout: Duration::from_secs(10),
//!     channel: Channel::Shuffle,
//!     timestamp: 0,
//! };
//! let (now, mut read) = (Duration::ZERO, Vec::new());
//! let mut anycast = Anycast::start(me.clone(), order, now, &mut OsRng)?;
//!
//! while let Some(action) = anycast.poll(now, &mut OsRng) {
//!     let (frame, addressees) = match action {
//!         Action::Broadcast(frame) => (frame, 0..3),
//!         Action::Send { to, frame } | Action::Redial { to, frame } => (frame, to..to + 1),
//!         Action::Reached(_) => continue,
//!         Action::Finished(outcome) => {
//!             outcome?;
//!             break;
//!         }
//!     };
//!     for to in addressees {
//!         match receivers[to].on_frame(&me.public(), &frame, now, &mut OsRng)? {
//!             Response::Reply { frame, .. } => anycast.on_frame(to, &frame, now),
//!             Response::Submit { submission, .. } => anycast.on_submission(submission, now),
//!             Response::Close { frame, sealed } => {
//!                 anycast.on_frame(to, &frame, now);
//!                 read.extend(sealed.and_then(|sealed| sealed.open()));
//!             }
//!         }
//!     }
//! }
//! assert!(read.len() == 1 && *read[0] == b"Meet at noon.");
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! Time is a [`std::time::Duration`] since any fixed point of a monotonic clock. Outside tests,
//! randomness must come from the operating system.
//!
//! The feature `testbed`, which is on by default, adds hooks that expose a party's secrets. The
//! features `clap` and `serde` derive those libraries' traits for [`Carrier`] and [`ShuffleSettings`].

#![cfg_attr(fuzzing, no_main)]
#![deny(missing_docs)]

mod abort;
mod codec;
mod collection;
mod crypto;
mod domain;
mod ids;
pub mod limits;
mod meter;
pub mod receiver;
mod replies;
#[doc(hidden)]
pub mod request;
mod secret_tap;
pub mod sender;
mod shuffle;
#[cfg(feature = "testbed")]
#[doc(hidden)]
pub mod testbed;
mod timing;
#[doc(hidden)]
pub mod waiting;
mod wire;

pub use abort::{Abort, Refusal, Rejection};
pub use collection::Carrier;
#[doc(hidden)]
pub use crypto::{
    disarming, file_name, keys, owner_key, passphrase, ratchet, recovery, rehearsal, sealing,
    secret_sharing, stream,
};
pub use crypto::{
    distribution::Sealed,
    identity::{Identity, InvalidKey, PublicIdentity},
};
pub use ids::{AnycastId, InvalidId};
pub use shuffle::{GroupPolicy, ShuffleSettings, evidence};
#[cfg(feature = "testbed")]
#[doc(hidden)]
pub use testbed::steps;
pub use timing::KeyTiming;

/// The earlier names of what is in [`request`].
#[doc(hidden)]
#[deprecated(note = "use `request`")]
pub mod errand {
    pub use crate::request::{
        PeerRequest as Errand, RequestKind as Task, SwitchRequest as SwitchTask, *,
    };
}

/// A source of randomness that is fit for keys.
pub trait SecureRng: rand::RngCore + rand::CryptoRng {}

impl<R: rand::RngCore + rand::CryptoRng> SecureRng for R {}

/// Bytes that are wiped when dropped.
pub type SecretBytes = zeroize::Zeroizing<Vec<u8>>;

#[cfg(test)]
mod tests;
