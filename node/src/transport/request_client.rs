//! Sends one signed request to one peer, with its body if the peer asks for that.

use std::{
    collections::BTreeSet,
    io::{self, ErrorKind},
    sync::{Arc, Mutex, MutexGuard, PoisonError},
    time::Duration,
};

use bytes::Bytes;
use futures::future::{pending, select};
use panini_protocol::{
    Identity, PublicIdentity,
    limits::{MAX_NOTE, MAX_RECEIVER_FRAME},
    request::{Answer, PeerRequest, RequestKind, SwitchRequest},
};
use rustls::{AlertDescription, Error as TlsError};
use tokio::time::{Instant, timeout, timeout_at};

use super::{
    body_source::BodySource,
    dialler::{Dialler, Persistence},
    link::{Link, Reader},
    peer::Peer,
    tls::Credentials,
    tor::{self, is_through_tor, step_timeout},
};

/// Bytes a second at which a receiver is trusted to sync a body, or to read back what it has.
const SLOWEST_DISK: u64 = 10_000_000;

/// Bytes a second at which a request is trusted to travel.
const SLOWEST_LINK: u64 = 50_000;

/// Bytes of one stream that the sockets and `tor` take before any has left.
const BUFFERED_BY_TOR: u64 = 8 << 20;

/// The pause between tries through Tor grows by this much each time.
const PAUSE: Duration = Duration::from_secs(1);

#[derive(Clone)]
pub(crate) struct RequestClient {
    identity: Arc<Identity>,
    dialler: Dialler,
    /// For each step: the connection, a write, an answer.
    limit: Duration,
    persistence: Persistence,
    /// The peers whose latest link did not take the revised requests.
    outdated: Arc<Mutex<BTreeSet<PublicIdentity>>>,
}

/// A request that is signed once, however many get it.
pub(crate) struct SignedRequest {
    pub(crate) request: PeerRequest,
    frame: Bytes,
    /// What a peer of an earlier release gets in its place.
    earlier: Option<Box<Self>>,
}

impl RequestClient {
    pub(crate) fn new(identity: Arc<Identity>, limit: Duration) -> io::Result<Self> {
        let mut credentials = Credentials::new(&identity)?;
        credentials.is_revised = true;
        Ok(Self {
            identity,
            dialler: Dialler::new(credentials),
            limit,
            persistence: Persistence::Once,
            outdated: Arc::default(),
        })
    }

    /// The same client, trying harder through Tor.
    pub(crate) fn with(&self, persistence: Persistence) -> Self {
        Self {
            persistence,
            ..self.clone()
        }
    }

    pub(crate) fn sign(&self, request: PeerRequest) -> SignedRequest {
        self.sign_or(request, None)
    }

    /// A peer that does not know the request gets `earlier` instead. Without one, sending to it
    /// fails with an error for which [`is_outdated`] holds.
    pub(crate) fn sign_or(
        &self,
        request: PeerRequest,
        earlier: Option<RequestKind>,
    ) -> SignedRequest {
        let (anycast, message) = (request.anycast, request.message);
        let sign = |kind: RequestKind| {
            Box::new(self.sign(PeerRequest {
                anycast,
                message,
                kind,
            }))
        };
        SignedRequest {
            frame: request.sign(&self.identity),
            request,
            earlier: earlier.map(sign),
        }
    }

    /// Whether the peer had an earlier release when this client last reached it.
    pub(crate) fn has_found_outdated(&self, peer: PublicIdentity) -> bool {
        self.outdated().contains(&peer)
    }

    /// Whether a link to the peer can be made. Nothing is sent on it.
    pub(crate) async fn reaches(&self, peer: &Peer) -> bool {
        let link = self
            .dialler
            .dial(peer, step_timeout(&peer.address, self.limit))
            .await;
        self.dialler.retire_circuit(peer);
        link.is_ok()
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
        let (mut failures, mut first_failure) = (0, None);
        loop {
            let outcome = self.exchange(peer, signed, body).await.map_err(explain);
            if was_reached(&outcome) || !is_through_tor(&peer.address) {
                return outcome;
            }
            self.dialler.retire_circuit(peer);
            failures += 1;
            let first = *first_failure.get_or_insert_with(Instant::now);
            // An earlier release hangs up each time at what it does not know.
            let is_in_vain =
                has_hung_up(&outcome) && self.has_found_outdated(peer.identity) && failures > 1;
            if is_in_vain || !self.persistence.outlasts(failures, first) {
                return tor::trouble()
                    .await
                    .map_or(outcome, |own| Err(io::Error::other(own)));
            }
            tokio::time::sleep(PAUSE * failures).await;
        }
    }

    async fn exchange(
        &self,
        peer: &Peer,
        signed: &SignedRequest,
        body: Option<BodySource<'_>>,
    ) -> io::Result<Answer> {
        // A visit may carry a batch of megabytes, and gets one back.
        let step = step_timeout(&peer.address, self.limit)
            + Duration::from_secs(signed.frame.len() as u64 / SLOWEST_LINK);
        let Link {
            mut reader,
            mut writer,
            is_revised,
            ..
        } = self.dialler.dial(peer, step).await?;
        match is_revised {
            true => self.outdated().remove(&peer.identity),
            false => self.outdated().insert(peer.identity),
        };
        let signed = match &signed.earlier {
            _ if is_revised || !signed.request.kind.is_revised() => signed,
            Some(earlier) => earlier,
            None => return Err(io::Error::new(ErrorKind::Unsupported, OUTDATED)),
        };
        let longest_answer = match signed.request.kind {
            RequestKind::Switch(SwitchRequest::Note) => MAX_NOTE,
            _ => signed.frame.len(),
        };
        reader.set_limit(MAX_RECEIVER_FRAME + longest_answer);
        let length = body.map_or(0, |body| body.length);
        let limit = step + Duration::from_secs(length / SLOWEST_DISK);
        timeout(step, writer.frame(signed.frame.clone())).await??;
        let first = timeout(limit, signed.answer(&mut reader, peer)).await??;
        let (Answer::SendFrom(mut reached), Some(body)) = (first.clone(), body) else {
            return Ok(first);
        };
        if !is_revised {
            body.write(&mut writer, reached, Some(limit)).await?;
            // All that was written may still be waiting for a slow uplink, with everyone else's.
            let unsent = length.min(BUFFERED_BY_TOR) * u64::from(is_through_tor(&peer.address));
            let limit = limit + Duration::from_secs(unsent * body.receivers as u64 / SLOWEST_LINK);
            return timeout(limit, signed.answer(&mut reader, peer)).await?;
        }
        let offset = reached;
        let writing = async {
            body.write(&mut writer, offset, None).await?;
            pending().await
        };
        let reading = async {
            let mut deadline = Instant::now() + limit;
            loop {
                match timeout_at(deadline, signed.answer(&mut reader, peer)).await?? {
                    Answer::SendFrom(offset) if offset <= reached || offset > length => {}
                    Answer::SendFrom(offset) => {
                        (reached, deadline) = (offset, Instant::now() + limit);
                        (body.progress)(offset);
                    }
                    Answer::Done => {
                        (body.progress)(length);
                        return Ok(Answer::Done);
                    }
                    answer => return Ok(answer),
                }
            }
        };
        select(std::pin::pin!(reading), std::pin::pin!(writing))
            .await
            .factor_first()
            .0
    }

    fn outdated(&self) -> MutexGuard<'_, BTreeSet<PublicIdentity>> {
        self.outdated.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl SignedRequest {
    async fn answer(&self, reader: &mut Reader, peer: &Peer) -> io::Result<Answer> {
        let answer = self
            .request
            .read_answer(&reader.frame().await?, &peer.identity);
        answer.map_err(|rejection| io::Error::other(format!("its answer was refused: {rejection}")))
    }
}

const OUTDATED: &str =
    "it has an earlier release of `panini`, which cannot do this; have its owner upgrade";

fn explain(error: io::Error) -> io::Error {
    let tls = error
        .get_ref()
        .and_then(|inner| inner.downcast_ref::<TlsError>());
    let text = match (tls, error.kind()) {
        (Some(TlsError::AlertReceived(AlertDescription::AccessDenied)), _) => {
            let text =
                "it does not trust this card; its owner must add the card to the --trust file";
            return io::Error::new(ErrorKind::PermissionDenied, text);
        }
        (Some(TlsError::InvalidCertificate(_)), _) => {
            let text = "whoever listens there has another key than the card";
            return io::Error::new(ErrorKind::InvalidData, text);
        }
        (_, ErrorKind::TimedOut) => "it did not answer in time",
        (_, ErrorKind::ConnectionRefused) => "nothing listens there",
        (_, ErrorKind::UnexpectedEof) => {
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
    use ErrorKind::{ConnectionReset, UnexpectedEof};
    matches!(outcome, Err(error) if [UnexpectedEof, ConnectionReset].contains(&error.kind()))
}

/// The peer's release lacks the request, and there was none to send in its place.
pub(crate) fn is_outdated(outcome: &io::Result<Answer>) -> bool {
    matches!(outcome, Err(error) if error.kind() == ErrorKind::Unsupported)
}

/// The peer itself has spoken, if only to turn this node away.
pub(crate) fn was_reached(outcome: &io::Result<Answer>) -> bool {
    let is_refusal = |error: &io::Error| {
        error.kind() == ErrorKind::PermissionDenied && error.raw_os_error().is_none()
    };
    is_outdated(outcome) || outcome.as_ref().err().is_none_or(is_refusal)
}
