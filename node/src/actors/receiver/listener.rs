//! A receiver's port, and who gets in.

use std::{
    collections::{BTreeMap, VecDeque},
    io,
    sync::Arc,
    time::Duration,
};

use panini_protocol::PublicIdentity;
use tokio::{
    task::{AbortHandle, JoinSet},
    time::timeout,
};

use super::{
    actor::Expire,
    conversation::{Conversation, Service},
};
use crate::{
    system::inherit,
    transport::{Acceptor, Link, TlsServer},
};

/// Connections that have not proved a key. A new one pushes the oldest out, so that strangers who
/// hold connections open cannot lock a sender out.
const MAX_HANDSHAKES: usize = 256;

/// Links to trusted senders, together.
const MAX_LINKS: usize = 256;

/// Links to one of them, so that it cannot lock the others out. It is above what a sender opens.
const MAX_LINKS_EACH: usize = 96;

/// Links to keepers that are not trusted senders, together. A sender can make up keepers, so these
/// are counted apart, and a new one pushes the oldest out.
const MAX_GUEST_LINKS: usize = 256;

/// Links to one of them. A keeper with more to say tries again.
const MAX_LINKS_EACH_GUEST: usize = 2;

pub(super) async fn run(socket: Box<dyn Acceptor>, acceptor: TlsServer, service: Arc<Service>) {
    let mut handshakes: JoinSet<io::Result<(Link, PublicIdentity)>> = JoinSet::new();
    let mut links = JoinSet::new();
    let mut oldest_first: VecDeque<AbortHandle> = VecDeque::new();
    let (mut visits, mut oldest_visit_first) = (JoinSet::new(), VecDeque::new());
    // Each link holds a copy of its peer's token.
    let mut tokens: BTreeMap<PublicIdentity, Arc<()>> = BTreeMap::new();
    let mut expiry = tokio::time::interval(Duration::from_secs(60));
    loop {
        tokio::select! {
            // A flood of new connections must not hold up those that have proved a key.
            biased;
            Some(_) = links.join_next() => {}
            Some(_) = visits.join_next() => {}
            _ = expiry.tick() => service.actor.do_send(Expire),
            Some(handshake) = handshakes.join_next() => match handshake {
                Ok(Ok((mut link, peer))) => {
                    tokens.retain(|_, token| Arc::strong_count(token) > 1);
                    let token = tokens.entry(peer).or_default().clone();
                    let others = Arc::strong_count(&token) - 2;
                    if !service.trusts(&peer) {
                        if others < MAX_LINKS_EACH_GUEST {
                            make_room(&mut oldest_visit_first, MAX_GUEST_LINKS);
                            // A trigger is smaller than a piece of a body.
                            link.reader.expect_pieces();
                            let conversation = Conversation { service: service.clone(), link, peer };
                            oldest_visit_first.push_back(visits.spawn(inherit(async move { (conversation.hold().await, token) })));
                        }
                    } else if links.len() < MAX_LINKS && others < MAX_LINKS_EACH {
                        let conversation = Conversation { service: service.clone(), link, peer };
                        links.spawn(inherit(async move { (conversation.hold().await, token) }));
                    } else {
                        tracing::warn!("refused a sender: {} links are open, {others} of them its own", links.len());
                    }
                }
                // Anyone can cause these, so by default they do not fill the log.
                Ok(Err(error)) => tracing::debug!("dropped a stranger: {error}"),
                Err(_) => {}
            },
            accepted = socket.accept() => match accepted {
                Ok(stream) => {
                    make_room(&mut oldest_first, MAX_HANDSHAKES);
                    let (acceptor, limit) = (acceptor.clone(), service.store.step_timeout());
                    oldest_first.push_back(handshakes.spawn(inherit(async move {
                        timeout(limit, Link::accept(&acceptor, stream)).await?
                    })));
                }
                Err(error) => {
                    tracing::warn!("could not accept a connection: {error}");
                    tokio::time::sleep(Duration::from_millis(200)).await;
                }
            },
        }
    }
}

fn make_room(oldest_first: &mut VecDeque<AbortHandle>, limit: usize) {
    oldest_first.retain(|task| !task.is_finished());
    if oldest_first.len() == limit {
        oldest_first.drain(..1).for_each(|oldest| oldest.abort());
    }
}
