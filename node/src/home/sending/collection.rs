//! All that comes before the draw: asking whether everyone can take part, and getting a set of keys.

use std::io;

use futures::future::join_all;
use panini_protocol::{
    Abort, AnycastId, Refusal, SecretBytes,
    request::{Answer, PeerRequest, RequestKind},
    sender::{Channel, Order},
};

use super::{outbox::Outbox, settings::Progress, store::Claim};
use crate::{
    Carrier, Peer,
    home::{Card, Error, Result},
    system::Random,
    transport::{has_hung_up, reason},
};

impl Outbox {
    pub(crate) fn check_order(&self, group: &[Card], actual: usize) -> Result<()> {
        let order = Order {
            message: SecretBytes::default(),
            receivers: peers(group)?.iter().map(|peer| peer.identity).collect(),
            actual,
            timeout: self.settings.timeout,
            channel: match &self.settings.channel {
                Some(channel) => Channel::Address(channel.address()),
                None => Channel::ShuffleWith(self.settings.shuffle),
            },
            timestamp: 0,
        };
        order.check().map_err(Error::input)
    }

    /// A prepared set whose receivers are all there, with their keys and with room for `size` bytes.
    /// A sender that waits goes by those who are online.
    pub(crate) async fn claim_prepared(&self, group: &[Card], size: u64) -> Result<Option<Claim>> {
        loop {
            let cards = group.to_vec();
            let Some(claim) = self.in_store(move |store| store.claim(&cards)).await? else {
                return Ok(None);
            };
            let id = claim.id;
            let refusals = self.check_receivers(group, Some(id), size).await?;
            if refusals.is_empty() {
                self.report(Progress::UsingPrepared);
                return Ok(Some(claim));
            }
            // A receiver has erased its key, or this home is a copy and the original spent the set.
            // In that case the receivers' keys are still in use.
            self.in_store(move |store| store.forget(id)).await?;
            if !refusals.contains(&Refusal::Spent) {
                self.ask_all(group, PeerRequest::about(id, RequestKind::Erase))
                    .await?;
            }
        }
    }

    /// Fails with the name of everyone who cannot take the message. Returns what they have
    /// against the prepared set.
    pub(crate) async fn check_receivers(
        &self,
        group: &[Card],
        set: Option<AnycastId>,
        size: u64,
    ) -> Result<Vec<Refusal>> {
        let id = set.unwrap_or_else(|| AnycastId::random(&mut Random));
        let answers = self
            .ask_all(group, PeerRequest::about(id, RequestKind::Check { size }))
            .await?;
        let absent = problems(group, &answers, &[Refusal::NoKey, Refusal::Spent]);
        if !absent.is_empty() && self.settings.wait.is_none() {
            return Err(Error::peer(format!(
                "nothing was sent, because of these receivers:{absent}"
            )));
        }
        let refusals = answers.into_iter().filter_map(|answer| match answer {
            Ok(Answer::Refused(refusal @ (Refusal::NoKey | Refusal::Spent))) => Some(refusal),
            _ => None,
        });
        Ok(refusals.collect())
    }

    pub(crate) async fn collect(&self, group: &[Card]) -> Result<Claim> {
        self.report(Progress::Collecting);
        let carrier = match self.settings.channel {
            Some(_) => Carrier::Channel,
            None => Carrier::Shuffle,
        };
        let preparation = self
            .sender
            .prepare(peers(group)?, self.settings.timeout, carrier)
            .await?;
        let (id, group) = (preparation.report.id, group.to_vec());
        if !matches!(preparation.report.outcome, Err(Abort::Outdated { .. })) {
            for receiver in &preparation.report.outdated {
                self.report(Progress::Outdated(&group[*receiver]));
            }
        }
        let abort = match (preparation.prepared, preparation.report.outcome) {
            (Some(set), _) => {
                return self
                    .in_store(move |store| store.add(id, &group, &set.keys))
                    .await;
            }
            (None, outcome) => outcome.err().unwrap_or(Abort::ShuffleFailed),
        };
        if preparation.report.keys_verified.is_some() {
            // Some may have stored their key.
            self.ask_all(&group, PeerRequest::about(id, RequestKind::Erase))
                .await?;
        }
        Err(self.explain(id, &group, carrier, abort).await)
    }

    pub(crate) async fn ask_all(
        &self,
        group: &[Card],
        request: PeerRequest,
    ) -> Result<Vec<io::Result<Answer>>> {
        let (signed, peers) = (self.client.sign(request), peers(group)?);
        Ok(join_all(
            peers
                .iter()
                .map(|peer| self.client.send(peer, &signed, None)),
        )
        .await)
    }
}

pub(crate) fn peers(group: &[Card]) -> Result<Vec<Peer>> {
    group.iter().map(Card::peer).collect()
}

/// A line for each receiver that did not do as asked, each after a line break.
pub(crate) fn problems(
    group: &[Card],
    answers: &[io::Result<Answer>],
    harmless: &[Refusal],
) -> String {
    let lines = group
        .iter()
        .zip(answers)
        .filter_map(|(card, answer)| match answer {
            Ok(Answer::Done) => None,
            Ok(Answer::Refused(refusal)) if harmless.contains(refusal) => None,
            answer if has_hung_up(answer) => Some(format!(
                "\n    {}: it hung up without an answer, so its `panini` may need upgrading; have its owner install this release and start `panini listen` again",
                card.label()
            )),
            answer => Some(format!("\n    {}: {}", card.label(), reason(answer))),
        });
    lines.collect()
}
