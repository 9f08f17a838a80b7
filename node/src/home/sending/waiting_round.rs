//! Collecting keys from receivers who are never online together: each is visited whenever it has
//! a step to take, and every reply is stored before the round goes on.

use std::collections::BTreeSet;

use futures::{FutureExt, StreamExt, stream::FuturesUnordered};
use panini_protocol::{
    Abort, AnycastId, Refusal,
    request::{Answer, PeerRequest, RequestKind},
    waiting::{RoundSecret, WaitingRound},
};
use tokio::time::timeout;

use super::{
    outbox::Outbox,
    parties::Parties,
    pending::{Dispatch, Pending},
    retries::{Load, QUIET, RetryLimit},
    settings::Progress,
    store::RoundClaim,
};
use crate::{
    Carrier,
    home::{
        Card, Error, Result,
        storage::record::{Moment, Text},
    },
    system::{Random, blocking},
};

/// What has come of a request to the party at some place.
enum Returned {
    /// What it was asked, and its answer or why there is none.
    Visit(Box<RequestKind>, std::result::Result<Answer, String>),
    /// Its refusal of an early deposit, if it has one.
    Deposit(Result<Option<Refusal>>),
}

impl Outbox {
    /// A round for this group that was left unfinished, or else a new one. Says whether it is new.
    pub(super) async fn claim_round(&self, group: &[Card]) -> Result<(RoundClaim, bool)> {
        let mixers = self.settings.mixed_by.iter().map(Card::identity).collect();
        let secret = RoundSecret::generate(group.len(), &self.settings.shuffle, &mut Random)
            .mixed_by(mixers);
        let (parties, until) = (self.parties(group), self.end_of_wait());
        self.in_store(move |store| store.adopt_or_begin_round(&parties, &secret, until))
            .await
    }

    /// Carries a round on until its keys are a prepared set. Each receiver is first asked whether it
    /// has room for the message. A round that only runs out of time stays on the disk.
    pub(super) async fn run_round(
        &self,
        claim: RoundClaim,
        dispatch: Option<&Dispatch>,
        until: Option<Moment>,
    ) -> Result<()> {
        let (id, identity) = (claim.id, self.home.identity()?);
        let (parties, mut round, mut replies) = self
            .in_store(move |store| store.replay_round(id, identity))
            .await?;
        let message = dispatch.map(|dispatch| &dispatch.pending);
        let size = message.map_or(0, |pending| pending.size);
        let retry_limit = &RetryLimit::new(id, until, &claim.lock);
        let load = dispatch
            .filter(|dispatch| dispatch.pending.purpose.is_switch() && !parties.mixers.is_empty())
            .map(Load::of);
        let lacks_body = |(_, card): &(usize, &Card)| {
            let key = Text(card.identity());
            load.iter()
                .any(|load| load.dispatch.pending.waiting.contains(&key))
        };
        let receivers = parties.receivers.iter().enumerate();
        let mut undeposited =
            BTreeSet::from_iter(receivers.filter(lacks_body).map(|(place, _)| place));
        let (mut requests, mut visited, mut depositing) =
            (FuturesUnordered::new(), BTreeSet::new(), BTreeSet::new());
        let (mut absent, mut noted_classical) = (String::new(), false);
        let outcome = loop {
            if !noted_classical && !round.is_at_first_visits() {
                noted_classical = true;
                for place in round.classical() {
                    self.report(Progress::Classical(parties.card(*place)));
                }
            }
            let awaited = round.awaited();
            for place in awaited
                .iter()
                .copied()
                .filter(|place| visited.insert(*place))
            {
                let is_first = round.is_at_first_visits() && !parties.is_mixer(place);
                let (card, size) = (parties.card(place), is_first.then_some(size));
                let visit = |request: PeerRequest| async move {
                    let kind = Box::new(request.kind.clone());
                    let answer = self.visit(card, request, size, retry_limit).await;
                    (place, Returned::Visit(kind, answer))
                };
                requests.extend(
                    round
                        .visit(place)
                        .map(|request| visit(request).left_future()),
                );
            }
            // Once retry_limit has run out, only those who were given up on are left.
            if awaited.is_empty() || requests.len() == depositing.len() {
                break blocking(move || Ok::<_, Error>(round.finish())).await?;
            }
            // During the vote, whoever is not awaited has said go, and that reply is on the disk.
            while let Some(load) = &load
                && let Some(&place) = undeposited.iter().find(|place| !awaited.contains(place))
                && let Some(keys) = round.keys_under_vote()
            {
                undeposited.remove(&place);
                depositing.insert(place);
                let deposit = self.deposit_early(load, parties.card(place), keys);
                let deposit = deposit.map(move |refusal| (place, Returned::Deposit(refusal)));
                requests.push(deposit.right_future());
            }
            let next = match timeout(QUIET, requests.next()).await {
                Ok(next) => next,
                Err(_) => {
                    let needed = depositing.iter().copied().chain(awaited).collect();
                    self.show_awaited(id, &parties, needed, (retry_limit, until))
                        .await;
                    requests.next().await
                }
            };
            let (place, asked, answer) = match next {
                Some((place, Returned::Visit(asked, answer))) => (place, asked, answer),
                Some((receiver, Returned::Deposit(refusal))) => {
                    depositing.remove(&receiver);
                    match refusal? {
                        Some(refusal) => break Err(Abort::Refused { receiver, refusal }),
                        None => continue,
                    }
                }
                None => continue,
            };
            match answer {
                // The round has moved on meanwhile, as it does when someone objects.
                _ if round.visit(place).is_none_or(|due| due.kind != *asked) => {}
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
                        parties.label(place),
                        other.err().unwrap_or_default()
                    );
                    continue;
                }
            }
            visited.remove(&place);
        };
        drop(requests);
        match outcome {
            Ok(keys) => self.in_store(move |store| store.end_round(id, &keys)).await,
            Err(Abort::Silent { .. }) if !absent.is_empty() => Err(Error::peer(format!(
                "nothing was sent yet, because these have not taken their step. What the others did is kept: `panini resume {id} --wait 7d` goes on, and `panini erase {id}` cancels it{absent}"
            ))),
            // The receivers' keys are in use, so none is told to erase.
            Err(Abort::Refused {
                refusal: Refusal::Spent,
                receiver,
            }) => Err(self
                .leave_spent_round(id, message.cloned(), parties.label(receiver))
                .await?),
            Err(Abort::Refused { receiver, .. } | Abort::BadMessage { receiver, .. })
                if parties.is_mixer(receiver)
                    && self.has_a_receiver_voted(id, &parties).await? =>
            {
                Err(self
                    .leave_spent_round(id, message.cloned(), parties.label(receiver))
                    .await?)
            }
            Err(abort) => Err(self.abandon_round(id, &parties, abort).await?),
        }
    }

    /// Tells the user, and `panini list`, who must come online.
    async fn show_awaited(
        &self,
        id: AnycastId,
        parties: &Parties,
        places: BTreeSet<usize>,
        (retry_limit, until): (&RetryLimit<'_>, Option<Moment>),
    ) {
        let cards = |is_mixer: bool| {
            let places = places
                .iter()
                .filter(|place| parties.is_mixer(**place) == is_mixer);
            Vec::from_iter(places.map(|place| parties.card(*place).clone()))
        };
        self.report_waiting(retry_limit, &cards(false));
        self.report_waiting_for_mixers(retry_limit, &cards(true));
        // It is only shown, so a full disk need not end the wait.
        self.in_store(move |store| store.note_awaited(id, Vec::from_iter(places), until))
            .await
            .ok();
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

    /// A mixer's steps come before any vote. So if a receiver has a key already, this home was restored,
    /// and a mixer that has forgotten the round or lies must not bring about a second draw.
    async fn has_a_receiver_voted(&self, id: AnycastId, parties: &Parties) -> Result<bool> {
        let check = PeerRequest::about(id, RequestKind::Check { size: 0 });
        let answers = self.ask_all(&parties.receivers, check).await?;
        let has_voted =
            |answer| matches!(answer, Ok(Answer::Done | Answer::Refused(Refusal::Spent)));
        Ok(answers.into_iter().any(has_voted))
    }

    /// By what `party` has answered, another copy of this home has finished this round. That may be a lie.
    async fn leave_spent_round(
        &self,
        id: AnycastId,
        message: Option<Pending>,
        party: String,
    ) -> Result<Error> {
        tracing::warn!(
            "{party} would not take its step, as if round {id} were over. If this home was never restored or copied, it is at fault, and you may leave it out"
        );
        let Some(pending) = message else {
            self.in_store(move |store| store.forget(id)).await?;
            return Ok(Error::peer(format!(
                "a receiver or a mixer has finished round {id} already, so this home may have been restored from a backup; prepare again"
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
    async fn abandon_round(&self, id: AnycastId, parties: &Parties, abort: Abort) -> Result<Error> {
        // The evidence comes first: after a crash, the stored replies give it again.
        let error = self.explain(id, parties, Carrier::Shuffle, abort).await;
        self.in_store(move |store| store.abandon(id)).await?;
        self.ask_to_erase(&Vec::from_iter(parties.all().cloned()), id)
            .await?;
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
