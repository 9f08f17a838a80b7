//! Using a link from the sender: dialling it or taking a kept one, and what an audit does to it.

use std::{
    cell::{Cell, RefCell},
    rc::Rc,
    time::Duration,
};

use panini_simulator::{Path, links::Link};

use super::world::{Connection, Then, World};
use crate::{
    backend::faults::VICTIM,
    injection::{Flight, HoldTimes, lock},
    settings::FaultKind,
};

/// A long frame is written and read in pieces of this size, so that the two overlap.
const PIECE: usize = 64 << 10;

impl Connection {
    pub fn new(round: u64, place: usize, receiver: usize, is_redialled: bool) -> Rc<Self> {
        Rc::new(Self {
            round,
            place,
            receiver,
            is_redialled,
            up_since: Cell::default(),
            body: RefCell::default(),
            is_closed: Cell::default(),
            link: RefCell::default(),
            queued: RefCell::default(),
            held_until: Default::default(),
        })
    }

    /// Dials, unless a link was kept. `refused` happens if nobody listens there.
    pub fn open(
        self: &Rc<Self>,
        world: &mut World,
        mut path: Path,
        refused: impl FnOnce(&mut World) + 'static,
    ) {
        let (this, party) = (self.clone(), self.receiver + 1);
        let suffers = |fault: FaultKind| self.receiver == VICTIM && world.faults.contains(&fault);
        path.is_offline |= suffers(FaultKind::PauseReceiver);
        if suffers(FaultKind::KillReceiver) {
            return world.scheduler.after(path.rtt, refused);
        }
        let up = move |world: &mut World, link: Rc<Link<World>>| {
            this.up_since.set(world.now());
            this.link.replace(Some(link));
            this.queued
                .take()
                .into_iter()
                .for_each(|(bytes, arrived)| this.write(world, true, bytes, arrived));
        };
        match world
            .kept_links
            .get_mut(&party)
            .filter(|_| !path.is_offline)
            .and_then(Vec::pop)
        {
            Some(link) => up(world, link),
            None => Link::dial(world, [0, party], path, up),
        }
    }

    /// `arrived` happens when the other side has read so many bytes, if it does.
    pub fn send(
        self: &Rc<Self>,
        world: &mut World,
        to_receiver: bool,
        bytes: usize,
        arrived: impl FnOnce(&mut World) + 'static,
    ) {
        world.note(self.round, |stamps, _| {
            stamps.sender.link_bytes += bytes as u64
        });
        match self.link.borrow().is_some() {
            true => self.write(world, to_receiver, bytes, Box::new(arrived)),
            false => self.queued.borrow_mut().push((bytes, Box::new(arrived))),
        }
    }

    fn write(self: &Rc<Self>, world: &mut World, to_receiver: bool, bytes: usize, arrived: Then) {
        let Some(link) = self.link.borrow().clone().filter(|_| !self.is_closed.get()) else {
            return;
        };
        let write = move |world: &mut World| {
            let whole_pieces = bytes.saturating_sub(1) / PIECE;
            (0..whole_pieces).for_each(|_| link.send(world, to_receiver, PIECE, |_| ()));
            link.send(world, to_receiver, bytes - whole_pieces * PIECE, arrived);
        };
        match self.capture(world, to_receiver, bytes) {
            Some(at) => world.scheduler.at(at, write),
            None => write(world),
        }
    }

    /// Notes bytes as an audit sees them, and returns when it lets them pass.
    fn capture(&self, world: &mut World, to_receiver: bool, size: usize) -> Option<Duration> {
        let (now, held_until) = (world.now(), &self.held_until[usize::from(to_receiver)]);
        let link = world
            .notes
            .get_mut(&self.round)?
            .captured
            .get_mut(self.place)?;
        let (ring_flight, flights) = (link.ring_flight(), &mut link.flights);
        let mut at = now.max(held_until.get());
        match flights
            .last_mut()
            .filter(|flight| flight.to_receiver == to_receiver)
        {
            Some(flight) => (flight.last, flight.size) = (at, flight.size + size),
            None => {
                let HoldTimes { ring, uplink } =
                    lock(&world.sender.injected).script.holds_at(self.place);
                at += flights
                    .len()
                    .checked_sub(ring_flight)
                    .and_then(|later| [ring, uplink].get(later).copied())
                    .unwrap_or_default();
                flights.push(Flight {
                    to_receiver,
                    first: at,
                    last: at,
                    size,
                    ..Flight::default()
                });
            }
        }
        held_until.set(at);
        Some(at)
    }

    /// The sender is done with it, and `keeps` it for a later round or closes it.
    pub fn release(&self, world: &mut World, keeps: bool) {
        self.is_closed.set(true);
        self.queued.take();
        match self.link.take() {
            Some(link) if keeps => world
                .kept_links
                .entry(self.receiver + 1)
                .or_default()
                .push(link),
            link => link.iter().for_each(|link| link.close()),
        }
    }
}
