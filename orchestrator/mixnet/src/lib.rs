//! A private Nym network that the unmodified nym-sdk connects to: a directory, gateways and three
//! layers of mixes, passing real Sphinx packets over TCP.

#![cfg_attr(fuzzing, no_main)]

mod clients;
mod directory;
#[cfg(test)]
mod fuzz;
mod gateway;
mod outage;
mod part;
mod profile;
mod relay;
mod replay;
mod wires;

use std::{io, net::SocketAddr, sync::Arc};

use tokio::net::{TcpListener, TcpStream};
use tokio_util::sync::{CancellationToken, DropGuard};

pub use crate::profile::{Link, Profile};
use crate::{clients::Clients, outage::Power, wires::Wires};
#[doc(hidden)]
pub use crate::{directory::Listing, outage::Outage, part::Part};

/// A running network, or one machine's part of it. Dropping it stops its nodes.
pub struct Mixnet {
    directory: SocketAddr,
    mixes: Vec<Power>,
    gateways: Vec<(Power, Arc<Clients>)>,
    wires: Arc<Wires>,
    _stop: DropGuard,
}

impl Mixnet {
    /// Starts the directory on `listen`, and every node on a free port of the same IP address,
    /// which clients must be able to reach. The seed drives the links' delay and loss, never keys.
    pub async fn start(profile: &Profile, listen: SocketAddr, seed: u64) -> io::Result<Self> {
        let directory = TcpListener::bind(listen).await?;
        let whole = Part::bind(profile, listen.ip(), 0, 1).await?;
        let listings = whole.listings();
        whole.start(listings, directory, seed)
    }

    /// The clients of the gateway that an outage would stop.
    #[doc(hidden)]
    pub fn most_clients(&self) -> usize {
        let clients = self.gateways.iter().map(|(_, clients)| clients.connected());
        clients.max().unwrap_or(0)
    }

    /// Replaces the outage in force. Nodes come back with their keys and addresses.
    #[doc(hidden)]
    pub fn suffer(&self, outage: Outage) {
        self.mixes.first().inspect(|mix| mix.switch(!outage.mix));
        // One that is down already stays the one.
        let busiest = self
            .gateways
            .iter()
            .max_by_key(|(power, clients)| (!power.is_on(), clients.connected()));
        busiest.inspect(|(power, _)| power.switch(!outage.gateway));
        self.wires.add_loss(outage.loss);
    }

    /// The directory's URL: all that a client needs to know.
    pub fn url(&self) -> String {
        format!("http://{}/", self.directory)
    }
}

/// Spawns tasks that end with the network.
#[derive(Clone)]
struct Tasks(CancellationToken);

impl Tasks {
    fn spawn(&self, task: impl Future<Output = ()> + Send + 'static) {
        tokio::spawn(self.0.clone().run_until_cancelled_owned(task));
    }

    fn serve<F>(&self, listener: TcpListener, handle: impl Fn(TcpStream) -> F + Send + 'static)
    where
        F: Future<Output = ()> + Send + 'static,
    {
        let tasks = self.clone();
        self.spawn(async move {
            loop {
                // Nagle's algorithm would add up to 40 ms that no profile asked for.
                match listener
                    .accept()
                    .await
                    .and_then(|(stream, _)| stream.set_nodelay(true).map(|()| stream))
                {
                    Ok(stream) => tasks.spawn(handle(stream)),
                    Err(error) => {
                        tracing::warn!("could not accept a connection: {error}");
                        tokio::time::sleep(std::time::Duration::from_millis(200)).await;
                    }
                }
            }
        });
    }
}

/// No code here panics while it holds a lock, and the tables stay usable if some ever did.
fn lock<T>(mutex: &std::sync::Mutex<T>) -> std::sync::MutexGuard<'_, T> {
    mutex
        .lock()
        .unwrap_or_else(std::sync::PoisonError::into_inner)
}
