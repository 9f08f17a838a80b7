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
    Behaviour, Health, Link, Mixnet, Profile, Role, Tasks, clients::Clients, directory::Directory,
    epochs::Calendar, gateway::Gateway, keyring::Keyring, network::RunningGateway, power::Power,
    role::Listing, unwrapper::Unwrapper, wires::Wires,
};

/// Nodes that have their keys and ports, and wait to learn of the other parts' nodes.
pub struct Part {
    index: usize,
    link: Link,
    behaviour: Behaviour,
    nodes: Vec<Node>,
}

struct Node {
    listing: Listing,
    is_deaf: bool,
    identity: ed25519::KeyPair,
    sphinx: x25519::KeyPair,
    for_packets: TcpListener,
    /// Only a gateway has one.
    for_clients: Option<TcpListener>,
}

impl Part {
    /// Deals the profile's nodes out to `parts` parts, and binds those of the part `index`.
    /// Part 0 gets the first mix. A network with epochs must be one part, since its directory has to
    /// learn every new key.
    pub async fn bind(
        profile: &Profile,
        behaviour: &Behaviour,
        ip: IpAddr,
        index: usize,
        parts: usize,
    ) -> io::Result<Self> {
        let roles = behaviour.roles(profile);
        let first_deaf = roles.len() - behaviour.deaf_gateways.min(profile.gateways);
        let mut nodes = Vec::new();
        for (place, role) in roles
            .into_iter()
            .enumerate()
            .skip(index)
            .step_by(parts.max(1))
        {
            nodes.push(Node::bind(role, ip, place >= first_deaf).await?);
        }
        Ok(Self {
            index,
            link: profile.link,
            behaviour: *behaviour,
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
        listener: TcpListener,
        seed: u64,
    ) -> io::Result<Mixnet> {
        let tasks = Tasks(CancellationToken::new());
        let guard = tasks.0.clone().drop_guard();
        // Parts with one seed would lose the same packets of their streams.
        let seed = seed ^ (self.index as u64) << 48;
        let nagle = self.behaviour.nagle;
        let addresses = network.iter().map(|node| node.address);
        let wires = Wires::new(self.link, nagle, seed, addresses, &tasks);
        let directory = Directory::new(network, &self.behaviour, seed);
        let (mut mixes, mut gateways, mut keyrings) = (Vec::new(), Vec::new(), Vec::new());
        for node in self.nodes {
            let number = wires.node_at(node.listing.address);
            let (power, identity) = (Power::default(), node.listing.identity);
            let clients = node.for_clients.map(|listener| {
                let (power, clients) = (power.clone(), Arc::new(Clients::default()));
                if node.is_deaf {
                    clients.set_health(Health::Deaf);
                }
                let gateway = Arc::new(Gateway::new(
                    number,
                    node.identity,
                    clients.clone(),
                    wires.clone(),
                ));
                tasks.serve(listener, nagle, move |stream| {
                    power.run(gateway.clone().serve(stream))
                });
                clients
            });
            match &clients {
                Some(clients) => gateways.push(RunningGateway {
                    identity: identity.clone(),
                    power: power.clone(),
                    clients: clients.clone(),
                }),
                None => mixes.push(power.clone()),
            }
            let keyring = Arc::new(Keyring::new(directory.rotation(), node.sphinx));
            keyrings.push((identity, keyring.clone()));
            let unwrapper = Arc::new(Unwrapper::new(number, keyring, clients, wires.clone()));
            tasks.serve(node.for_packets, nagle, move |stream| {
                power.run(unwrapper.clone().serve(stream))
            });
        }
        if let Some(epochs) = self.behaviour.epochs {
            let mut gateways = gateways.clone();
            gateways.retain(|gateway| gateway.clients.health() == Health::Working);
            let directory = directory.clone();
            tasks.spawn(
                Calendar {
                    epochs,
                    directory,
                    keyrings,
                    gateways,
                    seed,
                }
                .run(),
            );
        }
        let address: SocketAddr = listener.local_addr()?;
        tasks.spawn(directory.clone().serve(listener));
        Ok(Mixnet {
            address,
            directory,
            mixes,
            gateways,
            wires,
            _stop: guard,
        })
    }
}

impl Node {
    async fn bind(role: Role, ip: IpAddr, is_deaf: bool) -> io::Result<Self> {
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
                noise_key: None,
            },
            is_deaf,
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
        Self::start_with(profile, &Behaviour::default(), listen, seed).await
    }

    /// As [`Self::start`], for a network that changes or fails.
    #[doc(hidden)]
    pub async fn start_with(
        profile: &Profile,
        behaviour: &Behaviour,
        listen: SocketAddr,
        seed: u64,
    ) -> io::Result<Self> {
        let directory = TcpListener::bind(listen).await?;
        let whole = Part::bind(profile, behaviour, listen.ip(), 0, 1).await?;
        let listings = whole.listings();
        whole.start(listings, directory, seed)
    }
}
