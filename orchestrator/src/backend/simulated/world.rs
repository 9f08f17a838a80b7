//! All that a simulation's events can change: the parties, their links, and the mixnet.

use std::{
    cell::{Cell, RefCell},
    collections::{BTreeMap, VecDeque},
    rc::Rc,
    sync::{Arc, Mutex},
    time::Duration,
};

use bytes::Bytes;
use panini_mixnet::{Behaviour, Profile};
use panini_protocol::{
    AnycastId, Identity, PublicIdentity,
    keys::HeldKey,
    receiver::Receiver,
    sender::Anycast,
    testbed::{Ciphertext, Machine, Secret, SecretTap, Stage},
};
use panini_simulator::{
    Cost, Crowd, Path, Scheduler, Thread, Topology, corrupt_mixes,
    links::{HasLinks, Link, Links},
    mixnet::{HasMixnet, Mixnet},
};
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::{
    backend::stamps::{Carriage, Stamps},
    control::{Event, Routed, Workload},
    injection::{self, RoundState, lock},
    settings::{FaultKind, RunSettings},
};

/// A party that does not share its cores has so many.
const OWN_CORES: usize = 2;

pub(super) struct World {
    pub scheduler: Scheduler<Self>,
    pub links: Links,
    pub mixnet: Mixnet<Self>,
    pub carriage: Carriage,
    pub machine: Machine,
    pub faults: Vec<FaultKind>,
    pub sender: Party,
    /// The last `mixers` of these are the dedicated mixers.
    pub receivers: Vec<ReceiverSide>,
    pub mixers: usize,
    /// The sender's anycasts, by the numbers of their rounds.
    pub open: BTreeMap<u64, Open>,
    pub backlog: Backlog,
    /// By the other party: the sender's links that stay open between rounds.
    pub kept_links: BTreeMap<usize, Vec<Rc<Link<Self>>>>,
    /// Of the rounds that have started, and have not been judged.
    pub notes: BTreeMap<u64, Notes>,
    /// What real nodes would have told the orchestrator, since it last looked.
    pub reports: Vec<Routed<Event>>,
    pub rng: ChaCha8Rng,
    /// Gives news to whoever it is for.
    handler: fn(&mut Self, News),
}

/// What one side causes to happen at another.
pub(super) enum News {
    ForReceiver(Rc<Connection>, Bytes),
    /// The receiver could not read what came.
    Garbled(Rc<Connection>),
    ForSender(Rc<Connection>, Bytes),
    HungUp(Rc<Connection>),
    /// With what the channel says of its author.
    Submission(Vec<u8>, Option<String>),
    /// The sender is done with a round.
    RoundOver,
}

pub(super) type Then = Box<dyn FnOnce(&mut World)>;

/// One link from the sender in one round.
pub(super) struct Connection {
    pub round: u64,
    /// The receiver's place in the sender's list, and its own number.
    pub place: usize,
    pub receiver: usize,
    /// An earlier link of this round broke.
    pub is_redialled: bool,
    pub up_since: Cell<Duration>,
    /// The receiver is taking this body, and will try this key.
    pub body: RefCell<Option<(Ciphertext, HeldKey)>>,
    pub is_closed: Cell<bool>,
    pub link: RefCell<Option<Rc<Link<World>>>>,
    /// What is to be written once the link is up.
    pub queued: RefCell<Vec<(usize, Then)>>,
    /// In each direction, until when an audit holds the link.
    pub held_until: [Cell<Duration>; 2],
}

/// A round as the sender is told it.
#[derive(Clone)]
pub(super) struct Errand {
    pub workload: Rc<Workload>,
    /// The receivers that it lists.
    pub order: Rc<[usize]>,
    /// The round counts from then.
    pub due: Duration,
}

pub(super) struct Open {
    pub machine: Anycast,
    pub errand: Errand,
    pub paths: Vec<Path>,
    pub connections: Vec<Rc<Connection>>,
    /// Started, ring sent, keys arrived, keys verified.
    pub milestones: [Duration; 4],
    pub is_preparing: bool,
    pub has_timer: bool,
    /// The state machine has finished, although the actor may not have got that far.
    pub is_over: bool,
}

impl Open {
    /// The round trip to the receiver at this place, and for how long its key counts.
    pub fn way_back(&self, place: usize) -> (Duration, Duration) {
        (self.paths[place].rtt, self.errand.workload.timeout)
    }
}

/// The rounds at a rate that are due, and how many the sender is running.
#[derive(Default)]
pub(super) struct Backlog {
    pub waiting: VecDeque<Errand>,
    pub running: usize,
}

pub(super) struct Party {
    pub identity: Arc<Identity>,
    pub injected: Arc<Mutex<RoundState>>,
    /// The fingerprints that its state machine has shown since they were last taken.
    shown: Arc<Mutex<Option<Vec<u64>>>>,
}

pub(super) struct ReceiverSide {
    pub party: Party,
    pub machine: Receiver,
    /// The key that it was last asked to keep.
    pub prepared: Option<(AnycastId, HeldKey)>,
}

#[derive(Default)]
pub(super) struct Notes {
    pub stamps: Stamps,
    /// The sender's links as an audit sees them. Without an audit there are none.
    pub captured: Vec<injection::Link>,
}

impl Party {
    fn new(rng: &mut ChaCha8Rng) -> Self {
        Self {
            identity: Arc::new(Identity::generate(rng)),
            injected: Arc::default(),
            shown: Arc::default(),
        }
    }

    pub fn secret_tap(&self) -> SecretTap {
        let (injected, shown) = (self.injected.clone(), self.shown.clone());
        Arc::new(move |kind: Secret, bytes: &[u8]| match kind {
            Secret::Fingerprints => *lock(&shown) = Stage::fingerprints(bytes).map(|(_, all)| all),
            _ => lock(&injected).record_secret(kind, bytes),
        })
    }

    pub fn take_fingerprints(&self) -> Option<Vec<u64>> {
        lock(&self.shown).take()
    }
}

impl World {
    pub fn new(settings: &RunSettings, seed: u64, handler: fn(&mut Self, News)) -> Self {
        let (mut rng, carriage) = (ChaCha8Rng::seed_from_u64(seed), Carriage::of(settings));
        let (profile, behaviour) = match settings
            .network
            .as_ref()
            .and_then(|network| network.profile())
        {
            Some(profile) => (profile.mixnet.clone(), profile.behaviour),
            None => (Profile::default(), Behaviour::default()),
        };
        let is_corrupt = corrupt_mixes(&profile, &behaviour, settings.corrupt_mixes, seed);
        let mut topology = Topology::new(profile, behaviour, carriage.mix_delay, is_corrupt);
        topology.geography = settings
            .sites
            .as_ref()
            .map(|sites| sites.geography.clone())
            .unwrap_or_default();
        let (crowd, mixnet_seed, links_seed) = (
            Crowd::new(settings.crowd_rate(), rng.r#gen()),
            rng.r#gen(),
            rng.r#gen(),
        );
        let follows_keys = settings.network.is_some() && settings.rate.is_none();
        let mut world = Self {
            scheduler: Scheduler::new(settings.costs, settings.shared_cores),
            links: Links::new(links_seed),
            mixnet: Mixnet::new(
                topology,
                settings.receivers,
                (carriage.has_cover, follows_keys),
                crowd,
                mixnet_seed,
            ),
            carriage,
            machine: Machine {
                cores: Some(settings.shared_cores)
                    .filter(|cores| *cores > 0)
                    .unwrap_or(OWN_CORES),
                skips_signatures: true,
            },
            faults: Vec::new(),
            sender: Party::new(&mut rng),
            receivers: Vec::new(),
            mixers: settings.dedicated_mixers,
            open: BTreeMap::new(),
            backlog: Backlog::default(),
            kept_links: BTreeMap::new(),
            notes: BTreeMap::new(),
            reports: Vec::new(),
            rng,
            handler,
        };
        for _ in 0..settings.receivers + settings.dedicated_mixers {
            let party = Party::new(&mut world.rng);
            let mut machine = Receiver::new(party.identity.clone());
            machine.expose_to(Some(party.secret_tap()));
            world.receivers.push(ReceiverSide {
                party,
                machine,
                prepared: None,
            });
        }
        world.links.bottleneck.bits_per_second = settings.bandwidth_bits_per_s;
        if settings.trace {
            (world.scheduler.steps, world.mixnet.log) = (Some(Vec::new()), Some(Vec::new()));
        }
        world
    }

    /// The numbers of the receivers that a round lists, and then those of the dedicated mixers.
    pub fn parties(&self, order: &[usize]) -> Vec<usize> {
        let mixers = self.receivers.len() - self.mixers..self.receivers.len();
        order.iter().copied().chain(mixers).collect()
    }

    pub fn keys_of(&self, parties: &[usize]) -> Vec<PublicIdentity> {
        parties
            .iter()
            .map(|party| self.receivers[*party].party.identity.public())
            .collect()
    }

    pub fn tell(&mut self, news: News) {
        (self.handler)(self, news);
    }

    pub fn now(&self) -> Duration {
        self.scheduler.now()
    }

    /// Does one step of a party's, and returns how long it takes on the party's thread and beside it.
    /// The step gets a generator of its own, so what it draws for a signature changes nothing later.
    pub fn work<T>(
        &mut self,
        step: impl FnOnce(&mut Self, &mut ChaCha8Rng) -> T,
    ) -> (T, (Duration, Duration)) {
        let (mut rng, machine) = (ChaCha8Rng::from_seed(self.rng.r#gen()), self.machine);
        let (output, work) = machine.run(|| step(self, &mut rng));
        let costs = &self.scheduler.costs;
        (
            output,
            (
                costs.of_operations(&work.own),
                costs.of_operations(&work.beside),
            ),
        )
    }

    /// Has a party's actor take a message and work on it. `then` happens when it has.
    pub fn act(
        &mut self,
        party: usize,
        name: &'static str,
        (own, beside): (Duration, Duration),
        then: impl FnOnce(&mut Self) + 'static,
    ) {
        let handover = self.scheduler.costs.of(Cost::Handover);
        self.scheduler.compute_in_parallel(
            Thread::Actor(party),
            name,
            (own + handover, beside),
            then,
        );
    }

    /// Changes a round's notes, unless it has been judged. `write` is told the time.
    pub fn note(&mut self, round: u64, write: impl FnOnce(&mut Stamps, Duration)) {
        let now = self.now();
        if let Some(notes) = self.notes.get_mut(&round) {
            write(&mut notes.stamps, now);
        }
    }
}

impl panini_simulator::World for World {
    fn scheduler(&mut self) -> &mut Scheduler<Self> {
        &mut self.scheduler
    }
}

impl HasLinks for World {
    fn links(&mut self) -> &mut Links {
        &mut self.links
    }
}

impl HasMixnet for World {
    fn mixnet(&mut self) -> &mut Mixnet<Self> {
        &mut self.mixnet
    }
}
