//! A simulated baseline: one frame to each addressee, straight or by way of a trusted party.

use std::{cell::RefCell, rc::Rc};

use panini_results::spec::Protocol;

use super::{
    receiver, sender,
    world::{Connection, Errand, World},
};
use crate::control::{Aborted, BASELINE_HEADER, digest};

struct Baseline {
    errand: Errand,
    /// Its links, until it has ended.
    connections: RefCell<Vec<Rc<Connection>>>,
    unanswered: RefCell<usize>,
}

pub(super) fn start(world: &mut World, errand: Errand) {
    let workload = errand.workload.clone();
    let is_relayed = workload.baseline == Some(Protocol::TrustedParty);
    let unanswered = (workload.addressees().len() + usize::from(is_relayed)).into();
    world.note(workload.number, |stamps, _| {
        stamps.sender.started = errand.due
    });
    let baseline = Rc::new(Baseline {
        errand,
        connections: RefCell::default(),
        unanswered,
    });
    let held = baseline.clone();
    world
        .scheduler
        .after(workload.baseline_timeout(), move |world| {
            held.end(
                world,
                Some((
                    "timeout",
                    "the timeout passed before every receiver answered",
                )),
            );
        });
    if !is_relayed {
        return baseline.fan_out(world);
    }
    let (trusted_party, onwards) = (workload.receivers, baseline.clone());
    baseline.exchange(
        world,
        trusted_party,
        workload.path_to_trusted_party(),
        move |world, _| onwards.fan_out(world),
    );
}

impl Baseline {
    fn fan_out(self: &Rc<Self>, world: &mut World) {
        let workload = &self.errand.workload;
        let (paths, message) = (workload.paths(), digest(workload.message()));
        for (addressee, reads) in workload.addressees() {
            let (name, read) = (workload.number.to_string(), reads.then(|| message.clone()));
            self.exchange(
                world,
                addressee,
                paths[addressee],
                move |world, connection| receiver::report(world, connection, name, read),
            );
        }
    }

    fn exchange(
        self: &Rc<Self>,
        world: &mut World,
        to: usize,
        path: panini_simulator::Path,
        arrived: impl FnOnce(&mut World, &Connection) + 'static,
    ) {
        let connection = Connection::new(self.errand.workload.number, to, to, false);
        self.connections.borrow_mut().push(connection.clone());
        let (this, refused, back) = (self.clone(), self.clone(), connection.clone());
        connection.open(world, path, move |world| {
            refused.end(
                world,
                Some((
                    "link-lost",
                    "the link to a receiver failed: Connection refused",
                )),
            )
        });
        connection.send(
            world,
            true,
            BASELINE_HEADER + self.errand.workload.size,
            move |world| {
                back.send(world, false, 0, move |world| {
                    if this.unanswered.replace_with(|left| *left - 1) == 1 {
                        this.end(world, None);
                    }
                });
                arrived(world, &back);
            },
        );
    }

    fn end(&self, world: &mut World, failure: Option<(&str, &str)>) {
        let (connections, Errand { workload, due, .. }) = (self.connections.take(), &self.errand);
        if connections.is_empty() {
            return;
        }
        connections.iter().for_each(|connection| {
            connection.release(world, workload.keeps_links && failure.is_none())
        });
        let aborted = failure.map(|(cause, detail)| Aborted {
            elapsed: Some(world.now() - *due),
            ..Aborted::new(cause, detail.into())
        });
        sender::report(
            world,
            workload.number,
            workload.number.to_string(),
            aborted.map_or(Ok([*due; 4]), Err),
        );
    }
}
