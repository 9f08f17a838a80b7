//! The functions that take the first types for results. Each converts, and calls its successor.

use std::io::Write;

use crate::{
    Audit, Error, Run,
    compare::{self, Comparison, Named},
    page,
    paper::{self, Finding, Reproduction},
    record::{AuditResult, RunResult, SweepResult},
    table,
};

fn converted<'a>(runs: impl IntoIterator<Item = &'a RunResult>) -> Vec<Run> {
    runs.into_iter().map(Run::from).collect()
}

fn with_named<T>(labelled: &[(String, RunResult)], work: impl FnOnce(&[Named]) -> T) -> T {
    let runs = converted(labelled.iter().map(|(_, run)| run));
    work(&Vec::from_iter(
        labelled.iter().map(|(label, _)| label.clone()).zip(&runs),
    ))
}

/// As [`page::of_run`].
pub fn run(run: &RunResult) -> Result<String, Error> {
    page::of_run(&run.into())
}

/// As [`page::of_sweep`].
pub fn sweep(sweep: &SweepResult) -> Result<String, Error> {
    page::of_sweep(&sweep.into())
}

/// As [`page::of_audits`].
pub fn audit(audits: &[&AuditResult]) -> Result<String, Error> {
    let audits: Vec<Audit> = audits.iter().copied().map(Audit::from).collect();
    page::of_audits(&Vec::from_iter(&audits))
}

/// As [`page::of_runs`].
pub fn comparison(labelled: &[(String, RunResult)]) -> Result<String, Error> {
    with_named(labelled, page::of_runs)
}

/// As [`compare::runs`].
pub fn compare(runs: &[(String, RunResult)]) -> Vec<Comparison> {
    with_named(runs, compare::runs)
        .into_iter()
        .map(|pair| pair.comparison)
        .collect()
}

/// As [`table::write_rounds`].
pub fn rounds_csv(runs: &[&RunResult], out: impl Write) -> Result<(), Error> {
    table::write_rounds(&converted(runs.iter().copied()), out)
}

/// As [`paper::verdicts`], but also for the runs on other networks, which get no verdict.
pub fn findings<'a>(runs: impl IntoIterator<Item = &'a RunResult>) -> Vec<Finding> {
    paper::judge_all(&converted(runs))
}

/// A row for each run that has a published cell's settings and at least one round.
pub fn reproduction(runs: &[RunResult]) -> Vec<Reproduction> {
    converted(runs)
        .iter()
        .filter_map(paper::reproduce)
        .collect()
}
