//! Asking one peer again and again: for a minute, or for as long as the sender waits.

use std::{
    io,
    sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed},
    time::Duration,
};

use panini_protocol::{
    AnycastId, Refusal,
    request::{Answer, RequestKind},
    stream::Checksum,
};
use tokio::time::Instant;

use super::{outbox::Outbox, pending::Dispatch, settings::Progress, store::erased};
use crate::{
    home::{
        Card, backoff,
        storage::{disk, record::Moment},
    },
    system::{File, blocking},
    transport::{BodySource, SignedRequest, reason},
};

const FIRST_PAUSE: Duration = Duration::from_millis(100);
/// The pause doubles up to this. A sender that waits goes on to a tenth of the peer's absence.
const SHORT_PAUSE: Duration = Duration::from_secs(2);
/// After so long without an answer, a sender that waits says for whom.
pub(crate) const QUIET: Duration = Duration::from_secs(1);

/// How long the peers of one anycast are asked.
pub(crate) struct RetryLimit<'a> {
    id: AnycastId,
    /// Without it, a peer is given up on once it has got no further for the settings' `retry_for`.
    until: Option<Moment>,
    /// A file of the anycast. It loses its name when the anycast is erased.
    anchor: &'a File,
}

/// A body that several receivers are sent at once.
pub(crate) struct Load<'a> {
    pub(super) dispatch: &'a Dispatch,
    receivers: usize,
    sent: AtomicU64,
    /// The ciphertext here does not match its checksum, so no retry can help.
    pub(super) is_damaged: AtomicBool,
}

impl<'a> Load<'a> {
    /// For all who still lack the body.
    pub(super) fn of(dispatch: &'a Dispatch) -> Self {
        Self {
            dispatch,
            receivers: dispatch.pending.waiting.len(),
            sent: AtomicU64::default(),
            is_damaged: AtomicBool::default(),
        }
    }

    /// Finds out whose fault it is that a receiver has refused the body as damaged.
    async fn check(&self) {
        let (file, body) = (
            self.dispatch.ciphertext.clone(),
            self.dispatch.pending.body(),
        );
        let digest = blocking(move || {
            let mut checksum = Checksum::default();
            disk::read_through(&file, body.length().min(file.length()?), |piece| {
                checksum.update(piece)
            })?;
            io::Result::Ok(checksum.finish())
        });
        let is_damaged = digest.await.is_ok_and(|digest| digest != body.digest);
        self.is_damaged.fetch_or(is_damaged, Relaxed);
    }
}

impl<'a> RetryLimit<'a> {
    pub(super) fn new(id: AnycastId, until: Option<Moment>, anchor: &'a File) -> Self {
        Self {
            id,
            until: until.filter(|until| !until.time_left().is_zero()),
            anchor,
        }
    }

    /// Fails once the user has cancelled the wait.
    pub(crate) fn require_wanted(&self) -> io::Result<()> {
        match self.until.is_none() || self.anchor.is_linked().unwrap_or(true) {
            true => Ok(()),
            false => Err(erased(self.id)),
        }
    }

    async fn sleep(&self, pause: Duration) -> io::Result<()> {
        let end = Instant::now()
            + self
                .until
                .map_or(pause, |until| pause.min(until.time_left()));
        while Instant::now() < end {
            tokio::time::sleep_until(end.min(Instant::now() + SHORT_PAUSE)).await;
            self.require_wanted()?;
        }
        Ok(())
    }
}

impl Dispatch {
    pub(crate) fn retry_limit(&self) -> RetryLimit<'_> {
        RetryLimit::new(self.pending.anycast.0, self.pending.until, &self.ciphertext)
    }
}

impl Outbox {
    /// When a wait that begins now would end.
    pub(super) fn end_of_wait(&self) -> Option<Moment> {
        self.settings.wait.map(|wait| Moment::now().after(wait))
    }

    pub(crate) fn report_waiting(&self, retry_limit: &RetryLimit<'_>, peers: &[Card]) {
        if let Some(until) = retry_limit.until.filter(|_| !peers.is_empty()) {
            self.report(Progress::Waiting {
                id: retry_limit.id,
                peers,
                left: until.time_left(),
            });
        }
    }

    pub(super) fn report_waiting_for_mixers(&self, retry_limit: &RetryLimit<'_>, mixers: &[Card]) {
        if let Some(until) = retry_limit.until.filter(|_| !mixers.is_empty()) {
            self.report(Progress::WaitingForMixers {
                id: retry_limit.id,
                mixers,
                left: until.time_left(),
            });
        }
    }

    /// Asks until the answer is final, or until retry_limit runs out.
    pub(crate) async fn retry(
        &self,
        card: &Card,
        signed: &SignedRequest,
        load: Option<&Load<'_>>,
        retry_limit: &RetryLimit<'_>,
    ) -> Result<Answer, String> {
        let (furthest, mut pause, mut told) = (AtomicU64::new(0), FIRST_PAUSE, String::new());
        let progress = |offset: u64| {
            let gained = offset.saturating_sub(furthest.fetch_max(offset, Relaxed));
            if let Some(load) = load {
                let done = load.sent.fetch_add(gained, Relaxed) + gained;
                let total = load.dispatch.pending.body().length() * load.receivers as u64;
                self.report(Progress::Sending { done, total });
            }
        };
        let (mut card, mut stuck_since) = (card.clone(), None);
        loop {
            let peer = card.peer().map_err(|error| error.to_string())?;
            let before = furthest.load(Relaxed);
            let body = load.map(|load| BodySource {
                file: &load.dispatch.ciphertext,
                length: load.dispatch.pending.body().length(),
                receivers: load.receivers,
                progress: &progress,
            });
            let outcome = self.client.send(&peer, signed, body).await;
            let why = reason(&outcome);
            if let Some(load) = load {
                let is_short = load
                    .dispatch
                    .ciphertext
                    .length()
                    .is_ok_and(|length| length < load.dispatch.pending.body().length());
                if is_short || matches!(outcome, Ok(Answer::Refused(Refusal::Damaged))) {
                    load.check().await;
                }
                if load.is_damaged.load(Relaxed) {
                    return Err(why);
                }
            }
            if let Some(answer) = outcome
                .ok()
                .filter(|answer| is_final(&signed.request.kind, answer))
            {
                return Ok(answer);
            }
            if furthest.load(Relaxed) > before {
                (stuck_since, pause) = (None, FIRST_PAUSE);
            }
            // From the first failure, since one try through Tor can take longer than all of `retry_for`.
            let stuck_since = *stuck_since.get_or_insert_with(Instant::now);
            let (is_over, longest) = match retry_limit.until {
                Some(until) => (
                    until.time_left().is_zero(),
                    backoff(stuck_since, SHORT_PAUSE),
                ),
                None => (
                    stuck_since.elapsed() + pause > self.settings.retry_for,
                    SHORT_PAUSE,
                ),
            };
            if is_over {
                return Err(why);
            }
            if why != told {
                self.report(Progress::Retrying {
                    peer: &card,
                    reason: &why,
                });
                told = why;
            }
            retry_limit
                .sleep(pause)
                .await
                .map_err(|error| error.to_string())?;
            pause = longest.min(pause * 2);
            if retry_limit.until.is_some() {
                // In days of waiting, people move.
                let (id, known) = (retry_limit.id, vec![card.clone()]);
                card.update_from(
                    &self
                        .in_store(move |store| store.newest_cards(id, known))
                        .await
                        .unwrap_or_default(),
                );
            }
        }
    }
}

/// Whether asking again would get the same answer.
fn is_final(request: &RequestKind, answer: &Answer) -> bool {
    let is_visit = matches!(request, RequestKind::Visit { .. });
    match answer {
        Answer::Refused(Refusal::NoKey | Refusal::Spent) => true,
        Answer::Refused(Refusal::Damaged) => matches!(request, RequestKind::Switch(_)),
        Answer::Step(_) | Answer::Refused(Refusal::NotAllowed) => is_visit,
        Answer::Done | Answer::Standing(_) | Answer::Token { .. } => !is_visit,
        _ => false,
    }
}
