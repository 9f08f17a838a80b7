//! A run's thresholds, how they came out, and the files that tell a CI system so.

mod documents;

use std::{
    path::{Path, PathBuf},
    time::Duration,
};

use clap::Args;
use panini_cli::output::{self, IfExists};
use panini_results::Run;

use self::documents::{junit, junit_of_failure, markdown, markdown_of_failure};
use crate::engine::{Check, Thresholds};
use crate::results::Folder;
use crate::{exit::Failure, settings::values};

const JUNIT: IfExists = IfExists::ReplaceOwn {
    kind: "JUnit XML",
    marks: &["<testsuite"],
};

#[derive(Args)]
pub struct CheckFlags {
    /// Exit with 1 if the median latency is above this. A failed round counts as slower than any delivery
    #[arg(long, value_name = "T", value_parser = values::timeout)]
    max_p50: Option<Duration>,
    /// Exit with 1 if the 95th percentile is above this
    #[arg(long, value_name = "T", value_parser = values::timeout)]
    max_p95: Option<Duration>,
    /// Exit with 1 if more rounds than this fail
    #[arg(long, value_name = "K", default_value = "0", value_parser = |text: &str| values::count(text, 0..=values::MAX_ROUNDS))]
    max_failed: usize,
    /// Exit with 1 if an observer of the links is left with less entropy than this about who was picked
    #[arg(long, value_name = "BITS", value_parser = values::bits)]
    min_entropy: Option<f64>,
    /// Write the thresholds' outcomes here, as JUnit XML; - is standard output
    #[arg(long, value_name = "FILE")]
    junit: Option<PathBuf>,
    /// Append a summary in Markdown to this file, such as $GITHUB_STEP_SUMMARY; - is standard output
    #[arg(long, value_name = "FILE")]
    summary: Option<PathBuf>,
}

impl CheckFlags {
    /// Whether one of the files is `-`. The run's own summary must then go elsewhere.
    pub fn takes_stdout(&self) -> bool {
        self.files().any(|(_, path, _)| output::is_stdout(path))
    }

    /// Says before the run what would stand in the way of the files after it.
    pub fn check_paths(&self, folder: &Folder, prints_json: bool) -> Result<(), Failure> {
        for (flag, path, if_exists) in self.files() {
            let problem = if self.names_one_file_twice() {
                "--junit and --summary both name it".into()
            } else if prints_json && output::is_stdout(path) {
                "--json takes standard output already".into()
            } else if folder.will_hold(path) {
                "it is one of the run's own results".into()
            } else if let Err(error) = output::check(path, if_exists) {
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

    /// An earlier run's JUnit file must not speak for this one, even if this one is killed.
    pub fn void_earlier_junit(&self) {
        if let Some(path) = self
            .junit
            .as_ref()
            .filter(|path| !output::is_stdout(path) && path.is_file())
        {
            output::write_bytes(
                path,
                JUNIT,
                junit_of_failure("The run has not ended.").as_bytes(),
            )
            .ok();
        }
    }

    /// Says why there is no result. A folder for results that was given up stays free, and the error
    /// itself is reported whatever happens here.
    pub fn write_failure(&self, reason: &str, out: Option<&Path>, prints_json: bool) {
        let is_within_out = |path: &Path| {
            let [path, out] = [Some(path), out].map(|path| std::path::absolute(path?).ok());
            path.zip(out)
                .is_some_and(|(path, out)| path.starts_with(out))
        };
        if self.names_one_file_twice() {
            return;
        }
        for (flag, path, if_exists) in self.files() {
            let text = if flag == "--junit" {
                junit_of_failure(reason)
            } else {
                markdown_of_failure(reason)
            };
            if !(is_within_out(path) || prints_json && output::is_stdout(path)) {
                output::write_bytes(path, if_exists, text.as_bytes()).ok();
            }
        }
    }

    fn names_one_file_twice(&self) -> bool {
        (self.junit.as_deref().zip(self.summary.as_deref()))
            .is_some_and(|(junit, summary)| output::is_same_file(junit, summary))
    }

    /// Writes both files, even if one of them fails. `took` is the whole run's time.
    pub fn write(&self, result: &Run, took: Duration) -> Result<(), Failure> {
        let mut checks = vec![Check::all_rounds_run(result)];
        checks.extend(self.thresholds().check(result));
        let write = |path: &Option<PathBuf>, if_exists, text: String| {
            let Some(path) = path else { return Ok(()) };
            output::write_bytes(path, if_exists, text.as_bytes()).map_err(|error| {
                Failure::running(format!("cannot write {}: {error}", path.display()))
            })
        };
        let first = write(&self.junit, JUNIT, junit(result, &checks, took));
        first.and(write(
            &self.summary,
            IfExists::Append,
            markdown(result, &checks),
        ))
    }

    fn files(&self) -> impl Iterator<Item = (&'static str, &Path, IfExists<'static>)> {
        [
            ("--junit", &self.junit, JUNIT),
            ("--summary", &self.summary, IfExists::Append),
        ]
        .into_iter()
        .filter_map(|(flag, path, if_exists)| Some((flag, path.as_deref()?, if_exists)))
    }

    pub fn thresholds(&self) -> Thresholds {
        Thresholds {
            max_p50: self.max_p50,
            max_p95: self.max_p95,
            max_failed: self.max_failed,
            min_entropy: self.min_entropy,
        }
    }
}
