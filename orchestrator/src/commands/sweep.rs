//! `sweep`: a plan's cells, interleaved on shared clusters, and resumed if it was interrupted.

use std::{
    collections::{BTreeMap, BTreeSet, HashSet, VecDeque},
    fs,
    path::{Path, PathBuf},
    time::Instant,
};

use clap::Args;
use panini_dashboards::record::{FailedCell, SWEEP_FORMAT, SweepResult};

use crate::{
    cluster,
    control::digest,
    exit::{Failure, Outcome, Status},
    experiment::{self, Ending, Experiment, Tally},
    interrupt::Interrupt,
    results::{
        self, Folder,
        journal::{self, Header, Journal, Past},
        screen, shell_word,
    },
    runtime::{Platform, RuntimeFlags},
    settings::{self, Cell, Channel, Network, Plan, name_of, values},
    terminal,
};

/// How often a cluster that lost a node is started again, before its cells are given up.
const MAX_RESTARTS: usize = 2;

#[derive(Args)]
#[command(allow_negative_numbers = true)]
pub struct Flags {
    /// `paper`, or the path of a TOML plan
    plan: PathBuf,
    /// Rounds in each cell [default: the plan's, or 16]
    #[arg(long, value_name = "R", value_parser = values::rounds)]
    rounds: Option<usize>,
    /// The anonymous channel of every cell [default: the plan's]
    #[arg(long, value_enum, ignore_case = true)]
    channel: Option<Channel>,
    #[command(flatten)]
    runtime: RuntimeFlags,
    /// Start a cluster for each number of receivers, to compare their set-up time and memory
    #[arg(long)]
    separate: bool,
    /// Drives the messages, the order of rounds and the network's model [default: the plan's, or random]
    #[arg(long, value_name = "S", value_parser = values::seed)]
    seed: Option<u64>,
    /// A new folder for the results, or that of an unfinished sweep to resume [default: the latest
    /// unfinished one of this plan in results/, or else results/<time>-<id>]
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
    /// Print sweep.json instead of the table
    #[arg(long)]
    json: bool,
}

pub async fn execute(flags: Flags) -> Outcome {
    let mut plan = Plan::load(&flags.plan, flags.rounds).map_err(Failure::input)?;
    if let Some(channel) = flags.channel {
        move_to(channel, &mut plan.cells)?;
    }
    let interrupt = Interrupt::listen()?;
    let reaches = plan.cells.iter().filter_map(Cell::nym).map(Network::reach);
    let platform = interrupt
        .or(flags.runtime.choose(reaches))
        .await
        .ok_or_else(Failure::interrupted)??;
    let mut tallies = resolve_cover(&plan.cells, &platform);
    let seed = flags.seed.or(plan.seed);
    let mut cells = fingerprint(&tallies, &platform, seed);
    if flags.separate {
        cells = digest(cells + " separate");
    }
    let (folder, mut journal, header) = match find_unfinished(flags.out.as_deref(), &cells)? {
        Some((path, mut journal, past)) => {
            terminal::note(format!(
                "Resuming the sweep in {}, where {} of {} rounds are done.",
                path.display(),
                past.rounds(),
                past.header.rounds
            ));
            journal.resume(&past)?;
            for (cell, entry) in past.entries {
                tallies
                    .get_mut(cell)
                    .into_iter()
                    .for_each(|tally| tally.add(entry.clone()));
            }
            (Folder::reopen(path), journal, past.header)
        }
        None => {
            let rounds = tallies.iter().map(Tally::missing).sum();
            let header = Header::new(
                experiment::new_id(),
                seed.unwrap_or_else(experiment::new_seed),
                cells,
                rounds,
            );
            let folder = Folder::claim(flags.out.as_deref(), &header.id, rounds)?;
            let journal = Journal::create(&folder.path, &header)?;
            (folder, journal, header)
        }
    };
    // A fresh id for the containers, since the first part's may still be on their way out.
    let experiment = Experiment {
        id: experiment::new_id(),
        seed: header.seed,
        platform,
        log_folder: folder.logs(),
        interrupt,
    };
    let mut errors = BTreeMap::new();
    let mut groups = share_clusters(&tallies, flags.separate);
    while let Some(cells) = groups.pop_front() {
        groups.extend(
            work_through(&experiment, &mut tallies, cells, &mut journal, &mut errors).await?,
        );
    }
    let numbers: Vec<usize> = (1..=tallies.len())
        .filter(|number| tallies[number - 1].done() > 0)
        .collect();
    if let (true, Some(error)) = (numbers.is_empty(), errors.values().next()) {
        journal.discard();
        folder.abandon();
        return Err(Failure::start(error));
    }
    let failed_cell = |(cell, error): (usize, String)| FailedCell {
        config: tallies[cell].config(&experiment.platform, header.seed),
        error,
    };
    let sweep = SweepResult {
        format: SWEEP_FORMAT,
        command: format!(
            "orchestrator sweep {} --rounds {} --runtime {}{}{} --seed {}",
            shell_word(&flags.plan.to_string_lossy()),
            header.rounds / tallies.len(),
            experiment.platform.name(),
            flags
                .channel
                .map(|channel| format!(" --channel {}", name_of(&channel)))
                .unwrap_or_default(),
            if flags.separate { " --separate" } else { "" },
            header.seed
        ),
        name: plan.name,
        plan: plan.text,
        partial: tallies.iter().any(|tally| tally.missing() > 0),
        runs: numbers
            .iter()
            .map(|number| {
                tallies[number - 1].result(&experiment, format!("{}-{number}", header.id))
            })
            .collect(),
        failed_cells: errors.into_iter().map(failed_cell).collect(),
    };
    let saved = results::save_sweep(&folder.path, &sweep, &numbers);
    saved.and(if flags.json {
        terminal::print_json(&sweep)
    } else {
        terminal::print(screen::sweep(&sweep))
    })?;
    let resume = if sweep.partial {
        " The same command resumes the sweep."
    } else {
        ""
    };
    terminal::note(format!(
        "\nResults are in {}; open {} there.{resume}",
        folder.path.display(),
        results::REPORT
    ));
    Ok(
        match (
            experiment.interrupt.happened(),
            sweep.partial || sweep.runs.iter().any(|run| run.failed > 0),
        ) {
            (true, _) => Status::Interrupted,
            (false, true) => Status::Failed,
            (false, false) => Status::Success,
        },
    )
}

/// Cells that differed only in their channel, or in a network that they no longer use, become one.
fn move_to(channel: Channel, cells: &mut Vec<Cell>) -> Result<(), Failure> {
    for cell in cells.iter_mut() {
        cell.channel = channel;
        cell.check("").map_err(|reason| {
            Failure::input(format!("{reason}. Change the plan, or leave --channel out"))
        })?;
    }
    let mut seen = HashSet::new();
    cells.retain(|cell| {
        let network = cell.nym().map(|network| (network.name(), cell.cover));
        seen.insert((cell.receivers, cell.size, cell.actual, network))
    });
    Ok(())
}

/// `auto` is resolved for the largest cell, or small cells would differ from large ones in cover too.
fn resolve_cover(cells: &[Cell], platform: &Platform) -> Vec<Tally> {
    let clients = cells
        .iter()
        .filter(|cell| cell.nym().is_some())
        .map(|cell| cell.receivers + 1)
        .max()
        .unwrap_or(0);
    let mut notices = BTreeSet::new();
    let tally = |cell: &Cell| {
        let (cover, reason) = cell.cover.resolve(&cell.network, clients, platform.cores());
        notices.extend(
            cell.nym()
                .into_iter()
                .flat_map(|network| {
                    [
                        reason.clone(),
                        settings::traffic_notice(network, cover, clients),
                    ]
                })
                .flatten(),
        );
        Tally::new(cell.clone(), cover)
    };
    let tallies = cells.iter().map(tally).collect();
    notices.into_iter().for_each(terminal::note);
    tallies
}

/// Journals store this, so it must stay the same for the same cells.
fn fingerprint(tallies: &[Tally], platform: &Platform, seed: Option<u64>) -> String {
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
    digest(format!(
        "{} {seed}\n{}",
        platform.name(),
        tallies.iter().map(describe).collect::<String>()
    ))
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
