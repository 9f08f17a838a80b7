//! Results go to standard output, and progress and logs to standard error.

use std::{
    borrow::Cow,
    fmt::Display,
    io::{self, IsTerminal, Write},
    sync::LazyLock,
    time::{Duration, Instant},
};

use indicatif::{MultiProgress, ProgressBar, ProgressStyle};
use serde::Serialize;
use tracing::level_filters::LevelFilter;
use tracing_subscriber::{filter::Targets, prelude::*};

use crate::exit::Failure;

static BARS: LazyLock<MultiProgress> = LazyLock::new(MultiProgress::new);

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

/// A line of progress. A closed standard error is no reason to stop working.
pub fn note(line: impl Display) {
    BARS.suspend(|| writeln!(io::stderr(), "{}", printable(&line.to_string())).ok());
}

pub fn print(text: impl Display) -> Result<(), Failure> {
    written(writeln!(io::stdout(), "{}", printable(&text.to_string())))
}

/// Prints a command's result: `figures` under `--json`, and otherwise `text`.
pub fn show(json: bool, figures: &impl Serialize, text: impl Display) -> Result<(), Failure> {
    if json {
        print_json(figures)
    } else {
        print(text)
    }
}

fn print_json(value: &impl Serialize) -> Result<(), Failure> {
    let text = serde_json::to_string_pretty(value).map_err(Failure::running)?;
    written(writeln!(io::stdout(), "{text}"))
}

/// A reader that has seen enough, as `head` does, is not an error.
pub fn written(outcome: io::Result<()>) -> Result<(), Failure> {
    match outcome {
        Err(error) if error.kind() != io::ErrorKind::BrokenPipe => Err(Failure::running(format!(
            "could not write the output: {error}"
        ))),
        _ => Ok(()),
    }
}

/// Text from files and peers must not steer the terminal.
fn printable(text: &str) -> String {
    text.replace(|c: char| c.is_control() && c != '\n', " ")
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

/// Quotes a user's text, so that a printed command can be pasted into a shell.
pub fn shell_word(text: &str) -> Cow<'_, str> {
    if !text.is_empty()
        && text
            .chars()
            .all(|c| c.is_ascii_alphanumeric() || "_-./:".contains(c))
    {
        return text.into();
    }
    format!("'{}'", text.replace('\'', r"'\''")).into()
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
        let bar = BARS.add(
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

#[cfg(test)]
mod tests {
    #[test]
    fn a_shell_reads_a_quoted_word_back_unchanged() {
        for text in [
            "plain.toml",
            "",
            "two words",
            "it's $(echo x) `y` \"z\" ; *",
        ] {
            let script = format!("printf %s {}", super::shell_word(text));
            assert_eq!(
                std::process::Command::new("sh")
                    .args(["-c", &script])
                    .output()
                    .unwrap()
                    .stdout,
                text.as_bytes()
            );
        }
    }
}
