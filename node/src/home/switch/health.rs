//! Which receivers still hold the body of an armed switch.
//!
//! The question is a repeat of the deposit, which every release answers, and which changes nothing.
//! No receiver has a wrapped key before the switch fires, so no answer can depend on the pick.

use std::{io, time::SystemTime};

use futures::future::join_all;
use panini_protocol::{
    AnycastId, PublicIdentity, Refusal,
    request::{Answer, Body, MessageId, PeerRequest, RequestKind},
};

use super::{contact::Contact, details::Details, switches::Switches};
use crate::{
    Peer,
    home::{Error, Result, storage::record::Moment},
    transport::{Persistence, reason, was_reached},
};

/// What one receiver says of a switch's body.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct BodyCheck {
    /// The receiver's key.
    pub receiver: PublicIdentity,
    /// Its name, unless an earlier release armed the switch.
    pub name: Option<String>,
    /// The newest address that this home has for it.
    pub address: String,
    /// Whether it holds the body. This is absent if it did not say.
    pub holds_body: Option<bool>,
    /// Unless it holds the body, what is wrong, in words.
    pub problem: Option<String>,
    /// It has an earlier release, which checks only the body's length, and takes no token.
    pub is_outdated: bool,
    /// It is only offline, and nothing is known to be wrong. The keepers try it until it is back.
    pub is_away: bool,
    /// When it last had the body, as far as this home knows.
    pub last_confirmed: Option<SystemTime>,
}

impl Switches {
    /// Asks each receiver of one of this home's armed switches whether it still holds the body. If the
    /// pick falls on one that does not, that copy of the message is lost. A loss is remembered until
    /// that receiver shows the body again.
    pub async fn health(&self, id: AnycastId) -> Result<Vec<BodyCheck>> {
        let kept = self.kept.read(self.own(), id)?;
        let is_own = kept.is_some();
        let (message, contacts) = match kept {
            Some(switch) => (Some(switch.message), switch.contacts()),
            None => {
                let switch = self.with_receivers(self.entrusted_switch(id)?).await?;
                (switch.message, switch.newest_contacts().cloned().collect())
            }
        };
        let message = message.ok_or_else(|| {
            Error::peer("its receivers are not known here, and the keeper did not list them; it may be away, or its `panini` may need upgrading")
        })?;
        let client = &self.client(Persistence::Brief)?;
        let question = &client.sign(self.question_for_body(id, message.0));
        let check = async |Contact {
                               key, address, name, ..
                           }: Contact| {
            let peer = Peer {
                identity: key.0,
                address,
            };
            let answer = match name.is_some() || is_own {
                true => Some(client.send(&peer, question, None).await),
                false => None,
            };
            let is_away = answer.as_ref().is_some_and(is_absence);
            let (holds_body, problem) = answer.map_or((None, Some(UNASKED.into())), judge);
            BodyCheck {
                receiver: key.0,
                name,
                address: peer.address,
                holds_body,
                problem,
                is_outdated: client.has_found_outdated(key.0),
                is_away,
                last_confirmed: None,
            }
        };
        let mut checks = join_all(contacts.into_iter().map(check)).await;
        let note = |details: &mut Details| {
            for check in &checks {
                check
                    .holds_body
                    .inspect(|holds| details.note_body(check.receiver, *holds));
            }
        };
        let mut details = self.details(id)?;
        note(&mut details);
        self.change_details(id, note);
        for check in &mut checks {
            let sighting = details.sighting(check.receiver);
            check.last_confirmed = sighting.confirmed.map(Moment::to_time);
            if sighting.has_lost_body {
                (check.holds_body, check.is_away) = (Some(false), false);
                check.problem = Some(LOST.into());
            }
        }
        Ok(checks)
    }

    pub(super) fn question_for_body(&self, anycast: AnycastId, message: MessageId) -> PeerRequest {
        let kind = RequestKind::Deposit {
            body: Body {
                size: 0,
                digest: Default::default(),
                chunked: true,
            },
            commitment: Default::default(),
            keeper: self.own(),
        };
        PeerRequest {
            anycast,
            message,
            kind,
        }
    }
}

const UNASKED: &str = "not asked, since only the keeper has given this address; give its card to `panini switch check-in --to FILE`";

const LOST: &str = "it has lost or erased the body, or its copy is damaged";

/// A receiver that turns its owner away, or a stranger at its address, would also miss the trigger.
fn is_absence(answer: &io::Result<Answer>) -> bool {
    answer
        .as_ref()
        .is_err_and(|error| error.kind() != io::ErrorKind::InvalidData)
        && !was_reached(answer)
}

fn judge(answer: io::Result<Answer>) -> (Option<bool>, Option<String>) {
    match answer {
        Ok(Answer::Done) => (Some(true), None),
        Ok(Answer::Refused(Refusal::NoKey | Refusal::Damaged) | Answer::SendFrom(_)) => {
            (Some(false), Some(LOST.into()))
        }
        failure => (None, Some(reason(&failure))),
    }
}
