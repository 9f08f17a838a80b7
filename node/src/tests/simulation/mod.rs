//! `panini`'s five promises, checked on simulated machines.
//!
//! A *history* is one send, switch or change of passphrase under random faults, and follows from its seed alone. The
//! homes, actors, TLS and cryptography are the real ones. Time is tokio's paused clock, and the
//! machines' disks, links and clocks are in this folder.
//!
//! `PANINI_SEEDS=0..100000` chooses the histories. A single seed also prints what happened in it.

mod assumptions;
mod backups;
mod changes;
mod classical_homes;
mod disk;
mod faults;
mod files;
mod group;
mod hostile_sends;
mod hostile_switches;
mod liar;
#[cfg(feature = "testbed")]
mod lying_mixer;
mod machine;
#[cfg(feature = "testbed")]
mod mixers;
mod network;
mod party;
mod passphrases;
mod replacements;
mod sends;
mod switches;
mod thresholds;
mod waiting;
mod world;

use std::{
    ops::Range,
    panic,
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
    thread,
};

use self::{machine::Trap, world::World};

/// What CI runs.
const QUICK: Range<u64> = 0..1000;

/// Runs one history, and returns its log.
fn run(seed: u64) -> Result<Vec<String>, Vec<String>> {
    play(seed, async |world| match (seed % 8, seed / 8 % 8) {
        (0, 2) => waiting::history(world).await,
        (0, 3) => thresholds::history(world).await,
        (0, 4) => passphrases::history(world).await,
        (0, 0 | 6) => sends::history(world).await,
        (0, _) => switches::history(world).await,
        (7, 0..4) => replacements::history(world).await,
        (1 | 2, _) => hostile_sends::history(world).await,
        _ => hostile_switches::history(world).await,
    })
}

fn play(seed: u64, history: impl AsyncFnOnce(&Arc<World>)) -> Result<Vec<String>, Vec<String>> {
    let world = World::new(seed);
    let outcome = panic::catch_unwind(panic::AssertUnwindSafe(|| {
        let mut runtime = tokio::runtime::Builder::new_current_thread();
        let runtime = runtime.enable_time().start_paused(true).build().unwrap();
        tokio::task::LocalSet::new().block_on(&runtime, async {
            world.start_clock();
            history(&world).await;
        });
    }));
    match outcome {
        Ok(()) if !world.is_broken() => Ok(world.log()),
        _ => Err(world.log()),
    }
}

#[test]
fn the_five_promises_hold() {
    run_all(QUICK, run);
}

#[test]
fn a_check_in_reaches_a_keeper_that_refuses_the_token_of_a_half_changed_passphrase() {
    run(46_094).unwrap_or_else(|log| panic!("{}", log.join("\n")));
}

#[cfg(feature = "testbed")]
#[test]
fn the_promises_hold_with_mixers_that_crash_lie_or_are_restored() {
    run_all(0..150, |seed| play(seed, mixers::history));
}

/// Runs the histories that `PANINI_SEEDS` names, or else the `usual` ones, and counts what happened.
fn run_all(usual: Range<u64>, run: fn(u64) -> Result<Vec<String>, Vec<String>>) {
    let seeds = std::env::var("PANINI_SEEDS").map_or(usual, |text| match text.split_once("..") {
        Some((first, end)) => first.parse().unwrap()..end.parse().unwrap(),
        None => text.parse().map(|seed| seed..seed + 1).unwrap(),
    });
    let (next, counts) = (
        AtomicU64::new(seeds.start),
        std::sync::Mutex::new(std::collections::BTreeMap::new()),
    );
    let work = || {
        let seeds_left = std::iter::repeat_with(|| next.fetch_add(1, Relaxed));
        for seed in seeds_left.take_while(|seed| *seed < seeds.end) {
            let log = run(seed).unwrap_or_else(|log| {
                next.store(seeds.end, Relaxed);
                panic!(
                    "{}\nPANINI_SEEDS={seed} repeats this history",
                    log.join("\n")
                )
            });
            if seeds.end - seeds.start == 1 {
                println!("{}", log.join("\n"));
            }
            let mut counts = counts.lock().unwrap();
            for event in log
                .iter()
                .filter_map(|line| line.split_once('[')?.1.split_once(']'))
            {
                *counts.entry(event.0.to_owned()).or_insert(0_u64) += 1;
            }
        }
    };
    thread::scope(|scope| {
        let cores = thread::available_parallelism().map_or(1, usize::from);
        (0..cores).for_each(|_| drop(scope.spawn(work)));
    });
    println!("{seeds:?}: {:#?}", counts.lock().unwrap());
}

#[test]
fn a_disarming_that_only_a_receiver_heard_is_not_shown_as_armed() {
    for writes in 0..40 {
        let history = play(writes.into(), async |world| {
            switches::broken_off_disarming(world, writes).await
        });
        history.unwrap_or_else(|log| panic!("{}", log.join("\n")));
    }
}

#[test]
fn a_crash_at_any_write_of_the_move_to_a_hybrid_key_loses_nothing() {
    for trap in [Trap::Kill, Trap::PowerCut, Trap::DiskError] {
        let crashes_at = |writes: &u32| {
            let mut has_crashed = false;
            let history = play((*writes).into(), async |world| {
                has_crashed = classical_homes::crash_at(world, *writes, trap).await;
            });
            history.unwrap_or_else(|log| panic!("{}", log.join("\n")));
            has_crashed
        };
        let writes = (0..).take_while(crashes_at).count();
        assert!(writes > 20, "{writes}");
    }
}

#[test]
fn a_seed_gives_the_same_history_every_time() {
    for seed in 0..40 {
        let history = run(seed).unwrap();
        assert!(history.len() > 1, "{history:?}");
        assert_eq!(history, run(seed).unwrap());
        assert_ne!(history, run(seed + 64).unwrap());
    }
}
