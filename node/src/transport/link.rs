//! The authenticated channel: frames with a length prefix and a limit, inside TLS.

use std::{io, net::Ipv4Addr, time::Duration};

use bytes::{Buf, Bytes};
use futures::{
    StreamExt,
    future::{join, select_all},
};
use panini_protocol::{
    PublicIdentity,
    limits::{MAX_PIECE, MAX_RECEIVER_FRAME, MAX_SENDER_FRAME},
};
use rustls::pki_types::ServerName;
use tokio::{
    io::{AsyncWriteExt, ReadHalf, WriteHalf},
    time::{sleep, timeout},
};
use tokio_rustls::TlsStream;
use tokio_util::codec::{FramedRead, LengthDelimitedCodec};

use super::{
    choice,
    peer::Peer,
    tls::{Credentials, KEPT_LINK, REVISED_REQUESTS, TlsServer},
    tor::{Circuit, is_through_tor, refetch_descriptor},
};
use crate::system::Stream;

/// A receiver closes a kept link that has had no anycast for this long.
pub(crate) const LONGEST_IDLE: Duration = Duration::from_secs(600);

/// Together they span the two minutes that `tor` gives a connection.
const CIRCUITS_FOR_A_DIAL: u32 = 4;
const NEXT_CIRCUIT_AFTER: Duration = Duration::from_secs(30);
const TIME_TO_REFETCH: Duration = Duration::from_secs(10);

/// The bytes in one TLS record.
const SHORT: usize = 16 << 10;

type Secured = TlsStream<Stream>;

pub(crate) struct Link {
    pub(crate) reader: Reader,
    pub(crate) writer: Writer,
    /// Both sides have agreed to use it again after an anycast that ends well.
    pub(crate) is_kept: bool,
    /// Both sides know the second revision of the requests.
    pub(crate) is_revised: bool,
}

pub(crate) struct Reader(FramedRead<ReadHalf<Secured>, LengthDelimitedCodec>);

pub(crate) struct Writer(pub(crate) WriteHalf<Secured>);

impl Link {
    pub(crate) async fn dial(credentials: &Credentials, peer: &Peer) -> io::Result<Self> {
        Ok(Self::dial_anew(credentials, peer).await?.0)
    }

    /// Through Tor, a dial can hang for two minutes after either side has changed networks, while one
    /// over another circuit would get through. So further dials join it, and the first outcome counts.
    pub(super) async fn dial_anew(
        credentials: &Credentials,
        peer: &Peer,
    ) -> io::Result<(Self, Circuit)> {
        let dial = |number: u32| async move {
            if number > 0 {
                sleep(NEXT_CIRCUIT_AFTER * number - TIME_TO_REFETCH).await;
                // Many have no control port, and the new circuit may be enough.
                let refetch = timeout(TIME_TO_REFETCH, refetch_descriptor(&peer.address));
                let _ = join(refetch, sleep(TIME_TO_REFETCH)).await;
            }
            let circuit = Circuit::new();
            Ok((Self::dial_over(credentials, peer, circuit).await?, circuit))
        };
        if !is_through_tor(&peer.address) {
            return dial(0).await;
        }
        let dials = (0..CIRCUITS_FOR_A_DIAL).map(|number| Box::pin(dial(number)));
        select_all(dials).await.0
    }

    /// `circuit` counts only where the peer is reached through Tor.
    pub(super) async fn dial_over(
        credentials: &Credentials,
        peer: &Peer,
        circuit: Circuit,
    ) -> io::Result<Self> {
        let stream = choice::dial(&peer.address, circuit).await?;
        // The key is pinned, so no name is needed, and an address puts none on the wire.
        let name = ServerName::from(Ipv4Addr::UNSPECIFIED);
        let stream = credentials
            .connector(peer.identity)?
            .connect(name, stream)
            .await?;
        Ok(Self::over(stream.into(), MAX_RECEIVER_FRAME))
    }

    /// Returns the link, and which trusted sender is at its other end.
    pub(crate) async fn accept(
        acceptor: &TlsServer,
        stream: Stream,
    ) -> io::Result<(Self, PublicIdentity)> {
        let stream = acceptor.accept(stream).await?;
        let presented = stream
            .get_ref()
            .1
            .peer_certificates()
            .and_then(<[_]>::first);
        let sender = PublicIdentity::from_spki(presented.map_or(&[], |key| key))
            .map_err(io::Error::other)?;
        Ok((Self::over(stream.into(), MAX_SENDER_FRAME), sender))
    }

    fn over(stream: Secured, limit: usize) -> Self {
        let [is_kept, is_revised] = [KEPT_LINK, REVISED_REQUESTS]
            .map(|name| stream.get_ref().1.alpn_protocol() == Some(name));
        let (reader, writer) = tokio::io::split(stream);
        let reader = LengthDelimitedCodec::builder()
            .max_frame_length(limit)
            .new_read(reader);
        Self {
            reader: Reader(reader),
            writer: Writer(writer),
            is_kept,
            is_revised,
        }
    }
}

impl Reader {
    /// From here on, frames are pieces of a body.
    pub(crate) fn expect_pieces(&mut self) {
        self.set_limit(MAX_PIECE);
    }

    /// From here on, frames are a sender's messages again.
    pub(crate) fn expect_messages(&mut self) {
        self.set_limit(MAX_SENDER_FRAME);
    }

    pub(crate) fn set_limit(&mut self, bytes: usize) {
        self.0.decoder_mut().set_max_frame_length(bytes);
    }

    pub(crate) async fn frame(&mut self) -> io::Result<Bytes> {
        let closed = || io::Error::new(io::ErrorKind::UnexpectedEof, "the other side closed it");
        match self.0.next().await {
            Some(Err(error)) if error.kind() == io::ErrorKind::UnexpectedEof => Err(closed()),
            Some(frame) => Ok(frame?.freeze()),
            None => Err(closed()),
        }
    }

    /// The bytes that have come of the next frame.
    pub(crate) fn buffered(&self) -> usize {
        self.0.read_buffer().len().saturating_sub(size_of::<u32>())
    }

    /// Gives up after `timeout` in which no byte came. A large frame may take longer in all.
    pub(crate) async fn frame_unless_silent_for(&mut self, timeout: Duration) -> io::Result<Bytes> {
        loop {
            let buffered = self.0.read_buffer().len();
            match tokio::time::timeout(timeout, self.frame()).await {
                Ok(frame) => return frame,
                Err(_) if self.0.read_buffer().len() > buffered => {}
                Err(_) => {
                    return Err(io::Error::new(
                        io::ErrorKind::TimedOut,
                        "the other side fell silent",
                    ));
                }
            }
        }
    }
}

impl Writer {
    /// Writes straight from the shared bytes: a broadcast is not copied for each link.
    pub(crate) async fn frame(&mut self, frame: impl Buf) -> io::Result<()> {
        let length = u32::try_from(frame.remaining())
            .map_err(io::Error::other)?
            .to_be_bytes();
        self.0
            .write_all_buf(&mut Buf::chain(&length[..], frame))
            .await?;
        self.0.flush().await
    }

    /// Writes short frames as one, so that they wake the other side once.
    pub(crate) async fn frames(&mut self, frames: &[Bytes]) -> io::Result<()> {
        if frames.iter().map(Bytes::len).sum::<usize>() > SHORT {
            for frame in frames {
                self.frame(frame.clone()).await?;
            }
            return Ok(());
        }
        let mut bytes = Vec::new();
        for frame in frames {
            bytes.extend((frame.len() as u32).to_be_bytes());
            bytes.extend_from_slice(frame);
        }
        self.0.write_all(&bytes).await?;
        self.0.flush().await
    }

    pub(crate) async fn close_with(mut self, frame: Bytes) -> io::Result<()> {
        self.frame(frame).await?;
        self.0.shutdown().await
    }
}
