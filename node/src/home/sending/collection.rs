//! All that comes before the draw: asking whether everyone can take part, and getting a set of keys.

use std::{collections::BTreeSet, io};

use futures::future::join_all;
use panini_protocol::{
    Abort, AnycastId, Refusal, SecretBytes,
    limits::MAX_DEDICATED_MIXERS,
    request::{Answer, PeerRequest, RequestKind},
    sender::{Channel, Order},
};

use super::{outbox::Outbox, parties::Parties, settings::Progress, store::Claim};
use crate::{
    Carrier, Peer,
    home::{Card, Error, Result},
    system::Random,
    transport::{Persistence, RequestClient, has_hung_up, reason, tor::is_through_tor},
};

/// How often a round through Tor is begun, if its links break. Nothing has been drawn by then.
const ROUNDS_THROUGH_TOR: usize = 3;

impl Outbox {
    pub(crate) fn check_order(&self, group: &[Card], actual: usize) -> Result<()> {
        self.check_mixers(group)?;
        let mixers = Vec::from_iter(self.settings.mixed_by.iter().map(Card::identity));
        let order = Order {
            message: SecretBytes::default(),
            receivers: peers(group)?.iter().map(|peer| peer.identity).collect(),
            actual,
            timeout: self.settings.timeout,
            channel: match &self.settings.channel {
                Some(channel) => Channel::Address(channel.address()),
                None if mixers.is_empty() => Channel::ShuffleWith(self.settings.shuffle),
                None => Channel::MixedBy {
                    settings: self.settings.shuffle,
                    mixers,
                },
            },
            timestamp: 0,
        };
        order.check().map_err(Error::input)
    }

    fn check_mixers(&self, group: &[Card]) -> Result<()> {
        let (mixers, mut seen) = (&self.settings.mixed_by, BTreeSet::new());
        if mixers.len() > MAX_DEDICATED_MIXERS {
            return Err(Error::input(format!(
                "a round has at most {MAX_DEDICATED_MIXERS} mixers, and these are {}; give --mixed-by fewer cards",
                mixers.len()
            )));
        }
        for card in mixers {
            let fault = match card.identity() {
                key if key == self.home.card.identity() => {
                    "is yourself, from whom the mixers are to hide the pick; choose another"
                }
                key if group.iter().any(|receiver| receiver.identity() == key) => {
                    "is also a possible receiver; choose another, or leave --mixed-by out, and all receivers mix"
                }
                key if !seen.insert(key) => "is given twice; give each once",
                _ => continue,
            };
            return Err(Error::input(format!("the mixer {} {fault}", card.name())));
        }
        Ok(())
    }

    /// Who takes part in a new round with these receivers.
    pub(super) fn parties(&self, group: &[Card]) -> Parties {
        Parties {
            receivers: group.into(),
            mixers: self.settings.mixed_by.clone(),
        }
    }

    /// A prepared set whose receivers are all there, with their keys and with room for `size` bytes.
    /// A sender that waits goes by those who are online.
    pub(crate) async fn claim_prepared(&self, group: &[Card], size: u64) -> Result<Option<Claim>> {
        loop {
            let wanted = self.parties(group);
            let claim = match self.in_store(move |store| store.claim(&wanted)).await? {
                Ok(claim) => claim,
                Err(0) => return Ok(None),
                Err(_) => {
                    tracing::warn!(
                        "the keys that are prepared for this group had other mixers, so they are not used; `panini list` shows who mixed them, and --mixed-by must name the same"
                    );
                    return Ok(None);
                }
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
            match refusals.contains(&Refusal::Spent) {
                true => tracing::warn!(
                    "the prepared set {id} was used already, so this home is older than what its receivers know"
                ),
                false => drop(self.ask_to_erase(group, id).await?),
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
            Some(_) => Carrier::NYM,
            None => Carrier::Shuffle,
        };
        let parties = self.parties(group);
        let is_over_tor = parties.all().filter_map(Card::address).any(is_through_tor);
        let mut rounds_left = if is_over_tor { ROUNDS_THROUGH_TOR } else { 1 };
        let preparation = loop {
            let preparation = self
                .sender
                .prepare(peers(group)?, self.settings.timeout, carrier)
                .await?;
            rounds_left -= 1;
            let is_cut = matches!(preparation.report.outcome, Err(Abort::LinkLost { .. }));
            if !is_cut || rounds_left == 0 {
                break preparation;
            }
            self.check_receivers(group, None, 0).await?;
            if preparation.report.keys_verified.is_some() {
                self.ask_to_erase(group, preparation.report.id).await?;
            }
        };
        let (id, group) = (preparation.report.id, group.to_vec());
        if !matches!(preparation.report.outcome, Err(Abort::Outdated { .. })) {
            for receiver in &preparation.report.outdated {
                self.report(Progress::Outdated(&group[*receiver]));
            }
        }
        for receiver in &preparation.report.classical {
            self.report(Progress::Classical(&group[*receiver]));
        }
        let abort = match (preparation.prepared, preparation.report.outcome) {
            (Some(set), _) => {
                return self
                    .in_store(move |store| store.add(id, &parties, &set.keys))
                    .await;
            }
            (None, outcome) => outcome.err().unwrap_or(Abort::ShuffleFailed),
        };
        if preparation.report.keys_verified.is_some() {
            // Some may have stored their key.
            self.ask_to_erase(&group, id).await?;
        }
        Err(self.explain(id, &parties, carrier, abort).await)
    }

    pub(crate) async fn ask_all(
        &self,
        group: &[Card],
        request: PeerRequest,
    ) -> Result<Vec<io::Result<Answer>>> {
        ask_each(&self.asking(), group, request).await
    }

    pub(crate) async fn ask_to_erase(
        &self,
        group: &[Card],
        id: AnycastId,
    ) -> Result<Vec<io::Result<Answer>>> {
        let client = self.client.with(Persistence::Brief);
        ask_each(&client, group, PeerRequest::about(id, RequestKind::Erase)).await
    }
}

async fn ask_each(
    client: &RequestClient,
    group: &[Card],
    request: PeerRequest,
) -> Result<Vec<io::Result<Answer>>> {
    let (signed, peers) = (client.sign(request), peers(group)?);
    Ok(join_all(peers.iter().map(|peer| client.send(peer, &signed, None))).await)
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
