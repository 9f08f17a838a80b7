//! When the hub passes events on.
//!
//! In containers, whatever the hub writes goes through the engine's processes. A receiver's report would
//! thus take the cores from the receivers that are still at work, and lengthen the round that it measures.
//! So those reports wait for the sender's. They carry their own time stamps, and lose nothing by that.

use std::{
    sync::atomic::{AtomicBool, Ordering::Relaxed},
    time::Duration,
};

use tokio::{
    sync::mpsc::UnboundedReceiver,
    time::{Instant, timeout_at},
};

use crate::control::{Command, Event, Routed};

/// A sender that is frozen never reports.
const LONGEST_HOLD: Duration = Duration::from_millis(250);

#[derive(Default)]
pub(super) struct Batches {
    is_in_round: AtomicBool,
}

impl Batches {
    /// Rounds on a schedule overlap, so there is no quiet moment to wait for.
    pub(super) fn note(&self, command: &Command) {
        if let Command::Anycast(workload) = command {
            self.is_in_round.store(workload.slot.is_none(), Relaxed);
        }
    }

    /// The next events to write, in the order in which they came.
    pub(super) async fn next(
        &self,
        queue: &mut UnboundedReceiver<Routed<Event>>,
    ) -> Option<Vec<Routed<Event>>> {
        let mut batch = vec![queue.recv().await?];
        let deadline = Instant::now() + LONGEST_HOLD;
        loop {
            match batch.last()?.body {
                Event::Opened { .. } if self.is_in_round.load(Relaxed) => {}
                Event::Sent(_) => break self.is_in_round.store(false, Relaxed),
                _ => break,
            }
            match timeout_at(deadline, queue.recv()).await {
                Ok(Some(event)) => batch.push(event),
                _ => break,
            }
        }
        Some(batch)
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;
    use tokio::sync::mpsc::unbounded_channel;

    use super::*;
    use crate::control::{Sent, Slot};

    fn opened() -> Event {
        Event::Opened {
            anycast: String::new(),
            at: Duration::ZERO,
            digest: None,
            stamps: None,
        }
    }

    fn sent() -> Event {
        Event::Sent(Sent {
            number: 1,
            anycast: String::new(),
            outcome: Ok([Duration::ZERO; 4]),
            stamps: None,
        })
    }

    /// The length of each batch and the milliseconds at which it is passed on, if an event comes every 10.
    async fn batches_of(slot: Option<Slot>, events: Vec<Event>) -> Vec<(usize, u128)> {
        let workload = json!({
            "number": 1, "receivers": 2, "actual": 1, "size": 1, "seed": 1, "timeout": Duration::ZERO,
            "channel": panini_node::Carrier::Shuffle, "prepared": false, "slot": slot,
        });
        let (batches, began) = (Batches::default(), Instant::now());
        batches.note(&Command::Anycast(serde_json::from_value(workload).unwrap()));
        let (reporter, mut queue) = unbounded_channel();
        tokio::spawn(async move {
            for body in events {
                reporter
                    .send(Routed {
                        node: String::new(),
                        body,
                    })
                    .unwrap();
                tokio::time::sleep(Duration::from_millis(10)).await;
            }
            tokio::time::sleep(Duration::from_secs(60)).await;
        });
        let mut passed = Vec::new();
        while let Some(batch) = batches.next(&mut queue).await {
            passed.push((batch.len(), began.elapsed().as_millis()));
        }
        passed
    }

    #[tokio::test(start_paused = true)]
    async fn receivers_reports_wait_for_the_senders_and_late_ones_do_not() {
        let events = vec![opened(), opened(), sent(), opened()];
        assert_eq!(batches_of(None, events).await, [(3, 20), (1, 30)]);
    }

    #[tokio::test(start_paused = true)]
    async fn neither_a_loss_nor_a_silent_sender_keeps_reports_back() {
        let events = vec![opened(), Event::Left, opened()];
        assert_eq!(batches_of(None, events).await, [(2, 10), (1, 270)]);
    }

    #[tokio::test(start_paused = true)]
    async fn scheduled_rounds_are_reported_at_once() {
        let slot = Slot {
            schedule: 1,
            offset: Duration::ZERO,
        };
        assert_eq!(
            batches_of(Some(slot), vec![opened(), sent()]).await,
            [(1, 0), (1, 10)]
        );
    }
}
