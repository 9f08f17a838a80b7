//! Joining the Nym network that the user named.

use std::sync::Arc;

pub use panini_node::nym::Network;
use panini_node::{
    AnonymousChannel, ChannelError,
    nym::{self, GatewayChoice, Membership},
    tor,
};

use crate::failure::{Failure, Outcome};

/// The SDK's warnings that are worth showing.
pub const LOG_TARGETS: [&str; 1] = [nym::DROPPED_MESSAGES];

pub fn gateway(text: &str) -> Result<String, ChannelError> {
    GatewayChoice::parse_identity(text)
}

/// The channel replaces its gateway whenever that fails.
pub async fn join(
    network: Network,
    gateway: Option<String>,
    tls_only: bool,
) -> Outcome<Arc<dyn AnonymousChannel>> {
    if tor::is_tor_only() {
        return Err(Failure::bad_input(tor::NO_NYM));
    }
    tracing::info!(
        "joining {network}; the cover stream moves about {} GB a day",
        nym::COVER_GB_PER_DAY
    );
    let directory = network.directory();
    let settings = nym::Settings {
        network,
        cover: true,
        mix_delay: None,
    };
    let mut choice = GatewayChoice::default();
    (choice.identity, choice.tls_only) = (gateway, tls_only);
    let membership = Membership::join(settings, choice).await.map_err(|reason| {
        Failure::could_not_start(format!(
            "cannot join the Nym network whose directory is at {directory}: {reason}"
        ))
    })?;
    tracing::info!("joined through gateway {}", membership.gateway());
    Ok(Arc::new(membership))
}
