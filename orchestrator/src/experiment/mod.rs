//! Runs cells' rounds on a cluster, and keeps count of what came of them.

mod accounts;
mod faults;
mod metrics;
mod needs;
mod round;
mod stage;
mod tally;

use std::{path::PathBuf, time::Instant};

use panini_dashboards::{
    format,
    record::{Round, Versions},
};
use rand::{SeedableRng, seq::SliceRandom};
use rand_chacha::ChaCha8Rng;

pub use self::{
    metrics::RunMetrics,
    needs::Needs,
    stage::Stage,
    tally::{Entry, Tally},
};
use crate::{
    cluster::{self, Cluster},
    exit::Failure,
    interrupt::Interrupt,
    runtime::Platform,
    settings::{Network, Reach},
    terminal::{self, Progress},
};

/// What all cells of one command share.
pub struct Experiment {
    pub id: String,
    pub seed: u64,
    pub platform: Platform,
    pub log_folder: PathBuf,
    pub interrupt: Interrupt,
    /// A digest of this executable, where another build may resume the work.
    pub build: Option<String>,
}

/// Is told of every entry before it is counted, with the cell's number.
pub type Recorder<'a> = &'a mut dyn FnMut(usize, &Entry) -> Result<(), Failure>;

/// Why a cluster's work ended.
pub enum Ending {
    Finished,
    Interrupted,
    /// `receivers_to_blame`: a cluster with fewer receivers might start.
    NotStarted {
        error: String,
        receivers_to_blame: bool,
    },
    /// The host cannot carry the cluster.
    TooLarge(String),
    /// A node is gone or frozen, so further rounds would only fail.
    Broken(String),
}

pub fn new_id() -> String {
    hex::encode(rand::random::<[u8; 4]>())
}

/// Small enough to survive tools that read JSON numbers as floats.
pub fn new_seed() -> u64 {
    rand::random::<u32>().into()
}

impl Experiment {
    pub fn versions(&self) -> Versions {
        Versions {
            testbed: env!("CARGO_PKG_VERSION").into(),
            nym_sdk: panini_node::nym::SDK_VERSION.into(),
            docker: self.platform.docker_version(),
        }
    }

    /// Starts one cluster for `cells`, runs their missing rounds on it, and removes it.
    /// Set-up time counts from `began`.
    pub async fn conduct(
        &self,
        tallies: &mut [Tally],
        cells: &[usize],
        began: Instant,
        record: Recorder<'_>,
    ) -> Result<Ending, Failure> {
        let needs = Needs::of(cells.iter().map(|cell| &tallies[*cell]));
        // A resumed sweep must not replay the delays and losses of its first part.
        let done: usize = tallies.iter().map(Tally::done).sum();
        self.on_stage(&needs, done as u64, async |stage| {
            self.perform(stage, &needs, tallies, cells, began, record)
                .await
        })
        .await
    }

    /// Starts a cluster, does `work` on it, and removes it. `salt` varies the network's seed.
    pub async fn on_stage(
        &self,
        needs: &Needs,
        salt: u64,
        work: impl AsyncFnOnce(Stage<'_>) -> Result<Ending, Failure>,
    ) -> Result<Ending, Failure> {
        let reach = needs
            .network
            .as_ref()
            .map_or(Reach::Internal, Network::reach);
        cluster::all_removed().await;
        let runtime = self.platform.runtime(&self.id, reach);
        if let Err(error) = runtime.check_capacity(needs.nodes(), needs.bytes_each()) {
            return Ok(Ending::TooLarge(format!("{error:#}")));
        }
        terminal::note(format!(
            "Starting a sender and {} receivers ({}).",
            needs.receivers,
            self.platform.name()
        ));
        let mut cluster = Cluster::new(runtime, Some(self.log_folder.clone()));
        let set = Stage::set(&mut cluster, needs, self.seed.wrapping_add(salt));
        let ending = match self.interrupt.or(set).await {
            None => Ok(Ending::Interrupted),
            Some(Err(ending)) => Ok(ending),
            Some(Ok(stage)) => work(stage).await,
        };
        cluster.stop_soon();
        ending
    }

    async fn perform(
        &self,
        mut stage: Stage<'_>,
        needs: &Needs,
        tallies: &mut [Tally],
        cells: &[usize],
        began: Instant,
        record: Recorder<'_>,
    ) -> Result<Ending, Failure> {
        let mut enter = |tallies: &mut [Tally], cell: usize, entry: Entry| {
            record(cell, &entry).map(|()| tallies[cell].add(entry))
        };
        let setup_ms = began.elapsed().as_secs_f64() * 1e3;
        terminal::note(format!("Ready after {}.", format::millis(setup_ms)));
        for cell in cells {
            enter(
                tallies,
                *cell,
                Entry::Started {
                    setup_ms,
                    host: stage.host.clone(),
                    build: self.build.clone(),
                },
            )?;
        }
        let mut progress = Progress::new(
            "Round",
            cells.iter().map(|cell| tallies[*cell].missing()).sum(),
        );
        let mut ending = Ending::Finished;
        for (cell, index) in interleave(tallies, cells, self.seed) {
            let message_seed = self.seed ^ ((cell as u64) << 32 | index as u64);
            let played = stage.round(&tallies[cell].cell, index + 1, message_seed);
            let (round, cpu) = match self.interrupt.or(played).await {
                Some(Ok(played)) => played,
                Some(Err(error)) => {
                    ending = Ending::Broken(format!(
                        "the faults of round {} could not be set up: {error:#}",
                        index + 1
                    ));
                    break;
                }
                None => {
                    ending = Ending::Interrupted;
                    break;
                }
            };
            progress.advance(announce(index, &round));
            enter(tallies, cell, Entry::Round { round, cpu })?;
            if let Some(reason) = stage.broken() {
                ending = Ending::Broken(reason);
                break;
            }
        }
        if let Some(mib) = stage.peak_rss_mib().await {
            // The peak is the cluster's, so it says nothing of the smaller cells that shared it.

            let cells: Vec<usize> = cells
                .iter()
                .copied()
                .filter(|cell| needs.are_set_by(&tallies[*cell].cell))
                .collect();
            cells
                .iter()
                .try_for_each(|cell| enter(tallies, *cell, Entry::Memory { peak_rss_mib: mib }))?;
        }
        if let Some(placement) = stage.placement().await {
            for cell in cells {
                enter(tallies, *cell, Entry::Placed(placement.clone()))?;
            }
        }
        Ok(ending)
    }
}

/// The missing rounds, as pairs of cell and round. Each pass gives every cell one round, in a fresh
/// order, so that drift of the network or the host falls on all cells alike.
fn interleave(tallies: &[Tally], cells: &[usize], seed: u64) -> Vec<(usize, usize)> {
    let mut rng = ChaCha8Rng::seed_from_u64(seed);
    let passes = cells
        .iter()
        .map(|cell| tallies[*cell].cell.rounds)
        .max()
        .unwrap_or(0);
    let mut order = Vec::new();
    for pass in 0..passes {
        let mut turn = cells.to_vec();
        turn.shuffle(&mut rng);
        turn.retain(|cell| (tallies[*cell].done()..tallies[*cell].cell.rounds).contains(&pass));
        order.extend(turn.into_iter().map(|cell| (cell, pass)));
    }
    order
}

/// Says at once why a round failed, and returns a few words for the progress bar.
fn announce(index: usize, round: &Round) -> String {
    let Some(cause) = &round.cause else {
        return round.latency_ms.map(format::millis).unwrap_or_default();
    };
    let under = match round.faults.join(", ") {
        faults if faults.is_empty() => faults,
        faults => format!(" under {faults}"),
    };
    terminal::note(format!(
        "Round {} failed ({cause}){under}: {}",
        index + 1,
        round.detail.as_deref().unwrap_or_default()
    ));
    cause.clone()
}
