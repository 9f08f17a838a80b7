//! `run`: one experiment.

use std::{net::SocketAddr, time::Instant};

use clap::Args;
use panini_results::Run;

use super::{
    checks::CheckFlags, output_flags::OutputFlags, screen, spec_flags::SpecFlags, terminal,
};
use crate::{
    api::Saved,
    exit::{Failure, Outcome, Status},
    interrupt::Interrupt,
    settings::values,
};

#[derive(Args)]
#[command(allow_negative_numbers = true)]
pub struct Flags {
    #[command(flatten)]
    pub(super) spec: SpecFlags,
    #[command(flatten)]
    checks: CheckFlags,
    /// Serve Prometheus metrics here; a bare port means loopback
    #[arg(long, value_name = "ADDR", value_parser = values::listen_address)]
    listen: Option<SocketAddr>,
    #[command(flatten)]
    output: OutputFlags,
}

pub async fn execute(flags: Flags) -> Outcome {
    let (began, interrupt) = (Instant::now(), Interrupt::listen()?);
    let Flags { checks, output, .. } = &flags;
    let Saved {
        result: run,
        folder,
        finished,
    } = measure(&flags, &interrupt).await.inspect_err(|failure| {
        checks.write_failure(&failure.message, output.out.as_deref(), output.json);
    })?;
    let written = checks.write(&run, began.elapsed());
    if checks.takes_stdout() {
        terminal::note(screen::run(&run));
        written?;
    } else {
        written.and(terminal::show(output.json, &run, screen::run(&run)))?;
    }
    terminal::announce(&folder, "");
    Ok(match finished {
        true if run.thresholds_missed.is_empty() => Status::Success,
        false if interrupt.happened() => Status::Interrupted,
        _ => Status::Failed,
    })
}

async fn measure(
    Flags {
        spec,
        checks,
        listen,
        output,
    }: &Flags,
    interrupt: &Interrupt,
) -> Result<Saved<Run>, Failure> {
    let testbed = output.testbed(interrupt).thresholds(checks.thresholds());
    let testbed = listen
        .iter()
        .fold(testbed, |testbed, address| testbed.serve_metrics(*address));
    checks.void_earlier_junit();
    // The files may be meant for the results' folder, so they are checked once that is there.
    let saved = testbed
        .run_if(&spec.spec()?, |folder| {
            checks.check_paths(folder, output.json)
        })
        .await;
    saved.map_err(|error| output.salvage(error))
}
