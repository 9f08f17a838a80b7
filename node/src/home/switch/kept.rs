//! The record of a switch whose trigger is in this home, and how it goes from stage to stage.

use std::time::Duration;

use panini_protocol::{
    AnycastId, PublicIdentity, Refusal,
    errand::{Errand, Standing, Trigger},
    passphrase::Proof,
};
use serde::{Deserialize, Serialize};

use crate::home::record::{Hex, Moment, Text};

/// After this many wrong passphrases in a row, there is one try a minute.
const FREE_GUESSES: u32 = 5;
const GUESS_PAUSE: Duration = Duration::from_secs(60);

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Kept {
    pub(super) owner: Text<PublicIdentity>,
    pub(super) anycast: Text<AnycastId>,
    pub(super) message: Hex<16>,
    pub(super) stage: Stage,
    after: Duration,
    /// Once it has ended, when that was.
    pub(super) deadline: Moment,
    lock: Hex<32>,
    wrong_guesses: u32,
    last_guess: Moment,
    /// Those who have not yet answered the release or the withdrawal, with their addresses.
    pub(super) waiting: Vec<(Text<PublicIdentity>, String)>,
    missed: usize,
}

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(super) enum Stage {
    Armed,
    Firing,
    Fired,
    Disarmed,
    Stopped,
}

impl Stage {
    pub(super) fn standing(self, deadline: Moment, waiting: usize, missed: usize) -> Standing {
        match self {
            Self::Armed => Standing::Armed {
                left: deadline.time_left(),
            },
            Self::Firing => Standing::Firing { waiting },
            Self::Fired => Standing::Fired { missed },
            Self::Disarmed => Standing::Disarmed,
            Self::Stopped => Standing::Stopped,
        }
    }

    pub(super) fn is_live(self) -> bool {
        matches!(self, Self::Armed | Self::Firing)
    }
}

impl Kept {
    pub(super) fn armed(owner: PublicIdentity, errand: &Errand, trigger: &Trigger) -> Self {
        Self {
            owner: Text(owner),
            anycast: Text(errand.anycast),
            message: Hex(errand.message),
            stage: Stage::Armed,
            after: trigger.after,
            deadline: Moment::now().after(trigger.after),
            lock: Hex(trigger.lock),
            wrong_guesses: 0,
            last_guess: Moment::default(),
            waiting: trigger
                .receivers
                .iter()
                .map(|(key, address)| (Text(*key), address.clone()))
                .collect(),
            missed: 0,
        }
    }

    pub(super) fn standing(&self) -> Standing {
        self.stage
            .standing(self.deadline, self.waiting.len(), self.missed)
    }

    pub(super) fn is_live(&self) -> bool {
        self.stage.is_live()
    }

    pub(super) fn is_due(&self) -> bool {
        self.stage == Stage::Firing || self.stage == Stage::Armed && self.deadline <= Moment::now()
    }

    /// It is in time for as long as the switch has not begun to fire.
    pub(super) fn check_in(&mut self) {
        if self.stage == Stage::Armed {
            self.deadline = Moment::now().after(self.after);
        }
    }

    pub(super) fn disarm(&mut self) {
        match self.stage {
            Stage::Armed => self.end(Stage::Disarmed),
            Stage::Firing => self.end(Stage::Stopped),
            _ => {}
        }
    }

    pub(super) fn fire(&mut self) {
        if self.is_due() {
            self.stage = Stage::Firing;
        }
    }

    pub(super) fn note_answer(&mut self, receiver: PublicIdentity, had_the_body: bool) {
        self.fire();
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

    pub(super) fn unlock(&mut self, proof: &Proof) -> Result<(), Refusal> {
        if self.wrong_guesses >= FREE_GUESSES && self.last_guess.age() < GUESS_PAUSE {
            return Err(Refusal::TooManyGuesses);
        }
        if !proof.opens(&self.lock.0) {
            (self.wrong_guesses, self.last_guess) =
                (self.wrong_guesses.saturating_add(1), Moment::now());
            return Err(Refusal::WrongPassphrase);
        }
        self.wrong_guesses = 0;
        Ok(())
    }
}
