//! Shows the library's progress on standard error: a bar on a terminal, and now and then a plain line
//! elsewhere.

use std::{
    fmt::Debug,
    io::{self, IsTerminal},
    sync::{Mutex, PoisonError},
    time::{Duration, Instant},
};

use indicatif::{ProgressBar, ProgressStyle};
use panini_cli::terminal::{note, show_bar};
use tracing::{
    Event, Subscriber,
    field::{Field, Visit},
};
use tracing_subscriber::{Layer, layer::Context};

const LINE_PAUSE: Duration = Duration::from_secs(5);

/// The counter that is on show, and when its latest line was printed.
#[derive(Default)]
pub struct ProgressView(Mutex<Option<(ProgressBar, Option<Instant>)>>);

#[derive(Default)]
struct Fields {
    message: String,
    what: Option<String>,
    done: u64,
    total: u64,
    is_over: bool,
}

impl Visit for Fields {
    fn record_debug(&mut self, _: &Field, message: &dyn Debug) {
        self.message = format!("{message:?}");
    }

    fn record_str(&mut self, _: &Field, what: &str) {
        self.what = Some(what.into());
    }

    fn record_u64(&mut self, field: &Field, number: u64) {
        match field.name() {
            "done" => self.done = number,
            _ => self.total = number,
        }
    }

    fn record_bool(&mut self, _: &Field, is_over: bool) {
        self.is_over = is_over;
    }
}

impl<S: Subscriber> Layer<S> for ProgressView {
    fn on_event(&self, event: &Event<'_>, _: Context<'_, S>) {
        let mut fields = Fields::default();
        event.record(&mut fields);
        let Fields {
            message,
            what,
            done,
            total,
            is_over,
        } = fields;
        let Some(what) = what else {
            return note(message);
        };
        let mut shown = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        if is_over {
            return shown
                .take()
                .iter()
                .for_each(|(bar, _)| bar.finish_and_clear());
        }
        let (bar, last_line) = shown.get_or_insert_with(|| (bar(&what, total), None));
        bar.set_position(done);
        let is_due = done == total || last_line.is_none_or(|at| at.elapsed() > LINE_PAUSE);
        if done > 0 && is_due && !io::stderr().is_terminal() {
            note(format!("{what} {done}/{total}: {message}"));
            *last_line = Some(Instant::now());
        }
        bar.set_message(message);
    }
}

fn bar(what: &str, total: u64) -> ProgressBar {
    let style = ProgressStyle::with_template("{prefix} [{bar:30}] {pos}/{len}  {msg}  {eta} left")
        .unwrap_or_else(|_| ProgressStyle::default_bar())
        .progress_chars("=> ");
    show_bar(
        ProgressBar::new(total)
            .with_style(style)
            .with_prefix(what.to_owned()),
    )
}
