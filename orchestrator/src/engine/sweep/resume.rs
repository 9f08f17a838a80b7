//! Finds the unfinished sweep that a command continues, or else begins a new one.

use std::{
    collections::BTreeSet,
    fs,
    path::{Path, PathBuf},
};

use panini_results::{Stored, spec::Setting};

use super::journal::{self, Header, Journal, Past};
use crate::{
    control::digest,
    engine::measurements::Measurements,
    exit::Failure,
    progress,
    results::{self, Folder},
    settings::Network,
};

type Unfinished = (PathBuf, Journal, Past);

/// `cells` is the sweep's fingerprint.
pub(super) fn begin(
    out: Option<&Path>,
    cells: String,
    all: &[Measurements],
) -> Result<(Folder, Journal, Header), Failure> {
    let rounds = all.iter().map(Measurements::missing).sum();
    let seed = all[0].settings.seed.unwrap_or_else(crate::ids::new_seed);
    let header = Header::new(crate::ids::new_id(), seed, cells, rounds);
    let folder = Folder::claim(out, &header.id, rounds)?;
    let journal = Journal::create(&folder.path, &header)?;
    Ok((folder, journal, header))
}

/// Adds to `all` what the earlier part of the sweep measured.
pub(super) fn resume(
    (path, mut journal, past): Unfinished,
    all: &mut [Measurements],
) -> Result<(Folder, Journal, Header), Failure> {
    journal.resume(&past)?;
    for (cell, entry) in past.entries {
        if let Some(measured) = all.get_mut(cell) {
            measured.add(entry);
        }
    }
    let done: usize = all
        .iter()
        .filter(|cell| !cell.starts_again())
        .map(Measurements::done)
        .sum();
    progress::note(format!(
        "Resuming the sweep in {}, where {done} of {} rounds are done.",
        path.display(),
        past.header.rounds
    ));
    if all
        .iter()
        .any(|cell| cell.starts_again() && cell.done() > 0)
    {
        progress::note(
            "A simulated cell, or one with a rate, was cut short. It starts again, since its queues are gone.",
        );
    }
    Ok((Folder::reopen(path), journal, past.header))
}

/// Journals store this, so it must stay the same for the same cells.
pub(super) fn fingerprint(all: &[Measurements], separate: bool) -> String {
    let first = &all[0].settings;
    let has_own_seeds = all.iter().any(|cell| cell.settings.seed != first.seed);
    let is_listed = |setting: &Setting| match setting.name {
        "seed" => has_own_seeds,
        name => !setting.is_basic() && name != "image",
    };
    let describe = |Measurements { settings: cell, .. }: &Measurements| {
        let network = cell
            .network
            .as_ref()
            .map_or(cell.channel.to_string(), Network::identity);
        let numbers = [
            cell.receivers,
            cell.size,
            cell.actual,
            cell.rounds,
            cell.copies,
        ]
        .map(|number| number.to_string());
        // A file may have changed under its name.
        let stored = cell.stored();
        let texts = [stored.sites.text, stored.sites.matrix, stored.costs.text];
        format!(
            "{} {} {} {network}{}{}\n",
            numbers.join(" "),
            cell.timeout_ms,
            cell.has_cover(),
            cell.flags(is_listed),
            String::from_iter(texts.into_iter().flatten().map(digest))
        )
    };
    let seed = first.seed.map_or("random".into(), |seed| seed.to_string());
    let shared = digest(format!(
        "{} {seed}\n{}",
        first.runtime,
        String::from_iter(all.iter().map(describe))
    ));
    if separate {
        digest(shared + " separate")
    } else {
        shared
    }
}

pub(super) fn find(out: Option<&Path>, cells: &str) -> Result<Option<Unfinished>, Failure> {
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
    matches!(results::load(folder), Ok(Stored::Sweep(sweep)) if !sweep.partial)
}
