//! Results go to standard output, and progress and logs to standard error.

use std::{
    fmt::Display,
    io::{self, IsTerminal},
    time::{Duration, Instant},
};

use indicatif::{ProgressBar, ProgressStyle};
pub use panini_cli::terminal::{note, shell_word};
use panini_cli::terminal::{printable, show_bar, to_stdout};
use serde::Serialize;
use tracing::level_filters::LevelFilter;
use tracing_subscriber::{filter::Targets, prelude::*};

use crate::exit::Failure;

/// `PANINI_LOG` sets the level of this project's own logs. Libraries stay at warnings, because
/// their debug output can hold keys and messages.
pub fn start_logging() {
    let own = std::env::var("PANINI_LOG")
        .ok()
        .and_then(|level| level.parse().ok())
        .unwrap_or(LevelFilter::INFO);
    let targets = Targets::new()
        .with_default(LevelFilter::WARN)
        // Nym warns of bandwidth and domain fronting at every healthy start.
        .with_target("nym_", LevelFilter::ERROR)
        .with_target(panini_node::nym::DROPPED_MESSAGES, LevelFilter::WARN)
        .with_targets(["orchestrator", "panini"].map(|target| (target, own)));
    let lines = tracing_subscriber::fmt::layer()
        .with_writer(io::stderr)
        .with_ansi(false)
        .with_target(false);
    tracing_subscriber::registry()
        .with(lines.log_internal_errors(false))
        .with(targets)
        .init();
}

pub fn print(text: impl Display) -> Result<(), Failure> {
    print_bytes(format!("{}\n", printable(&text.to_string())).as_bytes())
}

pub fn print_bytes(bytes: &[u8]) -> Result<(), Failure> {
    to_stdout(|out| out.write_all(bytes))
        .map_err(|error| Failure::running(format!("could not write the output: {error}")))
}

/// Prints a command's result: `figures` under `--json`, and otherwise `text`.
pub fn show(json: bool, figures: &impl Serialize, text: impl Display) -> Result<(), Failure> {
    if !json {
        return print(text);
    }
    let text = serde_json::to_string_pretty(figures).map_err(Failure::running)?;
    print_bytes(format!("{text}\n").as_bytes())
}

/// The first few of some names or sentences.
pub fn list(items: impl ExactSizeIterator<Item = impl ToString>) -> String {
    const SHOWN: usize = 4;
    let more = items.len().saturating_sub(SHOWN);
    let shown: Vec<String> = items.take(SHOWN).map(|item| item.to_string()).collect();
    if more == 0 {
        shown.join(", ")
    } else {
        format!("{} and {more} more", shown.join(", "))
    }
}

/// Lines of columns, each as wide as its widest cell.
pub fn table(rows: &[Vec<String>]) -> String {
    let columns = rows.iter().map(Vec::len).max().unwrap_or(0);
    let width = |column: usize| {
        rows.iter()
            .filter_map(|row| row.get(column))
            .map(|cell| cell.chars().count())
            .max()
    };
    let widths: Vec<usize> = (0..columns).filter_map(width).collect();
    let line = |row: &Vec<String>| -> String {
        let cells: String = row
            .iter()
            .zip(&widths)
            .map(|(cell, width)| format!("  {cell:>width$}"))
            .collect();
        cells.trim_end().to_owned()
    };
    rows.iter().map(line).collect::<Vec<_>>().join("\n")
}

/// A bar on a terminal, and now and then a plain line elsewhere.
pub struct Progress {
    bar: ProgressBar,
    what: &'static str,
    last_line: Option<Instant>,
}

impl Progress {
    pub fn new(what: &'static str, total: usize) -> Self {
        let style =
            ProgressStyle::with_template("{prefix} [{bar:30}] {pos}/{len}  {msg}  {eta} left")
                .unwrap_or_else(|_| ProgressStyle::default_bar())
                .progress_chars("=> ");
        let bar = show_bar(
            ProgressBar::new(total as u64)
                .with_style(style)
                .with_prefix(what),
        );
        Self {
            bar,
            what,
            last_line: None,
        }
    }

    pub fn advance(&mut self, latest: String) {
        self.bar.inc(1);
        let (done, total) = (self.bar.position(), self.bar.length().unwrap_or(0));
        let is_due = done == total
            || self
                .last_line
                .is_none_or(|at| at.elapsed() > Duration::from_secs(5));
        if is_due && !io::stderr().is_terminal() {
            note(format!("{} {done}/{total}: {latest}", self.what));
            self.last_line = Some(Instant::now());
        }
        self.bar.set_message(latest);
    }
}

impl Drop for Progress {
    fn drop(&mut self) {
        self.bar.finish_and_clear();
    }
}
