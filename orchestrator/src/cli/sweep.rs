//! `sweep`: a plan's cells, interleaved on shared clusters, and resumed if it was interrupted.

use crate::sweep::{self, Request, Swept};
use std::path::PathBuf;

use clap::Args;

use super::flags::{ExperimentFlags, GatewayFlags, NymNodeFlag};
use crate::{
    cli::flags::RuntimeFlags,
    cli::screen,
    cli::terminal::{self},
    exit::{Failure, Outcome, Status},
    interrupt::Interrupt,
    results::{self},
    settings::{Carrier, Cell, Network, Plan, values},
};

const SEED_HELP: &str = "Drives the messages, the order of rounds and the network's model [default: the plan's, or random]";
const OUT_HELP: &str = "A new folder for the results, or that of an unfinished sweep to resume [default: the latest unfinished one of this plan in results/, or else results/<time>-<id>]";

#[derive(Args)]
#[command(allow_negative_numbers = true)]
#[command(mut_arg("seed", |seed| seed.help(SEED_HELP)), mut_arg("out", |out| out.help(OUT_HELP)))]
pub struct Flags {
    /// `paper`, `channels`, `load`, `large`, or the path of a TOML plan
    plan: PathBuf,
    /// Rounds in each cell [default: the plan's, or 16]
    #[arg(long, value_name = "R", value_parser = values::rounds)]
    rounds: Option<usize>,
    /// The anonymous channel of every cell [default: the plan's]
    #[arg(long, value_enum, ignore_case = true)]
    channel: Option<Carrier>,
    #[command(flatten)]
    runtime: RuntimeFlags,
    #[command(flatten)]
    nym_node: NymNodeFlag,
    #[command(flatten)]
    gateways: GatewayFlags,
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
    flags
        .gateways
        .apply(plan.cells.iter_mut().filter_map(Cell::nym_mut))?;
    flags
        .nym_node
        .apply(plan.cells.iter_mut().filter_map(Cell::nym_mut))
        .await?;
    let interrupt = Interrupt::listen()?;
    let networks: Vec<&Network> = plan.cells.iter().filter_map(Cell::nym).collect();
    let platform = flags.runtime.choose(&networks, &interrupt).await?;
    let request = Request {
        source: &flags.plan,
        channel: flags.channel,
        separate: flags.separate,
        seed: flags.experiment.seed.or(plan.seed),
        out: flags.experiment.out.as_deref(),
        plan,
    };
    let Swept {
        sweep: whole,
        folder,
        numbers,
    } = sweep::run(request, platform, interrupt.clone()).await?;
    let (saved, sweep) = (
        results::save_sweep(&folder.path, &whole, &numbers),
        &whole.sweep,
    );
    saved.and(terminal::show(flags.json, &whole, screen::sweep(sweep)))?;
    terminal::announce(
        &folder,
        if sweep.partial {
            " The same command resumes the sweep."
        } else {
            ""
        },
    );
    Ok(
        match (
            interrupt.happened(),
            sweep.partial || sweep.runs.iter().any(|run| run.failed > 0),
        ) {
            (true, _) => Status::Interrupted,
            (false, true) => Status::Failed,
            (false, false) => Status::Success,
        },
    )
}

/// Cells that differed only in their channel, or in a network that they no longer use, become one.
fn move_to(channel: Carrier, cells: &mut Vec<Cell>) -> Result<(), Failure> {
    for cell in cells.iter_mut() {
        cell.channel = channel;
        cell.check("").map_err(|reason| {
            Failure::input(format!("{reason}. Change the plan, or leave --channel out"))
        })?;
    }
    Cell::drop_repeats(cells);
    Ok(())
}
