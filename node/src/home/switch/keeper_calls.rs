//! One question from an owner to all keepers of a switch, and how far their answers can be relied on.

use std::{io, time::Duration};

use futures::future::join_all;
use panini_protocol::{
    AnycastId, PublicIdentity, Refusal,
    owner_key::OwnerKey,
    request::{Answer, PeerRequest, RequestKind, Standing, SwitchRequest, Token},
};

use super::{
    entrusted_switch::EntrustedSwitch,
    keeping::{Claim, Loss},
    passphrase::Proofs,
    report::Switch,
    switches::Switches,
    threshold::{has_released, liars_to_withstand},
};
use crate::{
    home::{Card, Result},
    transport::{RequestClient, has_hung_up, reason},
};

/// By how much a keeper's new deadline may fall short of a whole period.
const SLACK: Duration = Duration::from_secs(1);

/// What the owner wants to rely on.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Aim {
    Status,
    CheckIn,
    Disarming,
}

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

/// One keeper's answer, as far as it is believed.
#[derive(Clone)]
pub(super) struct Heard {
    pub(super) claim: Claim,
    /// It has shown this, and it is the switch's own.
    token: Option<Token>,
    is_outdated: bool,
}

impl Heard {
    /// `was_asked` is whether the owner has disarmed the switch, or is doing so with this request.
    pub(super) fn of(
        answer: &Answer,
        switch: &EntrustedSwitch,
        owner: &OwnerKey,
        was_asked: bool,
        is_outdated: bool,
    ) -> Option<Self> {
        let mut shown = None;
        let claim = match answer {
            Answer::Token {
                token,
                voucher,
                was_late,
            } if owner.recognises(token, voucher) => {
                shown = Some(token.clone());
                Claim::Stands(if *was_late {
                    Standing::Stopped
                } else {
                    Standing::Disarmed
                })
            }
            Answer::Token { .. } => Claim::Lost(Loss::EndedUnasked),
            Answer::Standing(Standing::Disarmed | Standing::Stopped) if !was_asked => {
                Claim::Lost(Loss::EndedUnasked)
            }
            Answer::Standing(Standing::Armed { left }) => Claim::Stands(Standing::Armed {
                left: switch.period.map_or(*left, |period| period.min(*left)),
            }),
            Answer::Standing(standing) => Claim::Stands(*standing),
            // Without a record that it can read, it releases nothing.
            Answer::Refused(Refusal::NoKey | Refusal::Damaged) if was_asked => {
                Claim::Stands(Standing::Disarmed)
            }
            Answer::Refused(Refusal::NoKey) => Claim::Lost(Loss::NoSwitch),
            Answer::Refused(Refusal::Damaged) => Claim::Lost(Loss::Damaged),
            _ => return None,
        };
        Some(Self {
            claim,
            token: shown,
            is_outdated,
        })
    }

    pub(super) fn note_in(
        &self,
        switch: &mut EntrustedSwitch,
        place: usize,
        typed: Option<&Proofs>,
        owner: &OwnerKey,
    ) {
        if let Some(token) = &self.token {
            switch.note_token(token, typed, owner);
        }
        switch.note(place, self.claim, self.is_outdated);
    }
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

    pub(super) fn report(&self, asked: &Consultation, aim: Aim) -> Switch {
        let mut report = Switch::entrusted(&asked.switch, self.own());
        let (mut holding, mut released) = (0, 0);
        for (keeper, failure) in report.keepers.iter_mut().zip(&asked.failures) {
            match failure {
                Some(why) if !keeper.has_lost_share => keeper.doubt = Some(why.clone()),
                Some(_) => {}
                None if has_released(&keeper.standing) => released += 1,
                None if aim == Aim::Disarming => {
                    holding += usize::from(keeper.standing == Standing::Disarmed)
                }
                // To have lost its share is one more claim that it will release none.
                None => holding += usize::from(keeper.standing != Standing::Stopped),
            }
        }
        report.liars_withstood = holding.checked_sub(report.keepers_needed());
        if !asked.switch.knows_token() {
            report.refused_by.clone_from(&asked.refused_by);
        }
        let is_settled = !report.is_live()
            || match aim {
                Aim::Disarming => false,
                _ if released >= report.threshold => true,
                Aim::Status => report.liars_withstood.is_some(),
                Aim::CheckIn => {
                    report.liars_withstood >= Some(liars_to_withstand(report.threshold))
                }
            };
        report.doubt = (!is_settled).then(|| doubt(&report, asked, holding));
        report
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
    client.ask(&peer, PeerRequest::about(id, plain)).await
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
        (SwitchRequest::Disarm(_), Some(Claim::Stands(Standing::Armed { .. } | Standing::Firing { .. }))) => {
            "it did not disarm the switch".into()
        }
        (_, Some(_)) => return None,
        (SwitchRequest::Readdress(..), None) if has_hung_up(answer) => {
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

fn doubt(report: &Switch, asked: &Consultation, holding: usize) -> String {
    let (count, needed) = (report.keepers.len(), report.keepers_needed());
    let mut lines = asked.failure_lines();
    let released = report
        .keepers
        .iter()
        .filter(|keeper| has_released(&keeper.standing) && keeper.doubt.is_none());
    lines.extend(released.map(|keeper| {
        format!(
            "the keeper, {}: it has released its share",
            keeper.card.label()
        )
    }));
    match &lines[..] {
        [only] if count == 1 => only.clone(),
        _ if holding >= needed => format!(
            "{holding} of its {count} keepers hold it back, which is enough only if none of them lies:\n    {}",
            lines.join("\n    ")
        ),
        _ => format!(
            "it takes {needed} of the {count} keepers to hold the switch back, and only {holding} did:\n    {}",
            lines.join("\n    ")
        ),
    }
}
