//! The links: each packet is delayed or dropped as the profile says, and then crosses TCP.

use std::{
    collections::HashMap,
    net::SocketAddr,
    sync::{Arc, Mutex},
    time::{Duration, Instant},
};

use futures::SinkExt;
use nym_sphinx::{
    NymPacket,
    forwarding::packet::MixPacket,
    framing::{codec::NymCodec, packet::FramedNymPacket},
    params::PacketSize,
};
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use tokio::{
    net::TcpStream,
    sync::{Semaphore, mpsc},
};
use tokio_util::codec::FramedWrite;

use crate::{Geography, Link, Sighting, Tasks, clients::Address, lock};

/// Packets that may wait in the whole network, and in the queue to one node. Further ones are
/// dropped, as an overloaded mix drops them.
const MAX_WAITING: usize = 100_000;
const MAX_QUEUED: usize = 8192;

/// A packet's own header names its delay, so a client could otherwise park packets for ever.
const MAX_DELAY: Duration = Duration::from_secs(600);

/// Sightings that may wait to be fetched. Later ones are dropped.
const MAX_SIGHTINGS: usize = 30_000;

/// Where the nodes and some clients are, and what has been seen of their packets.
#[derive(Default)]
pub(crate) struct Survey {
    pub(crate) geography: Geography,
    /// Their numbers in the geography.
    pub(crate) clients: HashMap<Address, usize>,
    /// There are none while nobody asks for them.
    pub(crate) sightings: Option<Vec<(Instant, Sighting)>>,
}

impl Survey {
    /// Nothing, if some have been dropped.
    pub(crate) fn take_sightings(&mut self) -> Option<Vec<(Instant, Sighting)>> {
        self.sightings
            .replace(Vec::new())
            .filter(|all| all.len() < MAX_SIGHTINGS)
    }
}

/// What a packet is known by on one link. An acknowledgement has nothing.
pub(crate) fn number_of(packet: &NymPacket) -> Option<u64> {
    let sphinx = packet
        .sphinx_packet_ref()
        .filter(|_| packet.len() > PacketSize::AckPacket.size() * 2)?;
    Some(u64::from_le_bytes(
        *sphinx.header.shared_secret.as_bytes().first_chunk()?,
    ))
}

pub(crate) struct Wires {
    link: Link,
    /// The link as an outage leaves it, and the generator of its delays and losses.
    state: Mutex<(Link, ChaCha8Rng)>,
    /// Only the network's own nodes: a packet cannot make a mix dial any other address.
    queues: HashMap<SocketAddr, (usize, mpsc::Sender<MixPacket>)>,
    pub(crate) survey: Mutex<Survey>,
    waiting: Arc<Semaphore>,
    tasks: Tasks,
}

impl Wires {
    pub(crate) fn new(
        link: Link,
        nagle: bool,
        seed: u64,
        nodes: impl Iterator<Item = SocketAddr>,
        tasks: &Tasks,
    ) -> Arc<Self> {
        let queues = nodes
            .enumerate()
            .map(|(node, address)| {
                let (queue, packets) = mpsc::channel(MAX_QUEUED);
                tasks.spawn(transmit(address, nagle, packets));
                (address, (node, queue))
            })
            .collect();
        Arc::new(Self {
            link,
            state: Mutex::new((link, ChaCha8Rng::seed_from_u64(seed))),
            queues,
            survey: Mutex::default(),
            waiting: Arc::new(Semaphore::new(MAX_WAITING)),
            tasks: tasks.clone(),
        })
    }

    /// Sets the share of packets that are lost besides those that the profile loses.
    pub(crate) fn add_loss(&self, loss: f64) {
        lock(&self.state).0.loss = self.link.loss + loss * (1.0 - self.link.loss);
    }

    /// A node's number in the geography and in sightings.
    pub(crate) fn node_at(&self, address: SocketAddr) -> usize {
        self.queues.get(&address).map_or(0, |queue| queue.0)
    }

    pub(crate) fn client_at(&self, address: &Address) -> Option<usize> {
        lock(&self.survey).clients.get(address).copied()
    }

    pub(crate) fn note(&self, sighting: Option<Sighting>) {
        if let Some((all, sighting)) = lock(&self.survey).sightings.as_mut().zip(sighting)
            && all.len() < MAX_SIGHTINGS
        {
            all.push((Instant::now(), sighting));
        }
    }

    /// Holds a packet at the node `from` for `hold`, then sends it over one link to its next hop.
    pub(crate) fn forward(&self, from: usize, packet: MixPacket, hold: Duration) {
        let Some((to, queue)) = self.queues.get(&packet.next_hop_address()).cloned() else {
            return tracing::debug!("dropped a packet for a node outside this network");
        };
        let distance = lock(&self.survey).geography.between_nodes(from, to);
        self.cross(
            number_of(packet.packet()),
            (hold.saturating_add(distance), 0.0),
            move || {
                if queue.try_send(packet).is_err() {
                    tracing::debug!("dropped a packet: the queue to its next hop is full");
                }
            },
        );
    }

    /// As [`Self::cross`], between a gateway and a client, whose number it may not know.
    pub(crate) fn cross_access(
        &self,
        packet: Option<u64>,
        client: Option<usize>,
        gateway: usize,
        arrive: impl FnOnce() + Send + 'static,
    ) {
        let access = client.map(|client| lock(&self.survey).geography.access(client, gateway));
        self.cross(packet, access.unwrap_or_default(), arrive);
    }

    /// Calls `arrive` after `hold` and one link's delay, or never if the link loses the packet. It
    /// loses the share `loss` more than others.
    fn cross(
        &self,
        packet: Option<u64>,
        (hold, loss): (Duration, f64),
        arrive: impl FnOnce() + Send + 'static,
    ) {
        let sample = {
            let (link, rng) = &mut *lock(&self.state);
            link.sample(rng)
                .filter(|_| loss == 0.0 || rng.r#gen::<f64>() >= loss)
        };
        let Some(delay) = sample else {
            return self.note(packet.map(Sighting::Lost));
        };
        let delay = hold.saturating_add(delay).min(MAX_DELAY);
        if delay.is_zero() {
            return arrive();
        }
        let Ok(place) = self.waiting.clone().try_acquire_owned() else {
            return tracing::debug!("dropped a packet: too many are waiting");
        };
        let due = tokio::time::sleep(delay);
        self.tasks.spawn(async move {
            due.await;
            arrive();
            drop(place);
        });
    }
}

async fn transmit(address: SocketAddr, nagle: bool, mut packets: mpsc::Receiver<MixPacket>) {
    let mut connection: Option<FramedWrite<TcpStream, NymCodec>> = None;
    while let Some(packet) = packets.recv().await {
        // A node never writes, so anything but silence means that it has closed the connection.
        let is_open = |open: &FramedWrite<TcpStream, NymCodec>| {
            open.get_ref()
                .try_read(&mut [0])
                .is_err_and(|error| error.kind() == std::io::ErrorKind::WouldBlock)
        };
        if !connection.as_ref().is_some_and(is_open) {
            let stream = TcpStream::connect(address)
                .await
                .and_then(|stream| stream.set_nodelay(!nagle).map(|()| stream));
            connection = stream.ok().map(|stream| FramedWrite::new(stream, NymCodec));
        }
        if let Some(open) = &mut connection
            && let Err(error) = open
                .send(FramedNymPacket::from_mix_packet(packet, false))
                .await
        {
            tracing::debug!("lost the connection to {address}: {error}");
            connection = None;
        }
    }
}
