//! `run`: one experiment.

use std::{
    net::SocketAddr,
    path::PathBuf,
    time::{Duration, Instant},
};

use axum::{Router, response::Redirect, routing::get};
use clap::Args;
use panini_dashboards::record::RunResult;

use super::NetworkFlags;
use crate::{
    exit::{Failure, Outcome, Status},
    experiment::{self, Ending, Entry, Experiment, RunMetrics, Tally},
    interrupt::Interrupt,
    metrics,
    results::{self, CheckFlags, Folder, screen},
    runtime::RuntimeFlags,
    settings::{self, Cell, Channel, Fault, Network, values},
    terminal,
};

/// The flags that say what is measured.
#[derive(Args)]
pub struct CellFlags {
    /// Possible receivers, up to 1024
    #[arg(long, value_name = "L", default_value = "8", value_parser = values::receivers)]
    receivers: usize,
    /// Message size, up to 16 MiB
    #[arg(long, value_name = "BYTES", default_value = "512", value_parser = values::message_size)]
    size: usize,
    /// Actual receivers
    #[arg(long, value_name = "N", default_value = "1", value_parser = values::receivers)]
    actual: usize,
    /// Measured anycasts
    #[arg(long, value_name = "R", default_value = "16", value_parser = values::rounds)]
    rounds: usize,
    /// The protocol's timeout T
    #[arg(long, value_name = "T", default_value = "10s", value_parser = values::timeout)]
    timeout: Duration,
    #[command(flatten)]
    network: NetworkFlags,
    /// The anonymous channel
    #[arg(long, value_enum, ignore_case = true, default_value = "nym")]
    channel: Channel,
    /// How many times each key is sent over Nym, up to 8
    #[arg(long, value_name = "C", default_value = "1", value_parser = values::copies)]
    copies: usize,
    /// Collect keys before each round, and time the distribution alone
    #[arg(long)]
    prepared: bool,
}

impl CellFlags {
    pub fn cell(&self) -> Result<Cell, Failure> {
        let Self {
            receivers,
            size,
            actual,
            rounds,
            timeout,
            channel,
            copies,
            prepared,
            ..
        } = *self;
        let NetworkFlags { network, cover } = &self.network;
        let cell = Cell {
            receivers,
            size,
            actual,
            rounds,
            timeout,
            network: network.clone(),
            channel,
            cover: *cover,
            copies,
            prepared,
            faults: Vec::new(),
        };
        cell.check("--").map_err(Failure::input)?;
        Ok(cell)
    }
}

#[derive(Args)]
#[command(allow_negative_numbers = true)]
pub struct Flags {
    #[command(flatten)]
    cell: CellFlags,
    #[command(flatten)]
    runtime: RuntimeFlags,
    /// Break something in one round, or in all: kill-receiver, pause-receiver, kill-mix, kill-gateway,
    /// loss=5%, forge-key, double-submit, replay, tamper, bad-signature or wrong-ring. May repeat
    #[arg(long = "fault", value_name = "KIND[@ROUND]", value_parser = Fault::parse)]
    faults: Vec<Fault>,
    #[command(flatten)]
    checks: CheckFlags,
    /// Drives the messages and the network's model, never keys [default: random]
    #[arg(long, value_name = "S", value_parser = values::seed)]
    seed: Option<u64>,
    /// A new or empty folder for the results [default: results/<time>-<id>]
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
    /// Serve Prometheus metrics here; a bare port means loopback
    #[arg(long, value_name = "ADDR", value_parser = values::listen_address)]
    listen: Option<SocketAddr>,
    /// Print result.json instead of the summary
    #[arg(long)]
    json: bool,
}

pub async fn execute(flags: Flags, began: Instant) -> Outcome {
    let cell = Cell {
        faults: flags.faults.clone(),
        ..flags.cell.cell()?
    };
    cell.check("--").map_err(Failure::input)?;
    let interrupt = Interrupt::listen()?;
    let id = experiment::new_id();
    let folder = Folder::claim(flags.out.as_deref(), &id, cell.rounds)?;
    // After the claim, since the files may be meant for that folder.
    flags
        .checks
        .check_paths()
        .inspect_err(|_| folder.abandon())?;
    let (mut result, ending) = measure(&flags, cell, id, &folder, interrupt, began)
        .await
        .inspect_err(|_| folder.abandon())?;
    result.thresholds_missed = flags.checks.missed_by(&result);
    let saved = results::save_run(&folder.path, &result).and(flags.checks.write(&result));
    saved.and(if flags.json {
        terminal::print_json(&result)
    } else {
        terminal::print(screen::run(&result))
    })?;
    terminal::note(format!(
        "\nResults are in {}; open {} there.",
        folder.path.display(),
        results::REPORT
    ));
    Ok(match ending {
        Ending::Interrupted => Status::Interrupted,
        Ending::Finished if result.thresholds_missed.is_empty() => Status::Success,
        _ => Status::Failed,
    })
}

async fn measure(
    flags: &Flags,
    cell: Cell,
    id: String,
    folder: &Folder,
    interrupt: Interrupt,
    began: Instant,
) -> Result<(RunResult, Ending), Failure> {
    let mut registry = metrics::registry();
    let counters = RunMetrics::new(&mut registry, &cell);
    let _server = match flags.listen {
        Some(listen) => Some(
            metrics::serve(
                listen,
                registry,
                Router::new().route("/", get(Redirect::temporary("/metrics"))),
            )
            .await?,
        ),
        None => None,
    };
    let platform = interrupt
        .or(flags.runtime.choose(cell.nym().map(Network::reach)))
        .await
        .ok_or_else(Failure::interrupted)??;
    if let Some(fault) = cell
        .faults
        .iter()
        .find(|fault| fault.kind.needs_signals())
        .filter(|_| !platform.can_signal())
    {
        return Err(Failure::input(format!(
            "--fault {fault} stops and starts single nodes, which the {} runtime cannot do; use --runtime docker or process",
            platform.name()
        )));
    }
    let (cover, reason) = cell
        .cover
        .resolve(&cell.network, cell.receivers + 1, platform.cores());
    match cell.nym() {
        Some(network) => reason
            .into_iter()
            .chain(settings::traffic_notice(network, cover, cell.receivers + 1))
            .for_each(terminal::note),
        None => terminal::note(
            "The shuffle uses no Nym network, so --network, --cover and --copies have no effect.",
        ),
    }
    let seed = flags.seed.unwrap_or_else(experiment::new_seed);
    let experiment = Experiment {
        id,
        seed,
        platform,
        log_folder: folder.logs(),
        interrupt,
    };
    let mut tallies = [Tally::new(cell, cover)];
    let mut count = |_: usize, entry: &Entry| {
        if let Entry::Round { round, .. } = entry {
            counters.count(round);
        }
        Ok(())
    };
    if tallies[0]
        .cell
        .faults
        .iter()
        .any(|fault| fault.kind.needs_rigging())
    {
        tallies[0].warnings.push("For these faults the testbed relays every link, which adds a little to the latency of all rounds.".into());
    }
    let ending = experiment
        .conduct(&mut tallies, &[0], began, &mut count)
        .await?;
    let [tally] = &mut tallies;
    match &ending {
        Ending::NotStarted { error, .. } | Ending::TooLarge(error) => {
            return Err(Failure::start(error));
        }
        Ending::Broken(reason) => tally
            .warnings
            .push(format!("The run was ended because {reason}.")),
        Ending::Finished | Ending::Interrupted => {}
    }
    Ok((tally.result(&experiment, experiment.id.clone()), ending))
}
