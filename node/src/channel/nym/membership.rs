//! A place in a Nym network that outlasts its gateways.
//!
//! Recovery must not show whose key is whose. Whoever watches a receiver sees it change gateways, so
//! nothing about its key may depend on that:
//!
//! - A message leaves at once through the client of the moment, or not at all. It never waits for a
//!   new client, and is never sent again through one.
//! - A replaced client goes on resending for as long as it would have anyway.
//! - Checks come at random times, and no anycast prompts one.

use std::{
    collections::VecDeque,
    sync::{Arc, Mutex, MutexGuard, PoisonError},
    time::Duration,
};

use futures::{FutureExt, future::BoxFuture};
use rand::{Rng, rngs::OsRng};

use tokio::{
    sync::{broadcast, mpsc, oneshot},
    task::JoinSet,
    time::Instant,
};
use tokio_util::task::AbortOnDropHandle;

use super::{
    client::{Client, MAX_UNREAD, Tagged},
    error::JoinError,
    joining::enter,
    settings::{GatewayChange, GatewayChoice, Settings, Upkeep},
};
use crate::{AnonymousChannel, ChannelError};

const JOIN_TIMEOUT: Duration = Duration::from_secs(25);

/// Between two failed attempts to join again.
const LONGEST_PAUSE: Duration = Duration::from_secs(60);

/// A replaced client receives for at least this long, since keys may be on their way to it.
const RETIREMENT: Duration = Duration::from_secs(30);

/// The gateways that failed last are tried last.
const MOST_SHUNNED: usize = 16;

/// An anonymous channel over one Nym client after another.
///
/// Each client proves its gateway with a message to itself before it is used, and every few seconds
/// afterwards. It is replaced when such a message stays out, or the gateway leaves the directory.
pub struct Membership {
    shared: Arc<Shared>,
    unread: tokio::sync::Mutex<mpsc::Receiver<Tagged>>,
    _upkeep: AbortOnDropHandle<()>,
}

struct Shared {
    settings: Settings,
    choice: GatewayChoice,
    upkeep: Upkeep,
    time_limit: Duration,
    state: Mutex<State>,
    changes: broadcast::Sender<GatewayChange>,
}

struct State {
    client: Arc<Client>,
    /// It has failed, and has no successor yet.
    is_broken: bool,
    /// Until when it may be resending.
    busy_until: Instant,
}

#[derive(Clone, Copy, PartialEq)]
enum Trouble {
    Delisted,
    Deaf,
    Closed,
}

impl Trouble {
    fn words(self) -> &'static str {
        match self {
            Self::Delisted => "left the directory",
            Self::Deaf => "stopped delivering",
            Self::Closed => "dropped the connection",
        }
    }
}

impl Membership {
    /// Joins the network, or fails within a minute. Its tasks run on the caller's tokio runtime.
    pub async fn join(settings: Settings, choice: GatewayChoice) -> Result<Self, ChannelError> {
        let time_limit = settings.network.time_to_join(JOIN_TIMEOUT);
        Ok(Self::join_with(settings, choice, Upkeep::default(), time_limit).await?)
    }

    #[doc(hidden)]
    pub async fn join_with(
        settings: Settings,
        choice: GatewayChoice,
        upkeep: Upkeep,
        time_limit: Duration,
    ) -> Result<Self, JoinError> {
        let joined = enter(&settings, &choice, upkeep, time_limit, &|_| 0).await?;
        if let Some(doubt) = joined.doubt {
            return Err(doubt);
        }
        let shared = Arc::new(Shared {
            settings,
            choice,
            upkeep,
            time_limit,
            state: Mutex::new(State::of(joined.client)),
            changes: broadcast::Sender::new(16),
        });
        let (arrivals, unread) = mpsc::channel(MAX_UNREAD);
        let keeping_up = shared.clone().keep_up(joined.passed_over.into(), arrivals);
        Ok(Self {
            shared,
            unread: unread.into(),
            _upkeep: AbortOnDropHandle::new(tokio::spawn(keeping_up)),
        })
    }

    /// The identity key of the present gateway.
    pub fn gateway(&self) -> String {
        self.shared.state().client.gateway()
    }

    /// Every change of gateway from now on.
    #[doc(hidden)]
    pub fn changes(&self) -> broadcast::Receiver<GatewayChange> {
        self.shared.changes.subscribe()
    }

    /// The next message with the sender tag that came with it, which an audit expects to be absent.
    #[doc(hidden)]
    pub async fn receive_tagged(&self) -> Option<(Vec<u8>, Option<String>)> {
        self.unread.lock().await.recv().await
    }

    /// The client for a message that may be resent for `busy`.
    fn client_for(&self, busy: Duration) -> Result<Arc<Client>, ChannelError> {
        let mut state = self.shared.state();
        if state.is_broken {
            return Err(ChannelError(
                "the Nym client has lost its gateway, and is looking for another".into(),
            ));
        }
        let until = Instant::now().checked_add(busy);
        state.busy_until = state.busy_until.max(until.unwrap_or(state.busy_until));
        Ok(state.client.clone())
    }
}

impl State {
    fn of(client: Arc<Client>) -> Self {
        Self {
            client,
            is_broken: false,
            busy_until: Instant::now(),
        }
    }
}

impl Shared {
    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    async fn keep_up(
        self: Arc<Self>,
        mut shunned: VecDeque<String>,
        arrivals: mpsc::Sender<Tagged>,
    ) {
        let mut receiving = JoinSet::new();
        loop {
            let old = self.state().client.clone();
            let (retire, retired) = oneshot::channel();
            while receiving.try_join_next().is_some() {}
            receiving.spawn(pass_on(old.clone(), arrivals.clone(), retired));

            let trouble = self.trouble_with(&old).await;
            tracing::warn!(
                "gateway {} {}; joining through another",
                old.gateway(),
                trouble.words()
            );
            // A gateway that has only left the directory serves on until the new one is ready.
            self.state().is_broken = trouble != Trouble::Delisted;
            shunned.push_back(old.gateway());
            let new = self.join_again(&mut shunned).await;
            let change = GatewayChange {
                from: old.gateway(),
                to: new.gateway(),
                reason: trouble.words().into(),
            };
            let replaced = std::mem::replace(&mut *self.state(), State::of(new));
            retire
                .send(replaced.busy_until.max(Instant::now() + RETIREMENT))
                .ok();
            tracing::info!(
                "joined {} again, through gateway {}",
                self.settings.network,
                change.to
            );
            self.changes.send(change).ok();
        }
    }

    async fn trouble_with(&self, client: &Client) -> Trouble {
        let deafness = async {
            let Some(interval) = self.upkeep.check_interval else {
                return std::future::pending().await;
            };
            loop {
                tokio::time::sleep(interval.mul_f64(OsRng.gen_range(0.5..1.5))).await;
                if !client
                    .reaches(client, Upkeep::CHECK_TIMEOUT.max(interval))
                    .await
                {
                    return;
                }
            }
        };
        tokio::select! {
            biased;
            () = client.closed() => Trouble::Closed,
            () = client.delisted() => Trouble::Delisted,
            () = deafness => Trouble::Deaf,
        }
    }

    async fn join_again(&self, shunned: &mut VecDeque<String>) -> Arc<Client> {
        let mut pause = Duration::from_secs(1);
        loop {
            shunned.drain(..shunned.len().saturating_sub(MOST_SHUNNED));
            let least_shunned = |gateways: &[String]| {
                let rank = |place: &usize| shunned.iter().rposition(|one| *one == gateways[*place]);
                (0..gateways.len()).min_by_key(rank).unwrap_or(0)
            };
            let joined = enter(
                &self.settings,
                &self.choice,
                self.upkeep,
                self.time_limit,
                &least_shunned,
            );
            let error = match joined.await {
                Ok(joined) => {
                    shunned.extend(joined.passed_over);
                    match joined.doubt {
                        None => return joined.client,
                        Some(doubt) => doubt,
                    }
                }
                Err(error) => error,
            };
            if pause < LONGEST_PAUSE {
                tracing::warn!(
                    "cannot join {} yet, and will keep trying: {error}",
                    self.settings.network
                );
            }
            tokio::time::sleep(pause).await;
            pause = LONGEST_PAUSE.min(pause * 2);
        }
    }
}

/// Passes on what a client receives, and keeps it alive, until the time that `retired` gives.
async fn pass_on(
    client: Arc<Client>,
    arrivals: mpsc::Sender<Tagged>,
    retired: oneshot::Receiver<Instant>,
) {
    let receive = async {
        while let Some(arrival) = client.receive_tagged().await {
            arrivals.try_send(arrival).ok();
        }
    };
    let end =
        async { tokio::time::sleep_until(retired.await.unwrap_or_else(|_| Instant::now())).await };
    tokio::select! { () = receive => {}, () = end => {} }
}

impl AnonymousChannel for Membership {
    fn address(&self) -> String {
        self.shared.state().client.address()
    }

    fn send<'a>(
        &'a self,
        to: &'a str,
        message: &'a [u8],
    ) -> BoxFuture<'a, Result<(), ChannelError>> {
        async move { self.client_for(Duration::ZERO)?.send(to, message).await }.boxed()
    }

    fn send_within<'a>(
        &'a self,
        to: &'a str,
        message: &'a [u8],
        limit: Duration,
    ) -> BoxFuture<'a, Result<(), ChannelError>> {
        async move {
            self.client_for(limit)?
                .send_within(to, message, limit)
                .await
        }
        .boxed()
    }

    fn receive(&self) -> BoxFuture<'_, Option<Vec<u8>>> {
        async { Some(self.receive_tagged().await?.0) }.boxed()
    }
}
