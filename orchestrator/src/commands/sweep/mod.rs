//! `sweep`: a plan's cells, interleaved on shared clusters, and resumed if it was interrupted.

mod clusters;
mod resume;

use std::{collections::BTreeSet, path::PathBuf};

use clap::Args;
use panini_dashboards::record::{FailedCell, SWEEP_FORMAT, SweepResult};

use super::flags::ExperimentFlags;
use crate::{
    exit::{Failure, Outcome, Status},
    experiment::{self, Experiment, Tally},
    interrupt::Interrupt,
    results::{self, journal, screen},
    runtime::{Platform, RuntimeFlags},
    settings::{self, Cell, Channel, Network, Plan, name_of, values},
    terminal::{self, shell_word},
};

const SEED_HELP: &str = "Drives the messages, the order of rounds and the network's model [default: the plan's, or random]";
const OUT_HELP: &str = "A new folder for the results, or that of an unfinished sweep to resume [default: the latest unfinished one of this plan in results/, or else results/<time>-<id>]";

#[derive(Args)]
#[command(allow_negative_numbers = true)]
#[command(mut_arg("seed", |seed| seed.help(SEED_HELP)), mut_arg("out", |out| out.help(OUT_HELP)))]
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
    #[command(flatten)]
    experiment: ExperimentFlags,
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
    let platform = flags.runtime.choose(reaches, &interrupt).await?;
    let mut tallies = resolve_cover(&plan.cells, &platform);
    let (seed, out) = (
        flags.experiment.seed.or(plan.seed),
        flags.experiment.out.as_deref(),
    );
    let cells = resume::fingerprint(&tallies, &platform, seed, flags.separate);
    let (folder, mut journal, header) = resume::resume_or_begin(out, cells, seed, &mut tallies)?;
    // A fresh id for the containers, since the first part's may still be on their way out.
    let experiment = Experiment {
        id: experiment::new_id(),
        seed: header.seed,
        platform,
        log_folder: folder.logs(),
        interrupt,
        build: journal::build(),
    };
    let errors = clusters::measure(&experiment, &mut tallies, flags.separate, &mut journal).await?;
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
    saved.and(terminal::show(flags.json, &sweep, screen::sweep(&sweep)))?;
    folder.announce(if sweep.partial {
        " The same command resumes the sweep."
    } else {
        ""
    });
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
    Cell::drop_repeats(cells);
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
