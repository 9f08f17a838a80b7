//! One question from an owner to all keepers of a switch.

use std::{io, time::Duration};

use futures::future::join_all;
use panini_protocol::{
    AnycastId, PublicIdentity, Refusal,
    request::{Answer, PeerRequest, RequestKind, Standing, SwitchRequest, Token},
};

use super::{
    entrusted_switch::EntrustedSwitch, heard::Heard, keeping::Claim, passphrase::Proofs,
    switches::Switches,
};
use crate::{
    home::{Card, Result},
    transport::{RequestClient, has_hung_up, reason},
};

/// By how much a keeper's new deadline may fall short of a whole period.
const SLACK: Duration = Duration::from_secs(1);

/// A switch after all its keepers were asked.
pub(super) struct Consultation {
    pub(super) switch: EntrustedSwitch,
    /// For each keeper, why it gave no answer that counts.
    pub(super) failures: Vec<Option<String>>,
    /// The keepers and receivers that have refused the passphrase.
    pub(super) refused_by: Vec<PublicIdentity>,
    /// How many keepers would not look at it, after too many guesses.
    locked_out: usize,
    /// By place, the answers to a disarming that count only if the passphrase was right.
    unproved: Vec<(usize, Answer, bool)>,
}

impl Switches {
    /// Asks every keeper, whatever it last said, and stores the answers. `request` is given the
    /// keeper's place. A keeper that can take the switch's token is shown that instead, if this home
    /// holds it or its passphrase has just been `typed`. [`Self::judge_unproved`] must then follow.
    pub(super) async fn ask(
        &self,
        client: &RequestClient,
        switch: &EntrustedSwitch,
        typed: Option<&Proofs>,
        request: impl Fn(usize) -> SwitchRequest,
    ) -> Result<Consultation> {
        let (id, owner) = (switch.anycast.0, &self.home.owner_key(switch.anycast.0)?);
        let known = &switch.token(owner);
        let call = async |(place, keeper): (usize, &Card)| {
            let kind = switch
                .proof(place, owner)
                .map_or_else(|| request(place), SwitchRequest::Disarm);
            let token = known
                .as_ref()
                .or(typed.and_then(|typed| typed.token.as_ref()));
            let has_refused =
                typed.is_some_and(|typed| typed.refused_by.contains(&keeper.identity()));
            let answer = match has_refused && known.is_none() {
                true => Ok(Answer::Refused(Refusal::WrongPassphrase)),
                false => send_with_token(client, id, keeper, token, kind.clone()).await,
            };
            let is_outdated = client.has_found_outdated(keeper.identity());
            let is_unproved =
                known.is_none() && typed.is_some() && answer.as_ref().is_ok_and(says_it_has_ended);
            let was_asked = known.is_some() || is_unproved;
            let heard = answer
                .as_ref()
                .ok()
                .and_then(|answer| Heard::of(answer, switch, owner, was_asked, is_outdated));
            let failure = failure(&kind, &answer, heard.as_ref(), switch.period);
            let heard = heard.filter(|_| !is_unproved);
            if let Some(heard) = &heard {
                self.remember(id, |stored| heard.note_in(stored, place, typed, owner));
            }
            (heard, failure, answer, is_unproved)
        };
        let mut asked = Consultation {
            switch: switch.clone(),
            failures: Vec::new(),
            refused_by: Vec::new(),
            locked_out: 0,
            unproved: Vec::new(),
        };
        let calls = join_all(switch.keepers().enumerate().map(call)).await;
        for ((place, keeper), (heard, failure, answer, is_unproved)) in
            switch.keepers().enumerate().zip(calls)
        {
            heard.inspect(|heard| heard.note_in(&mut asked.switch, place, typed, owner));
            asked.failures.push(failure);
            match answer {
                Ok(Answer::Refused(Refusal::TooManyGuesses)) => asked.locked_out += 1,
                Ok(Answer::Refused(Refusal::WrongPassphrase)) => {
                    asked.refused_by.push(keeper.identity())
                }
                Ok(answer) if is_unproved => asked.unproved.push((
                    place,
                    answer,
                    client.has_found_outdated(keeper.identity()),
                )),
                _ => {}
            }
        }
        Ok(asked)
    }

    /// A mistyped passphrase must not turn a keeper's loss, or its lie, into a disarming. So where
    /// some have refused it, it must have made the token, or more keepers must have taken it.
    pub(super) fn judge_unproved(&self, asked: &mut Consultation) -> Result<()> {
        let id = asked.switch.anycast.0;
        let (owner, unproved) = (
            &self.home.owner_key(id)?,
            std::mem::take(&mut asked.unproved),
        );
        let takers = unproved
            .iter()
            .filter(|(_, answer, _)| matches!(answer, Answer::Standing(_)));
        let refusals = asked.refused_by.len() + asked.locked_out;
        let was_right = asked.switch.knows_token() || refusals == 0 || takers.count() > refusals;
        for (place, answer, is_outdated) in unproved {
            if let Some(heard) = Heard::of(&answer, &asked.switch, owner, was_right, is_outdated) {
                heard.note_in(&mut asked.switch, place, None, owner);
                self.remember(id, |stored| heard.note_in(stored, place, None, owner));
            }
        }
        Ok(())
    }

    /// A peer has acted, so a disk that fails here must not read as if it had not.
    pub(super) fn remember(&self, id: AnycastId, change: impl FnOnce(&mut EntrustedSwitch)) {
        if let Err(error) = self.entrusted.change(id, change) {
            tracing::warn!("cannot note an answer about switch {id}: {error}");
        }
    }
}

fn says_it_has_ended(answer: &Answer) -> bool {
    matches!(
        answer,
        Answer::Standing(Standing::Disarmed | Standing::Stopped)
            | Answer::Refused(Refusal::NoKey | Refusal::Damaged)
    )
}

pub(super) async fn send(
    client: &RequestClient,
    id: AnycastId,
    keeper: &Card,
    kind: SwitchRequest,
) -> io::Result<Answer> {
    send_with_token(client, id, keeper, None, kind).await
}

async fn send_with_token(
    client: &RequestClient,
    id: AnycastId,
    keeper: &Card,
    token: Option<&Token>,
    kind: SwitchRequest,
) -> io::Result<Answer> {
    let (peer, plain) = (
        keeper.peer().map_err(io::Error::other)?,
        RequestKind::Switch(kind),
    );
    if let Some(token) = token {
        let showing = PeerRequest::about(
            id,
            RequestKind::Switch(SwitchRequest::ShowToken(token.clone())),
        );
        let answer = client
            .send(&peer, &client.sign_or(showing, Some(plain.clone())), None)
            .await?;
        // Then it had an earlier release at the arming, or its share has not come yet.
        let has_no_lock = matches!(
            answer,
            Answer::Refused(Refusal::NotAllowed | Refusal::NoKey)
        );
        if !has_no_lock || client.has_found_outdated(peer.identity) {
            return Ok(answer);
        }
    }
    // A usual period is better than none.
    let earlier = match &plain {
        RequestKind::Switch(SwitchRequest::CheckInFor(proof, _)) => {
            Some(RequestKind::Switch(SwitchRequest::CheckIn(proof.clone())))
        }
        _ => None,
    };
    client
        .send(
            &peer,
            &client.sign_or(PeerRequest::about(id, plain), earlier),
            None,
        )
        .await
}

/// Why an answer does not count, if it does not.
fn failure(
    kind: &SwitchRequest,
    answer: &io::Result<Answer>,
    heard: Option<&Heard>,
    period: Option<Duration>,
) -> Option<String> {
    Some(match (kind, heard.map(|heard| heard.claim)) {
        (SwitchRequest::CheckIn(_), Some(Claim::Stands(Standing::Armed { left }))) if Some(left + SLACK) < period => {
            "it did not move its deadline by a whole period".into()
        }
        (SwitchRequest::CheckInFor(..), Some(Claim::Stands(Standing::Armed { .. }))) if heard.is_some_and(|heard| heard.is_outdated) => {
            "it has an earlier release of `panini`, and has moved its deadline by the usual period; have its owner upgrade, and check in again".into()
        }
        (SwitchRequest::CheckInFor(_, period), Some(Claim::Stands(Standing::Armed { left }))) if left + SLACK < *period => {
            "it did not move its deadline that far".into()
        }
        (SwitchRequest::Disarm(_), Some(Claim::Stands(Standing::Armed { .. } | Standing::Firing { .. }))) => {
            "it did not disarm the switch".into()
        }
        (_, Some(_)) => return None,
        (SwitchRequest::Readdress(..) | SwitchRequest::CheckInFor(..), None) if has_hung_up(answer) => {
            "it hung up, so its `panini` may need upgrading; have its owner upgrade, and check in again".into()
        }
        (_, None) if answer.is_ok() || reason(answer).contains("your own `tor`") => reason(answer),
        (_, None) => format!(
            "{}. If the keeper has moved, get its new card, which `panini card --address` makes there, and give it with --keeper",
            reason(answer)
        ),
    })
}

impl Consultation {
    /// A line for each keeper whose answer does not count.
    pub(super) fn failure_lines(&self) -> Vec<String> {
        let line = |(keeper, failure): (&Card, &Option<String>)| {
            Some(format!(
                "the keeper, {}: {}",
                keeper.label(),
                failure.as_ref()?
            ))
        };
        self.switch
            .keepers()
            .zip(&self.failures)
            .filter_map(line)
            .collect()
    }
}
