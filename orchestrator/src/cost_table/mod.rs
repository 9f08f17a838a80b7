//! Measures the simulator's table of costs on this machine, with the real parts.
//!
//! Each piece of work follows a short sleep, as it does in a node, whose caches have gone cold by then.

mod links;
#[cfg(feature = "nym")]
mod packets;
mod stopwatch;
mod threads;

use std::{thread::sleep, time::Instant};

use anyhow::Context;
use panini_protocol::testbed::{Machine, exercise};
use panini_results::spec::CostTable;
use panini_simulator::{Cost, Costs};

use self::stopwatch::{PAUSE, RUNS, median};
use crate::settings;

/// It takes some ten seconds. A build without Nym keeps the shipped costs of packets.
pub async fn measure() -> anyhow::Result<Costs> {
    let measure = || {
        let mut costs = settings::costs::read(&mut CostTable::default())?;
        of_the_protocol(&mut costs)?;
        threads::measure(&mut costs)?;
        links::measure(&mut costs)?;
        #[cfg(feature = "nym")]
        packets::measure(&mut costs)?;
        Ok(costs)
    };
    tokio::task::spawn_blocking(measure).await?
}

fn of_the_protocol(costs: &mut Costs) -> anyhow::Result<()> {
    for (cost, name) in Cost::ALL {
        let Cost::Protocol(operation) = cost else {
            continue;
        };
        let mut work =
            exercise(operation).with_context(|| format!("{name} could not be set up"))?;
        let machine = Machine {
            cores: 1,
            skips_signatures: false,
        };
        // A simulated machine counts the operations, but does some by slower code, which repeats.
        let mut counts = machine.run(&mut work).1.own;
        let timed = |_: usize| {
            sleep(PAUSE);
            let start = Instant::now();
            work();
            start.elapsed()
        };
        let nanos = median((0..RUNS).map(timed));
        // The work also has operations that have been measured already.
        let times = std::mem::take(&mut counts[operation as usize]);
        let others = costs.of_operations(&counts).as_nanos() as f64;
        costs.set(cost, (nanos - others).max(0.0) / times.max(1) as f64);
    }
    Ok(())
}
