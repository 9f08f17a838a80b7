//! Collecting keys from receivers who are never online together: each is visited whenever it has
//! a step to take, and every reply is stored before the round goes on.

use std::collections::BTreeSet;

use futures::{StreamExt, stream::FuturesUnordered};
use panini_protocol::{
    Abort, AnycastId, Refusal,
    request::{Answer, PeerRequest, RequestKind},
    waiting::{RoundSecret, WaitingRound},
};
use tokio::time::timeout;

use super::{
    outbox::Outbox,
    pending::Pending,
    retries::{QUIET, RetryLimit},
    settings::Progress,
    store::RoundClaim,
};
use crate::{
    Carrier,
    home::{Card, Error, Result, storage::record::Moment},
    system::{Random, blocking},
};

impl Outbox {
    /// A round for this group that was left unfinished, or else a new one. Says whether it is new.
    pub(super) async fn claim_round(&self, group: &[Card]) -> Result<(RoundClaim, bool)> {
        let secret = RoundSecret::generate(group.len(), &self.settings.shuffle, &mut Random);
        let (group, until) = (group.to_vec(), self.end_of_wait());
        self.in_store(move |store| store.adopt_or_begin_round(&group, &secret, until))
            .await
    }

    /// Carries a round on until its keys are a prepared set. Each receiver is first asked whether it
    /// has room for the message. A round that only runs out of time stays on the disk.
    pub(super) async fn run_round(
        &self,
        claim: RoundClaim,
        message: Option<&Pending>,
        until: Option<Moment>,
    ) -> Result<()> {
        let (id, identity) = (claim.id, self.home.identity()?);
        let (group, mut round, mut replies) = self
            .in_store(move |store| store.replay_round(id, identity))
            .await?;
        let size = message.map_or(0, |pending| pending.size);
        let retry_limit = &RetryLimit::new(id, until, &claim.lock);
        let (mut visits, mut visited, mut absent) =
            (FuturesUnordered::new(), BTreeSet::new(), String::new());
        let outcome = loop {
            let awaited = round.awaited();
            for place in awaited
                .iter()
                .copied()
                .filter(|place| visited.insert(*place))
            {
                let (card, size) = (&group[place], round.is_at_first_visits().then_some(size));
                visits.extend(round.visit(place).map(|request| async move {
                    let kind = request.kind.clone();
                    (
                        place,
                        kind,
                        self.visit(card, request, size, retry_limit).await,
                    )
                }));
            }
            // Once retry_limit has run out, only those who were given up on are left.
            if awaited.is_empty() || visits.is_empty() {
                break blocking(move || Ok::<_, Error>(round.finish())).await?;
            }
            let next = match timeout(QUIET, visits.next()).await {
                Ok(next) => next,
                Err(_) => {
                    let cards: Vec<Card> =
                        awaited.iter().map(|place| group[*place].clone()).collect();
                    self.report_waiting(retry_limit, &cards);
                    // It is only shown, so a full disk need not end the wait.
                    self.in_store(move |store| store.note_awaited(id, awaited, until))
                        .await
                        .ok();
                    visits.next().await
                }
            };
            let Some((place, asked, answer)) = next else {
                continue;
            };
            match answer {
                // The round has moved on meanwhile, as it does when someone objects.
                _ if round.visit(place).is_none_or(|due| due.kind != asked) => {}
                Ok(Answer::Step(frame)) => {
                    round = self
                        .in_store(move |store| {
                            store.add_reply(id, replies, place, &frame)?;
                            round.on_reply(place, &frame);
                            Ok::<WaitingRound, Error>(round)
                        })
                        .await?;
                    replies += 1;
                }
                Ok(Answer::Refused(refusal)) => {
                    break Err(Abort::Refused {
                        receiver: place,
                        refusal,
                    });
                }
                other => {
                    retry_limit.require_wanted()?;
                    absent += &format!(
                        "\n    {}: {}",
                        group[place].label(),
                        other.err().unwrap_or_default()
                    );
                    continue;
                }
            }
            visited.remove(&place);
        };
        drop(visits);
        match outcome {
            Ok(keys) => self.in_store(move |store| store.end_round(id, &keys)).await,
            Err(Abort::Silent { .. }) if !absent.is_empty() => Err(Error::peer(format!(
                "nothing was sent yet, because these receivers have not taken their step. What the others did is kept: `panini resume {id} --wait 7d` goes on, and `panini erase {id}` cancels it{absent}"
            ))),
            // The receivers' keys are in use, so none is told to erase.
            Err(Abort::Refused {
                refusal: Refusal::Spent,
                ..
            }) => Err(self.leave_spent_round(id, message.cloned()).await?),
            Err(abort) => Err(self.abandon_round(id, &group, abort).await?),
        }
    }

    async fn visit(
        &self,
        card: &Card,
        request: PeerRequest,
        size: Option<u64>,
        retry_limit: &RetryLimit<'_>,
    ) -> std::result::Result<Answer, String> {
        if let Some(size) = size {
            let check =
                PeerRequest::about(AnycastId::random(&mut Random), RequestKind::Check { size });
            self.retry(card, &self.client.sign(check), None, retry_limit)
                .await?;
        }
        self.retry(card, &self.client.sign(request), None, retry_limit)
            .await
    }

    /// A receiver has finished this round with another copy of this home.
    async fn leave_spent_round(&self, id: AnycastId, message: Option<Pending>) -> Result<Error> {
        let Some(pending) = message else {
            self.in_store(move |store| store.forget(id)).await?;
            return Ok(Error::peer(format!(
                "a receiver has finished round {id} already, so this home may have been restored from a backup; prepare again"
            )));
        };
        self.in_store(move |store| {
            store
                .note_behind(&pending)
                .map(|()| pending.probably_went_out())
        })
        .await
    }

    /// Clears a failed round away, and returns what to tell the user.
    async fn abandon_round(&self, id: AnycastId, group: &[Card], abort: Abort) -> Result<Error> {
        // The evidence comes first: after a crash, the stored replies give it again.
        let error = self.explain(id, group, Carrier::Shuffle, abort).await;
        self.in_store(move |store| store.forget(id)).await?;
        self.ask_to_erase(group, id).await?;
        Ok(error)
    }

    /// [`Self::prepare`], for a sender that waits.
    pub(super) async fn prepare_waiting(&self, group: &[Card]) -> Result<AnycastId> {
        let (claim, is_new) = self.claim_round(group).await?;
        let id = claim.id;
        self.report(if is_new {
            Progress::Queued(id)
        } else {
            Progress::Resuming(id)
        });
        self.run_round(claim, None, self.end_of_wait())
            .await
            .map(|()| id)
    }
}
