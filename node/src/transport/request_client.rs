//! Sends one signed request to one peer, with its body if the peer asks for that.

use std::{io, sync::Arc, time::Duration};

use bytes::Bytes;
use panini_protocol::{
    Identity,
    limits::MAX_RECEIVER_FRAME,
    request::{Answer, PeerRequest},
};
use rustls::{AlertDescription, Error as TlsError};
use tokio::time::timeout;

use super::{
    link::{Link, MAX_PIECE, Writer},
    peer::Peer,
    tls::Credentials,
    tor::step_timeout,
};
use crate::system::{File, blocking};

/// Bytes a second at which a receiver is trusted to sync a body, or to read back what it has.
const SLOWEST_DISK: u64 = 10_000_000;

/// Bytes a second at which a request is trusted to travel.
const SLOWEST_LINK: usize = 50_000;
/// The pieces in flight to all receivers take about this much memory together.
const PIECES_BUDGET: usize = 8 << 20;

#[derive(Clone)]
pub(crate) struct RequestClient {
    identity: Arc<Identity>,
    credentials: Credentials,
    /// For each step: the connection, a write, an answer.
    limit: Duration,
}

/// A request that is signed once, however many get it.
pub(crate) struct SignedRequest {
    pub(crate) request: PeerRequest,
    frame: Bytes,
}

/// The ciphertext that follows a request.
pub(crate) struct BodySource<'a> {
    pub(crate) file: &'a File,
    pub(crate) length: u64,
    /// How many are sent it at once.
    pub(crate) receivers: usize,
    /// Is told how far into the body this receiver is.
    pub(crate) progress: &'a (dyn Fn(u64) + Sync),
}

impl RequestClient {
    pub(crate) fn new(identity: Arc<Identity>, limit: Duration) -> io::Result<Self> {
        let credentials = Credentials::new(&identity)?;
        Ok(Self {
            identity,
            credentials,
            limit,
        })
    }

    pub(crate) fn sign(&self, request: PeerRequest) -> SignedRequest {
        let frame = request.sign(&self.identity);
        SignedRequest { request, frame }
    }

    /// Whether a link to the peer can be made. Nothing is sent on it.
    pub(crate) async fn reaches(&self, peer: &Peer) -> bool {
        let step = step_timeout(&peer.address, self.limit);
        let link = timeout(step, Link::dial(&self.credentials, peer)).await;
        matches!(link, Ok(Ok(_)))
    }

    /// Signs a request that has no body, and sends it.
    pub(crate) async fn ask(&self, peer: &Peer, request: PeerRequest) -> io::Result<Answer> {
        self.send(peer, &self.sign(request), None).await
    }

    /// An error's text is fit to follow the peer's name.
    pub(crate) async fn send(
        &self,
        peer: &Peer,
        signed: &SignedRequest,
        body: Option<BodySource<'_>>,
    ) -> io::Result<Answer> {
        self.exchange(peer, signed, body).await.map_err(explain)
    }

    async fn exchange(
        &self,
        peer: &Peer,
        signed: &SignedRequest,
        body: Option<BodySource<'_>>,
    ) -> io::Result<Answer> {
        // A visit may carry a batch of megabytes, and gets one back.
        let step = step_timeout(&peer.address, self.limit)
            + Duration::from_secs((signed.frame.len() / SLOWEST_LINK) as u64);
        let Link {
            mut reader,
            mut writer,
            ..
        } = timeout(step, Link::dial(&self.credentials, peer)).await??;
        reader.set_limit(MAX_RECEIVER_FRAME + signed.frame.len());
        let length = body.as_ref().map_or(0, |body| body.length);
        let limit = step + Duration::from_secs(length / SLOWEST_DISK);
        let mut answer = async || {
            let frame = timeout(limit, reader.frame()).await??;
            let answer = signed.request.read_answer(&frame, &peer.identity);
            answer.map_err(|rejection| {
                io::Error::other(format!("its answer was refused: {rejection}"))
            })
        };
        timeout(step, writer.frame(signed.frame.clone())).await??;
        match (answer().await?, body) {
            (Answer::SendFrom(offset), Some(body)) => {
                body.write(&mut writer, offset, limit).await?;
                answer().await
            }
            (answer, _) => Ok(answer),
        }
    }
}

impl BodySource<'_> {
    async fn write(&self, writer: &mut Writer, mut offset: u64, limit: Duration) -> io::Result<()> {
        let piece = (PIECES_BUDGET / self.receivers.max(1)).clamp(16 << 10, MAX_PIECE) as u64;
        let mut buffer = Vec::new();
        while offset < self.length {
            let (file, length) = (self.file.clone(), piece.min(self.length - offset));
            let read = blocking(move || {
                buffer.resize(length as usize, 0);
                file.read_at(&mut buffer, offset).map(|()| buffer)
            });
            buffer = read.await.map_err(|error| {
                io::Error::other(format!("the ciphertext here cannot be read: {error}"))
            })?;
            timeout(limit, writer.frame(&buffer[..])).await??;
            offset += length;
            (self.progress)(offset);
        }
        Ok(())
    }
}

fn explain(error: io::Error) -> io::Error {
    let tls = error
        .get_ref()
        .and_then(|inner| inner.downcast_ref::<TlsError>());
    let text = match (tls, error.kind()) {
        (Some(TlsError::AlertReceived(AlertDescription::AccessDenied)), _) => {
            "it does not trust this card; its owner must add the card to the --trust file"
        }
        (Some(TlsError::InvalidCertificate(_)), _) => {
            "whoever listens there has another key than the card"
        }
        (_, io::ErrorKind::TimedOut) => "it did not answer in time",
        (_, io::ErrorKind::ConnectionRefused) => "nothing listens there",
        (_, io::ErrorKind::UnexpectedEof) => {
            "it closed the link; it may have stopped, or run an older release"
        }
        _ => return error,
    };
    io::Error::new(error.kind(), text)
}

/// Why a request was not done, in words that follow the peer's name.
pub(crate) fn reason(outcome: &io::Result<Answer>) -> String {
    match outcome {
        Ok(Answer::Refused(refusal)) => refusal.to_string(),
        Ok(_) => "its answer does not fit the request".into(),
        Err(error) => error.to_string(),
    }
}

/// A node drops the link at a kind of request that its release does not know.
pub(crate) fn has_hung_up(outcome: &io::Result<Answer>) -> bool {
    use io::ErrorKind::{ConnectionReset, UnexpectedEof};
    matches!(outcome, Err(error) if [UnexpectedEof, ConnectionReset].contains(&error.kind()))
}
