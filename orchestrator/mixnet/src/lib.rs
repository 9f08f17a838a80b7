//! A private Nym network that the unmodified nym-sdk connects to: a directory, gateways and three
//! layers of mixes, passing real Sphinx packets over TCP.
//!
//! ```
//! use panini_mixnet::{Mixnet, Profile};
//!
//! #[tokio::main]
//! async fn main() -> std::io::Result<()> {
//!     let mixnet = Mixnet::start(&Profile::default(), ([127, 0, 0, 1], 0).into(), 1).await?;
//!     // A client needs only this URL. The network stops when `mixnet` is dropped.
//!     assert!(mixnet.url().starts_with("http://127.0.0.1:"));
//!     Ok(())
//! }
//! ```

#![cfg_attr(fuzzing, no_main)]
#![deny(missing_docs)]

mod behaviour;
mod geography;
mod link_log;
mod outage;
mod profile;
mod role;

pub use crate::profile::{Link, Profile};
#[doc(hidden)]
pub use crate::{
    behaviour::{Behaviour, Epochs},
    geography::{Access, Geography},
    link_log::Sighting,
    outage::{Health, Outage},
    role::{Listing, Role},
};

#[cfg(feature = "network")]
mod clients;
#[cfg(feature = "network")]
mod directory;
#[cfg(feature = "network")]
mod epochs;
#[cfg(test)]
#[cfg(feature = "network")]
mod fuzz;
#[cfg(feature = "network")]
mod gateway;
#[cfg(feature = "network")]
mod keyring;
#[cfg(feature = "network")]
mod network;
#[cfg(feature = "network")]
mod part;
#[cfg(feature = "network")]
mod power;
#[cfg(feature = "network")]
mod replay;
#[cfg(feature = "network")]
mod tasks;
#[cfg(feature = "network")]
mod unwrapper;
#[cfg(feature = "network")]
mod wires;

#[cfg(feature = "network")]
pub use crate::network::Mixnet;
#[cfg(feature = "network")]
pub(crate) use crate::tasks::{Tasks, lock};
#[cfg(feature = "network")]
#[doc(hidden)]
pub use crate::{directory::Directory, part::Part};
