//! A receiver's port: who gets in, and the exchange of frames with those who do.

use std::{collections::VecDeque, io, sync::Arc, time::Duration};

use actix::Addr;
use panini_protocol::{PublicIdentity, Sealed, receiver::Response};
use tokio::{
    net::TcpListener,
    task::{AbortHandle, JoinSet},
    time::timeout,
};
use tokio_rustls::TlsAcceptor;

use super::{
    Delivery,
    actor::{Expire, Frame, ReceiverActor},
};
use crate::{AnonymousChannel, clock, instruments::Instruments, link::Link};

/// Connections that have not proved a key. A new one pushes the oldest out, so that strangers who
/// hold connections open cannot lock a sender out.
const MAX_HANDSHAKES: usize = 256;

/// Links to trusted senders, together.
const MAX_LINKS: usize = 256;

/// For the handshake, for the first frame, and for a write.
const PATIENCE: Duration = Duration::from_secs(10);

pub(super) struct Listener {
    pub(super) acceptor: TlsAcceptor,
    pub(super) actor: Addr<ReceiverActor>,
    pub(super) channel: Option<Arc<dyn AnonymousChannel>>,
    pub(super) copies: usize,
    pub(super) instruments: Instruments,
    pub(super) deliver: Box<dyn Fn(Delivery) + Send + Sync>,
}

impl Listener {
    pub(super) async fn run(self: Arc<Self>, socket: TcpListener) {
        let (mut handshakes, mut links) = (JoinSet::new(), JoinSet::new());
        let mut oldest_first: VecDeque<AbortHandle> = VecDeque::new();
        let mut expiry = tokio::time::interval(Duration::from_secs(60));
        loop {
            tokio::select! {
                accepted = socket.accept() => match accepted {
                    Ok((stream, _)) => {
                        oldest_first.retain(|handshake| !handshake.is_finished());
                        if oldest_first.len() == MAX_HANDSHAKES {
                            oldest_first.drain(..1).for_each(|oldest| oldest.abort());
                        }
                        let acceptor = self.acceptor.clone();
                        oldest_first.push_back(handshakes.spawn(async move {
                            timeout(PATIENCE, Link::accept(&acceptor, stream)).await?
                        }));
                    }
                    Err(error) => {
                        tracing::warn!("could not accept a connection: {error}");
                        tokio::time::sleep(Duration::from_millis(200)).await;
                    }
                },
                Some(handshake) = handshakes.join_next() => match handshake {
                    Ok(Ok((link, sender))) if links.len() < MAX_LINKS => drop(links.spawn(self.clone().serve(link, sender))),
                    Ok(Ok(_)) => tracing::warn!("refused a sender: {MAX_LINKS} links are open"),
                    // Anyone can cause these, so by default they do not fill the log.
                    Ok(Err(error)) => tracing::debug!("dropped a stranger: {error}"),
                    Err(_) => {}
                },
                Some(_) = links.join_next() => {}
                _ = expiry.tick() => self.actor.do_send(Expire),
            }
        }
    }

    async fn serve(self: Arc<Self>, link: Link, sender: PublicIdentity) {
        match self.converse(link, sender).await {
            // The link is closed by now, and nothing below logs or touches the network.
            Ok(Some(sealed)) => drop(tokio::task::spawn_blocking(move || {
                let (anycast, size) = (sealed.anycast(), sealed.size());
                let message = sealed.open();
                (self.deliver)(Delivery {
                    anycast,
                    sender,
                    at: clock::now(),
                    size,
                    message,
                });
            })),
            Ok(None) => {}
            Err(error) => tracing::warn!("dropped the link to a sender: {error}"),
        }
    }

    async fn converse(
        &self,
        Link {
            mut reader,
            mut writer,
        }: Link,
        sender: PublicIdentity,
    ) -> io::Result<Option<Sealed>> {
        let mut silence = PATIENCE;
        loop {
            let frame = reader.frame_unless_silent_for(silence).await?;
            let frame = self.instruments.inbound(&sender, frame);
            let response = self
                .actor
                .send(Frame { sender, frame })
                .await
                .map_err(io::Error::other)?;
            match response.map_err(|rejection| {
                io::Error::other(format!("a frame was refused: {rejection}"))
            })? {
                Response::Reply { frame, patience } => {
                    let frame = self.instruments.outbound(&sender, frame);
                    timeout(PATIENCE, writer.frame(frame)).await??;
                    silence = patience;
                }
                Response::Submit {
                    address,
                    submission,
                } => {
                    let channel = self.channel.as_ref().ok_or_else(|| {
                        io::Error::other("it asked for Nym, which this receiver has not joined")
                    })?;
                    for _ in 0..self.copies {
                        timeout(silence, channel.send(&address, &submission))
                            .await?
                            .map_err(io::Error::other)?;
                    }
                }
                Response::Close { frame, sealed } => {
                    let frame = self.instruments.outbound(&sender, frame);
                    // The ciphertext is whole, so it is opened even if the sender never hears so.
                    timeout(PATIENCE, writer.close_with(frame)).await.ok();
                    return Ok(sealed);
                }
            }
        }
    }
}
