//! `sweep`: a plan's cells, interleaved on shared clusters, and resumed if it was interrupted.

use std::path::PathBuf;

use clap::Args;
use panini_results::Spec;

use super::{
    output_flags::OutputFlags,
    screen,
    spec_flags::{Selection, SpecFlags},
    terminal,
};
use crate::{
    api::Saved,
    exit::{Outcome, Status},
    interrupt::Interrupt,
    settings::Plan,
};

const OUT_HELP: &str = "A new folder for the results, or that of an unfinished sweep to resume [default: the latest unfinished one of this plan in results/, or else results/<time>-<id>]";

pub(super) struct Overrides;

impl Selection for Overrides {
    fn has(_: &str) -> bool {
        true
    }

    fn defaults() -> Option<Spec> {
        None
    }
}

#[derive(Args)]
#[command(allow_negative_numbers = true, mut_arg("out", |out| out.help(OUT_HELP)))]
#[command(mut_arg("runtime", |flag| flag.help("Where nodes run [default: auto, unless the plan says]")))]
pub struct Flags {
    /// `anonymity`, `baselines`, `paper`, `channels`, `load`, `large`, or the path of a TOML plan
    plan: PathBuf,
    /// Start a cluster for each number of receivers, to compare their set-up time and memory
    #[arg(long)]
    separate: bool,
    #[command(flatten)]
    output: OutputFlags,
    #[command(
        flatten,
        next_help_heading = "Settings for every cell, in place of the plan's"
    )]
    overrides: SpecFlags<Overrides>,
}

pub async fn execute(
    Flags {
        plan,
        separate,
        output,
        overrides,
    }: Flags,
) -> Outcome {
    let plan = Plan::load(&plan, &overrides.given())?.separate(separate);
    let interrupt = Interrupt::listen()?;
    let swept = output.testbed(&interrupt).sweep(&plan).await;
    let Saved {
        result: sweep,
        folder,
        finished,
    } = swept.map_err(|error| output.salvage(error))?;
    terminal::show(output.json, &sweep, screen::sweep(&sweep))?;
    terminal::announce(
        &folder,
        if finished {
            ""
        } else {
            " The same command resumes the sweep."
        },
    );
    Ok(
        match finished && sweep.runs.iter().all(|run| run.failed == 0) {
            _ if interrupt.happened() => Status::Interrupted,
            true => Status::Success,
            false => Status::Failed,
        },
    )
}
