//! Plain TCP.

use std::io;

use futures::{FutureExt, future::BoxFuture};
use tokio::net::{TcpListener, TcpStream};

use crate::system::{Acceptor, Stream, Transport};

pub(super) struct Tcp;

impl Transport for Tcp {
    fn dial<'a>(&'a self, address: &'a str) -> BoxFuture<'a, io::Result<Stream>> {
        async move { without_delay(TcpStream::connect(address).await?) }.boxed()
    }
}

impl Acceptor for TcpListener {
    fn accept(&self) -> BoxFuture<'_, io::Result<Stream>> {
        async move { without_delay(TcpListener::accept(self).await?.0) }.boxed()
    }
}

/// Each frame is written whole, so Nagle's algorithm could only hold it back.
fn without_delay(stream: TcpStream) -> io::Result<Stream> {
    stream.set_nodelay(true)?;
    Ok(Box::new(stream))
}
