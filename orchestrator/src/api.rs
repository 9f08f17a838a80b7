//! Running an experiment from Rust.

use std::{
    fmt,
    path::PathBuf,
    time::{Duration, Instant},
};

use panini_results::record::RunResult;

use crate::{
    cli, cluster,
    exit::Failure,
    experiment::{self, Experiment},
    ids,
    interrupt::Interrupt,
    results::{self, Folder},
    runtime::{Choice, Kind},
    settings::{Carrier, Cell, Cover, Network, ShuffleSettings, values},
};

/// One experiment. Start from the default, which is that of `orchestrator run`, and change the fields
/// that you need to.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Settings {
    /// The possible receivers, up to 1,024.
    pub receivers: usize,
    /// How many of them get each message.
    pub actual: usize,
    /// The message's size in bytes, up to 16 MiB.
    pub size: usize,
    /// How many anycasts are measured.
    pub rounds: usize,
    /// The protocol's timeout T.
    pub timeout: Duration,
    /// What carries the receivers' keys.
    pub channel: Carrier,
    /// `local`, `nym-node`, `paper`, `mainnet`, `sandbox`, a directory's URL, or the path of a profile.
    pub network: String,
    /// Whether Nym's cover traffic is on. By default it is where the host has the cores for it.
    pub cover: Option<bool>,
    /// Where the nodes run.
    pub runtime: Kind,
    /// Drives the messages and the network's model, never keys. By default it is random.
    pub seed: Option<u64>,
    /// A new or empty folder for the results. By default it is `results/<time>-<id>`.
    pub out: Option<PathBuf>,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            receivers: 8,
            actual: 1,
            size: 512,
            rounds: 16,
            timeout: Duration::from_secs(10),
            channel: Carrier::NYM,
            network: "local".into(),
            cover: None,
            runtime: Kind::Auto,
            seed: None,
            out: None,
        }
    }
}

/// Why an experiment could not be run or saved. Its text names the cause and the fix.
#[derive(Debug)]
pub struct Error(Failure);

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0.message)
    }
}

impl std::error::Error for Error {}

/// Call this first in `main`. Each node is a copy of the running program, started with `node` or `hub`
/// as its first argument. In such a copy this does the node's work, and never returns.
pub fn serve_if_node() {
    let first = std::env::args_os().nth(1);
    if first.is_some_and(|first| first == "node" || first == "hub") {
        cli::main();
    }
}

/// Runs one experiment, removes its nodes, and saves the same files as `orchestrator run`. Rounds that
/// fail are in the result, and are no error.
pub async fn run(settings: &Settings) -> Result<RunResult, Error> {
    let began = Instant::now();
    panini_cli::process::prepare();
    let cell = settings
        .cell()
        .map_err(|reason| Error(Failure::input(reason)))?;
    let (id, interrupt) = (ids::new_id(), Interrupt::default());
    let folder = Folder::claim(settings.out.as_deref(), &id, cell.rounds).map_err(Error)?;
    let measure = async {
        let choice = Choice {
            runtime: settings.runtime,
            image: None,
        };
        let experiment = Experiment {
            id,
            seed: settings.seed.unwrap_or_else(ids::new_seed),
            platform: choice.choose(cell.nym().as_slice(), &interrupt).await?,
            log_folder: folder.logs(),
            interrupt,
            build: None,
        };
        experiment::measure(&experiment, cell, began, |_| ()).await
    };
    let measured = measure.await;
    cluster::all_removed().await;
    let (result, _) = measured.inspect_err(|_| folder.abandon()).map_err(Error)?;
    results::save_run(&folder.path, &result).map_err(Error)?;
    Ok(result.run)
}

impl Settings {
    /// Each value passes the same check as its flag.
    fn cell(&self) -> Result<Cell, String> {
        let named = |name: &'static str| move |reason: String| format!("{name}: {reason}");
        let timeout = format!("{}ms", self.timeout.as_millis());
        let cell = Cell {
            receivers: values::receivers(&self.receivers.to_string())
                .map_err(named("receivers"))?,
            actual: values::receivers(&self.actual.to_string()).map_err(named("actual"))?,
            size: values::message_size(&self.size.to_string()).map_err(named("size"))?,
            rounds: values::rounds(&self.rounds.to_string()).map_err(named("rounds"))?,
            timeout: values::timeout(&timeout).map_err(named("timeout"))?,
            network: Network::parse(&self.network).map_err(named("network"))?,
            channel: self.channel,
            shuffle: ShuffleSettings::default(),
            cover: self.cover.map_or(
                Cover::Auto,
                |is_on| if is_on { Cover::On } else { Cover::Off },
            ),
            copies: 1,
            prepared: false,
            faults: Vec::new(),
            scenario: Default::default(),
        };
        cell.check("").map(|()| cell)
    }
}
