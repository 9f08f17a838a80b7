//! The links that a sender keeps open between anycasts. Each serves one anycast at a time.

use std::{
    collections::BTreeMap,
    sync::{Mutex, MutexGuard, PoisonError},
    time::Duration,
};

use futures::FutureExt;
use panini_protocol::{PublicIdentity, limits::MAX_RECEIVER_FRAME};

use super::{
    link::{LONGEST_IDLE, Link},
    peer::Peer,
};
use crate::clock;

/// Idle links to one receiver. With those in use, that is no more than a receiver takes.
const MOST_IDLE: usize = 32;

/// Each receiver's links, with the time at which each was last used, oldest first.
type Idle = BTreeMap<(PublicIdentity, String), Vec<(Link, Duration)>>;

#[derive(Default)]
pub(crate) struct LinkPool(Mutex<Idle>);

impl LinkPool {
    /// A link that is still open, and that its receiver is not about to close.
    pub(crate) fn take(&self, peer: &Peer) -> Option<Link> {
        let mut idle = self.idle();
        let links = idle.get_mut(&(peer.identity, peer.address.clone()))?;
        links.retain(|(_, since)| clock::now().saturating_sub(*since) < LONGEST_IDLE / 2);
        while let Some((mut link, _)) = links.pop() {
            // A receiver says nothing between anycasts, so whatever has come is the link's end.
            if link.reader.frame().now_or_never().is_none() {
                link.reader.set_limit(MAX_RECEIVER_FRAME);
                return Some(link);
            }
        }
        None
    }

    pub(crate) fn put(&self, peer: Peer, link: Link) {
        let mut idle = self.idle();
        let links = idle.entry((peer.identity, peer.address)).or_default();
        if link.is_kept && links.len() < MOST_IDLE {
            links.push((link, clock::now()));
        }
    }

    fn idle(&self) -> MutexGuard<'_, Idle> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
