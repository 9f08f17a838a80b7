//! Events in words, for a person: in the log, and as desktop notifications.
//!
//! They follow from the events alone, which are the same whether this home was picked or not.

use std::{collections::BTreeMap, io, process::Stdio, sync::Arc, time::Duration};

use panini_node::{
    home::{Card, Event, EventHandler, EventKind, Home},
    tor,
};
use tokio::{
    process::Command,
    sync::mpsc,
    task::JoinHandle,
    time::{Instant, sleep_until, timeout},
};

use crate::{
    hook,
    terminal::{bytes, span},
};

/// Events that may wait to be told. Later ones are dropped.
const QUEUE: usize = 1024;
/// A sender that has more for this receiver comes again at once. After this long, it has not.
const QUIET: Duration = Duration::from_secs(3);
const QUIET_THROUGH_TOR: Duration = Duration::from_secs(30);
const NOTIFYING_TAKES: Duration = Duration::from_secs(10);

pub struct Announcer {
    pub home: Home,
    /// They name the senders that the home has no name for.
    pub cards: Vec<Card>,
    pub is_sealed: bool,
    pub notifies: bool,
}

impl Announcer {
    /// Returns the handler, and a task that ends once the handler is dropped and all is told.
    /// `command` is the user's `--on-event`.
    pub fn start(self, command: Option<String>) -> (EventHandler, JoinHandle<()>) {
        let (queue, events) = mpsc::channel(QUEUE);
        let (on_event, hook) = hook::start(command, &self.home, self.cards.clone());
        let handler = move |event: Event| {
            queue.try_send(event.clone()).ok();
            if !is_step(&event) && event.kind != EventKind::Entrusted {
                on_event(event);
            }
        };
        let task = tokio::spawn(async move { drop(tokio::join!(self.serve(events), hook)) });
        (Arc::new(handler), task)
    }

    async fn serve(self, mut events: mpsc::Receiver<Event>) {
        let is_onion = self.home.card().address().is_some_and(tor::is_onion);
        let quiet = if is_onion { QUIET_THROUGH_TOR } else { QUIET };
        let mut visits: BTreeMap<_, (Instant, Event)> = BTreeMap::new();
        loop {
            let first = visits
                .iter()
                .map(|(sender, (end, _))| (*end, *sender))
                .min();
            let event = tokio::select! {
                event = events.recv() => match event {
                    Some(event) if is_step(&event) => {
                        visits.insert(event.sender, (Instant::now() + quiet, event));
                        continue;
                    }
                    Some(event) => event,
                    None => return,
                },
                () = sleep_until(first.map_or_else(Instant::now, |(end, _)| end)), if first.is_some() => {
                    match first.and_then(|(_, sender)| visits.remove(&sender)) {
                        Some((_, event)) => event,
                        None => continue,
                    }
                }
            };
            visits.retain(|_, (_, visit)| visit.id != event.id);
            self.tell(&event).await;
        }
    }

    async fn tell(&self, event: &Event) {
        let Some(text) = self.in_words(event) else {
            return;
        };
        tracing::info!("{text} ({})", event.id);
        if self.notifies
            && let Err(error) = notify(&text).await
        {
            tracing::warn!(
                "cannot raise a notification: {error}. It takes a desktop and `notify-send`, which is in Debian's package libnotify-bin"
            );
        }
    }

    fn in_words(&self, event: &Event) -> Option<String> {
        let name = hook::name_of(event, &self.home, &self.cards)
            .unwrap_or_else(|| event.sender.to_string());
        let is_own = event.sender == self.home.card().identity();
        let kind = if event.is_rehearsal {
            "rehearsal"
        } else {
            "switch"
        };
        let whose = if is_own {
            format!("Your {kind}")
        } else {
            format!("The {kind} of {name}")
        };
        Some(match event.kind {
            EventKind::Visited => format!(
                "The visit from {name} is finished, and you can go offline. {name} will need you again, so come back online when you can"
            ),
            EventKind::Mixing { is_done: false } => format!(
                "{name} has named you as a mixer, and will need you again once the receivers have been online. Stay online as much as you can"
            ),
            EventKind::Mixing { is_done: true } => format!(
                "You have taken your turn as a mixer for {name}. That brings you no key and no message, and there is nothing more to do"
            ),
            EventKind::Deposited { size } => format!(
                "{name} has left a {kind} of {} with you. The visit is finished, and there is nothing to do unless it fires",
                bytes(size)
            ),
            EventKind::Arrived { size } => {
                let what = if event.is_rehearsal {
                    "A rehearsal"
                } else {
                    "A message"
                };
                let next = match self.is_sealed {
                    false => {
                        "If you were picked to read it, it appears in your --inbox folder".into()
                    }
                    true => format!(
                        "To see whether you were picked to read it, {}",
                        self.typing("inbox open --out opened")
                    ),
                };
                format!(
                    "{what} of {} has arrived from {name}, and the visit is finished. {next}",
                    bytes(size)
                )
            }
            EventKind::Entrusted => {
                format!("You now keep a {kind} for {name}. Stay online as much as you can")
            }
            EventKind::Reminder { left } if is_own => {
                format!(
                    "{whose} fires in {} unless you check in; {}",
                    span(left),
                    self.typing("switch check-in")
                )
            }
            EventKind::Reminder { left } => {
                format!("{whose} fires in {} unless its owner checks in", span(left))
            }
            EventKind::Firing => {
                format!("{whose} is due, and this machine is telling its receivers")
            }
            _ => return None,
        })
    }

    /// No path is named, so that two homes say the very same.
    fn typing(&self, command: &str) -> String {
        match dirs::data_dir().is_some_and(|data| data.join("panini") == self.home.folder()) {
            true => format!("type `panini {command}`"),
            false => format!("type `panini {command}` with your --home"),
        }
    }
}

/// Whether it is one step of a waiting round. Steps that follow each other closely are told as one.
fn is_step(event: &Event) -> bool {
    matches!(event.kind, EventKind::Visited | EventKind::Mixing { .. })
}

async fn notify(text: &str) -> io::Result<()> {
    // A name is its owner's own text. `notify-send` reads escapes in it, and desktops read markup.
    let text = text
        .replace('\\', "\\\\")
        .replace('&', "&amp;")
        .replace('<', "&lt;")
        .replace('>', "&gt;");
    let status = Command::new("notify-send")
        .args(["--app-name=panini", "--", "panini", &text])
        .stdin(Stdio::null())
        .stdout(Stdio::null())
        .kill_on_drop(true)
        .status();
    match timeout(NOTIFYING_TAKES, status).await?? {
        status if status.success() => Ok(()),
        status => Err(io::Error::other(status.to_string())),
    }
}
