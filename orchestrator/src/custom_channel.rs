//! An anonymous channel that a program brings to the library, in the place of Nym.

use std::{
    io,
    net::IpAddr,
    sync::{Arc, OnceLock},
};

use futures::future::BoxFuture;
use panini_node::AnonymousChannel;

/// Makes one node's end of a channel.
pub type JoinChannel = fn(ChannelEnd) -> BoxFuture<'static, io::Result<Arc<dyn AnonymousChannel>>>;

pub static JOIN: OnceLock<JoinChannel> = OnceLock::new();

/// The node that an end of a channel is for.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct ChannelEnd {
    /// An address of this node that the others can reach.
    pub ip: IpAddr,
    /// The sender's end only receives, and a receiver's only sends.
    pub is_sender: bool,
}
