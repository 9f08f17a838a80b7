//! The baselines: a message over the same pinned TLS as the anycast's, with nothing to hide its reader.
//!
//! A frame is a round's random name, a byte that says whether the rest is the message or filler, and that
//! rest. An empty frame acknowledges it.

use std::{
    collections::HashMap,
    io,
    net::{IpAddr, Ipv4Addr},
    sync::{Arc, Mutex},
    time::Duration,
};

use bytes::Bytes;
use futures::future::{try_join, try_join_all};
use panini_node::{
    Peer, clock,
    instruments::{RawAcceptor, RawLink},
};
use panini_protocol::{Identity, PublicIdentity};
use tokio::{net::TcpListener, sync::oneshot};

use crate::{
    agent::Events,
    control::{Aborted, Event, SenderStamps, Sent, Workload, digest},
    injection::lock,
};

type Name = [u8; 16];

/// Has a receiver take messages from `sender`. Returns where it listens.
pub(super) async fn receive(
    identity: &Identity,
    sender: PublicIdentity,
    ip: IpAddr,
    events: Events,
) -> io::Result<String> {
    serve(identity, sender, ip, move |name, message| {
        let at = clock::now();
        events.send(Event::Opened {
            anycast: digest(name),
            at,
            digest: message.map(digest),
            stamps: None,
        });
    })
    .await
}

async fn serve(
    identity: &Identity,
    sender: PublicIdentity,
    ip: IpAddr,
    take: impl Fn(Name, Option<&[u8]>) + Clone + Send + 'static,
) -> io::Result<String> {
    let (acceptor, socket) = (
        RawAcceptor::new(identity, sender)?,
        TcpListener::bind((ip, 0)).await?,
    );
    let address = socket.local_addr()?.to_string();
    tokio::spawn(async move {
        while let Ok((stream, _)) = socket.accept().await {
            let (acceptor, take) = (acceptor.clone(), take.clone());
            tokio::spawn(async move {
                let mut link = acceptor.accept(stream).await?;
                while let Some((name, [reads, message @ ..])) =
                    link.receive().await?.split_first_chunk()
                {
                    link.send(Bytes::new()).await?;
                    take(*name, Some(message).filter(|_| *reads == 1));
                }
                io::Result::Ok(())
            });
        }
    });
    Ok(address)
}

/// The sender's side. It also plays the trusted party, which has a port of its own.
pub(super) struct Baselines {
    identity: Arc<Identity>,
    pub(super) trusted_party: Peer,
    /// The rounds whose message is on its way to the trusted party.
    awaited: Arc<Mutex<HashMap<Name, oneshot::Sender<()>>>>,
    kept: Mutex<HashMap<String, Vec<RawLink>>>,
}

impl Baselines {
    pub(super) async fn start(identity: Arc<Identity>) -> io::Result<Self> {
        let awaited: Arc<Mutex<HashMap<Name, oneshot::Sender<()>>>> = Arc::default();
        let rounds = awaited.clone();
        let wake = move |name: Name, _: Option<&[u8]>| {
            _ = lock(&rounds).remove(&name).map(|round| round.send(()))
        };
        let address = serve(
            &identity,
            identity.public(),
            Ipv4Addr::LOCALHOST.into(),
            wake,
        )
        .await?;
        Ok(Self {
            trusted_party: Peer {
                identity: identity.public(),
                address,
            },
            identity,
            awaited,
            kept: Mutex::default(),
        })
    }

    /// The message goes by way of a trusted party, if one follows the workload's receivers in `peers`.
    pub(super) async fn send(
        &self,
        workload: &Workload,
        message: &[u8],
        peers: &[Peer],
        started: Duration,
    ) -> Sent {
        let name: Name = rand::random();
        let [filler, real] =
            [0, 1].map(|reads| Bytes::from([&name[..], &[reads], message].concat()));
        let addressees = workload.addressees();
        let fan_out =
            || {
                let frame = |reads: bool| if reads { real.clone() } else { filler.clone() };
                try_join_all(addressees.iter().map(|(receiver, reads)| {
                    self.exchange(&peers[*receiver], frame(*reads), workload)
                }))
            };
        let round = async {
            let Some(trusted_party) = peers.get(workload.receivers) else {
                return fan_out().await.map(drop);
            };
            let (arrived, arrival) = oneshot::channel();
            lock(&self.awaited).insert(name, arrived);
            let onwards = async {
                arrival.await.map_err(io::Error::other)?;
                fan_out().await
            };
            try_join(
                self.exchange(trusted_party, real.clone(), workload),
                onwards,
            )
            .await
            .map(drop)
        };
        let outcome = tokio::time::timeout(workload.baseline_timeout(), round).await;
        lock(&self.awaited).remove(&name);
        let abort = |cause: &str, detail: String| Aborted {
            elapsed: Some(clock::now().saturating_sub(started)),
            ..Aborted::new(cause, detail)
        };
        let frames = addressees.len() + peers.len() - workload.receivers;
        Sent {
            number: workload.number,
            anycast: digest(name),
            outcome: match outcome {
                Ok(Ok(())) => Ok([started; 4]),
                Ok(Err(error)) => Err(abort(
                    "link-lost",
                    format!("the link to a receiver failed: {error}"),
                )),
                Err(_) => Err(abort(
                    "timeout",
                    "the timeout passed before every receiver answered".into(),
                )),
            },
            stamps: Some(Box::new(SenderStamps {
                started,
                link_bytes: (frames * real.len()) as u64,
                ..SenderStamps::default()
            })),
        }
    }

    async fn exchange(&self, peer: &Peer, frame: Bytes, workload: &Workload) -> io::Result<()> {
        let kept = lock(&self.kept)
            .get_mut(&peer.address)
            .filter(|_| workload.keeps_links)
            .and_then(Vec::pop);
        let mut link = match kept {
            Some(link) => link,
            None => RawLink::dial(&self.identity, peer).await?,
        };
        link.exchange(frame).await?;
        if workload.keeps_links {
            lock(&self.kept)
                .entry(peer.address.clone())
                .or_default()
                .push(link);
        }
        Ok(())
    }
}
