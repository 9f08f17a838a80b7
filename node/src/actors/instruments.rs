//! Where a testbed attaches to a node of its own. Not a stable interface.
//!
//! Without the `testbed` feature nothing can be attached, and frames pass untouched.

use std::{sync::Arc, time::Duration};

use bytes::Bytes;
use panini_protocol::{PublicIdentity, receiver::Delay};

/// Sits inside TLS, on every link of a node.
pub trait Tap: Send + Sync {
    /// Sees each frame that arrives.
    fn inbound(&self, from: &PublicIdentity, frame: &Bytes);

    /// Returns the frame to send in place of `frame`.
    fn outbound(&self, to: &PublicIdentity, frame: Bytes) -> Bytes;

    /// A submission is ready to leave at this time, but for the hold of its `delay`.
    fn ready(&self, _submission: &[u8], _at: Duration, _delay: Delay) {}
}

/// The hooks of one node.
#[derive(Clone, Default)]
pub struct Instruments {
    /// Watches and alters its frames.
    pub tap: Option<Arc<dyn Tap>>,
    /// Is shown its secrets.
    #[cfg(feature = "testbed")]
    pub secret_tap: Option<panini_protocol::testbed::SecretTap>,
}

impl Instruments {
    pub(crate) fn inbound(&self, from: &PublicIdentity, frame: Bytes) -> Bytes {
        if let Some(tap) = &self.tap {
            tap.inbound(from, &frame);
        }
        frame
    }

    pub(crate) fn outbound(&self, to: &PublicIdentity, frame: Bytes) -> Bytes {
        match &self.tap {
            Some(tap) => tap.outbound(to, frame),
            None => frame,
        }
    }
}

/// A link to a receiver with no state machine behind it, for a sender that breaks the protocol.
#[cfg(feature = "testbed")]
pub struct RawLink(crate::transport::Link);

#[cfg(feature = "testbed")]
impl RawLink {
    /// Connects as `identity`.
    pub async fn dial(
        identity: &panini_protocol::Identity,
        peer: &crate::Peer,
    ) -> std::io::Result<Self> {
        let credentials = crate::transport::Credentials::new(identity)?;
        crate::transport::Link::dial(&credentials, peer)
            .await
            .map(Self)
    }

    /// Sends a frame, and waits for the answer.
    pub async fn exchange(&mut self, frame: Bytes) -> std::io::Result<Bytes> {
        self.send(frame).await?;
        self.receive().await
    }

    /// Sends a frame.
    pub async fn send(&mut self, frame: Bytes) -> std::io::Result<()> {
        self.0.writer.frame(frame).await
    }

    /// Waits for a frame.
    pub async fn receive(&mut self) -> std::io::Result<Bytes> {
        self.0.reader.frame().await
    }
}

/// The other end of a [`RawLink`].
#[cfg(feature = "testbed")]
#[derive(Clone)]
pub struct RawAcceptor(crate::transport::TlsServer);

#[cfg(feature = "testbed")]
impl RawAcceptor {
    /// Answers as `identity`, and to `trusted` alone.
    pub fn new(
        identity: &panini_protocol::Identity,
        trusted: PublicIdentity,
    ) -> std::io::Result<Self> {
        crate::transport::Credentials::new(identity)?
            .acceptor(move |key| *key == trusted)
            .map(Self)
    }

    /// Does the handshake on a connection that has come in.
    pub async fn accept(&self, stream: tokio::net::TcpStream) -> std::io::Result<RawLink> {
        stream.set_nodelay(true)?;
        Ok(RawLink(
            crate::transport::Link::accept(&self.0, Box::new(stream))
                .await?
                .0,
        ))
    }
}
