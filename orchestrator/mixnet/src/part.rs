//! One machine's share of a network's mixes and gateways.

use std::{
    io,
    net::{IpAddr, SocketAddr},
    sync::Arc,
};

use nym_crypto::asymmetric::{ed25519, x25519};
use rand::rngs::OsRng;
use tokio::net::TcpListener;
use tokio_util::sync::CancellationToken;

use crate::{
    Link, Mixnet, Profile, Tasks,
    clients::Clients,
    directory::{self, Listing, Role},
    gateway::Gateway,
    outage::Power,
    relay::Relay,
    wires::Wires,
};

/// Nodes that have their keys and ports, and wait to learn of the other parts' nodes.
pub struct Part {
    index: usize,
    link: Link,
    nodes: Vec<Node>,
}

struct Node {
    listing: Listing,
    identity: ed25519::KeyPair,
    sphinx: x25519::KeyPair,
    for_packets: TcpListener,
    /// Only a gateway has one.
    for_clients: Option<TcpListener>,
}

impl Part {
    /// Deals the profile's nodes out to `parts` parts, and binds those of the part `index`.
    /// Part 0 gets the first mix.
    pub async fn bind(
        profile: &Profile,
        ip: IpAddr,
        index: usize,
        parts: usize,
    ) -> io::Result<Self> {
        let mixes = (1..)
            .zip(profile.mixes)
            .flat_map(|(layer, mixes)| vec![Role::Mix(layer); mixes]);
        let roles = mixes.chain(vec![Role::Gateway; profile.gateways]);
        let mut nodes = Vec::new();
        for role in roles.skip(index).step_by(parts.max(1)) {
            nodes.push(Node::bind(role, ip).await?);
        }
        Ok(Self {
            index,
            link: profile.link,
            nodes,
        })
    }

    /// What the other parts must be told.
    pub fn listings(&self) -> Vec<Listing> {
        self.nodes.iter().map(|node| node.listing.clone()).collect()
    }

    /// Starts the nodes, and a directory of the `network`: the listings of all parts.
    pub fn start(
        self,
        network: Vec<Listing>,
        directory: TcpListener,
        seed: u64,
    ) -> io::Result<Mixnet> {
        let tasks = Tasks(CancellationToken::new());
        let guard = tasks.0.clone().drop_guard();
        // Parts with one seed would lose the same packets of their streams.
        let seed = seed ^ (self.index as u64) << 48;
        let wires = Wires::new(
            self.link,
            seed,
            network.iter().map(|node| node.address),
            &tasks,
        );
        let (mut mixes, mut gateways) = (Vec::new(), Vec::new());
        for node in self.nodes {
            let power = Power::default();
            let clients = node.for_clients.map(|listener| {
                let (power, clients) = (power.clone(), Arc::new(Clients::default()));
                let gateway = Arc::new(Gateway::new(node.identity, clients.clone(), wires.clone()));
                tasks.serve(listener, move |stream| {
                    power.run(gateway.clone().serve(stream))
                });
                clients
            });
            match &clients {
                Some(clients) => gateways.push((power.clone(), clients.clone())),
                None => mixes.push(power.clone()),
            }
            let relay = Arc::new(Relay::new(node.sphinx, clients, wires.clone()));
            tasks.serve(node.for_packets, move |stream| {
                power.run(relay.clone().serve(stream))
            });
        }
        let address: SocketAddr = directory.local_addr()?;
        let server = axum::serve(directory, directory::routes(network));
        tokio::spawn(
            server
                .with_graceful_shutdown(tasks.0.cancelled_owned())
                .into_future(),
        );
        Ok(Mixnet {
            directory: address,
            mixes,
            gateways,
            wires,
            _stop: guard,
        })
    }
}

impl Node {
    async fn bind(role: Role, ip: IpAddr) -> io::Result<Self> {
        let (identity, sphinx) = (
            ed25519::KeyPair::new(&mut OsRng),
            x25519::KeyPair::new(&mut OsRng),
        );
        let for_packets = TcpListener::bind((ip, 0)).await?;
        let for_clients = match role {
            Role::Gateway => Some(TcpListener::bind((ip, 0)).await?),
            Role::Mix(_) => None,
        };
        let client_address = for_clients
            .as_ref()
            .map(TcpListener::local_addr)
            .transpose()?;
        Ok(Self {
            listing: Listing {
                role,
                address: for_packets.local_addr()?,
                identity: identity.public_key().to_base58_string(),
                sphinx_key: sphinx.public_key().to_base58_string(),
                client_port: client_address.map(|address| address.port()),
            },
            identity,
            sphinx,
            for_packets,
            for_clients,
        })
    }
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
}
