//! HTTP/1.1 over any byte stream.

use std::{io, pin::Pin};

use bytes::Bytes;
use futures::Stream;
use http_body_util::{Either, Full, StreamBody};
use hyper::{body::Frame, client::conn::http1};
use hyper_util::rt::TokioIo;
use tokio::io::{AsyncRead, AsyncWrite};

/// The body of bollard's requests, whose name it does not export.
type Body =
    Either<Full<Bytes>, StreamBody<Pin<Box<dyn Stream<Item = io::Result<Frame<Bytes>>> + Send>>>>;

pub type Sender = http1::SendRequest<Body>;

/// The connection lasts until the sender and its last answer are dropped.
pub async fn handshake(
    stream: impl AsyncRead + AsyncWrite + Send + Unpin + 'static,
) -> io::Result<Sender> {
    let handshake = http1::handshake(TokioIo::new(stream)).await;
    let (sender, connection) = handshake.map_err(io::Error::other)?;
    // Attaching to a container takes the connection over.
    tokio::spawn(connection.with_upgrades());
    Ok(sender)
}
