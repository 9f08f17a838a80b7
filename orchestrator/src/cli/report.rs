//! `report`: HTML, CSV or JSON from what a run, a sweep, an audit or an observer stored.

use std::{
    collections::HashSet,
    io::{self, Write},
    mem::discriminant,
    path::{Path, PathBuf},
};

use clap::Args;
use jiff::tz::TimeZone;
use panini_cli::output::{self, IfExists};
use panini_dashboards::{
    compare::{self, Compared},
    page, table,
};
use panini_results::{Run, Stored, format::excerpt};
use serde_json::json;

use crate::{
    cli::screen,
    cli::terminal,
    exit::{Failure, Outcome, Status},
    observer::store::{self, Reader},
    results::{self, SeriesSummary},
};

const MAX_COMPARED: usize = 16;

#[derive(Args)]
pub struct Flags {
    /// A results folder, its JSON file or an observer's database. Several runs are compared with the first, two sweeps cell by cell, and several audits are shown together
    #[arg(required = true, value_name = "PATH")]
    paths: Vec<PathBuf>,
    /// Where to write; - is standard output [default: the page beside its source, or comparison.html; CSV to standard output]
    #[arg(long, value_name = "FILE")]
    out: Option<PathBuf>,
    /// Export the rounds or the raw probes as CSV instead of a page
    #[arg(long, conflicts_with = "json")]
    csv: bool,
    /// Print the figures as JSON. A page is then written only with --out
    #[arg(long)]
    json: bool,
    /// The time zone of an observer's page, such as Europe/Berlin
    #[arg(long, value_name = "ZONE", default_value = "UTC", value_parser = crate::settings::values::time_zone)]
    timezone: TimeZone,
}

type Page = Result<String, panini_dashboards::Error>;

pub fn execute(flags: &Flags) -> Outcome {
    if flags.json && flags.out.as_deref().is_some_and(output::is_stdout) {
        return Err(Failure::input(
            "--json and --out - both take standard output; give --out a file, or leave one out",
        ));
    }
    match &flags.paths[..] {
        paths if paths.len() > MAX_COMPARED => {
            return Err(Failure::input(format!(
                "a report takes up to {MAX_COMPARED} paths, and these are {}; name fewer",
                paths.len()
            )));
        }
        [path] if store::is_sqlite(path) => observation(flags, path)?,
        [path] => stored(flags, path)?,
        paths => several(flags, paths)?,
    }
    Ok(Status::Success)
}

fn observation(flags: &Flags, path: &Path) -> Result<(), Failure> {
    let reader = Reader::open(path).map_err(Failure::input)?;
    if flags.csv {
        return flags.export(|out| reader.write_csv(out));
    }
    let observation = reader.observation().map_err(Failure::input)?;
    let paths = reader.paths().map_err(Failure::input)?;
    let summary = SeriesSummary::of(&observation, &paths);
    flags.present(
        &summary,
        &screen::observation(&summary),
        &path.with_extension("html"),
        || page::observation_with_paths(&observation, &paths, &flags.timezone, false),
    )
}

fn stored(flags: &Flags, path: &Path) -> Result<(), Failure> {
    let beside = if path.is_dir() {
        path.join(results::REPORT)
    } else {
        path.with_extension("html")
    };
    let stored = results::load(path)?;
    if flags.csv {
        return flags.export_rounds(std::slice::from_ref(&stored));
    }
    flags.present(
        &stored,
        &screen::stored(&stored),
        &beside,
        || match &stored {
            Stored::Run(run) => page::of_run(run),
            Stored::Sweep(sweep) => page::of_sweep(sweep),
            other => page::of_audits(&Vec::from_iter(as_audit(other))),
        },
    )
}

fn as_audit(stored: &Stored) -> Option<&panini_results::Audit> {
    match stored {
        Stored::Audit(audit) => Some(audit),
        _ => None,
    }
}

fn runs_of(stored: &Stored) -> &[Run] {
    match stored {
        Stored::Run(run) => std::slice::from_ref(run),
        Stored::Sweep(sweep) => &sweep.runs,
        _ => &[],
    }
}

fn several(flags: &Flags, paths: &[PathBuf]) -> Result<(), Failure> {
    let names: Vec<String> = paths
        .iter()
        .map(|path| path.display().to_string())
        .collect();
    let mut all: Vec<Stored> = Vec::new();
    for (path, name) in paths.iter().zip(&names) {
        if store::is_sqlite(path) {
            return Err(Failure::input(format!(
                "{name} is a database, and only results can be compared; report it alone"
            )));
        }
        let stored = results::load(path)?;
        if all
            .first()
            .is_some_and(|first| discriminant(first) != discriminant(&stored))
        {
            return Err(Failure::input(format!(
                "{name} is not of the first path's kind; give only runs, only audits, or two sweeps. A sweep's runs are in its folder cells/"
            )));
        }
        all.push(stored);
    }
    let default = Path::new("comparison.html");
    match &all[..] {
        _ if flags.csv => flags.export_rounds(&all),
        [Stored::Run(_), ..] => {
            let runs = Vec::from_iter(names.into_iter().zip(all.iter().flat_map(runs_of)));
            let comparisons = compare::runs(&runs);
            let figures = json!({"format": 1, "comparisons": comparisons});
            flags.present(&figures, &findings(&comparisons), default, || {
                page::of_runs(&runs)
            })
        }
        [Stored::Sweep(first), Stored::Sweep(second)] => {
            let both = [
                (names[0].as_str(), &**first),
                (names[1].as_str(), &**second),
            ];
            let compared = compare::sweeps(both);
            let lone = compared
                .unmatched
                .iter()
                .map(|cell| format!("\n{cell} has no match in the other sweep."));
            let text = findings(&compared.comparisons) + &String::from_iter(lone);
            let figures = json!({"format": 1, "comparisons": compared.comparisons, "unmatched": compared.unmatched});
            flags.present(&figures, text.trim_start(), default, || {
                page::of_sweeps(both)
            })
        }
        [Stored::Sweep(_), ..] => Err(Failure::input(
            "sweeps are compared two at a time; name two",
        )),
        _ => {
            let audits = Vec::from_iter(all.iter().filter_map(as_audit));
            let text = Vec::from_iter(audits.iter().copied().map(screen::audit)).join("\n\n");
            flags.present(
                &json!({"format": 1, "audits": audits}),
                &text,
                default,
                || page::of_audits(&audits),
            )
        }
    }
}

/// Each verdict, then what differs, and then the warnings that bear on the verdicts.
fn findings(comparisons: &[Compared]) -> String {
    let mut lines = Vec::from_iter(comparisons.iter().map(|pair| pair.comparison.sentence()));
    let differences = comparisons
        .iter()
        .flat_map(|pair| &pair.comparison.differing_settings);
    let differences = differences.map(|it| {
        format!(
            "  {} differs: {} against {}",
            it.setting,
            excerpt(&it.candidate, 60),
            excerpt(&it.baseline, 60)
        )
        .replace('\n', " ")
    });
    let warnings = comparisons
        .iter()
        .flat_map(|pair| &pair.warnings)
        .map(|warning| format!("Warning, {warning}"));
    let mut seen = HashSet::new();
    lines.extend(
        differences
            .chain(warnings)
            .filter(|line| seen.insert(line.clone())),
    );
    lines.join("\n")
}

impl Flags {
    fn present(
        &self,
        figures: &impl serde::Serialize,
        text: &str,
        default: &Path,
        page: impl FnOnce() -> Page,
    ) -> Result<(), Failure> {
        let out = self.out.as_deref().or((!self.json).then_some(default));
        if let Some(out) = out {
            let page = page().map_err(Failure::running)?;
            let mark = format!("content=\"{}\"", page::GENERATOR);
            write_report(out, &[&mark], |file| file.write_all(page.as_bytes()))?;
            if output::is_stdout(out) {
                terminal::note(text);
                return Ok(());
            }
        }
        terminal::show(self.json, figures, text)?;
        out.into_iter()
            .for_each(|out| terminal::note(format!("\nThe report is in {}.", out.display())));
        Ok(())
    }

    fn export_rounds(&self, all: &[Stored]) -> Result<(), Failure> {
        if all.iter().any(|stored| as_audit(stored).is_some()) {
            return Err(Failure::input(
                "an audit keeps no rounds to export as CSV; use --json",
            ));
        }
        self.export(|out| {
            table::write_rounds(all.iter().flat_map(runs_of), out).map_err(|error| match error {
                panini_dashboards::Error::Write(error) => error,
                other => io::Error::other(other),
            })
        })
    }

    fn export(&self, write: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> Result<(), Failure> {
        let marks = ["run,receivers,size,", "probe,time,outcome,"];
        write_report(self.out.as_deref().unwrap_or(Path::new("-")), &marks, write)
    }
}

/// Replaces only a file that has one of the `marks` of an earlier report.
fn write_report(
    path: &Path,
    marks: &[&str],
    content: impl FnOnce(&mut dyn Write) -> io::Result<()>,
) -> Result<(), Failure> {
    let kind = "an earlier report";
    output::write(path, IfExists::ReplaceOwn { kind, marks }, content).map_err(|error| {
        if output::is_stdout(path) {
            return Failure::running(format!("could not write the output: {error}"));
        }
        Failure::input(format!(
            "cannot write {}: {error}; give --out another name",
            path.display()
        ))
    })
}
