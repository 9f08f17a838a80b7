//! Anonymous channels, which carry submissions from the receivers to the sender.
//!
//! To add one, implement [`AnonymousChannel`] in a module beside `nym`, and hand it to the sender and
//! the receivers when they start.

mod interface;
pub mod nym;

pub use self::interface::{AnonymousChannel, ChannelError};
