//! The sender: it takes requests, and reports how and when each ended.

mod actor;
mod connection;
mod request;

use std::{io, sync::Arc, time::Duration};

use actix::Addr;
use panini_protocol::{Identity, KeyTiming, SecretBytes, ShuffleSettings};
use tokio::sync::oneshot;
use tokio_util::task::AbortOnDropHandle;

use self::actor::{Part, SenderActor, Start, Submitted, Yield};
pub use self::request::{Carrier, Preparation, Prepared, Report, Request, SendError};
use crate::{
    AnonymousChannel,
    actors::instruments::Instruments,
    actors::thread,
    system,
    transport::{Credentials, LinkPool, Peer},
};

/// A handle to a running sender actor. A copy has settings of its own, and shares the kept links.
#[derive(Clone)]
pub struct Sender {
    actor: Addr<SenderActor>,
    shuffle: ShuffleSettings,
    mixers: Vec<Peer>,
    keeps_links: bool,
    timing: KeyTiming,
    streams: bool,
    pool: Arc<LinkPool>,
    _submissions: Option<Arc<AbortOnDropHandle<()>>>,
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
        let actor = thread::spawn(
            "sender",
            SenderActor::new(identity, credentials, channel.clone(), network, instruments),
        )?;
        let submissions = channel.map(|channel| {
            let actor = actor.clone();
            AbortOnDropHandle::new(system::spawn(async move {
                while let Some(bytes) = channel.receive().await {
                    if actor.send(Submitted(bytes.into())).await.is_err() {
                        break;
                    }
                }
            }))
        });
        Ok(Self {
            actor,
            shuffle: ShuffleSettings::default(),
            mixers: Vec::new(),
            keeps_links: false,
            timing: KeyTiming::default(),
            streams: false,
            pool: Arc::default(),
            _submissions: submissions.map(Arc::new),
        })
    }

    /// Sets how its shuffles run from now on. By default their groups are closed.
    pub fn set_shuffle(&mut self, shuffle: ShuffleSettings) {
        self.shuffle = shuffle;
    }

    /// Sets who mixes in its shuffles from now on. The pick stays secret only if one of them is honest. By
    /// default there are none, and the receivers mix. A report names a mixer by a position after theirs.
    pub fn set_dedicated_mixers(&mut self, mixers: Vec<Peer>) {
        self.mixers = mixers;
    }

    /// Sets when the receivers' keys leave for the anonymous channel. By default they do at once.
    pub fn set_key_timing(&mut self, timing: KeyTiming) {
        self.timing = timing;
    }

    /// Sets whether it keeps its links open after an anycast, which spares the next the handshakes.
    /// A streamed body then also follows its request at once.
    /// By default it does not. A receiver with a disk, or of an earlier release, is dialled each time.
    pub fn set_keep_links(&mut self, keeps_links: bool) {
        self.keeps_links = keeps_links;
    }

    /// Sets whether it sends the ciphertext as `panini` does: a request, and then the body in pieces. That
    /// takes a round trip more than the one frame that it sends by default.
    pub fn set_streaming(&mut self, streams: bool) {
        self.streams = streams;
    }

    /// Runs one anycast to its end. Several may run at once.
    pub async fn anycast(&self, request: Request) -> Result<Report, SendError> {
        Ok(self.run(request, Part::Whole).await?.0)
    }

    /// Runs an anycast over the anonymous channel in two halves. In the first, the receivers sign their keys
    /// and keep them. The report is that of the second, or of the first if that failed. Receivers of an earlier release hang up.
    #[doc(hidden)]
    pub async fn anycast_signed_ahead(&self, request: Request) -> Result<Report, SendError> {
        let signing = Request {
            message: SecretBytes::default(),
            receivers: request.receivers.clone(),
            carrier: Carrier::NYM,
            ..request
        };
        let (report, Yield { ring, .. }) = self.run(signing, Part::Signing).await?;
        let Some(ring) = ring else { return Ok(report) };

        Ok(self.run(request, Part::FromStart(Box::new(ring))).await?.0)
    }

    /// Collects keys now, for an anycast that later only distributes. A receiver without a disk
    /// keeps its key until this sender has begun 1,024 more anycasts with it.
    pub async fn prepare(
        &self,
        receivers: Vec<Peer>,
        timeout: Duration,
        carrier: Carrier,
    ) -> Result<Preparation, SendError> {
        let request = Request {
            message: SecretBytes::default(),
            receivers: receivers.clone(),
            actual: 1,
            timeout,
            carrier,
        };
        let (report, Yield { keys, .. }) = self.run(request, Part::Collection).await?;
        let prepared = keys.map(|keys| Prepared {
            id: report.id,
            keys,
            receivers,
            timeout,
        });
        Ok(Preparation { report, prepared })
    }

    /// Draws `actual` of the prepared keys, and sends everyone the ciphertext. In
    /// the report, the phases before distribution take no time.
    pub async fn distribute(
        &self,
        prepared: Prepared,
        message: SecretBytes,
        actual: usize,
    ) -> Result<Report, SendError> {
        let Prepared {
            id,
            keys,
            receivers,
            timeout,
        } = prepared;
        // No key is left to carry, and this carrier has no settings that limit the group.
        let request = Request {
            message,
            receivers,
            actual,
            timeout,
            carrier: Carrier::NYM,
        };
        Ok(self.run(request, Part::Distribution(id, keys)).await?.0)
    }

    async fn run(&self, request: Request, part: Part) -> Result<(Report, Yield), SendError> {
        let (done, outcome) = oneshot::channel();
        self.actor
            .send(Start {
                request,
                part,
                shuffle: self.shuffle,
                mixers: self.mixers.clone(),
                timing: self.timing,
                streams: self.streams,
                pool: self.keeps_links.then(|| self.pool.clone()),
                done,
            })
            .await
            .map_err(|_| SendError::Stopped)??;
        outcome.await.map_err(|_| SendError::Stopped)
    }
}
