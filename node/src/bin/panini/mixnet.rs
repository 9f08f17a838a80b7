//! Joining the Nym network that the user named, and staying in it.

use std::{
    sync::{Arc, PoisonError, RwLock},
    time::Duration,
};

use futures::{FutureExt, future::BoxFuture};
pub use panini_node::nym::Network;
use panini_node::{AnonymousChannel, ChannelError, nym};

use crate::failure::{Failure, Outcome};

const JOIN_TIMEOUT: Duration = Duration::from_secs(25);
const LONGEST_PAUSE: Duration = Duration::from_secs(300);

/// The SDK's warnings that are worth showing.
pub const LOG_TARGETS: [&str; 1] = [nym::DROPPED_MESSAGES];

/// Joins a network. A node that `stays` joins again whenever it loses its gateway.
pub async fn join(network: Network, stays: bool) -> Outcome<Arc<dyn AnonymousChannel>> {
    tracing::info!(
        "joining {network}; the cover stream moves about {} GB a day",
        nym::COVER_GB_PER_DAY
    );
    let client = RwLock::new(connect(&network).await.map_err(Failure::could_not_start)?);
    let membership = Arc::new(Membership { network, client });
    if stays {
        tokio::spawn(membership.clone().keep_up());
    }
    Ok(membership)
}

/// A place in a Nym network, through one client after another.
struct Membership {
    network: Network,
    client: RwLock<Arc<nym::Client>>,
}

impl Membership {
    /// Replaces each client that loses its gateway. Anycasts by the shuffle go on meanwhile.
    async fn keep_up(self: Arc<Self>) {
        loop {
            self.client().closed().await;
            tracing::warn!("the Nym client lost its gateway; joining again");
            let mut pause = Duration::from_secs(1);
            let client = loop {
                tokio::time::sleep(pause).await;
                match connect(&self.network).await {
                    Ok(client) => break client,
                    Err(reason) if pause < LONGEST_PAUSE => tracing::warn!("{reason}"),
                    Err(_) => {}
                }
                pause = LONGEST_PAUSE.min(pause * 2);
            };
            *self.client.write().unwrap_or_else(PoisonError::into_inner) = client;
            tracing::info!("joined {} again", self.network);
        }
    }

    fn client(&self) -> Arc<nym::Client> {
        self.client
            .read()
            .unwrap_or_else(PoisonError::into_inner)
            .clone()
    }
}

impl AnonymousChannel for Membership {
    fn address(&self) -> String {
        self.client().address()
    }

    fn send<'a>(
        &'a self,
        to: &'a str,
        message: &'a [u8],
    ) -> BoxFuture<'a, Result<(), ChannelError>> {
        async move { self.client().send(to, message).await }.boxed()
    }

    fn receive(&self) -> BoxFuture<'_, Option<Vec<u8>>> {
        async move { self.client().receive().await }.boxed()
    }
}

async fn connect(network: &nym::Network) -> Result<Arc<nym::Client>, String> {
    let settings = nym::Settings {
        network: network.clone(),
        cover: true,
        mix_delay: None,
    };
    let limit = network.time_to_join(JOIN_TIMEOUT);
    let reason = match tokio::time::timeout(limit, nym::Client::join(&settings, limit / 3)).await {
        Ok(Ok(client)) => return Ok(Arc::new(client)),
        Ok(Err(error)) => error.to_string(),
        Err(_) => format!("no answer within {} s", limit.as_secs()),
    };
    Err(format!(
        "cannot reach the Nym network whose directory is at {}: {reason}",
        network.directory()
    ))
}
