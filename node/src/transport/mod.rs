//! How a node reaches another: a byte stream, pinned TLS inside that, and frames inside TLS.
//!
//! To add a way of dialling, implement [`Transport`](crate::system::Transport) in a module beside
//! `tcp`, and choose it in `choice`. To listen that way, implement [`Acceptor`].

mod body_source;
mod choice;
mod dialler;
mod link;
mod link_pool;
mod peer;
mod request_client;
mod tcp;
mod tls;
pub mod tor;

pub use self::peer::Peer;
pub(crate) use self::{
    body_source::BodySource,
    dialler::Persistence,
    link::{LONGEST_IDLE, Link},
    link_pool::LinkPool,
    request_client::{RequestClient, SignedRequest, has_hung_up, is_outdated, reason, was_reached},
    tls::{Credentials, TlsServer},
};
pub(crate) use crate::system::Acceptor;
