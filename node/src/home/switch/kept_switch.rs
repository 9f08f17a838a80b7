//! The record of a switch whose trigger is in this home, and how it goes from stage to stage.

use std::time::Duration;

use panini_protocol::{
    AnycastId, PublicIdentity, Refusal,
    passphrase::Proof,
    request::{Addresses, Answer, PeerRequest, Standing, Token, TokenLock, Trigger},
};
use serde::{Deserialize, Serialize};

use super::{
    contact::Contact,
    countdown::{Countdown, grace},
    details::Details,
};
use crate::{
    home::{
        Card,
        guesses::Guesses,
        storage::record::{Hex, Moment, Record, Text},
        stored_lock::StoredLock,
    },
    system::{self, Uptime},
};

const GUESS_PAUSE: Duration = Duration::from_secs(60);

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct KeptSwitch {
    pub(crate) owner: Text<PublicIdentity>,
    pub(crate) anycast: Text<AnycastId>,
    pub(crate) message: Hex<16>,
    pub(crate) stage: Stage,
    pub(crate) after: Duration,
    /// Absent in a record that an earlier release wrote.
    #[serde(default)]
    pub(crate) countdown: Option<Countdown>,
    /// The time left when the record was read.
    #[serde(skip)]
    pub(crate) left: Duration,
    /// Once it has ended, when that was. Until then it is an estimate, for earlier releases.
    pub(crate) deadline: Moment,
    lock: Hex<32>,
    #[serde(flatten)]
    guesses: Guesses,
    /// Those who have not yet answered the release or the withdrawal, with their addresses.
    pub(crate) waiting: Vec<(Text<PublicIdentity>, String)>,
    missed: usize,
    /// The receivers' names, if the switch is this home's own.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub(crate) names: Vec<(Text<PublicIdentity>, String)>,
    /// How long before each deadline its owner wants a reminder.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) remind: Option<Duration>,
    /// Absent where either side had an earlier release at the arming.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) token_lock: Option<StoredLock>,
    /// The length of the present period, where the latest check-in has asked for another than `after`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    granted: Option<Duration>,
    /// The receivers that have yet to hear of a new passphrase.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub(crate) with_old_lock: Vec<Text<PublicIdentity>>,
    /// Present if the switch is this home's own.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) details: Option<Details>,
    /// It was read from a copy of the file that it was written to, and may have missed a check-in.
    #[serde(skip)]
    pub(crate) is_copy: bool,
}

impl Record for KeptSwitch {
    const NOTICES_COPIES: bool = true;

    fn note_copy(&mut self) {
        self.is_copy = true;
    }

    fn written(&self) -> Option<Moment> {
        let left = self
            .countdown
            .map_or(self.after, |countdown| countdown.left);
        Some(Moment(
            self.deadline.0.saturating_sub(left.as_millis() as u64),
        ))
    }
}

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Stage {
    Armed,
    Firing,
    Fired,
    Disarmed,
    Stopped,
}

impl Stage {
    pub(crate) fn standing(self, left: Duration, waiting: usize, missed: usize) -> Standing {
        match self {
            Self::Armed => Standing::Armed { left },
            Self::Firing => Standing::Firing { waiting },
            Self::Fired => Standing::Fired { missed },
            Self::Disarmed => Standing::Disarmed,
            Self::Stopped => Standing::Stopped,
        }
    }

    pub(crate) fn is_live(self) -> bool {
        matches!(self, Self::Armed | Self::Firing)
    }
}

impl KeptSwitch {
    pub(crate) fn armed(
        owner: PublicIdentity,
        request: &PeerRequest,
        trigger: &Trigger,
        cards: &[Card],
    ) -> Self {
        Self {
            owner: Text(owner),
            anycast: Text(request.anycast),
            message: Hex(request.message),
            stage: Stage::Armed,
            after: trigger.after,
            countdown: Some(Countdown::start(trigger.after, system::current().uptime())),
            left: trigger.after,
            deadline: Moment::now().after(trigger.after),
            lock: Hex(trigger.lock),
            guesses: Guesses::default(),
            token_lock: None,
            is_copy: false,
            granted: None,
            with_old_lock: Vec::new(),
            details: None,
            waiting: trigger
                .receivers
                .iter()
                .map(|(key, address)| (Text(*key), address.clone()))
                .collect(),
            missed: 0,
            remind: None,
            names: cards
                .iter()
                .map(|card| (Text(card.identity()), card.name().into()))
                .collect(),
        }
    }

    pub(crate) fn standing(&self) -> Standing {
        self.stage
            .standing(self.left, self.waiting.len(), self.missed)
    }

    /// What its owner is told. A disarming comes with its proof, if there is one.
    pub(crate) fn answer(&self) -> Answer {
        let lock = self
            .token_lock
            .as_ref()
            .filter(|_| matches!(self.stage, Stage::Disarmed | Stage::Stopped));
        let proof = lock.and_then(|lock| lock.proof(self.stage == Stage::Stopped));
        proof.unwrap_or(Answer::Standing(self.standing()))
    }

    /// Disarms it if this is its token, from whomever that comes. Says whether it is.
    pub(crate) fn take_token(&mut self, token: &Token) -> bool {
        let is_right = self
            .token_lock
            .as_mut()
            .is_some_and(|lock| lock.accept(token));
        if is_right {
            self.disarm();
        }
        is_right
    }

    pub(crate) fn is_live(&self) -> bool {
        self.stage.is_live()
    }

    pub(crate) fn is_due(&self) -> bool {
        self.stage == Stage::Firing || self.stage == Stage::Armed && self.left.is_zero()
    }

    /// It is in time for as long as the switch has not begun to fire.
    pub(crate) fn check_in(&mut self, period: Option<Duration>) {
        if self.stage == Stage::Armed {
            self.granted = period;
            self.set_countdown(Countdown::start(self.period(), system::current().uptime()));
        }
    }

    pub(crate) fn period(&self) -> Duration {
        self.granted.unwrap_or(self.after)
    }

    /// Takes a new passphrase. Its proof will do in place of the old one, so that this can be repeated.
    pub(crate) fn relock(
        &mut self,
        old: &Proof,
        new: &Proof,
        lock: TokenLock,
    ) -> Result<(), Refusal> {
        let is_repeat = new.opens(&self.lock.0);
        self.unlock(if is_repeat { new } else { old })?;
        if self.stage == Stage::Armed && !is_repeat {
            (self.lock, self.token_lock) = (Hex(new.lock()), Some(lock.into()));
            self.with_old_lock = self.waiting.iter().map(|(key, _)| *key).collect();
        }
        Ok(())
    }

    pub(crate) fn untold_of_lock(&self) -> Addresses {
        let untold = self
            .waiting
            .iter()
            .filter(|(key, _)| self.with_old_lock.contains(key));
        untold
            .map(|(key, address)| (key.0, address.clone()))
            .collect()
    }

    /// Only the first request counts, since it takes no passphrase.
    pub(crate) fn remind_before(&mut self, remind: Duration) {
        self.remind.get_or_insert(remind);
    }

    /// The countdown as it stands `now`, given whether the keeper has been watching.
    pub(crate) fn countdown_at(&self, now: Uptime, was_watched: bool) -> Countdown {
        match self.countdown {
            Some(countdown) => countdown.advance(now, self.period(), was_watched),
            // Only the wall clock can be asked here, and it may be wrong either way.
            None => Countdown::start(
                self.deadline
                    .time_left()
                    .clamp(grace(self.after), self.after),
                now,
            ),
        }
    }

    pub(crate) fn set_countdown(&mut self, countdown: Countdown) {
        (self.countdown, self.left) = (Some(countdown), countdown.left);
        self.deadline = Moment::now().after(self.left);
    }

    /// The receivers that have yet to be reached.
    pub(crate) fn contacts(&self) -> Vec<Contact> {
        let contact = |(key, address): &(Text<PublicIdentity>, String)| Contact {
            key: *key,
            address: address.clone(),
            name: self
                .names
                .iter()
                .find(|named| named.0 == *key)
                .map(|named| named.1.clone()),
            former: Vec::new(),
        };
        self.waiting.iter().map(contact).collect()
    }

    /// Takes new addresses for keys that are its receivers', and returns those keys.
    pub(crate) fn readdress(&mut self, addresses: &Addresses) -> Vec<PublicIdentity> {
        let mut found = Vec::new();
        for (key, address) in &mut self.waiting {
            if let Some((_, newer)) = addresses.iter().find(|newer| newer.0 == key.0) {
                address.clone_from(newer);
                found.push(key.0);
            }
        }
        found
    }

    pub(crate) fn disarm(&mut self) {
        match self.stage {
            Stage::Armed => self.end(Stage::Disarmed),
            Stage::Firing => self.end(Stage::Stopped),
            _ => {}
        }
    }

    pub(crate) fn note_answer(&mut self, receiver: PublicIdentity, had_the_body: bool) {
        let waited_for = self.waiting.len();
        self.waiting.retain(|(key, _)| key.0 != receiver);
        self.missed += usize::from(!had_the_body && self.waiting.len() < waited_for);
        if self.waiting.is_empty() && self.stage == Stage::Firing {
            self.end(Stage::Fired);
        }
    }

    fn end(&mut self, stage: Stage) {
        (self.stage, self.deadline) = (stage, Moment::now());
    }

    pub(crate) fn unlock(&mut self, proof: &Proof) -> Result<(), Refusal> {
        self.guesses.judge(proof.opens(&self.lock.0), GUESS_PAUSE)
    }

    /// A token from the owner's machine is a guess at the passphrase like any other.
    pub(crate) fn unlock_by_token(&mut self, token: &Token) -> Result<(), Refusal> {
        let lock = self.token_lock.as_ref().ok_or(Refusal::NotAllowed)?;
        self.guesses.judge(lock.is_opened_by(token), GUESS_PAUSE)?;
        self.take_token(token);
        Ok(())
    }
}
