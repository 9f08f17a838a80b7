//! Results go to standard output, and progress and logs to standard error.

use std::{
    fmt::Display,
    io::{self},
};

pub use panini_cli::terminal::note;
use panini_cli::terminal::{printable, to_stdout};
use serde::Serialize;
use tracing::level_filters::LevelFilter;
use tracing_subscriber::{filter::Targets, prelude::*};

use super::progress_view::ProgressView;
use crate::{
    exit::Failure,
    progress,
    results::{Folder, REPORT},
};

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
        .with_target("panini", own)
        .with_target(progress::TARGET, LevelFilter::OFF);
    let lines = tracing_subscriber::fmt::layer()
        .with_writer(io::stderr)
        .with_ansi(false)
        .with_target(false);
    tracing_subscriber::registry()
        .with(lines.log_internal_errors(false).with_filter(targets))
        .with(
            ProgressView::default()
                .with_filter(Targets::new().with_target(progress::TARGET, LevelFilter::INFO)),
        )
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

/// Tells the user where to look.
pub fn announce(folder: &Folder, more: &str) {
    note(format!(
        "\nResults are in {}; open {REPORT} there.{more}",
        folder.path.display()
    ));
}
