//! What the directory knows, and how that changes from epoch to epoch.

use std::{
    collections::{BTreeSet, HashMap},
    sync::{Arc, Mutex},
    time::{Duration, SystemTime},
};

use rand::{SeedableRng, seq::SliceRandom};
use rand_chacha::ChaCha8Rng;

use tokio::time::Instant;

use crate::{Behaviour, Epochs, Listing, Role, lock};

/// What a network that never changes tells its clients.
const ONE_LONG_EPOCH: Epochs = Epochs {
    length: Duration::from_secs(10 * 365 * 24 * 3600),
    per_key: 24,
    has_standby: false,
    failing_gateways: 0,
    per_failure: 1,
};

/// A network's directory.
pub struct Directory {
    pub(super) epochs: Epochs,
    pub(super) public_format: bool,
    seed: u64,
    state: Mutex<State>,
}

struct State {
    epoch: u32,
    began: (Instant, SystemTime),
    nodes: Vec<Listing>,
    /// The key that a node will have from a later rotation on, by its identity.
    announced: HashMap<String, (u32, String)>,
    delisted: BTreeSet<String>,
}

/// The directory at one moment.
pub(super) struct Snapshot {
    pub(super) epoch: u32,
    pub(super) began: SystemTime,
    /// Each listed node with its number. A mix has this epoch's layer.
    pub(super) active: Vec<(u32, Listing)>,
    pub(super) standby: Vec<(u32, Listing)>,
}

impl Directory {
    /// The seed drives the choice of each epoch's mixes.
    pub fn new(nodes: Vec<Listing>, behaviour: &Behaviour, seed: u64) -> Arc<Self> {
        Arc::new(Self {
            epochs: behaviour.epochs.unwrap_or(ONE_LONG_EPOCH),
            public_format: behaviour.public_format,
            seed,
            state: Mutex::new(State {
                // Packets for rotation 0 do not say which key they are for, so that one is skipped.
                epoch: behaviour.epochs.map_or(1, |epochs| epochs.per_key),
                began: (Instant::now(), SystemTime::now()),
                nodes,
                announced: HashMap::new(),
                delisted: BTreeSet::new(),
            }),
        })
    }

    /// The number of the Sphinx keys now in use.
    pub(crate) fn rotation(&self) -> u32 {
        lock(&self.state).epoch / self.epochs.per_key
    }

    /// Replaces the list of nodes.
    pub fn list(&self, nodes: Vec<Listing>) {
        lock(&self.state).nodes = nodes;
    }

    /// Notes a node's Sphinx key, to be listed once `rotation` has begun.
    pub fn announce_key(&self, identity: &str, rotation: u32, key: String) {
        let mut state = lock(&self.state);
        state.announced.insert(identity.into(), (rotation, key));
        state.list_due_keys(self.epochs.per_key);
    }

    /// Takes a node off the list, or puts it back.
    pub fn set_listed(&self, identity: &str, is_listed: bool) {
        let delisted = &mut lock(&self.state).delisted;
        if is_listed {
            delisted.remove(identity);
        } else {
            delisted.insert(identity.into());
        }
    }

    /// Waits for this epoch's end, begins the next, and returns its number.
    pub async fn next_epoch(&self) -> u32 {
        let end = lock(&self.state).began.0 + self.epochs.length;
        tokio::time::sleep_until(end).await;
        let mut state = lock(&self.state);
        // After a suspension the calendar goes on from now, and does not race to catch up.
        state.began = (Instant::now(), SystemTime::now());
        state.epoch += 1;
        state.list_due_keys(self.epochs.per_key);
        state.epoch
    }

    pub(super) fn snapshot(&self) -> Snapshot {
        let state = lock(&self.state);
        let nodes = (1u32..).zip(state.nodes.iter().cloned());
        let (gateways, mut mixes): (Vec<_>, Vec<_>) =
            nodes.partition(|node| node.1.role == Role::Gateway);
        let mut standby = Vec::new();
        if self.epochs.has_standby {
            // Each layer was started with twice its mixes, side by side.
            let layers: Vec<Role> = mixes.iter().step_by(2).map(|mix| mix.1.role).collect();
            let mut rng = ChaCha8Rng::seed_from_u64(self.seed);
            rng.set_stream(state.epoch.into());
            mixes.shuffle(&mut rng);
            standby = mixes.split_off(layers.len());
            for (mix, layer) in mixes.iter_mut().zip(layers) {
                mix.1.role = layer;
            }
        }
        mixes.extend(gateways);
        mixes.retain(|node| !state.delisted.contains(&node.1.identity));
        Snapshot {
            epoch: state.epoch,
            began: state.began.1,
            active: mixes,
            standby,
        }
    }
}

impl State {
    fn list_due_keys(&mut self, epochs_per_key: u32) {
        for node in &mut self.nodes {
            if let Some((rotation, key)) = self.announced.get(&node.identity)
                && *rotation <= self.epoch / epochs_per_key
            {
                node.sphinx_key.clone_from(key);
            }
        }
    }
}
