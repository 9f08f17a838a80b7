//! Which of a sweep's cells share a cluster, and what becomes of them when it fails.

use std::{
    collections::{BTreeMap, VecDeque},
    time::Instant,
};

use crate::{
    cluster,
    exit::Failure,
    experiment::{Ending, Experiment, Tally},
    results::journal::Journal,
    settings::Network,
    terminal,
};

/// How often a cluster that lost a node is started again, before its cells are given up.
const MAX_RESTARTS: usize = 2;

/// Runs every cell's missing rounds. Returns the cells that were given up, each with the reason.
pub(super) async fn measure(
    experiment: &Experiment,
    tallies: &mut [Tally],
    separate: bool,
    journal: &mut Journal,
) -> Result<BTreeMap<usize, String>, Failure> {
    let mut errors = BTreeMap::new();
    let mut groups = share_clusters(tallies, separate);
    while let Some(cells) = groups.pop_front() {
        groups.extend(work_through(experiment, tallies, cells, journal, &mut errors).await?);
    }
    Ok(errors)
}

/// Groups the cells that can share a cluster. Idle receivers cost nothing without cover traffic, so
/// there a cell just uses the first few. With it, they would load a smaller cell's rounds.
fn share_clusters(tallies: &[Tally], separate: bool) -> VecDeque<Vec<usize>> {
    let quiet_network = tallies
        .iter()
        .filter(|tally| !tally.cover)
        .find_map(|tally| tally.cell.nym());
    let mut groups: BTreeMap<(Option<String>, Option<usize>), Vec<usize>> = BTreeMap::new();
    for (index, Tally { cell, cover, .. }) in tallies.iter().enumerate() {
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
    tallies: &mut [Tally],
    mut cells: Vec<usize>,
    journal: &mut Journal,
    errors: &mut BTreeMap<usize, String>,
) -> Result<Vec<Vec<usize>>, Failure> {
    let mut restarts = 0;
    loop {
        cells.retain(|cell| tallies[*cell].missing() > 0 && !errors.contains_key(cell));
        if cells.is_empty() || experiment.interrupt.happened() {
            return Ok(Vec::new());
        }
        let largest = cells.iter().map(|cell| tallies[*cell].cell.receivers).max();
        // The last cluster's removal is no part of this one's set-up time.
        cluster::all_removed().await;
        let ending = experiment
            .conduct(tallies, &cells, Instant::now(), &mut |cell, entry| {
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
                cells.sort_by_key(|cell| (tallies[*cell].cell.receivers, tallies[*cell].cell.size));
                return Ok(vec![cells.drain(..cells.len() / 2).collect(), cells]);
            }
            Ending::TooLarge(error) => (error, true),
            Ending::Broken(reason) if restarts < MAX_RESTARTS => {
                terminal::note(format!("Starting the cluster again, because {reason}."));
                restarts += 1;
                continue;
            }
            Ending::Broken(reason) => (reason, true),
        };
        terminal::note(format!("Giving some cells up: {error}"));
        let lost = cells
            .iter()
            .filter(|cell| !only_largest || Some(tallies[**cell].cell.receivers) == largest);
        errors.extend(lost.map(|cell| (*cell, error.clone())));
    }
}
