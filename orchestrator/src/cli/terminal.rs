//! Results go to standard output, and progress and logs to standard error.

use std::{fmt::Display, path::Path};

pub use panini_cli::terminal::note;
use panini_cli::terminal::{printable, printable_json, to_stdout};
use serde::Serialize;

use crate::{exit::Failure, results::REPORT};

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
    print_bytes(format!("{}\n", printable_json(&text)).as_bytes())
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
pub fn announce(folder: &Path, more: &str) {
    note(format!(
        "\nResults are in {}; open {REPORT} there.{more}",
        folder.display()
    ));
}
