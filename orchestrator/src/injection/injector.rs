//! The part of a node that follows a script: it taps the links, records secrets, and cheats.

use std::{
    collections::BTreeMap,
    io,
    net::IpAddr,
    sync::{Arc, Mutex},
    time::Duration,
};

use bytes::Bytes;
use panini_node::{
    AnonymousChannel, Delivery, Peer,
    instruments::{Instruments, Tap},
};
use panini_protocol::{
    Identity, PublicIdentity,
    request::Answer,
    testbed::{Message, Secret},
};
use rand::rngs::OsRng;
use tokio::runtime::Handle;

use super::{
    channel::{InjectedChannel, Medium},
    cheat,
    link_proxy::{LinkProxy, ProxySettings},
    lock::lock,
    recording::RoundState,
    script::{Cheat, InjectionSettings, Request, Response},
};

/// How long a receiver that reacts keeps its sockets waiting.
const REACTION: Duration = Duration::from_millis(40);

/// Injects faults into one sender or receiver, and captures what it sees.
pub struct Injector {
    identity: Arc<Identity>,
    is_sender: bool,
    round: Arc<Mutex<RoundState>>,
    /// The sender has a proxy in front of each receiver, in the order of its list.
    proxies: Mutex<Vec<(PublicIdentity, Arc<LinkProxy>)>>,
    sockets: Handle,
}

impl Injector {
    /// It must be called within the runtime that serves the node's sockets.
    pub fn new(identity: Arc<Identity>, is_sender: bool) -> Arc<Self> {
        Arc::new(Self {
            identity,
            is_sender,
            round: Arc::default(),
            proxies: Mutex::default(),
            sockets: Handle::current(),
        })
    }

    /// The hooks that the node's actor is to be started with.
    pub fn instruments(self: &Arc<Self>) -> Instruments {
        let injector = self.clone();
        let record_secret =
            move |kind: Secret, bytes: &[u8]| lock(&injector.round).record_secret(kind, bytes);
        Instruments {
            tap: Some(self.clone()),
            secret_tap: Some(Arc::new(record_secret)),
        }
    }

    /// The anonymous channel that the actor is to use, if the node has one.
    pub async fn channel(
        &self,
        injection: InjectionSettings,
        nym: Option<Arc<dyn AnonymousChannel>>,
        own_ip: IpAddr,
    ) -> io::Result<Option<Arc<dyn AnonymousChannel>>> {
        let medium = match nym {
            _ if injection.direct => {
                Medium::Direct(tokio::net::UdpSocket::bind((own_ip, 0)).await?)
            }
            Some(client) => Medium::Nym(client),
            None => return Ok(None),
        };
        Ok(Some(Arc::new(InjectedChannel::new(
            medium,
            self.round.clone(),
        ))))
    }

    /// Puts a proxy before each receiver, and returns the peers that the sender is to dial.
    pub fn interpose(&self, peers: Vec<Peer>) -> io::Result<Vec<Peer>> {
        let mut proxies = lock(&self.proxies);
        let mut earlier: BTreeMap<_, _> = proxies.drain(..).collect();
        let reroute = |Peer { identity, address }: Peer| {
            let proxy = match earlier.remove(&identity) {
                Some(proxy) => proxy,
                None => Arc::new(LinkProxy::start(address)?),
            };
            let address = proxy.address().to_string();
            proxies.push((identity, proxy));
            Ok(Peer { identity, address })
        };
        peers.into_iter().map(reroute).collect()
    }

    /// Answers a request from the orchestrator.
    pub async fn handle(&self, request: Request) -> Response {
        let proxies: Vec<(PublicIdentity, Arc<LinkProxy>)> = lock(&self.proxies).clone();
        match request {
            Request::Load(script) => {
                for (position, (_, proxy)) in proxies.iter().enumerate() {
                    proxy.begin_round(ProxySettings {
                        holds: script.holds_at(position),
                        probing: script.probing,
                        keeps_bytes: script.keeps_bytes,
                        tampers: false,
                        keeps_links: script.keeps_links,
                        opening: script.opening,
                    });
                }
                lock(&self.round).load(script);
                Response::Loaded
            }
            Request::Collect => {
                let links = proxies.iter().map(|(_, proxy)| proxy.capture());
                let links = futures::future::join_all(links).await;
                let receivers: Vec<PublicIdentity> = proxies.iter().map(|proxy| proxy.0).collect();
                let receivers = self.is_sender.then_some(&receivers[..]);
                Response::Captured(Box::new(lock(&self.round).capture(links, receivers)))
            }
        }
    }

    /// A receiver calls this once it has tried its key on the ciphertext.
    pub fn after_delivery(&self, delivery: &mut Delivery) {
        let (mut round, picked) = (lock(&self.round), delivery.message.is_some());
        round.recording.was_picked = Some(picked);
        if picked && round.script.has(Cheat::React) {
            self.sockets.spawn(async { std::thread::sleep(REACTION) });
        }
        if picked && round.script.has(Cheat::FailIfPicked) {
            delivery.at = Duration::ZERO;
        }
    }
}

impl Tap for Injector {
    fn inbound(&self, from: &PublicIdentity, frame: &Bytes) {
        lock(&self.round).record(*from, frame);
        if self.is_sender
            && lock(&self.round).script.keeps_links
            && let Ok((_, Message::Answer(_, Answer::Done) | Message::Acknowledgement(_))) =
                Message::read_recorded(frame)
        {
            lock(&self.proxies)
                .iter()
                .filter(|proxy| proxy.0 == *from)
                .for_each(|proxy| proxy.1.end_round());
        }
    }

    fn outbound(&self, to: &PublicIdentity, frame: Bytes) -> Bytes {
        lock(&self.round).record(self.identity.public(), &frame);
        let RoundState {
            script, recording, ..
        } = &*lock(&self.round);
        if script.cheats.is_empty() {
            return frame;
        }
        let altered = if self.is_sender {
            let proxies = lock(&self.proxies);
            let victim = proxies.first().filter(|(victim, _)| victim == to);
            victim.and_then(|(victim, proxy)| {
                let at_delivery = || {
                    if script.has(Cheat::Replay) {
                        proxy.replay();
                    }
                    if script.has(Cheat::Tamper) {
                        proxy.tamper();
                    }
                };
                cheat::as_sender(
                    script,
                    recording,
                    &self.identity,
                    (&frame, victim),
                    at_delivery,
                    &mut OsRng,
                )
            })
        } else {
            cheat::in_shuffle(script, recording, &self.identity, &frame, &mut OsRng)
        };
        altered.unwrap_or(frame)
    }
}
