//! Runs, sweeps and audits.

use std::{
    cell::OnceCell,
    net::SocketAddr,
    path::{Path, PathBuf},
    time::Instant,
};

use axum::{Router, response::Redirect, routing::get};
use panini_results::{Audit, AuditSpec, Run, Spec, Stored, Sweep};

use super::error::Error;
use crate::{
    audit::{self, Adversary, Rules},
    cluster,
    engine::{self, Ending, Experiment, RunMetrics, Thresholds, sweep::Swept},
    exit::Failure,
    ids,
    interrupt::Interrupt,
    metrics,
    results::{self, Folder},
    runtime,
    settings::{self, Plan, RunSettings},
};

/// Runs experiments as `orchestrator` does: it starts their nodes, removes them again, and saves the
/// same files. Rounds that fail are in the result, and are no error.
#[derive(Clone, Default)]
pub struct Testbed {
    out: Option<PathBuf>,
    listen: Option<SocketAddr>,
    thresholds: Option<Thresholds>,
    interrupt: Interrupt,
    returns_early: bool,
}

/// A result, and where its files are.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Saved<T> {
    /// All that the folder's JSON file holds.
    pub result: T,
    /// The folder.
    pub folder: PathBuf,
    /// Nothing cut it short: no node was lost, and no signal came.
    pub finished: bool,
}

impl Testbed {
    /// One that saves each result in a new folder, `results/<time>-<id>`.
    pub fn new() -> Self {
        Self::default()
    }

    /// Saves in this folder, which must be new or empty, or hold an unfinished sweep of the same plan.
    pub fn out(self, folder: impl Into<PathBuf>) -> Self {
        Self {
            out: Some(folder.into()),
            ..self
        }
    }

    /// Serves a run's Prometheus metrics at this address while it lasts.
    pub fn serve_metrics(self, address: SocketAddr) -> Self {
        Self {
            listen: Some(address),
            ..self
        }
    }

    /// Holds a run to these limits. Its result names those that it missed.
    pub fn thresholds(self, thresholds: Thresholds) -> Self {
        Self {
            thresholds: Some(thresholds),
            ..self
        }
    }

    /// For a program that stops at a signal, and that itself awaits the removal of the nodes once it has
    /// printed the result.
    pub(crate) fn for_program(self, interrupt: Interrupt) -> Self {
        Self {
            interrupt,
            returns_early: true,
            ..self
        }
    }

    async fn await_removal(&self) {
        if !self.returns_early {
            cluster::all_removed().await;
        }
    }

    /// Runs one experiment.
    pub async fn run(&self, spec: &Spec) -> Result<Saved<Run>, Error> {
        self.run_if(spec, |_| Ok(())).await
    }

    /// `approve` sees the results' folder once it is there, and before any node starts.
    pub(crate) async fn run_if(
        &self,
        spec: &Spec,
        approve: impl FnOnce(&Folder) -> Result<(), Failure>,
    ) -> Result<Saved<Run>, Error> {
        let (began, settings) = (Instant::now(), settings::check(spec).await?);
        let details = OnceCell::new();
        let measure = async |id: String, folder: &Folder| {
            approve(folder)?;
            let mut registry = metrics::registry();
            let counters = RunMetrics::new(&mut registry, spec);
            let home = Router::new().route("/", get(Redirect::temporary("/metrics")));
            let _server = match self.listen {
                Some(address) => Some(metrics::serve(address, registry, home).await?),
                None => None,
            };
            let experiment = self
                .experiment(id, folder, std::slice::from_ref(&settings))
                .await?;
            let (mut run, kept, ending) =
                engine::measure(&experiment, settings.clone(), began, |round| {
                    counters.count(round)
                })
                .await?;
            let checks = self
                .thresholds
                .iter()
                .flat_map(|thresholds| thresholds.check(&run));
            run.thresholds_missed = checks
                .filter(|check| !check.is_met)
                .map(|check| check.sentence)
                .collect();
            details.get_or_init(|| kept);
            Ok((run, ending))
        };
        let save = |folder: &Path, run: &Run| {
            results::save_run(folder, run, details.get_or_init(Default::default))
        };
        self.in_new_folder(spec.rounds, measure, save, Stored::Run)
            .await
    }

    /// Runs a plan's cells, or the rest of them if an earlier sweep of that plan was cut short.
    pub async fn sweep(&self, plan: &Plan) -> Result<Saved<Sweep>, Error> {
        self.sweep_or_resume(plan.clone(), true).await
    }

    pub(super) async fn sweep_or_resume(
        &self,
        mut plan: Plan,
        may_resume: bool,
    ) -> Result<Saved<Sweep>, Error> {
        panini_cli::process::prepare();
        settings::attach_nym_node(&mut plan.cells).await?;
        let platform = runtime::choose(&plan.cells, &self.interrupt).await?;
        let swept = engine::sweep::run(
            &plan,
            self.out.as_deref(),
            may_resume,
            platform,
            self.interrupt.clone(),
        )
        .await;
        let saved = swept.map_err(Error::from).and_then(
            |Swept {
                 sweep,
                 folder,
                 cells,
             }| {
                match results::save_sweep(&folder.path, &sweep, &cells) {
                    Ok(()) => Ok(Saved {
                        finished: !sweep.partial,
                        result: sweep,
                        folder: folder.path,
                    }),
                    Err(failure) => Err(Error::after(failure, Stored::Sweep(sweep.into()))),
                }
            },
        );
        self.await_removal().await;
        saved
    }

    /// Plays the privacy games.
    pub async fn audit(&self, spec: &AuditSpec) -> Result<Saved<Audit>, Error> {
        self.play_games(Rules::of(spec).await?, None).await
    }

    /// Plays one game on each channel, against an adversary of your own. `spec` must name no other.
    pub async fn audit_with(
        &self,
        spec: &AuditSpec,
        adversary: &mut dyn Adversary,
    ) -> Result<Saved<Audit>, Error> {
        self.play_games(Rules::for_guest(spec).await?, Some(adversary))
            .await
    }

    async fn play_games(
        &self,
        rules: Rules,
        guest: Option<&mut dyn Adversary>,
    ) -> Result<Saved<Audit>, Error> {
        let play = async |id: String, folder: &Folder| {
            audit::run(
                &self.experiment(id, folder, &rules.runs).await?,
                &rules,
                guest,
            )
            .await
        };
        self.in_new_folder(0, play, results::save_audit, Stored::Audit)
            .await
    }

    async fn experiment(
        &self,
        id: String,
        folder: &Folder,
        runs: &[RunSettings],
    ) -> Result<Experiment, Failure> {
        Ok(Experiment {
            id,
            seed: runs[0].seed.unwrap_or_else(ids::new_seed),
            platform: runtime::choose(runs, &self.interrupt).await?,
            log_folder: folder.logs(),
            interrupt: self.interrupt.clone(),
            build: None,
            is_quiet: false,
        })
    }

    /// Claims a folder with room for so many rounds, and saves in it what `measure` gives. If that
    /// fails, the folder is given up, so that the same can be tried again.
    async fn in_new_folder<T>(
        &self,
        rounds: usize,
        measure: impl AsyncFnOnce(String, &Folder) -> Result<(T, Ending), Failure>,
        save: impl FnOnce(&Path, &T) -> Result<(), Failure>,
        kind: fn(Box<T>) -> Stored,
    ) -> Result<Saved<T>, Error> {
        panini_cli::process::prepare();
        let id = ids::new_id();
        let folder = Folder::claim(self.out.as_deref(), &id, rounds)?;
        let measured = measure(id, &folder).await.inspect_err(|_| folder.abandon());

        let saved = measured.map_err(Error::from).and_then(|(result, ending)| {
            match save(&folder.path, &result) {
                Ok(()) => Ok(Saved {
                    result,
                    folder: folder.path,
                    finished: matches!(ending, Ending::Finished),
                }),
                Err(failure) => Err(Error::after(failure, kind(result.into()))),
            }
        });
        self.await_removal().await;
        saved
    }
}
