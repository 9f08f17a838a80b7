//! Finds the unfinished sweep that a command continues, or else begins a new one.

use std::{
    collections::BTreeSet,
    fs,
    path::{Path, PathBuf},
};

use crate::{
    control::digest,
    exit::Failure,
    experiment::CellResults,
    progress,
    results::{
        self, Folder,
        journal::{self, Header, Journal, Past},
    },
    runtime::Platform,
    settings::Cell,
};

/// Adds to `all_results` what an earlier part of the sweep with the fingerprint `cells` measured.
pub(super) fn resume_or_begin(
    out: Option<&Path>,
    cells: String,
    seed: Option<u64>,
    all_results: &mut [CellResults],
) -> Result<(Folder, Journal, Header), Failure> {
    let Some((path, mut journal, past)) = find_unfinished(out, &cells)? else {
        let rounds = all_results.iter().map(CellResults::missing).sum();
        let seed = seed.unwrap_or_else(crate::ids::new_seed);
        let header = Header::new(crate::ids::new_id(), seed, cells, rounds);
        let folder = Folder::claim(out, &header.id, rounds)?;
        let journal = Journal::create(&folder.path, &header)?;
        return Ok((folder, journal, header));
    };
    progress::note(format!(
        "Resuming the sweep in {}, where {} of {} rounds are done.",
        path.display(),
        past.rounds(),
        past.header.rounds
    ));
    journal.resume(&past)?;
    for (cell, entry) in past.entries {
        if let Some(measured) = all_results.get_mut(cell) {
            measured.add(entry);
        }
    }
    Ok((Folder::reopen(path), journal, past.header))
}

/// Journals store this, so it must stay the same for the same cells.
pub(super) fn fingerprint(
    all_results: &[CellResults],
    platform: &Platform,
    seed: Option<u64>,
    separate: bool,
) -> String {
    let describe = |CellResults { cell, cover, .. }: &CellResults| {
        let Cell {
            receivers,
            size,
            actual,
            rounds,
            copies,
            ..
        } = cell;
        let network = cell.nym().map_or("shuffle".into(), |network| {
            network.identity() + &network.further_flags()
        });
        format!(
            "{receivers} {size} {actual} {rounds} {copies} {} {cover} {network}{}\n",
            cell.timeout.as_millis(),
            cell.scenario.flags()
        )
    };
    let seed = seed.map_or("random".into(), |seed| seed.to_string());
    let cells: String = all_results.iter().map(describe).collect();
    let shared = digest(format!("{} {seed}\n{cells}", platform.name()));
    if separate {
        digest(shared + " separate")
    } else {
        shared
    }
}

pub(super) fn can_resume(out: Option<&Path>, cells: &str) -> bool {
    matches!(find_unfinished(out, cells), Ok(Some(_)))
}

fn find_unfinished(
    out: Option<&Path>,
    cells: &str,
) -> Result<Option<(PathBuf, Journal, Past)>, Failure> {
    // A crash between the last round and the report leaves all rounds done, and still work to do.
    let open = |folder: &Path| match Journal::open(folder, cells)? {
        (_, past) if past.rounds() >= past.header.rounds && is_reported(folder) => {
            Err(Failure::input(format!(
                "{} holds this sweep, finished, and nothing is overwritten; give --out another folder",
                folder.display()
            )))
        }
        (journal, past) => Ok((folder.to_owned(), journal, past)),
    };
    if let Some(out) = out {
        return journal::exists_in(out).then(|| open(out)).transpose();
    }
    let earlier: BTreeSet<PathBuf> = fs::read_dir(results::DEFAULT_PARENT)
        .into_iter()
        .flatten()
        .flatten()
        .map(|entry| entry.path())
        .collect();
    Ok(earlier.iter().rev().find_map(|folder| open(folder).ok()))
}

fn is_reported(folder: &Path) -> bool {
    matches!(results::load(folder), Ok(results::Stored::Sweep(sweep)) if !sweep.sweep.partial)
}
