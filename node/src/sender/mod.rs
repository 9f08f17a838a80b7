//! The sender: it takes requests, and reports how and when each ended.

mod actor;
mod connection;

use std::{io, sync::Arc, time::Duration};

use actix::Addr;
use panini_protocol::{
    Abort, AnycastId, Identity, PublicIdentity, SecretBytes, sender::OrderError,
};
use tokio::sync::oneshot;
use tokio_util::task::AbortOnDropHandle;

use self::actor::{SenderActor, Start, Submitted};
use crate::{AnonymousChannel, actor_thread, instruments::Instruments, link::Credentials};

/// Anycasts that one sender runs at once.
const MAX_OPEN: usize = 64;

/// A possible receiver: its pinned key, and the `host:port` where it listens.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Peer {
    pub identity: PublicIdentity,
    pub address: String,
}

/// What carries the submissions of one anycast.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Carrier {
    /// The [`AnonymousChannel`] that the sender was started with.
    Channel,
    /// The protocol's own decryption shuffle.
    Shuffle,
}

pub struct Request {
    pub message: SecretBytes,
    pub receivers: Vec<Peer>,
    pub actual: usize,
    pub timeout: Duration,
    pub carrier: Carrier,
}

/// How an anycast ended. Times are readings of [`crate::clock::now`].
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Report {
    pub id: AnycastId,
    /// When the actor took the request, before it dialled anyone.
    pub started: Duration,
    pub ring_sent: Option<Duration>,
    pub keys_arrived: Option<Duration>,
    pub keys_verified: Option<Duration>,
    pub outcome: Result<(), Abort>,
}

/// Why an anycast did not begin.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum SendError {
    #[error(transparent)]
    Order(#[from] OrderError),
    #[error("this sender has no anonymous channel; give it one, or use the shuffle")]
    NoChannel,
    #[error("{MAX_OPEN} anycasts are running already; wait for one to end")]
    Busy,
    #[error("the sender has stopped")]
    Stopped,
}

/// A handle to a running sender actor.
pub struct Sender {
    actor: Addr<SenderActor>,
    _submissions: Option<AbortOnDropHandle<()>>,
}

impl Sender {
    /// Must be called within a tokio runtime, which then serves the sockets.
    pub fn start(
        identity: Arc<Identity>,
        channel: Option<Arc<dyn AnonymousChannel>>,
    ) -> io::Result<Self> {
        Self::start_with(identity, channel, Instruments::default())
    }

    #[doc(hidden)]
    pub fn start_with(
        identity: Arc<Identity>,
        channel: Option<Arc<dyn AnonymousChannel>>,
        instruments: Instruments,
    ) -> io::Result<Self> {
        let network = tokio::runtime::Handle::try_current().map_err(io::Error::other)?;
        let credentials = Credentials::new(&identity)?;
        let address = channel.as_ref().map(|channel| channel.address());
        let actor = actor_thread::spawn(
            "sender",
            SenderActor::new(identity, credentials, address, network, instruments),
        )?;
        let submissions = channel.map(|channel| {
            let actor = actor.clone();
            AbortOnDropHandle::new(tokio::spawn(async move {
                while let Some(bytes) = channel.receive().await {
                    if actor.send(Submitted(bytes.into())).await.is_err() {
                        break;
                    }
                }
            }))
        });
        Ok(Self {
            actor,
            _submissions: submissions,
        })
    }

    /// Runs one anycast to its end. Several may run at once.
    pub async fn anycast(&self, request: Request) -> Result<Report, SendError> {
        let (done, report) = oneshot::channel();
        self.actor
            .send(Start { request, done })
            .await
            .map_err(|_| SendError::Stopped)??;
        report.await.map_err(|_| SendError::Stopped)
    }
}
