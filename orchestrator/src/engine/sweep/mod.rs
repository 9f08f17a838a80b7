//! A plan's cells, interleaved on shared clusters, and resumed if it was interrupted.

mod clusters;
mod journal;
mod resume;

use std::path::Path;

use panini_results::{FailedCell, Sweep, record::SWEEP_FORMAT, spec::Setting};

use super::{context::Experiment, measurements::Measurements, rounds};
use crate::{
    exit::Failure,
    interrupt::Interrupt,
    progress,
    results::{Details, Folder},
    runtime::Platform,
    settings::compat,
    settings::{Plan, RunSettings},
    shell_word,
};

/// A sweep that has ended, and is still to be saved.
pub struct Swept {
    pub sweep: Sweep,
    pub folder: Folder,
    /// For each of its runs, the cell's place in the plan, from 1, and what its result leaves out.
    pub cells: Vec<(usize, Details)>,
}

/// It goes on with an unfinished sweep of the same cells, if it `may_resume`.
pub async fn run(
    plan: &Plan,
    out: Option<&Path>,
    may_resume: bool,
    platform: Platform,
    interrupt: Interrupt,
) -> Result<Swept, Failure> {
    let mut all = Vec::from_iter(
        rounds::decide(plan.cells.clone(), &platform)?
            .into_iter()
            .map(Measurements::new),
    );
    let former: Vec<Measurements> = all
        .iter()
        .map(|cell| Measurements::new(compat::on_former_network(&cell.settings)))
        .collect();
    let [cells, former_cells] = [&all, &former].map(|all| resume::fingerprint(all, plan.separate));
    let mut unfinished = if may_resume {
        resume::find(out, &cells)
    } else {
        Ok(None)
    };
    if may_resume
        && former_cells != cells
        && let found @ Ok(Some(_)) = resume::find(out, &former_cells)
    {
        progress::note(
            "This sweep began on an earlier release's `paper` profile, and goes on with that.",
        );
        (all, unfinished) = (former, found);
    }
    let (folder, mut journal, header) = match unfinished? {
        Some(unfinished) => resume::resume(unfinished, &mut all)?,
        None => resume::begin(out, cells, &all)?,
    };
    // A fresh id for the containers, since the first part's may still be on their way out.
    let experiment = Experiment {
        id: crate::ids::new_id(),
        seed: header.seed,
        platform,
        log_folder: folder.logs(),
        interrupt,
        build: journal::build(),
        is_quiet: false,
    };
    let errors = clusters::measure(&experiment, &mut all, plan.separate, &mut journal).await?;
    let numbers: Vec<usize> = (1..=all.len())
        .filter(|number| all[number - 1].done() > 0)
        .collect();
    if let (true, Some(error)) = (numbers.is_empty(), errors.values().next()) {
        journal.discard();
        folder.abandon();
        return Err(Failure::start(error));
    }
    let mut sweep = Sweep::default();
    (sweep.format, sweep.name, sweep.plan, sweep.separate) = (
        SWEEP_FORMAT,
        plan.name.clone(),
        plan.text.clone(),
        plan.separate,
    );
    sweep.command = command(plan, &all, &experiment, &folder.path);
    sweep.partial = all.iter().any(|cell| cell.missing() > 0);
    sweep.runs = numbers
        .iter()
        .map(|number| all[number - 1].result(&experiment, format!("{}-{number}", header.id)))
        .collect();
    sweep.failed_cells = errors
        .into_iter()
        .map(|(cell, error)| FailedCell::new(all[cell].spec(&experiment), error))
        .collect();
    let cells = numbers
        .into_iter()
        .map(|number| (number, std::mem::take(&mut all[number - 1].details)))
        .collect();
    Ok(Swept {
        sweep,
        folder,
        cells,
    })
}

/// The command that repeats a sweep, with flags for all that was left to the testbed. Where no one flag
/// can do that for all cells, it repeats the sweep from its folder.
fn command(plan: &Plan, all: &[Measurements], experiment: &Experiment, folder: &Path) -> String {
    let cells: Vec<RunSettings> = all
        .iter()
        .map(|cell| RunSettings {
            spec: cell.spec(experiment),
            ..cell.settings.clone()
        })
        .collect();
    let varied = Setting::varied(cells.iter().map(|cell| &cell.spec));
    let flags = |names: &[&str]| -> String {
        let shared = panini_results::spec::SETTINGS.iter().filter(|setting| {
            names.contains(&setting.name) && varied.iter().all(|other| other.name != setting.name)
        });
        let of = |setting: &Setting| {
            let cell = cells.iter().find(|cell| setting.applies_to(cell))?;
            // Even a default must be given, where the plan has another value.
            Some(String::from_iter(
                setting
                    .arguments(cell)
                    .iter()
                    .map(|word| format!(" {}", shell_word(word))),
            ))
        };
        shared.filter_map(of).collect()
    };
    let was_decided = |setting: &&Setting| match setting.name {
        "cover" => plan.cells.iter().any(|cell| cell.cover.is_none()),
        "seed" => plan.cells.iter().any(|cell| cell.seed.is_none()),
        _ => false,
    };
    match plan
        .source
        .as_ref()
        .filter(|_| !varied.iter().any(was_decided))
    {
        Some((source, given)) => format!(
            "orchestrator sweep {}{}{}",
            shell_word(&source.to_string_lossy()),
            flags(&[given, &["rounds", "runtime", "cover", "seed"][..]].concat()),
            if plan.separate { " --separate" } else { "" }
        ),
        None => {
            let programs = cells
                .iter()
                .map(|cell| cell.flags(|setting| matches!(setting.name, "image" | "nym-node")));
            format!(
                "orchestrator rerun {}{}",
                shell_word(&folder.to_string_lossy()),
                programs.max_by_key(String::len).unwrap_or_default()
            )
        }
    }
}
