//! `--on-event`: the user's command, run for one event after another.
//!
//! It has a queue of its own, so that no peer can tell from an answer's timing what it does.

use std::{io, os::fd::AsFd, process::Stdio, sync::Arc, time::Duration};

use jiff::{Timestamp, Unit};
use panini_node::home::{Card, Event, EventHandler, EventKind};
use rustix::process::{Pid, Signal, kill_process_group};
use serde_json::{Value, json};
use tokio::{io::AsyncWriteExt, process::Command, sync::mpsc, task::JoinHandle};

/// Events that may wait for the command. Later ones are dropped.
const QUEUE: usize = 1024;
/// After this, the command is ended with all that it started.
const TIME_LIMIT: Duration = Duration::from_secs(60);

/// Returns the handler, and a task that ends once the handler is dropped and the queue is empty.
/// `cards` give senders their names.
pub fn start(command: Option<String>, cards: Vec<Card>) -> (EventHandler, JoinHandle<()>) {
    let (queue, mut events) = mpsc::channel::<Value>(QUEUE);
    let task = tokio::spawn(async move {
        while let Some(event) = events.recv().await {
            if let Some(command) = &command
                && let Err(error) = run(command, &event).await
            {
                tracing::warn!(
                    "the --on-event command failed on the event {}: {error}",
                    event["event"]
                );
            }
        }
    });
    let handler = move |event: Event| {
        if let EventKind::Reminder { left } = event.kind {
            tracing::info!(
                "switch {} fires in {} unless its owner checks in",
                event.id,
                crate::terminal::span(left)
            );
        }
        if queue.try_send(as_json(&event, &cards)).is_err() {
            tracing::warn!("{QUEUE} events wait for the --on-event command, so one was dropped");
        }
    };
    (Arc::new(handler), task)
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

fn as_json(event: &Event, cards: &[Card]) -> Value {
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
    json["sender_name"] = cards
        .iter()
        .find(|card| card.identity() == event.sender)
        .map(Card::name)
        .into();
    json["at"] = Timestamp::now()
        .round(Unit::Second)
        .unwrap_or_default()
        .to_string()
        .into();
    json
}
