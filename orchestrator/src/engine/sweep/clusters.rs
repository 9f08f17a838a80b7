//! Which of a sweep's cells share a cluster, and what becomes of them when it fails.

use std::{
    collections::{BTreeMap, VecDeque},
    time::Instant,
};

use panini_results::spec::{Channel, Scope, Setting};

use super::journal::Journal;
use crate::{
    backend::NotStarted,
    cluster,
    engine::{
        context::{Ending, Experiment},
        measurements::Measurements,
    },
    exit::Failure,
    progress,
    settings::RunSettings,
};

/// How often a cluster that lost a node is started again, before its cells are given up.
const MAX_RESTARTS: usize = 2;

/// Runs every cell's missing rounds. Returns the cells that were given up, each with the reason.
pub(super) async fn measure(
    experiment: &Experiment,
    all: &mut [Measurements],
    separate: bool,
    journal: &mut Journal,
) -> Result<BTreeMap<usize, String>, Failure> {
    if all[0].settings.is_simulated() {
        let broken = experiment
            .simulate(all, &mut |cell, entry| journal.append(cell, entry))
            .await?;
        return Ok(broken.into_iter().collect());
    }
    let mut errors = BTreeMap::new();
    let mut groups = share_clusters(all, separate);
    while let Some(cells) = groups.pop_front() {
        groups.extend(work_through(experiment, all, cells, journal, &mut errors).await?);
    }
    Ok(errors)
}

/// Groups the cells that can share a cluster. Idle receivers cost nothing without cover traffic, so
/// there a cell just uses the first few. With it, they would load a smaller cell's rounds.
fn share_clusters(all: &[Measurements], separate: bool) -> VecDeque<Vec<usize>> {
    // What the nodes are started with, and cannot change from round to round.
    let is_for_life = |setting: &Setting| {
        matches!(
            setting.scope,
            Scope::Nym | Scope::OwnNetwork | Scope::ExistingNetwork
        ) && !matches!(
            setting.name,
            "network" | "fresh-clients" | "sign-in-round" | "hold" | "align" | "corrupt-mixes"
        )
    };
    let clients =
        |cell: &RunSettings| Some(cell.network.as_ref()?.identity() + &cell.flags(is_for_life));
    let cells = || all.iter().map(|measured| &measured.settings);
    // The shuffle runs on any quiet cluster. It joins a private network's, which cannot be down.
    let quiet = cells().find(|cell| {
        !cell.has_cover()
            && cell.faults.is_empty()
            && cell
                .network
                .as_ref()
                .is_some_and(|network| network.profile().is_some())
    });
    let mut groups: BTreeMap<_, Vec<usize>> = BTreeMap::new();
    for (index, cell) in cells().enumerate() {
        // A fault outlasts its round, and would fall on the next cell's.
        // A program's own channel takes Nym's place in the nodes.
        let alone = (!cell.faults.is_empty() || cell.channel == Channel::Custom).then_some(index);
        let size = (cell.has_cover() || separate).then_some(cell.receivers);
        let key = (
            clients(cell).or_else(|| clients(quiet?)),
            size,
            cell.seed,
            alone,
        );
        groups.entry(key).or_default().push(index);
    }
    groups.into_values().collect()
}

/// Runs one group's cells, and notes in `errors` those that it has to give up. If they do not
/// fit the host together, it returns smaller groups instead.
async fn work_through(
    experiment: &Experiment,
    all: &mut [Measurements],
    mut cells: Vec<usize>,
    journal: &mut Journal,
    errors: &mut BTreeMap<usize, String>,
) -> Result<Vec<Vec<usize>>, Failure> {
    let mut restarts = 0;
    loop {
        cells.retain(|cell| all[*cell].missing() > 0 && !errors.contains_key(cell));
        if cells.is_empty() || experiment.interrupt.happened() {
            return Ok(Vec::new());
        }
        let largest = cells.iter().map(|cell| all[*cell].settings.receivers).max();
        // The last cluster's removal is no part of this one's set-up time.
        cluster::all_removed().await;
        let ending = experiment
            .play(all, &cells, Instant::now(), &mut |cell, entry| {
                journal.append(cell, entry)
            })
            .await?;
        let (error, only_largest) = match ending {
            Ending::Finished | Ending::Interrupted => return Ok(Vec::new()),
            Ending::NotStarted(NotStarted {
                error,
                receivers_to_blame,
            }) => (error, receivers_to_blame),
            Ending::TooLarge(_) if cells.len() > 1 => {
                cells.sort_by_key(|cell| (all[*cell].settings.receivers, all[*cell].settings.size));
                return Ok(vec![cells.drain(..cells.len() / 2).collect(), cells]);
            }
            Ending::TooLarge(error) => (error, true),
            Ending::Broken(reason) if restarts < MAX_RESTARTS => {
                progress::note(format!("Starting the cluster again, because {reason}."));
                restarts += 1;
                continue;
            }
            Ending::Broken(reason) => (reason, true),
        };
        progress::note(format!("Giving some cells up: {error}"));
        let lost = cells
            .iter()
            .filter(|cell| !only_largest || Some(all[**cell].settings.receivers) == largest);
        errors.extend(lost.map(|cell| (*cell, error.clone())));
    }
}
