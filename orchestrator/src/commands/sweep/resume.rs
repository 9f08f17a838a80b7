//! Finds the unfinished sweep that a command continues, or else begins a new one.

use std::{
    collections::BTreeSet,
    fs,
    path::{Path, PathBuf},
};

use crate::{
    control::digest,
    exit::Failure,
    experiment::{self, Tally},
    results::{
        self, Folder,
        journal::{self, Header, Journal, Past},
    },
    runtime::Platform,
    settings::{Cell, Network},
    terminal,
};

/// Adds to `tallies` what an earlier part of the sweep with the fingerprint `cells` measured.
pub(super) fn resume_or_begin(
    out: Option<&Path>,
    cells: String,
    seed: Option<u64>,
    tallies: &mut [Tally],
) -> Result<(Folder, Journal, Header), Failure> {
    let Some((path, mut journal, past)) = find_unfinished(out, &cells)? else {
        let rounds = tallies.iter().map(Tally::missing).sum();
        let seed = seed.unwrap_or_else(experiment::new_seed);
        let header = Header::new(experiment::new_id(), seed, cells, rounds);
        let folder = Folder::claim(out, &header.id, rounds)?;
        let journal = Journal::create(&folder.path, &header)?;
        return Ok((folder, journal, header));
    };
    terminal::note(format!(
        "Resuming the sweep in {}, where {} of {} rounds are done.",
        path.display(),
        past.rounds(),
        past.header.rounds
    ));
    journal.resume(&past)?;
    for (cell, entry) in past.entries {
        if let Some(tally) = tallies.get_mut(cell) {
            tally.add(entry);
        }
    }
    Ok((Folder::reopen(path), journal, past.header))
}

/// Journals store this, so it must stay the same for the same cells.
pub(super) fn fingerprint(
    tallies: &[Tally],
    platform: &Platform,
    seed: Option<u64>,
    separate: bool,
) -> String {
    let describe = |Tally { cell, cover, .. }: &Tally| {
        let Cell {
            receivers,
            size,
            actual,
            rounds,
            copies,
            ..
        } = cell;
        let network = cell.nym().map_or("shuffle".into(), Network::identity);
        format!(
            "{receivers} {size} {actual} {rounds} {copies} {} {cover} {network}\n",
            cell.timeout.as_millis()
        )
    };
    let seed = seed.map_or("random".into(), |seed| seed.to_string());
    let cells: String = tallies.iter().map(describe).collect();
    let shared = digest(format!("{} {seed}\n{cells}", platform.name()));
    if separate {
        digest(shared + " separate")
    } else {
        shared
    }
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
    matches!(results::load(folder), Ok(results::Stored::Sweep(sweep)) if !sweep.partial)
}
