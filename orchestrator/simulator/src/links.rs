//! TLS links between two parties: their handshakes, and frames in order.

use std::{
    cell::{Cell, RefCell},
    collections::VecDeque,
    rc::Rc,
    time::Duration,
};

use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;

use crate::{
    costs::Cost,
    path::{Bottleneck, Path},
    scheduler::{Event, Thread, World},
};

/// The bytes of the dialler's hello, of the answer, and of the dialler's proof of its key.
const HANDSHAKE: [usize; 3] = [250, 520, 280];
/// A frame's length, and a TLS record's header and tag.
const FRAME_OVERHEAD: usize = 4 + 22;

pub trait HasLinks: World {
    fn links(&mut self) -> &mut Links;
}

/// What all links share.
pub struct Links {
    pub bottleneck: Bottleneck,
    rng: ChaCha8Rng,
}

impl Links {
    pub fn new(seed: u64) -> Self {
        Self {
            bottleneck: Bottleneck::default(),
            rng: ChaCha8Rng::seed_from_u64(seed),
        }
    }
}

/// A link from the party that dialled to another.
pub struct Link<W> {
    pub parties: [usize; 2],
    pub path: Cell<Path>,
    is_closed: Cell<bool>,
    /// Towards the dialler, and from it.
    directions: [RefCell<Direction<W>>; 2],
}

struct Direction<W> {
    /// The bytes that are left of each frame, with what happens when it has arrived.
    waiting: VecDeque<(usize, Event<W>)>,
    is_writing: bool,
    last_arrival: Duration,
}

impl<W: HasLinks> Link<W> {
    /// `up` happens once the dialler can write. It never does if the other side is offline.
    pub fn dial(
        world: &mut W,
        parties: [usize; 2],
        path: Path,
        up: impl FnOnce(&mut W, Rc<Self>) + 'static,
    ) {
        let direction = || {
            Direction {
                waiting: VecDeque::new(),
                is_writing: false,
                last_arrival: Duration::ZERO,
            }
            .into()
        };
        let link = Rc::new(Self {
            parties,
            path: path.into(),
            is_closed: false.into(),
            directions: [direction(), direction()],
        });
        let connecting = path.connecting(&mut world.links().rng);
        let [dialler, other] = parties.map(Thread::Sockets);
        let [dial, accept] =
            [Cost::Dial, Cost::Accept].map(|cost| world.scheduler().costs.of(cost));
        let finish = move |world: &mut W, link: Rc<Self>| {
            world
                .scheduler()
                .compute(dialler, "handshake", dial / 2, move |world| {
                    let check = move |world: &mut W| {
                        world
                            .scheduler()
                            .compute(other, "handshake", accept / 3, |_| ())
                    };
                    link.transmit(world, true, HANDSHAKE[2], Box::new(check));
                    up(world, link);
                });
        };
        let answer = move |world: &mut W, link: Rc<Self>| {
            world
                .scheduler()
                .compute(other, "handshake", accept * 2 / 3, move |world| {
                    link.clone().transmit(
                        world,
                        false,
                        HANDSHAKE[1],
                        Box::new(|world| finish(world, link)),
                    );
                });
        };
        world
            .scheduler()
            .compute(dialler, "dial", dial / 2, move |world| {
                world.scheduler().after(connecting, move |world| {
                    link.clone().transmit(
                        world,
                        true,
                        HANDSHAKE[0],
                        Box::new(|world| answer(world, link)),
                    );
                });
            });
    }

    /// Writes a frame of so many bytes. `arrived` happens when the other side has read it, if it does.
    pub fn send(
        self: &Rc<Self>,
        world: &mut W,
        is_from_dialler: bool,
        bytes: usize,
        arrived: impl FnOnce(&mut W) + 'static,
    ) {
        let (link, scheduler) = (self.clone(), world.scheduler());
        let time = scheduler.costs.of(Cost::Frame) + scheduler.costs.times(Cost::LinkByte, bytes);
        let [from, to] = [!is_from_dialler, is_from_dialler]
            .map(|end| Thread::Sockets(self.parties[usize::from(end)]));
        scheduler.compute(from, "write", time, move |world| {
            let read = move |world: &mut W| world.scheduler().compute(to, "read", time, arrived);
            link.transmit(
                world,
                is_from_dialler,
                bytes + FRAME_OVERHEAD,
                Box::new(read),
            );
        });
    }

    /// Nothing more is written to it.
    pub fn close(&self) {
        self.is_closed.set(true);
        self.directions
            .iter()
            .for_each(|direction| direction.borrow_mut().waiting.clear());
    }

    fn transmit(
        self: &Rc<Self>,
        world: &mut W,
        is_from_dialler: bool,
        bytes: usize,
        arrived: Event<W>,
    ) {
        if self.is_closed.get() || self.path.get().is_offline {
            return;
        }
        let mut direction = self.directions[usize::from(is_from_dialler)].borrow_mut();
        direction.waiting.push_back((bytes, arrived));
        if !std::mem::replace(&mut direction.is_writing, true) {
            drop(direction);
            self.take_turn(world, is_from_dialler);
        }
    }

    fn take_turn(self: &Rc<Self>, world: &mut W, is_from_dialler: bool) {
        let (path, now) = (self.path.get(), world.scheduler().now());
        let mut direction = self.directions[usize::from(is_from_dialler)].borrow_mut();
        while let Some((left, arrived)) = direction.waiting.pop_front() {
            let Links { bottleneck, rng } = world.links();
            let turn = bottleneck.turn_bytes(&path, is_from_dialler);
            let bytes = turn.map_or(left, |turn| turn.min(left));
            let (sent, arrival) =
                bottleneck.send((self.parties[1], &path), (bytes, is_from_dialler), now, rng);
            direction.last_arrival = arrival.max(direction.last_arrival);
            match left - bytes {
                0 => world.scheduler().push(direction.last_arrival, arrived),
                left => direction.waiting.push_front((left, arrived)),
            }
            if turn.is_some() {
                let link = self.clone();
                return world
                    .scheduler()
                    .at(sent, move |world| link.take_turn(world, is_from_dialler));
            }
        }
        direction.is_writing = false;
    }
}
