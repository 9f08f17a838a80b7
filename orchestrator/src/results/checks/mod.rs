//! A run's thresholds, how they came out, and the files that tell a CI system so.

mod documents;

use std::{
    fs::File,
    io::{self, Write},
    path::{Path, PathBuf},
    time::Duration,
};

use clap::Args;
use panini_dashboards::{format::millis, record::RunResult};

use self::documents::{junit, markdown};
use super::disk::{folder_of, is_replaceable, write_whole};
use crate::{exit::Failure, settings::values};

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
            } else if flag == "--junit" && !is_replaceable(path, &["<testsuite"]).unwrap_or(true) {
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

fn try_writing(path: &Path) -> io::Result<()> {
    if path.exists() {
        return File::options().append(true).open(path).map(drop);
    }
    tempfile::tempfile_in(folder_of(path)).map(drop)
}
