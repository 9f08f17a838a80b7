//! The Nym mixnet as the anonymous channel, through the stock SDK.
//!
//! A [`Client`] is one connection to one gateway. A [`Membership`] outlasts its gateways, and is
//! what a program that runs for long should use. Both need the feature `nym`.

#[cfg(feature = "nym")]
mod client;
#[cfg(feature = "nym")]
mod directory;
#[cfg(feature = "nym")]
mod error;
#[cfg(feature = "nym")]
mod joining;
#[cfg(feature = "nym")]
mod membership;
mod network;
#[cfg(feature = "nym")]
mod sdk_config;
mod settings;

#[doc(hidden)]
pub use self::settings::{GatewayChange, Upkeep};
#[cfg(feature = "nym")]
pub use self::{client::Client, membership::Membership};
#[cfg(feature = "nym")]
#[doc(hidden)]
pub use self::{
    error::JoinError,
    joining::{Joined, enter},
};
pub use self::{
    network::Network,
    settings::{GatewayChoice, Settings},
};

/// The version of nym-sdk in this build.
pub const SDK_VERSION: &str = "1.21.6";

/// What an idle client with cover traffic moves, up and down. The SDK sends 55 packets of 2,413 bytes
/// a second, and each comes back as 1,643 bytes and an acknowledgement.
pub const COVER_GB_PER_DAY: f64 = 20.0;

/// The log target under which the SDK warns, and only warns, that it has dropped a message.
#[doc(hidden)]
pub const DROPPED_MESSAGES: &str = "nym_client_core::client::real_messages_control::acknowledgement_control::input_message_listener";
