//! A Panini node: it sends a message to some of the receivers that you name, and nobody learns which.
//!
//! [`home`] is the node that people use, with its state on disk. [`Sender`] and [`Receiver`] are the
//! actors beneath it, which keep everything in memory. This program anycasts to one of three:
//!
//! ```
//! use std::{sync::Arc, time::Duration};
//!
//! use panini_node::{Carrier, Delivery, Peer, Receiver, ReceiverSettings, Request, Sender};
//! use panini_protocol::Identity;
//! use tokio::{net::TcpListener, sync::mpsc};
//!
//! #[tokio::main]
//! async fn main() -> Result<(), Box<dyn std::error::Error>> {
//!     let new_identity = || Arc::new(Identity::generate(&mut rand::rngs::OsRng));
//!     let me = new_identity();
//!     let (delivered, mut deliveries) = mpsc::unbounded_channel();
//!
//!     let (mut running, mut peers) = (Vec::new(), Vec::new());
//!     for _ in 0..3 {
//!         let (identity, delivered) = (new_identity(), delivered.clone());
//!         let socket = TcpListener::bind("127.0.0.1:0").await?;
//!         peers.push(Peer { identity: identity.public(), address: socket.local_addr()?.to_string() });
//!         let settings =
//!             ReceiverSettings { identity, trusted: [me.public()].into(), channel: None, copies: 1 };
//!         let deliver = move |delivery: Delivery| drop(delivered.send(delivery.message));
//!         running.push(Receiver::start(socket, settings, deliver)?);
//!     }
//!
//!     let request = Request {
//!         message: b"Meet at noon.".to_vec().into(),
//!         receivers: peers,
//!         actual: 1,
//!         timeout: Duration::from_secs(60),
//!         carrier: Carrier::Shuffle,
//!     };
//!     Sender::start(me, None)?.anycast(request).await?.outcome?;
//!
//!     // Every receiver reports, and exactly one has the message.
//!     let mut read = Vec::new();
//!     for _ in 0..3 {
//!         read.extend(deliveries.recv().await.flatten());
//!     }
//!     assert!(read.len() == 1 && *read[0] == b"Meet at noon.");
//!     Ok(())
//! }
//! ```
//!
//! Each actor has a thread of its own for the cryptography. Sockets stay on the tokio runtime that
//! started it.
//!
//! # Features
//!
//! All three are on by default.
//!
//! | Feature | What it adds |
//! |---|---|
//! | `cli` | The `panini` program |
//! | `nym` | The Nym mixnet as an anonymous channel. The shuffle needs none |
//! | `testbed` | Hooks through which the testbed watches and corrupts its own nodes |

#![cfg_attr(fuzzing, no_main)]
#![deny(missing_docs)]

mod actors;
mod channel;
pub mod clock;
pub mod home;
mod system;
mod transport;

#[cfg(feature = "testbed")]
#[doc(hidden)]
pub use actors::instruments;
pub use actors::{
    receiver::{Delivery, Receiver, ReceiverSettings},
    sender::{Carrier, Preparation, Prepared, Report, Request, SendError, Sender},
};
pub use channel::nym;
pub use channel::{AnonymousChannel, ChannelError};
pub use panini_protocol::{GroupPolicy, KeyTiming, ShuffleSettings};
pub use transport::{Peer, tor};

#[cfg(test)]
mod tests;
