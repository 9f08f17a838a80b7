//! `--on-event`: the user's command, run for one event after another.
//!
//! It has a queue of its own, so that no peer can tell from an answer's timing what it does. A
//! command that fails is tried again: for a reminder until the deadline, and otherwise a few times.

use std::{cmp::Reverse, io, os::fd::AsFd, process::Stdio, sync::Arc, time::Duration};

use jiff::{Timestamp, Unit};
use panini_node::home::{Card, Event, EventHandler, EventKind, Home};
use rustix::process::{Pid, Signal, kill_process_group};
use serde_json::{Value, json};
use tokio::{io::AsyncWriteExt, process::Command, sync::mpsc, task::JoinHandle, time::Instant};

/// Events that may wait for the command. Later ones are dropped.
const QUEUE: usize = 1024;
/// After this, the command is ended with all that it started.
const TIME_LIMIT: Duration = Duration::from_secs(60);

/// The pause before the next try doubles from the first up to the second.
const FIRST_PAUSE: Duration = Duration::from_secs(1);
const LONGEST_PAUSE: Duration = Duration::from_secs(300);
/// For an event that is no reminder.
const MOST_TRIES: u32 = 5;

struct Job {
    event: Event,
    json: Value,
    due: Instant,
    tries: u32,
}

impl Job {
    /// When to try it again, if at all. A reminder is brought up to date, and ends with a check-in.
    fn retry(mut self, home: &Home) -> Option<Self> {
        let mut pause = LONGEST_PAUSE.min(FIRST_PAUSE * 2_u32.pow(self.tries.min(16)));
        self.tries += 1;
        match self.event.kind {
            EventKind::Reminder { .. } => {
                pause = pause.min(self.time_left(home)? / 2).max(FIRST_PAUSE)
            }
            _ if self.tries >= MOST_TRIES => return None,
            _ => {}
        }
        self.due = Instant::now() + pause;
        Some(self)
    }

    /// Until a reminder's deadline, unless that has passed or has moved.
    fn time_left(&self, home: &Home) -> Option<Duration> {
        let left = home
            .switches()
            .time_to_remind(self.event.sender, self.event.id);
        left.filter(|left| !left.is_zero())
    }
}

/// Returns the handler, and a task that ends once the handler is dropped and the queue is empty.
/// `cards` give senders their names.
pub fn start(
    command: Option<String>,
    home: &Home,
    cards: Vec<Card>,
) -> (EventHandler, JoinHandle<()>) {
    let (queue, events) = mpsc::channel::<Job>(QUEUE);
    let task = tokio::spawn(serve(command, home.clone(), events));
    let home = home.clone();
    let handler = move |event: Event| {
        let job = Job {
            json: as_json(&event, name_of(&event, &home, &cards)),
            event,
            due: Instant::now(),
            tries: 0,
        };
        if queue.try_send(job).is_err() {
            tracing::warn!("{QUEUE} events wait for the --on-event command, so one was dropped");
        }
    };
    (Arc::new(handler), task)
}

async fn serve(command: Option<String>, home: Home, mut events: mpsc::Receiver<Job>) {
    let mut failed: Vec<Job> = Vec::new();
    loop {
        failed.sort_by_key(|job| Reverse(job.due));
        let due = failed.last().map(|job| job.due);
        let next = tokio::select! {
            Some(job) = events.recv(), if failed.len() < QUEUE => Some(job),
            () = tokio::time::sleep_until(due.unwrap_or_else(Instant::now)), if due.is_some() => failed.pop(),
            else => return,
        };
        let (Some(mut job), Some(command)) = (next, &command) else {
            continue;
        };
        if job.tries > 0 && matches!(job.event.kind, EventKind::Reminder { .. }) {
            let Some(left) = job.time_left(&home) else {
                continue;
            };
            job.json["seconds_left"] = left.as_secs().into();
        }
        if let Err(error) = run(command, &job.json).await {
            let (name, again) = (job.json["event"].clone(), job.retry(&home));
            let outlook = if again.is_some() {
                "will be tried again"
            } else {
                "is given up"
            };
            tracing::warn!(
                "the --on-event command failed on the event {name}, and {outlook}: {error}"
            );
            failed.extend(again);
        }
    }
}

async fn run(command: &str, event: &Value) -> io::Result<()> {
    let mut child = Command::new("/bin/sh")
        .args(["-c", command])
        .stdin(Stdio::piped())
        // Standard output is for results.
        .stdout(io::stderr().as_fd().try_clone_to_owned()?)
        .process_group(0)
        .kill_on_drop(true)
        .spawn()?;
    if let Some(mut input) = child.stdin.take() {
        // The command need not read it.
        input.write_all(format!("{event}\n").as_bytes()).await.ok();
    }
    let Ok(status) = tokio::time::timeout(TIME_LIMIT, child.wait()).await else {
        if let Some(group) = child.id().and_then(|id| Pid::from_raw(id as i32)) {
            kill_process_group(group, Signal::KILL)?;
        }
        return Err(io::Error::other(format!(
            "it was ended after the limit of {} s",
            TIME_LIMIT.as_secs()
        )));
    };
    match status? {
        status if status.success() => Ok(()),
        status => Err(io::Error::other(status.to_string())),
    }
}

/// The home has the names from the latest trust file, unless its disk was full.
pub fn name_of(event: &Event, home: &Home, cards: &[Card]) -> Option<String> {
    let card = cards.iter().find(|card| card.identity() == event.sender);
    home.names()
        .remove(&event.sender)
        .or(card.map(|card| card.name().into()))
}

fn as_json(event: &Event, sender_name: Option<String>) -> Value {
    let mut json = match event.kind {
        EventKind::Arrived { size } => json!({ "event": "arrived", "size": size }),
        EventKind::Deposited { size } => json!({ "event": "deposited", "size": size }),
        EventKind::Reminder { left } => {
            json!({ "event": "reminder", "seconds_left": left.as_secs() })
        }
        EventKind::Firing => json!({ "event": "firing" }),
        EventKind::Fired { missed } => json!({ "event": "fired", "missed": missed }),
        _ => json!({ "event": "other" }),
    };
    json["id"] = event.id.to_string().into();
    json["sender"] = event.sender.to_string().into();
    json["sender_name"] = sender_name.into();
    json["rehearsal"] = event.is_rehearsal.into();
    json["at"] = Timestamp::now()
        .round(Unit::Second)
        .unwrap_or_default()
        .to_string()
        .into();
    json
}
