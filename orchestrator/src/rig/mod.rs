//! A rigged node: the real actors, with the testbed sitting on their links and inside them.
//!
//! Faults and the audit both work this way. Before a round the orchestrator hands each node a
//! [`Script`], and afterwards it collects a [`Sight`]. All misbehaviour lives here, none in the node.

mod channel;
mod cheat;
pub mod relay;
mod script;
mod sight;
mod state;

use std::{
    collections::BTreeMap,
    io,
    net::IpAddr,
    sync::{Arc, Mutex, MutexGuard, PoisonError},
    time::Duration,
};

use bytes::Bytes;
use panini_node::{
    AnonymousChannel, Peer,
    instruments::{Instruments, Tap},
    nym,
};
use panini_protocol::{Identity, PublicIdentity, testbed::Secret};
use tokio::runtime::Handle;

use self::{
    channel::{Carrier, RiggedChannel},
    relay::Relay,
    state::{Frame, Notes},
};
pub use self::{
    script::{Answer, Cheat, Holds, Order, Rigging, Script},
    sight::{Blob, Departure, Flight, Link, ReceiverState, SenderState, Sight, Submission},
};

/// How long a receiver that reacts keeps its sockets waiting.
const REACTION: Duration = Duration::from_millis(40);

pub struct Rig {
    identity: Arc<Identity>,
    is_sender: bool,
    round: Mutex<Round>,
    /// The sender's, one before each receiver, in the order of the anycast.
    relays: Mutex<Vec<(PublicIdentity, Arc<Relay>)>>,
    sockets: Handle,
}

#[derive(Default)]
struct Round {
    script: Script,
    notes: Notes,
    /// A submission that the sender got in an earlier round.
    earlier: Option<Vec<u8>>,
}

impl Rig {
    /// Must be called within the runtime that serves the node's sockets.
    pub fn new(identity: Arc<Identity>, is_sender: bool) -> Arc<Self> {
        Arc::new(Self {
            identity,
            is_sender,
            round: Mutex::default(),
            relays: Mutex::default(),
            sockets: Handle::current(),
        })
    }

    pub fn instruments(self: &Arc<Self>) -> Instruments {
        let rig = self.clone();
        let witness = move |kind: Secret, bytes: &[u8]| {
            let mut round = lock(&rig.round);
            if round.script.looks_inside() {
                round.notes.secrets.push((kind, bytes.to_vec().into()));
            }
        };
        Instruments {
            tap: Some(self.clone()),
            witness: Some(Arc::new(witness)),
        }
    }

    /// The anonymous channel that the actor is to use, if the node has one.
    pub async fn channel(
        self: &Arc<Self>,
        rigging: Rigging,
        nym: Option<Arc<nym::Client>>,
        own_ip: IpAddr,
    ) -> io::Result<Option<Arc<dyn AnonymousChannel>>> {
        let carrier = match nym {
            _ if rigging.direct => Carrier::Direct(tokio::net::UdpSocket::bind((own_ip, 0)).await?),
            Some(client) => Carrier::Nym(client),
            None => return Ok(None),
        };
        Ok(Some(Arc::new(RiggedChannel::new(carrier, self.clone()))))
    }

    /// Puts a relay before each receiver, and returns the peers that the sender is to dial.
    pub fn interpose(&self, peers: Vec<Peer>) -> io::Result<Vec<Peer>> {
        let mut relays = lock(&self.relays);
        let mut earlier: BTreeMap<_, _> = relays.drain(..).collect();
        let reroute = |Peer { identity, address }: Peer| {
            let relay = match earlier.remove(&identity) {
                Some(relay) => relay,
                None => Arc::new(Relay::start(address)?),
            };
            let address = relay.address().to_string();
            relays.push((identity, relay));
            Ok(Peer { identity, address })
        };
        peers.into_iter().map(reroute).collect()
    }

    pub async fn obey(&self, order: Order) -> Answer {
        let relays: Vec<(PublicIdentity, Arc<Relay>)> = lock(&self.relays).clone();
        match order {
            Order::Brief(script) => {
                for (position, (_, relay)) in relays.iter().enumerate() {
                    relay.brief(script.for_link(position));
                }
                let mut round = lock(&self.round);
                let notes = std::mem::take(&mut round.notes);
                round.earlier = notes.first_arrival().or(round.earlier.take());
                round.script = script;
                Answer::Briefed
            }
            Order::Debrief => {
                let links = relays.iter().map(|(_, relay)| relay.debrief());
                let links = futures::future::join_all(links).await;
                let receivers: Vec<PublicIdentity> = relays.iter().map(|relay| relay.0).collect();
                let Round { script, notes, .. } = &*lock(&self.round);
                let corrupt = script.corrupt.then_some(notes);
                Answer::Seen(Box::new(Sight {
                    links,
                    departures: notes.departures.clone(),
                    sender: corrupt
                        .filter(|_| self.is_sender)
                        .map(|notes| notes.of_sender(&receivers)),
                    receiver: corrupt.filter(|_| !self.is_sender).map(Notes::of_receiver),
                }))
            }
        }
    }

    /// Called once a receiver has tried its key.
    pub fn after_delivery(&self, picked: bool) {
        if picked && lock(&self.round).script.has(Cheat::React) {
            self.sockets.spawn(async { std::thread::sleep(REACTION) });
        }
    }

    fn note(&self, author: PublicIdentity, bytes: &Bytes) {
        let mut round = lock(&self.round);
        if round.script.looks_inside() {
            round.notes.frames.push(Frame {
                author,
                bytes: bytes.clone(),
            });
        }
    }
}

impl Tap for Rig {
    fn inbound(&self, from: &PublicIdentity, frame: &Bytes) {
        self.note(*from, frame);
    }

    fn outbound(&self, to: &PublicIdentity, frame: Bytes) -> Bytes {
        self.note(self.identity.public(), &frame);
        let Round { script, notes, .. } = &*lock(&self.round);
        if script.cheats.is_empty() {
            return frame;
        }
        let altered = if self.is_sender {
            let relays = lock(&self.relays);
            let victim = relays.first().filter(|(victim, _)| victim == to);
            victim.and_then(|(victim, relay)| {
                cheat::as_sender(script, notes, &self.identity, &frame, victim, relay)
            })
        } else {
            cheat::in_shuffle(script, notes, &self.identity, &frame)
        };
        altered.unwrap_or(frame)
    }
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
