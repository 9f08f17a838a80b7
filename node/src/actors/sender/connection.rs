//! The sender's link to one receiver, for one anycast.

use std::{io, sync::Arc, time::Duration};

use actix::{Message, Recipient};
use bytes::Bytes;
use panini_protocol::{AnycastId, limits::MAX_RECEIVER_FRAME};
use tokio::{
    runtime::Handle,
    sync::{mpsc, watch},
};
use tokio_util::task::AbortOnDropHandle;

use crate::{
    actors::instruments::Instruments,
    clock, system,
    transport::{Credentials, Link, LinkPool, Peer},
};

/// A frame from a receiver, or the reason why its link ended.
pub(super) struct LinkEvent {
    pub(super) anycast: AnycastId,
    pub(super) receiver: usize,
    pub(super) event: Result<Bytes, String>,
    /// When the link was ready for its first frame, if it got that far.
    pub(super) up_since: Duration,
}

impl Message for LinkEvent {
    type Result = ();
}

/// All that it takes to dial the receivers of one anycast.
pub(super) struct Dialler {
    pub(super) anycast: AnycastId,
    pub(super) peers: Vec<Peer>,
    pub(super) credentials: Credentials,
    pub(super) actor: Recipient<LinkEvent>,
    pub(super) network: Handle,
    pub(super) instruments: Instruments,
    /// Present if links are kept.
    pub(super) pool: Option<Arc<LinkPool>>,
}

/// Dropping it closes the link.
pub(super) struct Connection {
    outbox: mpsc::UnboundedSender<Bytes>,
    /// The most bytes in a frame from the receiver.
    limit: watch::Sender<usize>,
    task: AbortOnDropHandle<()>,
}

impl Dialler {
    pub(super) fn dial(&self, receiver: usize, after: Duration) -> Connection {
        let (outbox, mut frames) = mpsc::unbounded_channel();
        let (limit, mut limits) = watch::channel(MAX_RECEIVER_FRAME);
        let (anycast, peer) = (self.anycast, self.peers[receiver].clone());
        let (credentials, actor) = (self.credentials.clone(), self.actor.clone());
        let (instruments, pool) = (self.instruments.clone(), self.pool.clone());
        let task = self.network.spawn(system::inherit(async move {
            let report = |event: Result<Bytes, String>, up_since: Duration| {
                actor.send(LinkEvent {
                    up_since,
                    anycast,
                    receiver,
                    event,
                })
            };
            let talk = async {
                if !after.is_zero() {
                    tokio::time::sleep(after).await;
                }
                let mut link = match pool.as_ref().and_then(|pool| pool.take(&peer)) {
                    Some(link) => link,
                    None => Link::dial(&credentials, &peer).await?,
                };
                let up_since = clock::now();
                let Link { reader, writer, .. } = &mut link;
                let write = async {
                    let mut next = Vec::new();
                    // Two are a request and its body.
                    while frames.recv_many(&mut next, 2).await > 0 {
                        let outbound = |frame: Bytes| instruments.outbound(&peer.identity, frame);
                        writer
                            .frames(&Vec::from_iter(next.drain(..).map(outbound)))
                            .await?;
                    }
                    io::Result::Ok(())
                };
                let read = async {
                    loop {
                        let frame = tokio::select! {
                            biased;
                            Ok(()) = limits.changed() => {
                                reader.set_limit(*limits.borrow_and_update());
                                continue;
                            }
                            frame = reader.frame() => instruments.inbound(&peer.identity, frame?),
                        };
                        if report(Ok(frame), up_since).await.is_err() {
                            return io::Result::Ok(());
                        }
                    }
                };
                // Writing ends well only once the connection is released.
                tokio::select! {
                    biased;
                    written = write => written?,
                    read = read => return read,
                }
                if let Some(pool) = &pool {
                    pool.put(peer, link);
                }
                Ok(())
            };
            if let Err(error) = talk.await {
                // An actor that has stopped needs no telling.
                report(Err(error.to_string()), Duration::ZERO).await.ok();
            }
        }));
        Connection {
            outbox,
            limit,
            task: AbortOnDropHandle::new(task),
        }
    }
}

impl Connection {
    /// Leaves the link to the pool. Its receiver must have said all that it had to.
    pub(super) fn release(self) {
        self.task.detach();
    }

    /// A link that has failed reports that by itself, so nothing is returned here.
    pub(super) fn send(&self, frame: Bytes) {
        self.outbox.send(frame).ok();
    }

    /// Only the mixer whose turn it is may answer at length, or a thousand receivers could each
    /// make the sender hold megabytes.
    pub(super) fn send_batch(&self, frame: Bytes) {
        self.limit.send_replace(MAX_RECEIVER_FRAME + frame.len());
        self.send(frame);
    }
}
