//! A private Nym network that the unmodified nym-sdk connects to: a directory, gateways and three
//! layers of mixes, passing real Sphinx packets over TCP.

mod clients;
mod directory;
mod gateway;
mod outage;
mod profile;
mod relay;
mod replay;
mod wires;

use std::{
    io,
    net::{IpAddr, SocketAddr},
    sync::Arc,
};

use nym_crypto::asymmetric::{ed25519, x25519};
use rand::rngs::OsRng;
use tokio::net::{TcpListener, TcpStream};
use tokio_util::sync::{CancellationToken, DropGuard};

use crate::{
    clients::Clients,
    directory::{Listing, Role},
    gateway::Gateway,
    outage::Power,
    relay::Relay,
    wires::Wires,
};
pub use crate::{
    outage::Outage,
    profile::{Link, Profile},
};

/// A running network. Dropping it stops every part.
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
        let stop = CancellationToken::new();
        let guard = stop.clone().drop_guard();
        let tasks = Tasks(stop);
        let directory = TcpListener::bind(listen).await?;
        let layers = (1..)
            .zip(profile.mixes)
            .flat_map(|(layer, mixes)| vec![Role::Mix(layer); mixes]);
        let mut nodes = Vec::new();
        for role in layers.chain(vec![Role::Gateway; profile.gateways]) {
            let (listener, address) = bind(listen.ip()).await?;
            nodes.push((role, listener, address));
        }
        let wires = Wires::new(profile.link, seed, nodes.iter().map(|node| node.2), &tasks);
        let (mut listings, mut mixes, mut gateways) = (Vec::new(), Vec::new(), Vec::new());
        for (role, listener, address) in nodes {
            let identity = ed25519::KeyPair::new(&mut OsRng);
            let sphinx = x25519::KeyPair::new(&mut OsRng);
            let mut listing = Listing {
                role,
                address,
                identity: identity.public_key().to_base58_string(),
                sphinx_key: sphinx.public_key().to_base58_string(),
                client_port: None,
            };
            let clients = (role == Role::Gateway).then(|| Arc::new(Clients::default()));
            let power = Power::default();
            if let Some(clients) = &clients {
                gateways.push((power.clone(), clients.clone()));
                let power = power.clone();
                let (listener, address) = bind(listen.ip()).await?;
                listing.client_port = Some(address.port());
                let gateway = Arc::new(Gateway::new(identity, clients.clone(), wires.clone()));
                tasks.serve(listener, move |stream| {
                    power.run(gateway.clone().serve(stream))
                });
            } else {
                mixes.push(power.clone());
            }
            let relay = Arc::new(Relay::new(sphinx, clients, wires.clone()));
            tasks.serve(listener, move |stream| {
                power.run(relay.clone().serve(stream))
            });
            listings.push(listing);
        }
        let address = directory.local_addr()?;
        let routes = directory::routes(listings);
        let stopped = tasks.0.clone().cancelled_owned();
        tokio::spawn(
            axum::serve(directory, routes)
                .with_graceful_shutdown(stopped)
                .into_future(),
        );
        Ok(Self {
            directory: address,
            mixes,
            gateways,
            wires,
            _stop: guard,
        })
    }

    /// Replaces the outage in force. Nodes come back with their keys and addresses.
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

async fn bind(ip: IpAddr) -> io::Result<(TcpListener, SocketAddr)> {
    let listener = TcpListener::bind((ip, 0)).await?;
    let address = listener.local_addr()?;
    Ok((listener, address))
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
