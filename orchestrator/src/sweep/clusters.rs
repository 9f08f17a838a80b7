//! Which of a sweep's cells share a cluster, and what becomes of them when it fails.

use std::{
    collections::{BTreeMap, VecDeque},
    time::Instant,
};

use crate::{
    cluster,
    exit::Failure,
    experiment::{CellResults, Ending, Experiment},
    progress,
    results::journal::Journal,
    settings::Network,
};

/// How often a cluster that lost a node is started again, before its cells are given up.
const MAX_RESTARTS: usize = 2;

/// Runs every cell's missing rounds. Returns the cells that were given up, each with the reason.
pub(super) async fn measure(
    experiment: &Experiment,
    all_results: &mut [CellResults],
    separate: bool,
    journal: &mut Journal,
) -> Result<BTreeMap<usize, String>, Failure> {
    let mut errors = BTreeMap::new();
    let mut groups = share_clusters(all_results, separate);
    while let Some(cells) = groups.pop_front() {
        groups.extend(work_through(experiment, all_results, cells, journal, &mut errors).await?);
    }
    Ok(errors)
}

/// Groups the cells that can share a cluster. Idle receivers cost nothing without cover traffic, so
/// there a cell just uses the first few. With it, they would load a smaller cell's rounds.
fn share_clusters(all_results: &[CellResults], separate: bool) -> VecDeque<Vec<usize>> {
    let quiet_network = all_results
        .iter()
        .filter(|measured| !measured.cover)
        .find_map(|measured| measured.cell.nym());
    let mut groups: BTreeMap<(Option<String>, Option<usize>), Vec<usize>> = BTreeMap::new();
    for (index, CellResults { cell, cover, .. }) in all_results.iter().enumerate() {
        // The shuffle runs on any quiet cluster. It joins a private network's, which cannot be down.
        let network = cell
            .nym()
            .or(quiet_network.filter(|network| network.profile().is_some()));
        groups
            .entry((
                network.map(Network::identity),
                (*cover || separate).then_some(cell.receivers),
            ))
            .or_default()
            .push(index);
    }
    groups.into_values().collect()
}

/// Runs one group's cells, and notes in `errors` those that it has to give up. If they do not
/// fit the host together, it returns smaller groups instead.
async fn work_through(
    experiment: &Experiment,
    all_results: &mut [CellResults],
    mut cells: Vec<usize>,
    journal: &mut Journal,
    errors: &mut BTreeMap<usize, String>,
) -> Result<Vec<Vec<usize>>, Failure> {
    let mut restarts = 0;
    loop {
        cells.retain(|cell| all_results[*cell].missing() > 0 && !errors.contains_key(cell));
        if cells.is_empty() || experiment.interrupt.happened() {
            return Ok(Vec::new());
        }
        let largest = cells
            .iter()
            .map(|cell| all_results[*cell].cell.receivers)
            .max();
        // The last cluster's removal is no part of this one's set-up time.
        cluster::all_removed().await;
        let ending = experiment
            .run(all_results, &cells, Instant::now(), &mut |cell, entry| {
                journal.append(cell, entry)
            })
            .await?;
        let (error, only_largest) = match ending {
            Ending::Finished | Ending::Interrupted => return Ok(Vec::new()),
            Ending::NotStarted {
                error,
                receivers_to_blame,
            } => (error, receivers_to_blame),
            Ending::TooLarge(_) if cells.len() > 1 => {
                cells.sort_by_key(|cell| {
                    (
                        all_results[*cell].cell.receivers,
                        all_results[*cell].cell.size,
                    )
                });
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
            .filter(|cell| !only_largest || Some(all_results[**cell].cell.receivers) == largest);
        errors.extend(lost.map(|cell| (*cell, error.clone())));
    }
}
