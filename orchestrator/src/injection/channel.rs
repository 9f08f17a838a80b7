//! An injector's end of the anonymous channel, where submissions are watched, held and swapped.

use std::{
    collections::VecDeque,
    net::SocketAddr,
    sync::{Arc, Mutex},
    time::Duration,
};

use futures::{FutureExt, future::BoxFuture};
use panini_node::{AnonymousChannel, ChannelError, clock};
use panini_protocol::limits::MAX_SUBMISSION;
use tokio::net::UdpSocket;

use super::{
    capture::{Blob, Departure},
    cheat,
    lock::lock,
    recording::RoundState,
    script::Cheat,
};

/// What really carries the submissions.
pub(super) enum Medium {
    /// The node's own Nym client.
    Nym(Arc<dyn AnonymousChannel>),
    /// The audit's control: plain datagrams, which hide nothing.
    Direct(UdpSocket),
}

/// An anonymous channel that follows the round's script.
pub(super) struct InjectedChannel {
    medium: Medium,
    round: Arc<Mutex<RoundState>>,
    replays: Mutex<VecDeque<Vec<u8>>>,
}

impl InjectedChannel {
    /// Wraps `medium`.
    pub(super) fn new(medium: Medium, round: Arc<Mutex<RoundState>>) -> Self {
        Self {
            medium,
            round,
            replays: Mutex::default(),
        }
    }

    /// Sends what the script makes of `message`. Resends end after `limit`.
    fn submit<'a>(
        &'a self,
        to: &'a str,
        message: &'a [u8],
        limit: Option<Duration>,
    ) -> BoxFuture<'a, Result<(), ChannelError>> {
        let (release, submissions) = {
            let RoundState {
                script, recording, ..
            } = &mut *lock(&self.round);
            let outgoing = recording.outgoing.take().unwrap_or_else(|| {
                let hold = script.holds_at(0).uplink;
                (
                    clock::now() + hold,
                    cheat::submissions(script, recording, message, &mut rand::rngs::OsRng),
                )
            });
            recording.outgoing.insert(outgoing).clone()
        };
        async move {
            if let Some(hold) = release.checked_sub(clock::now()) {
                tokio::time::sleep(hold).await;
            }
            for submission in submissions {
                let at = clock::now();
                let bytes = self.medium.send(to, &submission, limit).await?;
                let departures = &mut lock(&self.round).recording.departures;
                departures.push(Departure { at, bytes });
            }
            Ok(())
        }
        .boxed()
    }
}

impl Medium {
    /// Returns the bytes that a watcher of the link can read.
    async fn send(
        &self,
        to: &str,
        message: &[u8],
        limit: Option<Duration>,
    ) -> Result<Blob, ChannelError> {
        match self {
            Self::Nym(client) => {
                let sent = match limit {
                    Some(limit) => client.send_within(to, message, limit),
                    None => client.send(to, message),
                };
                sent.await.map(|()| Blob::default())
            }
            Self::Direct(socket) => {
                let to: SocketAddr = to
                    .parse()
                    .map_err(|_| ChannelError("not a socket's address".into()))?;
                let sent = socket.send_to(message, to).await;
                sent.map(|_| Blob(message.into()))
                    .map_err(|error| ChannelError(error.to_string()))
            }
        }
    }

    async fn receive(&self) -> Option<(Vec<u8>, Option<String>)> {
        match self {
            Self::Nym(client) => client.receive_with_tag().await,
            Self::Direct(socket) => {
                let mut bytes = Vec::with_capacity(MAX_SUBMISSION);
                let (_, source) = socket.recv_buf_from(&mut bytes).await.ok()?;
                Some((bytes, Some(source.to_string())))
            }
        }
    }
}

impl AnonymousChannel for InjectedChannel {
    fn address(&self) -> String {
        match &self.medium {
            Medium::Nym(client) => client.address(),
            Medium::Direct(socket) => socket
                .local_addr()
                .map(|address| address.to_string())
                .unwrap_or_default(),
        }
    }

    fn send<'a>(
        &'a self,
        to: &'a str,
        message: &'a [u8],
    ) -> BoxFuture<'a, Result<(), ChannelError>> {
        self.submit(to, message, None)
    }

    fn send_within<'a>(
        &'a self,
        to: &'a str,
        message: &'a [u8],
        limit: Duration,
    ) -> BoxFuture<'a, Result<(), ChannelError>> {
        self.submit(to, message, Some(limit))
    }

    fn receive(&self) -> BoxFuture<'_, Option<Vec<u8>>> {
        async {
            if let Some(replay) = lock(&self.replays).pop_front() {
                return Some(replay);
            }
            let (bytes, tag) = self.medium.receive().await?;
            let mut round = lock(&self.round);
            // Replays are queued here rather than sent, so they surely come while keys are awaited.
            if round.script.has(Cheat::Replay) {
                lock(&self.replays).push_back(bytes.clone());
                tracing::info!("fault: replayed a submission of this round");
                if let Some(earlier) = round.earlier.clone() {
                    lock(&self.replays).push_back(earlier);
                    tracing::info!("fault: replayed a submission of an earlier round");
                }
            }
            round.recording.arrivals.push((bytes.clone(), tag));
            Some(bytes)
        }
        .boxed()
    }
}
