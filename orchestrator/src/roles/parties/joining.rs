//! A party's way onto Nym.

use std::{sync::Arc, time::Duration};

use anyhow::bail;
use panini_node::nym;
use tokio::time::Instant;

/// Each attempt picks a gateway at random, and on a public network some are down.
const ATTEMPTS: usize = 3;

const LOWEST_PRIORITY: i32 = 19;

/// The client gets a thread of its own. A cover stream that has fallen behind is always ready to
/// run, and would hold up the node's links.
pub async fn join(
    settings: nym::Settings,
    patience: Duration,
    yields: bool,
) -> anyhow::Result<Arc<nym::Client>> {
    let runtime = tokio::runtime::Builder::new_multi_thread()
        .worker_threads(1)
        .thread_name("nym")
        // At the default, the client's own socket would wait for 61 of those packets.
        .event_interval(1)
        .on_thread_start(move || {
            if yields {
                rustix::process::nice(LOWEST_PRIORITY).ok();
            }
        })
        .enable_all()
        .build()?;
    // It serves until the process ends.
    Box::leak(Box::new(runtime))
        .spawn(connect(settings, patience))
        .await?
}

async fn connect(settings: nym::Settings, patience: Duration) -> anyhow::Result<Arc<nym::Client>> {
    let deadline = Instant::now() + patience;
    let mut reason = format!("no answer within {} s", patience.as_secs());
    for _ in 0..ATTEMPTS {
        match tokio::time::timeout_at(deadline, nym::Client::connect(&settings)).await {
            Ok(Ok(client)) => {
                tracing::info!("joined Nym through gateway {}", client.gateway());
                return Ok(Arc::new(client));
            }
            Ok(Err(error)) => reason = error.to_string(),
            Err(_) => break,
        }
    }
    bail!(
        "cannot reach the Nym network. Tried its directory at {}, and the gateways listed there: {reason}. Check the address and the route to it, or use --network local",
        settings.network.directory()
    )
}
