//! Getting a link for a request. Through Tor that takes some tries, and a circuit that still works.

use std::{
    collections::BTreeMap,
    io,
    sync::{Arc, Mutex, MutexGuard, PoisonError},
    time::Duration,
};

use tokio::time::{Instant, timeout};

use super::{
    link::Link,
    peer::Peer,
    tls::Credentials,
    tor::{self, Circuit, is_through_tor},
};

/// For a dial over a circuit that has worked before, which takes one round trip if it still does.
const OVER_KNOWN_CIRCUIT: Duration = Duration::from_secs(15);

/// A brief effort is this many tries.
const FEW_TRIES: u32 = 3;

/// How hard a peer is tried that is reached through Tor. Any other gets one try.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Persistence {
    /// The caller tries again by itself.
    Once,
    /// A few tries, for a peer that is often away.
    Brief,
    /// For Tor's two minutes, which outlasts a restart of either side's `tor`.
    Full,
}

impl Persistence {
    /// Whether to try again, after so many failures of which the first came at `first`.
    pub(super) fn outlasts(self, failures: u32, first: Instant) -> bool {
        let has_time = first.elapsed() < tor::TIMEOUT;
        match self {
            Self::Once => false,
            Self::Brief => failures < FEW_TRIES && has_time,
            Self::Full => has_time,
        }
    }
}

/// Copies share their circuits.
#[derive(Clone)]
pub(super) struct Dialler {
    credentials: Credentials,
    /// By address, the circuit of the latest request, unless that failed. `tor` itself keeps using
    /// one that has died with a change of network.
    circuits: Arc<Mutex<BTreeMap<String, Circuit>>>,
}

impl Dialler {
    pub(super) fn new(credentials: Credentials) -> Self {
        Self {
            credentials,
            circuits: Arc::default(),
        }
    }

    pub(super) async fn dial(&self, peer: &Peer, limit: Duration) -> io::Result<Link> {
        let over = |circuit: Circuit| Link::dial_over(&self.credentials, peer, circuit);
        let known = self.circuits().get(&peer.address).copied();
        if let Some(known) = known
            && let Ok(link) = timeout(OVER_KNOWN_CIRCUIT, over(known)).await
        {
            return link;
        }
        let (link, circuit) = timeout(limit, Link::dial_anew(&self.credentials, peer)).await??;
        if is_through_tor(&peer.address) {
            self.circuits().insert(peer.address.clone(), circuit);
        }
        Ok(link)
    }

    /// After any failure, the next dial gets a new circuit.
    pub(super) fn retire_circuit(&self, peer: &Peer) {
        self.circuits().remove(&peer.address);
    }

    fn circuits(&self) -> MutexGuard<'_, BTreeMap<String, Circuit>> {
        self.circuits.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
