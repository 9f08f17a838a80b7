//! Results on standard output, and progress on standard error: bars on a terminal, and otherwise
//! a line for each step.

use std::{
    io::{self, IsTerminal},
    sync::{Mutex, PoisonError},
    time::{Duration, Instant, SystemTime},
};

use bytesize::ByteSize;
use indicatif::{ProgressBar, ProgressStyle};
use jiff::{Timestamp, tz::TimeZone};
pub use panini_cli::terminal::note;
use panini_cli::terminal::{show_bar, to_stdout};
use panini_node::home::{Card, Progress};
use serde_json::Value;

/// Between two lines about one transfer, where there is no bar.
const LINE_PAUSE: Duration = Duration::from_secs(5);

#[derive(Clone, Copy)]
pub struct Output {
    pub json: bool,
}

impl Output {
    pub fn result(self, text: &str, json: Value) -> io::Result<()> {
        to_stdout(|out| match self.json {
            true => writeln!(
                out,
                "{}",
                panini_cli::terminal::printable_json(&format!("{json:#}"))
            ),
            false if text.is_empty() => Ok(()),
            false => writeln!(out, "{text}"),
        })
    }
}

pub fn warn(text: impl std::fmt::Display) {
    note(format_args!("warning: {text}"));
}

/// In its two largest units, such as `6 days 23 hours`. An `m` could be taken for months.
pub fn span(duration: Duration) -> String {
    let seconds = duration
        .saturating_add(Duration::from_millis(500))
        .as_secs();
    // A week less a few seconds is a week, and not 6 days 23 hours.
    let seconds = match seconds {
        86_400.. => seconds.saturating_add(30) / 60 * 60,
        _ => seconds,
    };
    let parts = [
        (seconds / 86_400, "day"),
        (seconds / 3600 % 24, "hour"),
        (seconds / 60 % 60, "minute"),
        (seconds % 60, "second"),
    ];
    let largest = parts.iter().skip_while(|(count, _)| *count == 0).take(2);
    let words: Vec<String> = largest
        .filter(|(count, _)| *count > 0)
        .map(|(count, unit)| format!("{count} {unit}{}", if *count == 1 { "" } else { "s" }))
        .collect();
    if words.is_empty() {
        "0 seconds".into()
    } else {
        words.join(" ")
    }
}

/// How long ago that was, in its largest unit.
pub fn ago(time: SystemTime) -> String {
    match time.elapsed().unwrap_or_default() {
        age if age < Duration::from_secs(60) => "just now".into(),
        age => format!(
            "{} ago",
            Vec::from_iter(span(age).split(' ').take(2)).join(" ")
        ),
    }
}

/// When that much time will have passed, by this machine's time zone.
pub fn local_time(left: Duration) -> String {
    let at = Timestamp::now().checked_add(left).unwrap_or(Timestamp::MAX);
    let format = match left < Duration::from_secs(3600) {
        true => "%H:%M:%S %Z on %a %Y-%m-%d",
        false => "%H:%M %Z on %a %Y-%m-%d",
    };
    at.to_zoned_datetime(TimeZone::system())
        .strftime(format)
        .to_string()
}

/// The exact number, and for a large one also a round figure.
pub fn bytes(size: u64) -> String {
    match size {
        1 => "1 byte".into(),
        ..10_240 => format!("{size} bytes"),
        _ => format!("{size} bytes ({})", ByteSize(size)),
    }
}

/// The first few names, and how many more there are.
pub fn names(cards: &[Card]) -> String {
    const SHOWN: usize = 8;
    let shown = Vec::from_iter(cards.iter().take(SHOWN).map(Card::name)).join(", ");
    match cards.len().saturating_sub(SHOWN) {
        0 => shown,
        more => format!("{shown} and {more} more"),
    }
}

pub fn as_mixers(cards: &[Card]) -> String {
    let plural = if cards.len() == 1 { "" } else { "s" };
    format!("the mixer{plural} {}", names(cards))
}

/// Shows the progress of a send, or of opening a message.
#[derive(Default)]
pub struct Meter(Mutex<Option<Transfer>>);

struct Transfer {
    verb: &'static str,
    bar: Option<ProgressBar>,
    last_line: Instant,
}

impl Drop for Transfer {
    fn drop(&mut self) {
        self.bar.iter().for_each(ProgressBar::finish_and_clear);
    }
}

impl Meter {
    pub fn show(&self, progress: Progress<'_>) {
        let line = match progress {
            Progress::Encrypting { done, total } => return self.advance("encrypting", done, total),
            Progress::Sending { done, total } => return self.advance("sending", done, Some(total)),
            Progress::Encrypted { size: 0 } => {
                "warning: the message is empty (0 bytes); if it came through a pipe, the command before may have failed".into()
            }
            Progress::Encrypted { size } => format!("the message has {}", bytes(size)),
            Progress::Collecting => "collecting keys".into(),
            Progress::Outdated(peer) => format!(
                "warning: {} has an earlier release of `panini`, so this was a plain shuffle, which has no ML-KEM, and in which a receiver who cheats cannot be named; have its owner upgrade",
                peer.name()
            ),
            Progress::Classical(peer) => format!(
                "warning: {} has an earlier release of `panini`, or such a release began this round, so the keys cross the shuffle without ML-KEM, where a quantum computer could read them one day; have its owner upgrade",
                peer.name()
            ),
            Progress::WaitingForMixers { mixers, left, .. } => {
                format!("waiting for {}, for up to {}", as_mixers(mixers), span(left))
            }
            Progress::UsingPrepared => "using a prepared set of keys".into(),
            Progress::Queued(id) => format!("collecting keys for {id} as receivers come online; `panini resume` goes on after a restart, and `panini erase {id}` cancels it"),
Progress::Waiting { peers, left, .. } => format!("waiting for {}, for up to {}", names(peers), span(left)),
Progress::Drawn(id) => format!("distributing {id}"),
            Progress::Resuming(id) => format!("resuming {id}, with no second draw"),
            Progress::Retrying { peer, reason } => {
                format!(
                    "retrying {} at {}: {reason}",
                    peer.name(),
                    peer.address().unwrap_or_default()
                )
            }
            Progress::Acknowledged { done, total } => {
                format!("{done} of {total} receivers have answered")
            }
            _ => return,
        };
        self.clear();
        note(line);
    }

    pub fn clear(&self) {
        self.0.lock().unwrap_or_else(PoisonError::into_inner).take();
    }

    pub fn advance(&self, verb: &'static str, done: u64, total: Option<u64>) {
        let mut current = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        current.take_if(|transfer| transfer.verb != verb);
        let transfer = current.get_or_insert_with(|| Transfer {
            verb,
            bar: io::stderr().is_terminal().then(|| bar(verb, done, total)),
            last_line: Instant::now(),
        });
        if let Some(bar) = &transfer.bar {
            bar.set_position(done);
        } else if transfer.last_line.elapsed() > LINE_PAUSE {
            transfer.last_line = Instant::now();
            let total = total
                .map(|total| format!(" of {}", ByteSize(total)))
                .unwrap_or_default();
            note(format_args!("{verb}: {}{total}", ByteSize(done)));
        }
    }
}

fn bar(verb: &'static str, done: u64, total: Option<u64>) -> ProgressBar {
    let (bar, template) = match total {
        Some(total) => (
            ProgressBar::new(total),
            "{msg} {wide_bar} {bytes}/{total_bytes}, {eta} left",
        ),
        None => (ProgressBar::no_length(), "{msg} {bytes}"),
    };
    let style =
        ProgressStyle::with_template(template).unwrap_or_else(|_| ProgressStyle::default_bar());
    show_bar(bar.with_style(style).with_message(verb).with_position(done))
}
