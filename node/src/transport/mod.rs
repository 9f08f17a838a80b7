//! How a node reaches another: a byte stream, pinned TLS inside that, and frames inside TLS.
//!
//! To add a way of dialling, implement [`Transport`] in a module beside `tcp`, and choose it in
//! [`for_address`]. To listen that way, implement [`Acceptor`].

mod link;
mod peer;
mod request_client;
mod stream;
mod tcp;
mod tls;

pub use self::peer::Peer;
#[cfg(test)]
pub(crate) use self::stream::Stream;
pub(crate) use self::{
    link::Link,
    request_client::{BodySource, RequestClient, SignedRequest, has_hung_up, reason},
    stream::{Acceptor, Transport},
    tls::Credentials,
};

/// The transport that reaches an address.
pub(crate) fn for_address(_address: &str) -> &'static dyn Transport {
    &tcp::Tcp
}
