//! A party's way onto Nym, with a client that it can replace by a new one.

use std::{sync::Arc, time::Duration};

use anyhow::anyhow;
use futures::{FutureExt, future::BoxFuture};
use panini_node::{AnonymousChannel, ChannelError, nym};
use tokio::{runtime::Handle, sync::watch};

use crate::{
    agent::Events,
    control::{Event, GatewayUse},
};

const LOWEST_PRIORITY: i32 = 19;

pub(in crate::agent) struct Renewable {
    client: watch::Sender<Arc<nym::Membership>>,
    thread: Handle,
    settings: nym::Settings,
    gateways: GatewayUse,
    time_limit: Duration,
}

impl Renewable {
    fn client(&self) -> Arc<nym::Membership> {
        self.client.borrow().clone()
    }

    pub(in crate::agent) fn channel(self: Arc<Self>) -> Arc<dyn AnonymousChannel> {
        self
    }

    /// The present client's gateway. `moves` is told whenever that client takes another.
    pub(in crate::agent) fn gateway(&self, moves: Option<&Events>) -> String {
        if let Some(events) = moves.cloned() {
            let mut changes = self.client().changes();
            tokio::spawn(async move {
                while let Ok(change) = changes.recv().await {
                    events.send(Event::Moved(change));
                }
            });
        }
        self.client().gateway()
    }

    /// The new client has new keys, and chooses its gateway anew.
    pub(in crate::agent) async fn renew(&self) -> anyhow::Result<()> {
        let joining = connect(
            self.settings.clone(),
            self.gateways.clone(),
            self.time_limit,
        );
        self.client.send_replace(self.thread.spawn(joining).await??);
        Ok(())
    }
}

impl AnonymousChannel for Renewable {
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

    fn send_within<'a>(
        &'a self,
        to: &'a str,
        message: &'a [u8],
        limit: Duration,
    ) -> BoxFuture<'a, Result<(), ChannelError>> {
        async move { self.client().send_within(to, message, limit).await }.boxed()
    }

    fn receive(&self) -> BoxFuture<'_, Option<Vec<u8>>> {
        self.receive_with_tag()
            .map(|message| Some(message?.0))
            .boxed()
    }

    fn receive_with_tag(&self) -> BoxFuture<'_, Option<(Vec<u8>, Option<String>)>> {
        let mut clients = self.client.subscribe();
        async move {
            loop {
                let client = clients.borrow_and_update().clone();
                tokio::select! {
                    message = client.receive_tagged() => return message,
                    _ = clients.changed() => {}
                }
            }
        }
        .boxed()
    }
}

/// The client gets a thread of its own. A cover stream that has fallen behind is always ready to
/// run, and would hold up the node's links.
pub(in crate::agent) async fn join(
    settings: nym::Settings,
    gateways: GatewayUse,
    time_limit: Duration,
    yields: bool,
) -> anyhow::Result<Arc<Renewable>> {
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
    let thread = Box::leak(Box::new(runtime)).handle().clone();
    let client = thread
        .spawn(connect(settings.clone(), gateways.clone(), time_limit))
        .await??;
    Ok(Arc::new(Renewable {
        client: watch::Sender::new(client),
        thread,
        settings,
        gateways,
        time_limit,
    }))
}

async fn connect(
    settings: nym::Settings,
    gateways: GatewayUse,
    time_limit: Duration,
) -> anyhow::Result<Arc<nym::Membership>> {
    let time_limit = settings.network.time_to_join(time_limit);
    let directory = settings.network.directory();
    match nym::Membership::join_with(settings, gateways.choice, gateways.upkeep, time_limit).await {
        Ok(membership) => {
            tracing::info!("joined Nym through gateway {}", membership.gateway());
            Ok(Arc::new(membership))
        }
        Err(error) if error.may_be_the_route() => Err(anyhow!(
            "cannot reach the Nym network. Tried its directory at {directory}, and the gateways listed there: {error}. Check the address and the route to it, or use --network local"
        )),
        Err(error) => Err(anyhow!(
            "cannot join the Nym network at {directory}: {error}"
        )),
    }
}
