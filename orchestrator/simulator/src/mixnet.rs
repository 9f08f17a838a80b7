//! The parties' Nym clients, and their packets on the way through the mixnet.
//!
//! The constants are those of nym-sdk 1.21.6, and of the way in which `panini-node` checks a gateway.

use std::{
    cell::{Cell, RefCell},
    collections::VecDeque,
    rc::Rc,
    time::Duration,
};

use panini_mixnet::{Health, Outage};
use rand::{Rng, SeedableRng, seq::SliceRandom};
use rand_chacha::ChaCha8Rng;
use rand_distr::Exp1;

use crate::{
    costs::Cost,
    crowd::Crowd,
    scheduler::{Event, Thread, World},
    topology::{LAYERS, Topology},
    watch::{Passage, Watch},
};

/// Bytes in a Sphinx packet.
pub const PACKET: usize = 2413;
/// With cover traffic, the mean time between two packets that may hold a message.
const PACING: Duration = Duration::from_millis(20);
/// The mean time between two loops, which never do.
const LOOPS: Duration = Duration::from_millis(200);
/// A client with cover traffic sends so many packets a second.
pub const COVER_RATE: f64 = 55.0;
/// A packet is sent again after this, and half as long again as its mixing delays there and back.
const ACK_WAIT: Duration = Duration::from_millis(1500);
const ACK_FACTOR: f64 = 1.5;
/// A client checks its gateway this often on average, and leaves it if a check stays out for the second time.
const CHECKS: [Duration; 2] = [Duration::from_secs(5), Duration::from_secs(10)];
/// The watch catches up at least this often, and after about so many of the crowd's packets.
const CATCHING_UP: (f64, f64) = (5.0, 500_000.0);

pub trait HasMixnet: World {
    fn mixnet(&mut self) -> &mut Mixnet<Self>;
}

/// The mean time after which a client sends a packet again.
pub fn mean_resend(mix_delay: Duration) -> Duration {
    ACK_WAIT + mix_delay.mul_f64(2.0 * LAYERS as f64 * ACK_FACTOR)
}

/// A message of one packet, from a receiver to the sender.
struct Message<W> {
    from: usize,
    resends_left: Cell<u32>,
    arrived: RefCell<Option<Event<W>>>,
    is_acknowledged: Cell<bool>,
}

struct Client<W> {
    gateway: usize,
    /// With cover traffic, the messages that wait for their turn.
    waiting: VecDeque<Rc<Message<W>>>,
    /// It sends nothing while it is dead or frozen.
    is_running: bool,
}

enum Contents<W> {
    Loop,
    Message(Rc<Message<W>>),
    Acknowledgement(Option<Rc<Message<W>>>),
}

struct Route {
    /// A gateway, three mixes and a gateway.
    nodes: [usize; LAYERS + 2],
    positions: [usize; LAYERS],
    holds: [Duration; LAYERS],
    to: usize,
}

struct Packet<W> {
    number: u64,
    route: Route,
    /// That of its acknowledgement.
    back: Option<Route>,
    contents: Contents<W>,
}

pub struct Mixnet<W> {
    pub topology: Topology,
    pub watch: Watch,
    /// Where it is present, each step of a party's packet is added.
    pub log: Option<Vec<(Duration, u64, Passage)>>,
    has_cover: bool,
    clients: Vec<Client<W>>,
    /// The gateway that a fault has put out of order.
    broken: Option<usize>,
    packets: u64,
    rng: ChaCha8Rng,
}

impl<W: HasMixnet> Mixnet<W> {
    /// The watch follows the receivers' keys if it is to `trace` them, which takes one round at a time.
    pub fn new(
        topology: Topology,
        receivers: usize,
        (has_cover, traces): (bool, bool),
        crowd: Crowd,
        seed: u64,
    ) -> Self {
        let mut rng = ChaCha8Rng::seed_from_u64(seed);
        let client = |_: usize| Client {
            gateway: topology.any_gateway(&mut rng),
            waiting: VecDeque::new(),
            is_running: true,
        };
        Self {
            clients: (0..=receivers).map(client).collect(),
            watch: Watch::new(
                (receivers, if traces { receivers } else { 0 }),
                topology.width(),
                crowd,
                Duration::ZERO,
            ),
            topology,
            log: None,
            has_cover,
            broken: None,
            packets: 0,
            rng,
        }
    }

    /// Starts the cover traffic and the calendar. Returns when the mixes will have filled.
    pub fn start(world: &mut W, crowd_rate: f64) -> Duration {
        let mixnet = world.mixnet();
        let (has_cover, clients) = (mixnet.has_cover, mixnet.clients.len());
        let filling = mixnet.topology.mix_delay * 12 + mixnet.topology.mean_link() * 8;
        if mixnet.topology.behaviour.epochs.is_some() {
            Self::begin_epoch(world, 0);
        }
        for client in (0..clients).filter(|_| has_cover) {
            Self::pace(world, client, PACING);
            Self::pace(world, client, LOOPS);
        }
        Self::catch_up(
            world,
            Duration::from_secs_f64(CATCHING_UP.0.min(CATCHING_UP.1 / crowd_rate)),
        );
        if has_cover || crowd_rate > 0.0 {
            filling
        } else {
            Duration::ZERO
        }
    }

    fn catch_up(world: &mut W, pause: Duration) {
        let now = world.scheduler().now();
        world.mixnet().advance(now);
        world
            .scheduler()
            .after(pause, move |world| Self::catch_up(world, pause));
    }

    /// Lets the watch see all that has happened before `now`.
    pub fn advance(&mut self, now: Duration) {
        self.watch.advance(now, &self.topology);
    }

    fn exponential(&mut self, mean: Duration) -> Duration {
        Duration::from_nanos((mean.as_nanos() as f64 * self.rng.sample::<f64, _>(Exp1)) as u64)
    }

    fn begin_epoch(world: &mut W, epoch: u32) {
        let Self { topology, rng, .. } = world.mixnet();
        let Some(epochs) = topology.behaviour.epochs else {
            return;
        };
        topology.draw_layers(rng);
        if epoch > 0 && epoch.is_multiple_of(epochs.per_failure) && epochs.failing_gateways > 0 {
            let mut gateways = Vec::from_iter(
                topology.gateways.start..topology.gateways.end - topology.behaviour.deaf_gateways,
            );
            gateways.shuffle(rng);
            let earlier = (epoch / epochs.per_failure - 1) as usize * epochs.failing_gateways;
            let failures = [Health::Deaf, Health::Delisted, Health::Down]
                .into_iter()
                .cycle()
                .skip(earlier % 3);
            let all = failures
                .take(epochs.failing_gateways)
                .chain(std::iter::repeat(Health::Working));
            gateways
                .into_iter()
                .zip(all)
                .for_each(|(gateway, health)| Self::set_health(world, gateway, health));
        }
        world.scheduler().after(epochs.length, move |world| {
            Self::begin_epoch(world, epoch + 1)
        });
    }

    /// The clients of a gateway that fails move when they notice.
    fn set_health(world: &mut W, gateway: usize, health: Health) {
        world.mixnet().topology.health[gateway] = health;
        for client in 0..world.mixnet().clients.len() {
            let mixnet = world.mixnet();
            let noticing = match health {
                _ if mixnet.clients[client].gateway != gateway => continue,
                Health::Working => continue,
                Health::Delisted => Duration::ZERO,
                _ => mixnet.exponential(CHECKS[0]) + CHECKS[1],
            };
            world.scheduler().after(noticing, move |world| {
                let mixnet = world.mixnet();
                if mixnet.topology.health[mixnet.clients[client].gateway] != Health::Working {
                    mixnet.renew_client(client);
                }
            });
        }
    }

    /// Gives a party a new client, which chooses its gateway anew.
    pub fn renew_client(&mut self, client: usize) {
        self.clients[client].gateway = self.topology.any_gateway(&mut self.rng);
        self.clients[client].waiting.clear();
    }

    pub fn set_running(&mut self, client: usize, is_running: bool) {
        self.clients[client].is_running = is_running;
    }

    /// Replaces the faults in force. The gateway with the most clients may also be delisted.
    pub fn suffer(world: &mut W, outage: Outage, delists: bool) {
        let Self {
            topology,
            clients,
            broken,
            ..
        } = world.mixnet();
        topology.link.loss = 1.0 - (1.0 - topology.profile.link.loss) * (1.0 - outage.loss);
        topology.health[..topology.gateways.start].fill(Health::Working);
        topology.health[topology.layers[0][0]] = if outage.mix {
            Health::Down
        } else {
            Health::Working
        };
        let busiest = topology.gateways.clone().max_by_key(|gateway| {
            clients
                .iter()
                .filter(|client| client.gateway == *gateway)
                .count()
        });
        let health = match (outage.gateway, delists) {
            (true, _) => Health::Down,
            (_, true) => Health::Delisted,
            _ => Health::Working,
        };
        let gateway = broken.or(busiest.filter(|_| health != Health::Working));
        *broken = gateway.filter(|_| health != Health::Working);
        if let Some(gateway) = gateway.filter(|gateway| topology.health[*gateway] != health) {
            Self::set_health(world, gateway, health);
        }
    }

    /// Has a client send a message to the sender, and again until `limit` unless that is acknowledged.
    /// `arrived` happens at most once.
    pub fn send(
        world: &mut W,
        from: usize,
        limit: Duration,
        arrived: impl FnOnce(&mut W) + 'static,
    ) {
        let reckoned = ACK_WAIT + world.mixnet().topology.mix_delay.mul_f64(8.0 * ACK_FACTOR);
        let message = Rc::new(Message {
            from,
            resends_left: Cell::new(limit.div_duration_f64(reckoned) as u32),
            arrived: RefCell::new(Some(Box::new(arrived))),
            is_acknowledged: Cell::new(false),
        });
        Self::wrap(world, message);
    }

    fn wrap(world: &mut W, message: Rc<Message<W>>) {
        let (from, scheduler) = (message.from, world.scheduler());
        scheduler.compute(
            Thread::Nym(from),
            "wrap a packet",
            scheduler.costs.of(Cost::MakePacket),
            move |world| match world.mixnet().has_cover {
                true => world.mixnet().clients[from].waiting.push_back(message),
                false => Self::emit(world, from, Some(message)),
            },
        );
    }

    /// One of a client's two Poisson streams.
    fn pace(world: &mut W, client: usize, mean: Duration) {
        let pause = world.mixnet().exponential(mean);
        world.scheduler().after(pause, move |world| {
            Self::pace(world, client, mean);
            let Client {
                waiting,
                is_running,
                ..
            } = &mut world.mixnet().clients[client];
            if !*is_running {
                return;
            }
            match waiting.pop_front_if(|_| mean == PACING) {
                Some(message) => Self::emit(world, client, Some(message)),
                None => Self::work(
                    world,
                    Thread::Nym(client),
                    Cost::MakePacket,
                    move |world, _| Self::emit(world, client, None),
                ),
            }
        });
    }

    /// Work on a packet. It waits only for cores that are shared. `then` is told how much of it is still to
    /// be added to the packet's way.
    fn work(
        world: &mut W,
        thread: Thread,
        cost: Cost,
        then: impl FnOnce(&mut W, Duration) + 'static,
    ) {
        let scheduler = world.scheduler();
        let time = scheduler.costs.of(cost);
        match (scheduler.shared_cores(), thread) {
            (None, _) => {
                scheduler.charge(time);
                then(world, time);
            }
            (Some(cores), Thread::Mixnet(node)) => {
                scheduler.compute(Thread::Mixnet(node % cores), "mix", time, |world| {
                    then(world, Duration::ZERO)
                })
            }
            (Some(_), _) => {
                scheduler.compute(thread, "cover", time, |world| then(world, Duration::ZERO))
            }
        }
    }

    fn route(&mut self, from: usize, to: usize) -> Route {
        let positions: [usize; LAYERS] =
            std::array::from_fn(|layer| self.rng.gen_range(0..self.topology.layers[layer].len()));
        let mix = |layer: usize| self.topology.layers[layer][positions[layer]];
        Route {
            nodes: [
                self.clients[from].gateway,
                mix(0),
                mix(1),
                mix(2),
                self.clients[to].gateway,
            ],
            positions,
            holds: [self.topology.mix_delay; LAYERS].map(|mean| self.exponential(mean)),
            to,
        }
    }

    /// Sends a message, or else a loop.
    fn emit(world: &mut W, from: usize, message: Option<Rc<Message<W>>>) {
        let shares_cores = world.scheduler().shared_cores().is_some();
        let mixnet = world.mixnet();
        let to = if message.is_some() { 0 } else { from };
        // A loop's acknowledgement changes nothing but the load.
        let (route, back) = (
            mixnet.route(from, to),
            (message.is_some() || shares_cores).then(|| mixnet.route(to, from)),
        );
        mixnet.packets += 1;
        let (number, gateway) = (mixnet.packets, route.nodes[0]);
        let contents = match message {
            None => Contents::Loop,
            Some(message) => {
                let mixing: Duration = route
                    .holds
                    .iter()
                    .chain(back.iter().flat_map(|back| &back.holds))
                    .sum();
                let again = message.clone();
                world
                    .scheduler()
                    .after(ACK_WAIT + mixing.mul_f64(ACK_FACTOR), move |world| {
                        // A client that has moved is a new one, and knows nothing of the old one's packets.
                        let client = &world.mixnet().clients[from];
                        if !again.is_acknowledged.get()
                            && again.resends_left.get() > 0
                            && client.gateway == gateway
                            && client.is_running
                        {
                            again.resends_left.update(|left| left - 1);
                            Self::wrap(world, again);
                        }
                    });
                Contents::Message(message)
            }
        };
        let packet = Box::new(Packet {
            number,
            route,
            back,
            contents,
        });
        Self::note(world, &packet, Passage::Sent { client: from });
        let access = world.mixnet().topology.geography.access(from, gateway);
        Self::cross(world, packet, access, 0);
    }

    fn note(world: &mut W, packet: &Packet<W>, passage: Passage) {
        if !matches!(packet.contents, Contents::Acknowledgement(_)) {
            let now = world.scheduler().now();
            let mixnet = world.mixnet();
            mixnet.watch.record(now, packet.number, passage);
            mixnet
                .log
                .iter_mut()
                .for_each(|log| log.push((now, packet.number, passage)));
        }
    }

    /// After `delay`, the packet crosses a link to the node `hop` of its route, or to its client after the
    /// last. The link loses the share `loss` more than others.
    fn cross(world: &mut W, packet: Box<Packet<W>>, (delay, loss): (Duration, f64), hop: usize) {
        let Self { topology, rng, .. } = world.mixnet();
        let link = topology
            .link
            .sample(rng)
            .filter(|_| loss == 0.0 || rng.r#gen::<f64>() >= loss);
        let Some(link) = link else {
            return world.scheduler().after(delay, move |world| {
                Self::note(world, &packet, Passage::Lost)
            });
        };
        let scheduler = world.scheduler();
        let late = if (delay + link).is_zero() {
            Duration::ZERO
        } else {
            scheduler.costs.of(Cost::Timer)
        };
        scheduler.after(delay + link + late, move |world| {
            match packet.route.nodes.get(hop).copied() {
                None => Self::deliver(world, packet),
                Some(node) if world.mixnet().topology.health[node] == Health::Down => {
                    Self::note(world, &packet, Passage::Lost)
                }
                Some(node) => Self::work(
                    world,
                    Thread::Mixnet(node),
                    Cost::MixPacket,
                    move |world, time| Self::pass_on(world, packet, hop, time),
                ),
            }
        });
    }

    /// The node `hop` has the packet, and needs `time` more for it.
    fn pass_on(world: &mut W, packet: Box<Packet<W>>, hop: usize, time: Duration) {
        let (
            now,
            Route {
                nodes,
                positions,
                holds,
                to,
            },
        ) = (world.scheduler().now(), &packet.route);
        let topology = &world.mixnet().topology;
        let (mut delay, loss) = match nodes.get(hop + 1) {
            Some(next) => (topology.geography.between_nodes(nodes[hop], *next), 0.0),
            None => topology.geography.access(*to, nodes[hop]),
        };
        if let Some(layer) = hop.checked_sub(1).filter(|layer| *layer < LAYERS) {
            let (is_corrupt, leaves) = (topology.is_corrupt[nodes[hop]], now + holds[layer]);
            delay += holds[layer];
            Self::note(
                world,
                &packet,
                Passage::Mixed {
                    layer,
                    position: positions[layer],
                    is_corrupt,
                    leaves,
                },
            );
        }
        match time.is_zero() || !delay.is_zero() {
            true => Self::cross(world, packet, (delay + time, loss), hop + 1),
            // No timer is set for this.
            false => world.scheduler().after(time, move |world| {
                Self::cross(world, packet, (delay, loss), hop + 1)
            }),
        }
    }

    fn deliver(world: &mut W, mut packet: Box<Packet<W>>) {
        let (to, gateway) = (packet.route.to, packet.route.nodes[LAYERS + 1]);
        let mixnet = world.mixnet();
        let is_heard = mixnet.topology.health[gateway] != Health::Deaf
            && mixnet.clients[to].gateway == gateway;
        Self::note(
            world,
            &packet,
            if is_heard {
                Passage::Delivered { client: to }
            } else {
                Passage::Lost
            },
        );
        let message = match std::mem::replace(&mut packet.contents, Contents::Loop) {
            Contents::Acknowledgement(message) => {
                return message
                    .filter(|_| is_heard)
                    .into_iter()
                    .for_each(|message| message.is_acknowledged.set(true));
            }
            Contents::Loop => None,
            Contents::Message(message) => Some(message),
        };
        // Even a gateway that delivers nothing acknowledges.
        if let Some(route) = packet.back.take() {
            packet.route = route;
            packet.contents = Contents::Acknowledgement(message.clone());
            Self::pass_on(world, packet, 0, Duration::ZERO);
        }
        match message
            .filter(|_| is_heard)
            .and_then(|message| message.arrived.take())
        {
            Some(arrived) => {
                let scheduler = world.scheduler();
                scheduler.compute(
                    Thread::Nym(to),
                    "take a packet",
                    scheduler.costs.of(Cost::TakePacket),
                    arrived,
                );
            }
            None => Self::work(world, Thread::Nym(to), Cost::TakePacket, |_, _| ()),
        }
    }
}
