//! Starts simulated rounds: one now, or many at a fixed rate.

use std::{rc::Rc, time::Duration};

use super::{
    baseline, sender,
    world::{Errand, Notes, World},
};
use crate::{
    backend::stamps::Stamps,
    control::{Aborted, LinkStamps, MOST_OPEN, ReceiverStamps, Workload},
    injection::{Flight, Link},
};

/// An audit's round `is_captured`.
pub(super) fn start(world: &mut World, errand: Errand, is_captured: bool) {
    let (receivers, now) = (errand.order.len(), world.now());
    let mut stamps = Stamps {
        receivers: vec![ReceiverStamps::default(); receivers],
        opened: vec![None; receivers],
        ..Stamps::default()
    };
    stamps.sender.links = vec![LinkStamps::default(); receivers + world.mixers];
    let hello = |to_receiver: bool| Flight {
        to_receiver,
        first: now,
        last: now,
        ..Flight::default()
    };
    let link = || Link {
        flights: vec![hello(true), hello(false)],
        opening: errand.workload.opening(),
        ..Link::default()
    };
    let captured = (0..receivers)
        .filter(|_| is_captured)
        .map(|_| link())
        .collect();
    world
        .notes
        .insert(errand.workload.number, Notes { stamps, captured });
    world.backlog.running += 1;
    match errand.workload.baseline {
        Some(_) => baseline::start(world, errand),
        None => sender::start(world, errand, None),
    }
}

/// Has the rounds from `index` up to `count` come due, `rate` a second from `began`.
pub(super) fn keep(
    world: &mut World,
    first: Rc<Workload>,
    (began, rate): (Duration, f64),
    index: usize,
    count: usize,
) {
    let due = began + Duration::from_secs_f64(index as f64 / rate);
    world.scheduler.at(due, move |world| {
        let (number, timeout) = (first.number + index as u64, first.timeout);
        let errand = Errand {
            workload: first.later(index).into(),
            order: (0..first.receivers).collect(),
            due,
        };
        world.backlog.waiting.push_back(errand);
        start_next(world);
        if !world.backlog.waiting.is_empty() {
            world.scheduler.after(timeout, move |world| {
                if world
                    .backlog
                    .waiting
                    .pop_front_if(|errand| errand.workload.number == number)
                    .is_some()
                {
                    world.backlog.running += 1;
                    sender::report(
                        world,
                        number,
                        String::new(),
                        Err(Aborted::overload(timeout)),
                    );
                }
            });
        }
        if index + 1 < count {
            keep(world, first, (began, rate), index + 1, count);
        }
    });
}

/// The sender is done with a round.
pub(super) fn make_room(world: &mut World) {
    world.backlog.running -= 1;
    start_next(world);
}

fn start_next(world: &mut World) {
    if world.backlog.running < MOST_OPEN
        && let Some(errand) = world.backlog.waiting.pop_front()
    {
        start(world, errand, false);
    }
}
