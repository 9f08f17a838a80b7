//! How a node reaches another: a byte stream, pinned TLS inside that, and frames inside TLS.
//!
//! To add a way of dialling, implement [`Transport`](crate::system::Transport) in a module beside
//! `tcp`, and choose it in `choice`. To listen that way, implement [`Acceptor`].

mod choice;
mod link;
mod link_pool;
mod peer;
mod request_client;
mod tcp;
mod tls;
pub mod tor;

pub use self::peer::Peer;
pub(crate) use self::{
    link::{LONGEST_IDLE, Link},
    link_pool::LinkPool,
    request_client::{BodySource, RequestClient, SignedRequest, has_hung_up, reason},
    tls::Credentials,
};
pub(crate) use crate::system::Acceptor;
