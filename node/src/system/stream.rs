//! What a transport must provide. It need not be private or authentic, since TLS runs inside it.

use std::io;

use futures::future::BoxFuture;
use tokio::io::{AsyncRead, AsyncWrite};

/// An ordered, reliable stream of bytes in both directions.
pub(crate) type Stream = Box<dyn Duplex>;

pub(crate) trait Duplex: AsyncRead + AsyncWrite + Send + Sync + Unpin {}

impl<T: AsyncRead + AsyncWrite + Send + Sync + Unpin> Duplex for T {}

/// A way to dial.
pub(crate) trait Transport: Send + Sync {
    fn dial<'a>(&'a self, address: &'a str) -> BoxFuture<'a, io::Result<Stream>>;
}

/// A way to be dialled.
pub(crate) trait Acceptor: Send + Sync {
    /// The next connection. Safe to cancel.
    fn accept(&self) -> BoxFuture<'_, io::Result<Stream>>;
}
