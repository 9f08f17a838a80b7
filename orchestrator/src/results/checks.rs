//! A run's thresholds, and how they came out, in the forms that CI systems read.

use std::{
    fs::File,
    io::{self, Read, Write},
    path::{Path, PathBuf},
    time::Duration,
};

use clap::Args;
use maud::html;
use panini_dashboards::{
    format::{bytes, millis},
    record::RunResult,
};

use super::write_whole;
use crate::{exit::Failure, settings::values};

const XML_HEAD: &str = "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n";
const LISTED_FAILURES: usize = 10;

#[derive(Args)]
pub struct CheckFlags {
    /// Exit with 1 if the median latency is above this
    #[arg(long, value_name = "T", value_parser = values::timeout)]
    max_p50: Option<Duration>,
    /// Exit with 1 if the 95th percentile is above this
    #[arg(long, value_name = "T", value_parser = values::timeout)]
    max_p95: Option<Duration>,
    /// Exit with 1 if more rounds than this fail
    #[arg(long, value_name = "K", default_value = "0", value_parser = |text: &str| values::count(text, 0..=values::MAX_ROUNDS))]
    max_failed: usize,
    /// Write the thresholds' outcomes here, as JUnit XML
    #[arg(long, value_name = "FILE")]
    junit: Option<PathBuf>,
    /// Append a summary in Markdown to this file, such as $GITHUB_STEP_SUMMARY
    #[arg(long, value_name = "FILE")]
    summary: Option<PathBuf>,
}

struct Check {
    name: &'static str,
    is_met: bool,
    sentence: String,
}

impl CheckFlags {
    /// Says before the run what would stand in the way of the files after it.
    pub fn check_paths(&self) -> Result<(), Failure> {
        for (flag, path) in [("--junit", &self.junit), ("--summary", &self.summary)] {
            let Some(path) = path else { continue };
            let problem = if path.is_dir() {
                "it is a folder".into()
            } else if flag == "--junit" && !is_replaceable(path) {
                "it exists and is not JUnit XML, so it is not overwritten".into()
            } else if let Err(error) = try_writing(path) {
                error.to_string()
            } else {
                continue;
            };
            return Err(Failure::input(format!(
                "cannot write {}: {problem}; give {flag} another file",
                path.display()
            )));
        }
        Ok(())
    }

    /// One sentence for each threshold that the run missed.
    pub fn missed_by(&self, result: &RunResult) -> Vec<String> {
        let missed = self
            .thresholds(result)
            .into_iter()
            .filter(|check| !check.is_met);
        missed.map(|check| check.sentence).collect()
    }

    pub fn write(&self, result: &RunResult) -> Result<(), Failure> {
        let mut checks = vec![Check {
            name: "all rounds run",
            is_met: !result.partial,
            sentence: format!(
                "{} of {} rounds were run.",
                result.rounds.len(),
                result.config.rounds
            ),
        }];
        checks.extend(self.thresholds(result));
        let failed = |path: &Path, error: io::Error| {
            Failure::running(format!("cannot write {}: {error}", path.display()))
        };
        if let Some(path) = &self.junit {
            write_whole(path, junit(result, &checks).as_bytes())
                .map_err(|error| failed(path, error))?;
        }
        if let Some(path) = &self.summary {
            let file = File::options().create(true).append(true).open(path);
            file.and_then(|mut file| file.write_all(markdown(result, &checks).as_bytes()))
                .map_err(|error| failed(path, error))?;
        }
        Ok(())
    }

    fn thresholds(&self, result: &RunResult) -> Vec<Check> {
        let mut checks = vec![Check {
            name: "failed rounds",
            is_met: result.failed <= self.max_failed,
            sentence: format!(
                "{} of the rounds failed, and --max-failed is {}.",
                result.failed, self.max_failed
            ),
        }];
        for (name, limit, measured) in [
            ("p50", self.max_p50, result.latency_ms.p50),
            ("p95", self.max_p95, result.latency_ms.p95),
        ] {
            checks.extend(
                limit
                    .map(|limit| limit.as_secs_f64() * 1e3)
                    .map(|limit| Check {
                        name,
                        is_met: measured.is_some_and(|ms| ms <= limit),
                        sentence: match measured {
                            Some(ms) => format!(
                                "{name} is {}, and --max-{name} is {}.",
                                millis(ms),
                                millis(limit)
                            ),
                            None => format!("no round was delivered, so --max-{name} is not met."),
                        },
                    }),
            );
        }
        checks
    }
}

fn is_replaceable(path: &Path) -> bool {
    let mut head = Vec::new();
    File::open(path)
        .and_then(|file| file.take(200).read_to_end(&mut head))
        .ok();
    head.is_empty() || String::from_utf8_lossy(&head).contains("<testsuite")
}

fn try_writing(path: &Path) -> io::Result<()> {
    if path.exists() {
        return File::options().append(true).open(path).map(drop);
    }
    let folder = path
        .parent()
        .filter(|folder| !folder.as_os_str().is_empty());
    tempfile::tempfile_in(folder.unwrap_or(Path::new("."))).map(drop)
}

fn title(result: &RunResult) -> String {
    let config = &result.config;
    format!(
        "Panini: {} to {} of {} receivers",
        bytes(config.size),
        config.actual,
        config.receivers
    )
}

/// The warnings, and the first failed rounds. XML has no way to hold control characters.
fn remarks(result: &RunResult) -> Vec<String> {
    let failures = (1..)
        .zip(&result.rounds)
        .filter_map(|(number, round): (usize, _)| {
            Some(format!(
                "Round {number}, {}: {}",
                round.cause.as_ref()?,
                round.detail.as_ref()?
            ))
        });
    let warnings = result
        .warnings
        .iter()
        .map(|warning| format!("Warning: {warning}"));
    let all = failures
        .take(LISTED_FAILURES)
        .chain(warnings)
        .chain([result.command.clone()]);
    all.map(|text| {
        text.replace(
            |c: char| c.is_control() || matches!(c, '\u{fffe}' | '\u{ffff}'),
            " ",
        )
    })
    .collect()
}

fn junit(result: &RunResult, checks: &[Check]) -> String {
    let failures = checks.iter().filter(|check| !check.is_met).count();
    let started = result.started_at.strftime("%Y-%m-%dT%H:%M:%S");
    let document = html! {
        testsuites {
            testsuite name=(title(result)) tests=(checks.len()) failures=(failures) errors="0" timestamp=(started) {
                @for check in checks {
                    testcase classname="panini" name=(check.name) {
                        @if !check.is_met { failure message=(check.sentence) {} }
                        system-out { (check.sentence) }
                    }
                }
                system-out { (remarks(result).join("\n")) }
            }
        }
    };
    format!("{XML_HEAD}{}\n", document.into_string())
}

fn markdown(result: &RunResult, checks: &[Check]) -> String {
    let latency = &result.latency_ms;
    let shown = |name: &str, ms: Option<f64>| match ms {
        Some(ms) if latency.unsupported.iter().any(|few| few == name) => {
            format!("{} (too few rounds)", millis(ms))
        }
        Some(ms) => millis(ms),
        None => "–".into(),
    };
    let mut text = format!(
        "### {}\n\n| Delivered | Failed | Median | p95 |\n|---|---|---|---|\n| {} | {} | {} | {} |\n\n| Check | Outcome | |\n|---|---|---|\n",
        title(result),
        result.delivered,
        result.failed,
        shown("p50", latency.p50),
        shown("p95", latency.p95),
    );
    for Check {
        name,
        is_met,
        sentence,
    } in checks
    {
        let outcome = if *is_met { "met" } else { "**missed**" };
        text += &format!("| {name} | {outcome} | {sentence} |\n");
    }
    text.push('\n');
    // As an indented block, where a user's text has no meaning to Markdown.
    text.extend(
        remarks(result)
            .iter()
            .map(|remark| format!("    {remark}\n")),
    );
    text + "\n"
}
