//! A party's way onto Nym.

use std::{sync::Arc, time::Duration};

use anyhow::bail;
use panini_node::nym;

const LOWEST_PRIORITY: i32 = 19;

/// The client gets a thread of its own. A cover stream that has fallen behind is always ready to
/// run, and would hold up the node's links.
pub async fn join(
    settings: nym::Settings,
    time_limit: Duration,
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
        .spawn(connect(settings, time_limit))
        .await?
}

async fn connect(
    settings: nym::Settings,
    time_limit: Duration,
) -> anyhow::Result<Arc<nym::Client>> {
    let time_limit = settings.network.time_to_join(time_limit);
    let reason = match tokio::time::timeout(
        time_limit,
        nym::Client::join(&settings, time_limit / 3),
    )
    .await
    {
        Ok(Ok(client)) => {
            tracing::info!("joined Nym through gateway {}", client.gateway());
            return Ok(Arc::new(client));
        }
        Ok(Err(error)) => error.to_string(),
        Err(_) => format!("no answer within {} s", time_limit.as_secs()),
    };
    bail!(
        "cannot reach the Nym network. Tried its directory at {}, and the gateways listed there: {reason}. Check the address and the route to it, or use --network local",
        settings.network.directory()
    )
}
