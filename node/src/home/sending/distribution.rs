//! All that comes after the draw: the same bytes to every receiver, until each has answered.

use std::{io, sync::atomic::Ordering::Relaxed};

use futures::{StreamExt, stream::FuturesUnordered};
use panini_protocol::{
    Refusal,
    request::{Answer, PeerRequest, RequestKind, Steps, WrappedKey},
};
use tokio::time::timeout;

use super::{
    outbox::Outbox,
    pending::{Dispatch, Pending, Purpose},
    retries::{Load, QUIET},
    settings::Progress,
};
use crate::home::{
    Card, Error, Result,
    storage::record::{Hex, Text},
};

const NO_REDRAW: &str = ". It is not drawn again unless you add --redraw, which may add readers";

/// How a distribution ended, once every receiver has answered.
pub(crate) struct Distributed {
    pending: Pending,
    /// A line for each receiver that no longer had its key.
    pub(crate) missed: String,
    /// One of those has had a later message than this home knows of.
    is_behind: bool,
}

impl Outbox {
    /// Brings a message and its wrapped keys to every receiver.
    pub(crate) async fn deliver(&self, dispatch: &Dispatch) -> Result<()> {
        let (id, pending) = (dispatch.pending.anycast.0, dispatch.pending.clone());
        let entries =
            |stored: &[Hex<48>]| Vec::<WrappedKey>::from_iter(stored.iter().map(|key| key.0));
        let (body, wrapped_keys) = (pending.body(), entries(&pending.wrapped_keys));
        let unratcheted = match pending.step {
            None | Some(0) => Some(wrapped_keys.clone()),
            Some(_) => Some(entries(&pending.unratcheted_keys)).filter(|keys| !keys.is_empty()),
        };
        let earlier = unratcheted.map(|wrapped_keys| RequestKind::Deliver { body, wrapped_keys });
        let kind = match pending.step {
            Some(own) => {
                let next = self
                    .in_store(move |store| store.next_step(&pending))
                    .await?;
                RequestKind::RatchetedDeliver {
                    body,
                    wrapped_keys,
                    steps: Steps { own, next },
                }
            }
            None => RequestKind::Deliver { body, wrapped_keys },
        };
        let Distributed {
            pending,
            missed,
            is_behind,
        } = self.distribute(dispatch, kind, earlier).await?;
        if !missed.is_empty() {
            let (what, advice) = match (&pending.purpose, is_behind) {
                (Purpose::FollowUp, true) => (
                    "have had a later message",
                    ". This home may have been restored from a backup, and has now caught up: run the same command again",
                ),
                (Purpose::FollowUp, false) => ("have erased their key", ""),
                (_, true) => ("have had another message under their key", NO_REDRAW),
                (_, false) => ("have erased their key", NO_REDRAW),
            };
            self.in_store(move |store| store.finish_with_misses(&pending, is_behind))
                .await?;
            return Err(Error::peer(format!(
                "these receivers say that they {what} of anycast {id}, so the message is unread if they were picked; all others have it{advice}{missed}"
            )));
        }
        if !self.settings.once {
            self.warn_of_outdated(&dispatch.group, "its key does not move on, and opens this message again until you erase the anycast");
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

    /// Names those of `peers` that this command has found to be of an earlier release.
    pub(crate) fn warn_of_outdated(&self, peers: &[Card], consequence: &str) {
        for card in peers
            .iter()
            .filter(|card| self.client.has_found_outdated(card.identity()))
        {
            tracing::warn!(
                "{} has an earlier release of `panini`, so {consequence}; have its owner upgrade",
                card.name()
            );
        }
    }

    /// A receiver that does not know `kind` gets `earlier`.
    pub(crate) async fn distribute(
        &self,
        dispatch: &Dispatch,
        kind: RequestKind,
        earlier: Option<RequestKind>,
    ) -> Result<Distributed> {
        let mut pending = dispatch.pending.clone();
        let (anycast, message) = (pending.anycast.0, pending.message.0);
        let signed = &self.client.sign_or(
            PeerRequest {
                anycast,
                message,
                kind,
            },
            earlier,
        );
        let load = &Load::of(dispatch);
        let retry_limit = &dispatch.retry_limit();
        let attempts: FuturesUnordered<_> = dispatch
            .group
            .iter()
            .filter(|card| pending.waiting.contains(&Text(card.identity())))
            .map(|card| async move {
                (
                    card,
                    self.retry(card, signed, Some(load), retry_limit).await,
                )
            })
            .collect();
        let (mut answers, mut absent) = (
            attempts.ready_chunks(dispatch.group.len().max(1)),
            String::new(),
        );
        let mut is_behind = false;
        loop {
            let batch = match timeout(QUIET, answers.next()).await {
                Ok(batch) => batch,
                Err(_) => {
                    self.report_waiting(retry_limit, &pending.awaited(&dispatch.group));
                    answers.next().await
                }
            };
            let Some(batch) = batch else { break };
            let waited_for = pending.waiting.len();
            for (card, answer) in batch {
                match answer {
                    Ok(answer) => {
                        is_behind |= answer == Answer::Refused(Refusal::Spent);
                        pending.has_outdated |= self.client.has_found_outdated(card.identity());
                        pending.note(card, answer);
                    }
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
        if load.is_damaged.load(Relaxed) {
            return Err(io::Error::other(format!(
"the ciphertext of {anycast} is damaged in this home, so it cannot be finished. Run `panini erase {anycast}`, and then give the file again. That is a new draw, which may add a reader if some receivers have it already"
)).into());
        }
        if !absent.is_empty() {
            retry_limit.require_wanted()?;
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
        let missed = missed
            .map(|card| format!("\n    {}", card.label()))
            .collect();
        Ok(Distributed {
            pending,
            missed,
            is_behind,
        })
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
