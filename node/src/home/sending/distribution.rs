//! All that comes after the draw: the same bytes to every receiver, until each has answered.

use std::sync::atomic::AtomicU64;

use futures::{StreamExt, stream::FuturesUnordered};
use panini_protocol::request::{Answer, PeerRequest, RequestKind};
use tokio::time::timeout;

use super::{
    outbox::Outbox,
    pending::{Dispatch, Pending, Purpose},
    retries::{Load, QUIET},
    settings::Progress,
};
use crate::home::{Card, Error, Result, storage::record::Text};

impl Outbox {
    /// Brings a message and its wrapped keys to every receiver.
    pub(crate) async fn deliver(&self, dispatch: &Dispatch) -> Result<()> {
        let (id, pending) = (dispatch.pending.anycast.0, dispatch.pending.clone());
        let kind = RequestKind::Deliver {
            body: dispatch.pending.body(),
            wrapped_keys: dispatch
                .pending
                .wrapped_keys
                .iter()
                .map(|key| key.0)
                .collect(),
        };
        let missed = self.distribute(dispatch, kind).await?;
        if !missed.is_empty() {
            let advice = match pending.purpose {
                Purpose::FollowUp => "",
                _ => ". It is not drawn again unless you add --redraw, which may add readers",
            };
            self.in_store(move |store| store.finish_with_misses(&pending))
                .await?;
            return Err(Error::peer(format!(
                "these receivers say that they have erased their key of anycast {id}, so the message is unread if they were picked; all others have it{advice}{missed}"
            )));
        }
        self.succeed(dispatch);
        let cleared = async {
            // Without drawn keys there are no follow-ups, so the receivers' keys have no more use.
            if self.in_store(move |store| store.finish(&pending)).await? {
                self.erase(id).await?;
            }
            Ok(())
        };
        warn_if_left(cleared.await);
        Ok(())
    }

    pub(crate) fn succeed(&self, dispatch: &Dispatch) {
        self.report(Progress::Succeeded {
            id: dispatch.pending.anycast.0,
            size: dispatch.pending.size,
        });
    }

    /// Returns a line for each receiver that no longer had its key.
    pub(crate) async fn distribute(
        &self,
        dispatch: &Dispatch,
        kind: RequestKind,
    ) -> Result<String> {
        let mut pending = dispatch.pending.clone();
        let (anycast, message) = (pending.anycast.0, pending.message.0);
        let signed = &self.client.sign(PeerRequest {
            anycast,
            message,
            kind,
        });
        let load = &Load {
            dispatch,
            receivers: pending.waiting.len(),
            sent: AtomicU64::new(0),
        };
        let patience = &dispatch.patience();
        let attempts: FuturesUnordered<_> = dispatch
            .group
            .iter()
            .filter(|card| pending.waiting.contains(&Text(card.identity())))
            .map(
                |card| async move { (card, self.insist(card, signed, Some(load), patience).await) },
            )
            .collect();
        let (mut answers, mut absent) = (
            attempts.ready_chunks(dispatch.group.len().max(1)),
            String::new(),
        );
        loop {
            let batch = match timeout(QUIET, answers.next()).await {
                Ok(batch) => batch,
                Err(_) => {
                    self.report_waiting(patience, &pending.awaited(&dispatch.group));
                    answers.next().await
                }
            };
            let Some(batch) = batch else { break };
            let waited_for = pending.waiting.len();
            for (card, answer) in batch {
                match answer {
                    Ok(answer) => pending.note(card, answer),
                    Err(reason) => absent += &format!("\n    {}: {reason}", card.label()),
                }
            }
            if pending.waiting.len() < waited_for {
                let (record, total) = (pending.clone(), dispatch.group.len());
                self.in_store(move |store| store.update(&record)).await?;
                self.report(Progress::Acknowledged {
                    done: total - pending.waiting.len(),
                    total,
                });
            }
        }
        if !absent.is_empty() {
            patience.require_wanted()?;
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
}

/// A failure to clear up must not read as a failed send, or the user would send again.
pub(crate) fn warn_if_left(cleared: Result<()>) {
    if let Err(error) = cleared {
        tracing::warn!("it succeeded, but not all could be cleared away afterwards: {error}");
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
