//! All that comes after the draw: the same bytes to every receiver, until each has answered.

use std::{
    sync::atomic::{AtomicU64, Ordering::Relaxed},
    time::Duration,
};

use futures::{StreamExt, stream::FuturesUnordered};
use panini_protocol::{
    AnycastId, Refusal,
    errand::{Answer, Errand, Task},
};
use tokio::time::Instant;

use super::{
    Outbox, Progress,
    pending::{Dispatch, Pending, Purpose},
};
use crate::{
    home::{Card, Error, Result, record::Text},
    sender::{Letter, Parcel, reason},
};

const FIRST_PAUSE: Duration = Duration::from_millis(100);
const LONGEST_PAUSE: Duration = Duration::from_secs(2);

/// A body that several receivers are sent at once.
pub(super) struct Load<'a> {
    dispatch: &'a Dispatch,
    receivers: usize,
    sent: AtomicU64,
}

impl Outbox {
    /// Carries a distribution to its end, or leaves it to be resumed.
    pub(super) async fn complete(&self, dispatch: Dispatch) -> Result<AnycastId> {
        let id = dispatch.pending.anycast.0;
        if let Purpose::Switch(plan) = &dispatch.pending.purpose {
            return self.complete_arming(&dispatch, plan).await.map(|()| id);
        }
        let task = Task::Deliver {
            body: dispatch.pending.body(),
            wrapped_keys: dispatch
                .pending
                .wrapped_keys
                .iter()
                .map(|key| key.0)
                .collect(),
        };
        let missed = self.distribute(&dispatch, task).await?;
        self.on_shelf(move |shelf| shelf.finish(&dispatch.pending))
            .await?;
        if !missed.is_empty() {
            return Err(Error::peer(format!(
                "these receivers have erased their key of anycast {id}, so the message is unread if they were picked; all others have it{missed}"
            )));
        }
        Ok(id)
    }

    /// Returns a line for each receiver that no longer had its key.
    pub(super) async fn distribute(&self, dispatch: &Dispatch, task: Task) -> Result<String> {
        let mut pending = dispatch.pending.clone();
        let (anycast, message) = (pending.anycast.0, pending.message.0);
        let letter = &self.courier.sign(Errand {
            anycast,
            message,
            task,
        });
        let load = &Load {
            dispatch,
            receivers: pending.waiting.len(),
            sent: AtomicU64::new(0),
        };
        let attempts: FuturesUnordered<_> = dispatch
            .group
            .iter()
            .filter(|card| pending.waiting.contains(&Text(card.identity())))
            .map(|card| async move { (card, self.insist(card, letter, Some(load)).await) })
            .collect();
        let (mut answers, mut absent) = (
            attempts.ready_chunks(dispatch.group.len().max(1)),
            String::new(),
        );
        while let Some(batch) = answers.next().await {
            let waited_for = pending.waiting.len();
            for (card, answer) in batch {
                match answer {
                    Ok(answer) => pending.note(card, answer),
                    Err(reason) => absent += &format!("\n    {}: {reason}", card.label()),
                }
            }
            if pending.waiting.len() < waited_for {
                let (record, total) = (pending.clone(), dispatch.group.len());
                self.on_shelf(move |shelf| shelf.update(&record)).await?;
                self.report(Progress::Acknowledged {
                    done: total - pending.waiting.len(),
                    total,
                });
            }
        }
        if !absent.is_empty() {
            let state = match pending.purpose {
                Purpose::Switch(_) => "the switch is NOT armed yet",
                _ => "any others have it",
            };
            return Err(Error::peer(format!(
                "some receivers lack the ciphertext, and {state}. It is kept: `panini resume {anycast}`, or the same command again, goes on without a second draw{absent}"
            )));
        }
        let missed = dispatch
            .group
            .iter()
            .filter(|card| pending.missed.contains(&Text(card.identity())));
        Ok(missed
            .map(|card| format!("\n    {}", card.label()))
            .collect())
    }

    /// Asks until the answer is final, or until the peer has got no further for too long.
    pub(super) async fn insist(
        &self,
        card: &Card,
        letter: &Letter,
        load: Option<&Load<'_>>,
    ) -> std::result::Result<Answer, String> {
        let peer = card.peer().map_err(|error| error.to_string())?;
        let (furthest, mut pause, mut told) = (AtomicU64::new(0), FIRST_PAUSE, String::new());
        let progress = |offset: u64| {
            let gained = offset.saturating_sub(furthest.fetch_max(offset, Relaxed));
            if let Some(load) = load {
                let done = load.sent.fetch_add(gained, Relaxed) + gained;
                let total = load.dispatch.pending.body().length() * load.receivers as u64;
                self.report(Progress::Sending { done, total });
            }
        };
        let mut stuck_since = Instant::now();
        loop {
            let before = furthest.load(Relaxed);
            let parcel = load.map(|load| Parcel {
                file: &load.dispatch.ciphertext,
                length: load.dispatch.pending.body().length(),
                receivers: load.receivers,
                progress: &progress,
            });
            let why = match self.courier.carry(&peer, letter, parcel).await {
                Ok(
                    answer @ (Answer::Done | Answer::Standing(_) | Answer::Refused(Refusal::NoKey)),
                ) => return Ok(answer),
                failure => reason(&failure),
            };
            if furthest.load(Relaxed) > before {
                (stuck_since, pause) = (Instant::now(), FIRST_PAUSE);
            }
            if stuck_since.elapsed() + pause > self.settings.retry_for {
                return Err(why);
            }
            if why != told {
                self.report(Progress::Retrying {
                    peer: card,
                    reason: &why,
                });
                told = why;
            }
            tokio::time::sleep(pause).await;
            pause = LONGEST_PAUSE.min(pause * 2);
        }
    }
}

impl Pending {
    fn note(&mut self, card: &Card, answer: Answer) {
        self.waiting.retain(|key| key.0 != card.identity());
        if answer != Answer::Done {
            self.missed.push(Text(card.identity()));
        }
    }
}
