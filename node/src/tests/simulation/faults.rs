//! What goes wrong in a history, and how it is mended.

use std::{
    rc::Rc,
    sync::{Arc, atomic::Ordering::Relaxed},
    time::Duration,
};

use super::{
    machine::Trap,
    party::Party,
    world::{World, lock},
};

const DAY: Duration = Duration::from_secs(24 * 3600);

/// Does one random harm to one of the parties.
pub async fn inflict(world: &Arc<World>, parties: &[Rc<Party>]) {
    let party = &parties[world.pick(0..parties.len())];
    let machine = &party.machine;
    let note = |fault: &str| world.note(format_args!("{}: [{fault}]", machine.name));
    // Traps are set near and far, so that short commands meet them as well as long ones.
    let writes = world.pick(0..[8, 30, 120][world.pick(0..3)]);
    match world.pick(0..22) {
        0..3 => machine.set_trap(Some((writes, Trap::Kill))),
        3..6 => machine.set_trap(Some((writes, Trap::PowerCut))),
        6..8 => machine.set_trap(Some((writes, Trap::DiskError))),
        8..11 => *lock(&machine.uplink.cut) = Some((writes / 4, world.one_in(2))),
        11 => {
            note("a stopped service");
            party.stop();
        }
        12 => {
            note("a power cut");
            machine.cut_power();
        }
        13 => {
            note("a full drive");
            lock(&machine.disk).drives[world.pick(0..2)].is_full = true;
        }
        14 => {
            note("a missing drive");
            lock(&machine.disk).drives[world.pick(0..2)].is_away = true;
        }
        15 | 16 => {
            let is_forward = world.one_in(2);
            note(["a clock step back", "a clock step forward"][usize::from(is_forward)]);
            machine.step_clock([DAY * 8, world.up_to(60)][world.pick(0..2)], is_forward);
        }
        17 => {
            note("a suspension");
            machine.suspend();
            let (machine, span) = (machine.clone(), world.up_to(25));
            tokio::spawn(async move {
                tokio::time::sleep(span).await;
                machine.wake();
            });
        }
        18 => {
            note("no network");
            machine.uplink.is_down.store(true, Relaxed);
        }
        19 | 20 => {
            note("a foreign file");
            machine.litter();
        }
        _ => {
            mend(party);
            party.move_house().await;
        }
    }
}

/// Some harm, and then perhaps some mending.
pub async fn stir(world: &Arc<World>, parties: &[Rc<Party>]) {
    parties
        .iter()
        .filter(|_| !world.one_in(3))
        .for_each(|party| {
            mend(party);
            party.keep_running();
        });
    tokio::task::yield_now().await;
    for _ in 0..world.pick(0..4) {
        inflict(world, parties).await;
    }
}

/// From here on all is well, and every service runs.
pub async fn calm(world: &World, parties: &[Rc<Party>]) {
    world.note("all is mended");
    parties.iter().for_each(|party| mend(party));
    parties
        .iter()
        .for_each(|party| party.machine.require_foreign_files_untouched());
    // A service that was starting may yet fail for what was wrong.
    for _ in 0..2 {
        parties.iter().for_each(|party| party.keep_running());
        tokio::time::sleep(Duration::from_millis(300)).await;
    }
}

pub fn mend(party: &Party) {
    let machine = &party.machine;
    machine.set_trap(None);
    machine.wake();
    machine.uplink.is_down.store(false, Relaxed);
    *lock(&machine.uplink.cut) = None;
    for drive in &mut lock(&machine.disk).drives {
        (drive.is_away, drive.is_full) = (false, false);
    }
}
