//! Runs cells' rounds on a cluster, and keeps count of what came of them.

mod cell_results;
mod context;
mod faults;
mod metrics;
mod needs;
mod order;
mod round;
mod round_reports;
mod round_runner;
mod schedule;
mod single;

use std::time::Instant;

use panini_dashboards::{format, record::Round};

pub use self::{
    cell_results::{CellResults, Entry},
    context::{Ending, Experiment},
    metrics::RunMetrics,
    needs::Needs,
    round_runner::{Played, RoundRunner},
    single::measure,
};
use self::{order::Turn, schedule::Schedule};
use crate::{
    cluster::{self, Cluster},
    exit::Failure,
    progress::{self, Counter},
    settings::{Cell, Network, Reach},
};

/// Is told of every entry before it is counted, with the cell's number.
pub type Recorder<'a> = &'a mut dyn FnMut(usize, &Entry) -> Result<(), Failure>;

impl Experiment {
    /// Starts one cluster for `cells`, runs their missing rounds on it, and removes it.
    /// Set-up time counts from `began`.
    pub async fn run(
        &self,
        all_results: &mut [CellResults],
        cells: &[usize],
        began: Instant,
        record: Recorder<'_>,
    ) -> Result<Ending, Failure> {
        let needs = Needs::of(cells.iter().map(|cell| &all_results[*cell]));
        // A resumed sweep must not replay the delays and losses of its first part.
        let done: usize = all_results.iter().map(CellResults::done).sum();
        self.with_runner(&needs, done as u64, async |runner| {
            self.perform(runner, &needs, all_results, cells, began, record)
                .await
        })
        .await
    }

    /// Starts a cluster, does `work` on it, and removes it. `salt` varies the network's seed.
    pub async fn with_runner(
        &self,
        needs: &Needs,
        salt: u64,
        work: impl AsyncFnOnce(RoundRunner<'_>) -> Result<Ending, Failure>,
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
        progress::note(format!(
            "Starting a sender and {} receivers ({}).",
            needs.receivers,
            self.platform.name()
        ));
        let mut cluster = Cluster::new(runtime, Some(self.log_folder.clone()));
        let set = RoundRunner::set(&mut cluster, needs, self.seed.wrapping_add(salt));
        let ending = match self.interrupt.or(set).await {
            None => Ok(Ending::Interrupted),
            Some(Err(ending)) => Ok(ending),
            Some(Ok(runner)) => work(runner).await,
        };
        cluster.stop_soon();
        ending
    }

    async fn perform(
        &self,
        mut runner: RoundRunner<'_>,
        needs: &Needs,
        all_results: &mut [CellResults],
        cells: &[usize],
        began: Instant,
        record: Recorder<'_>,
    ) -> Result<Ending, Failure> {
        let mut enter = |all_results: &mut [CellResults], cell: usize, entry: Entry| {
            record(cell, &entry).map(|()| all_results[cell].add(entry))
        };
        let setup_ms = began.elapsed().as_secs_f64() * 1e3;
        progress::note(format!("Ready after {}.", format::millis(setup_ms)));
        for cell in cells {
            enter(
                all_results,
                *cell,
                Entry::Started {
                    setup_ms,
                    host: runner.host.clone(),
                    build: self.build.clone(),
                },
            )?;
        }
        let turns = order::turns(all_results, cells, self.seed);
        let (mut counter, mut ending) = (Counter::new("Round", turns.len()), Ending::Finished);
        let mut schedule: Option<(usize, Schedule)> = None;
        for (place, &Turn { cell, index }) in turns.iter().enumerate() {
            let settings = &all_results[cell].cell;
            let message_seed = self.seed
                ^ ((cell as u64) << 32 | index.map_or(u32::MAX.into(), |index| index as u64));
            let played = async {
                let Some(rate) = settings.scenario.rate else {
                    return runner
                        .round(settings, index.map(|index| index + 1), message_seed)
                        .await;
                };
                let (_, under_way) = match schedule.take().filter(|under_way| under_way.0 == cell) {
                    Some(under_way) => schedule.insert(under_way),
                    None => {
                        let count = turns[place..]
                            .iter()
                            .take_while(|turn| turn.cell == cell)
                            .count();
                        schedule.insert((
                            cell,
                            Schedule::begin(
                                &mut runner,
                                round_runner::workload(settings, message_seed),
                                rate,
                                count,
                            )
                            .await,
                        ))
                    }
                };
                // The warm-up's processor time must not count towards the rounds after it.
                Ok(under_way.next(&mut runner, index.is_none()).await)
            };
            let name = index.map_or("A warm-up round".into(), |index| {
                format!("Round {}", index + 1)
            });
            let (
                Played {
                    round, culprits, ..
                },
                cpu,
            ) = match self.interrupt.or(played).await {
                Some(Ok(played)) => played,
                Some(Err(error)) => {
                    ending = Ending::Broken(format!(
                        "{} could not begin: {error:#}",
                        name.to_lowercase()
                    ));
                    break;
                }
                None => {
                    ending = Ending::Interrupted;
                    break;
                }
            };
            counter.advance(announce(&name, &round));
            enter(
                all_results,
                cell,
                if index.is_some() {
                    Entry::Round {
                        round,
                        cpu,
                        culprits,
                    }
                } else {
                    Entry::Warmup(round)
                },
            )?;
            if let Some(reason) = runner.broken() {
                ending = Ending::Broken(reason);
                break;
            }
        }
        drop(schedule);
        if let Some(mib) = runner.peak_rss_mib().await {
            // The peak is the cluster's, so it says nothing of the smaller cells that shared it.

            let cells: Vec<usize> = cells
                .iter()
                .copied()
                .filter(|cell| needs.are_set_by(&all_results[*cell].cell))
                .collect();
            cells.iter().try_for_each(|cell| {
                enter(all_results, *cell, Entry::Memory { peak_rss_mib: mib })
            })?;
        }
        if let Some(placement) = runner.placement().await {
            for cell in cells {
                enter(all_results, *cell, Entry::Placed(placement.clone()))?;
            }
        }
        for cell in cells {
            let Cell { receivers, .. } = all_results[*cell].cell;
            if all_results[*cell].cell.nym().is_some() {
                let mut parties = runner.parties();
                parties.truncate(1 + receivers);
                enter(
                    all_results,
                    *cell,
                    Entry::Gateways(runner.cluster.gateways.among(&parties)),
                )?;
            }
        }
        Ok(ending)
    }
}

/// Says at once why a round failed, and returns a few words for the progress bar.
fn announce(name: &str, round: &Round) -> String {
    let Some(cause) = &round.cause else {
        return round.latency_ms.map(format::millis).unwrap_or_default();
    };
    let under = match round.faults.join(", ") {
        faults if faults.is_empty() => faults,
        faults => format!(" under {faults}"),
    };
    progress::note(format!(
        "{name} failed ({cause}){under}: {}",
        round.detail.as_deref().unwrap_or_default()
    ));
    cause.clone()
}
