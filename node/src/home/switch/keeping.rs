//! One keeper of an entrusted switch, and what its owner makes of its claims.

use std::time::Duration;

use panini_protocol::request::Standing;
use serde::{Deserialize, Serialize};

use super::kept_switch::Stage;
use crate::home::{
    Card,
    storage::record::{Hex, Moment, Text},
};

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Keeping {
    pub(crate) keeper: Text<Card>,
    stage: Stage,
    /// Once it is no longer armed, when the keeper said so.
    pub(super) deadline: Moment,
    /// Those waited for while it fires, and then those who had erased the body.
    receivers: usize,
    /// The keeper has never answered about it. The deadline is then the earliest that it can hold.
    #[serde(default)]
    pub(crate) is_unconfirmed: bool,
    /// It said that it cannot release its share, and has not taken that back.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(super) loss: Option<Loss>,
    /// It had an earlier release when it last answered.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub(super) is_outdated: bool,
    /// Once the switch is disarmed, what disarms it at a keeper that takes no token. It is under the
    /// owner's key.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(super) proof: Option<Hex<60>>,
    /// When it last said that it holds its share.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(super) confirmed: Option<Moment>,
}

/// Why a keeper says that it cannot release its share.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Loss {
    NoSwitch,
    Damaged,
    /// It says that it is disarmed, and cannot prove that its owner asked for that.
    EndedUnasked,
}

/// What one answer of a keeper amounts to.
#[derive(Clone, Copy)]
pub(crate) enum Claim {
    /// It is disarmed or stopped only if the owner asked for that.
    Stands(Standing),
    Lost(Loss),
}

impl Keeping {
    pub(super) fn unconfirmed(keeper: &Card, period: Duration) -> Self {
        Self {
            keeper: Text(keeper.clone()),
            stage: Stage::Armed,
            deadline: Moment::now().after(period),
            receivers: 0,
            is_unconfirmed: true,
            loss: None,
            is_outdated: false,
            proof: None,
            confirmed: None,
        }
    }

    pub(crate) fn standing(&self) -> Standing {
        self.stage
            .standing(self.deadline.time_left(), self.receivers, self.receivers)
    }

    pub(super) fn is_live(&self) -> bool {
        self.stage.is_live()
    }

    /// Whether it has released its share, or still could.
    pub(super) fn is_able(&self) -> bool {
        self.stage == Stage::Fired || self.is_live() && self.loss.is_none()
    }

    /// A share that is out stays out, whatever its keeper says or forgets afterwards.
    pub(super) fn note(&mut self, claim: Claim) {
        let standing = match claim {
            Claim::Stands(standing) => standing,
            Claim::Lost(loss) => return self.loss = self.is_live().then_some(loss),
        };
        let (now, was_out) = (
            Moment::now(),
            !matches!(self.stage, Stage::Armed | Stage::Disarmed),
        );
        let (stage, deadline, receivers) = match standing {
            _ if self.stage == Stage::Fired => (Stage::Fired, now, self.receivers),
            Standing::Armed { .. } if was_out => (Stage::Firing, now, self.receivers),
            Standing::Armed { left } => (Stage::Armed, now.after(left), 0),
            Standing::Firing { waiting } => (Stage::Firing, now, waiting),
            Standing::Fired { missed } => (Stage::Fired, now, missed),
            Standing::Disarmed if !was_out => (Stage::Disarmed, now, 0),
            Standing::Disarmed | Standing::Stopped => (Stage::Stopped, now, 0),
        };
        if stage == Stage::Armed || stage != self.stage {
            self.deadline = deadline;
        }
        self.confirmed = (stage == Stage::Armed).then_some(now).or(self.confirmed);
        (self.stage, self.receivers) = (stage, receivers);
        (self.is_unconfirmed, self.loss) = (false, None);
    }

    /// Its loss, in words that follow its name.
    pub(super) fn loss_in_words(&self) -> Option<&'static str> {
        Some(match self.loss? {
            Loss::NoSwitch if self.is_unconfirmed => {
                "it has no such switch: the arming is unfinished, or the keeper has lost it"
            }
            Loss::NoSwitch if self.is_outdated && self.deadline.time_left().is_zero() => {
                "it no longer knows the switch. It may have fired, since its release remembers only 16 that have ended"
            }
            Loss::NoSwitch => {
                "it has no such switch: it has lost or erased it, or was restored from a backup"
            }
            Loss::Damaged => "its share or its record is damaged",
            Loss::EndedUnasked => {
                "it says that the switch was disarmed, which this home did not ask for, and it cannot prove that"
            }
        })
    }
}
