//! The Nym mixnet as the anonymous channel, through the stock SDK.

mod attempts;
mod network;

use std::{error::Error, sync::LazyLock, time::Duration};

use futures::{FutureExt, StreamExt, future::BoxFuture};
use nym_sdk::{
    DebugConfig, ShutdownToken, ShutdownTracker,
    mixnet::{
        IncludedSurbs, MixnetClient, MixnetClientBuilder, MixnetClientSender, MixnetMessageSender,
        Recipient,
    },
};
use serde::{Deserialize, Serialize};
use tokio::sync::Mutex;
use tokio_util::sync::{CancellationToken, DropGuard};

pub use self::network::Network;
use crate::{AnonymousChannel, ChannelError};

/// The version of nym-sdk in this build.
pub const SDK_VERSION: &str = "1.21.6";

/// What an idle client with cover traffic moves, up and down. The SDK sends 55 packets of 2,413 bytes
/// a second, and each comes back as 1,643 bytes and an acknowledgement.
pub const COVER_GB_PER_DAY: f64 = 20.0;

/// The log target under which the SDK warns, and only warns, that it has dropped a message.
#[doc(hidden)]
pub const DROPPED_MESSAGES: &str = "nym_client_core::client::real_messages_control::acknowledgement_control::input_message_listener";

/// Without roots the SDK panics, even for plain HTTP.
static HAS_ROOTS: LazyLock<bool> =
    LazyLock::new(|| !rustls_native_certs::load_native_certs().certs.is_empty());

/// How a Nym client is to join.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Settings {
    /// Which network.
    pub network: Network,
    /// Send cover traffic, and pace real packets among it. Without it, whoever watches a client's
    /// link sees when it really sends.
    pub cover: bool,
    /// The mean delay that each mix is asked for, where it differs from the SDK's default.
    pub mix_delay: Option<Duration>,
}

/// A client with fresh keys, which never touch the disk.
///
/// Dropping it cancels the SDK's tasks and waits for none, so a dead gateway cannot hold it up.
pub struct Client {
    address: Recipient,
    sender: MixnetClientSender,
    client: Mutex<MixnetClient>,
    closed: CancellationToken,
    _stop: DropGuard,
}

impl Client {
    /// Joins the network. The SDK may wait for minutes, so set a timeout: this is safe to cancel.
    pub async fn connect(settings: &Settings) -> Result<Self, ChannelError> {
        Self::connecting(settings).await
    }

    /// Boxed, so that the SDK's generic code is compiled here once, and not again in every program.
    #[inline(never)]
    fn connecting(settings: &Settings) -> BoxFuture<'_, Result<Self, ChannelError>> {
        Self::start(settings).boxed()
    }

    async fn start(settings: &Settings) -> Result<Self, ChannelError> {
        if !*HAS_ROOTS {
            return Err(ChannelError("nym-sdk needs CA roots, and none were found; install ca-certificates, or set SSL_CERT_FILE".into()));
        }
        // A tracker of our own also keeps the SDK from chaining a panic hook for every client.
        let closed = CancellationToken::new();
        let stop = closed.clone().drop_guard();
        let tracker = ShutdownTracker::new_from_external_shutdown_token(
            ShutdownToken::new_from_tokio_token(closed.clone()),
        );
        let client = MixnetClientBuilder::new_ephemeral()
            .network_details(settings.network.details().await?)
            .debug_config(sdk_config(settings))
            .custom_shutdown(tracker)
            .build()
            .map_err(|error| explain(&error))?
            .connect_to_mixnet()
            .await
            .map_err(|error| explain(&error))?;
        Ok(Self {
            address: *client.nym_address(),
            sender: client.split_sender(),
            client: Mutex::new(client),
            closed,
            _stop: stop,
        })
    }

    /// Connects through the first of a few gateways that answers. Another is tried when one refuses,
    /// or has been silent for `stagger`. Set a timeout, as for [`Self::connect`].
    pub async fn join(settings: &Settings, stagger: Duration) -> Result<Self, ChannelError> {
        attempts::first_success(|| Self::connect(settings), stagger).await
    }

    /// The identity key of this client's gateway.
    pub fn gateway(&self) -> String {
        self.address.gateway().to_base58_string()
    }

    /// The next message with the sender tag that came with it, which an audit expects to be absent.
    #[doc(hidden)]
    pub async fn receive_tagged(&self) -> Option<(Vec<u8>, Option<String>)> {
        let next = async {
            let mut client = self.client.lock().await;
            loop {
                let next = client.next().await?;
                if !next.message.is_empty() {
                    return Some((next.message, next.sender_tag.map(|tag| tag.to_string())));
                }
            }
        };
        self.closed.run_until_cancelled(next).await.flatten()
    }
}

impl AnonymousChannel for Client {
    fn address(&self) -> String {
        self.address.to_string()
    }

    fn send<'a>(
        &'a self,
        to: &'a str,
        message: &'a [u8],
    ) -> BoxFuture<'a, Result<(), ChannelError>> {
        async move {
            let to = Recipient::try_from_base58_string(to)
                .map_err(|_| ChannelError("not a Nym address".into()))?;
            // Every other choice, `none()` included, attaches a tag that is the same for all of this
            // client's messages. Despite its name, this one adds neither a tag nor an address.
            let sent = self
                .sender
                .send_message(to, message, IncludedSurbs::ExposeSelfAddress);
            sent.await.map_err(|error| explain(&error))
        }
        .boxed()
    }

    /// The SDK shuts itself down after losing its gateway.
    fn closed(&self) -> BoxFuture<'_, ()> {
        self.closed.cancelled().boxed()
    }

    fn receive(&self) -> BoxFuture<'_, Option<Vec<u8>>> {
        async { Some(self.receive_tagged().await?.0) }.boxed()
    }
}

fn sdk_config(settings: &Settings) -> DebugConfig {
    let mut config = DebugConfig::default();
    config.cover_traffic.disable_loop_cover_traffic_stream = !settings.cover;
    config.traffic.disable_main_poisson_packet_distribution = !settings.cover;
    config.stats_reporting.enabled = false;
    if let Some(delay) = settings.mix_delay {
        config.traffic.average_packet_delay = delay;
        config.acknowledgements.average_ack_delay = delay;
    }
    config
}

/// The SDK's error with its causes, which mostly repeat each other and may quote a whole web page.
fn explain(error: &dyn Error) -> ChannelError {
    let mut text = error.to_string();
    for cause in
        std::iter::successors(error.source(), |cause| (*cause).source()).map(ToString::to_string)
    {
        if !text.contains(&cause) {
            text = format!("{text}: {cause}");
        }
    }
    ChannelError(
        text.chars()
            .map(|c| if c.is_control() { ' ' } else { c })
            .take(600)
            .collect(),
    )
}
