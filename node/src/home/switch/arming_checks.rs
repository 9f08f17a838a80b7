//! What must hold before a switch is armed.

use std::{collections::BTreeSet, time::Duration};

use panini_protocol::{
    AnycastId, Refusal,
    limits::{MAX_KEEPERS, MAX_SWITCH_DELAY},
    request::{Answer, PeerRequest, RequestKind, SwitchRequest},
};

use super::{
    kept::KeptSwitches, report::Switch, settings::SwitchSettings, switches::MAX_OWN_SWITCHES,
};
use crate::{
    home::{
        Card, Error, Result,
        card::checked_name,
        sending::{Outbox, Plan, problems},
        stretching::check_new,
    },
    system::{Random, blocking},
};

impl Outbox {
    pub(super) fn check_terms(&self, group: &[Card], switch: &SwitchSettings) -> Result<()> {
        if !(Duration::from_secs(1)..=MAX_SWITCH_DELAY).contains(&switch.after) {
            return Err(Error::input(
                "a switch fires after a time from 1 s to 10 years",
            ));
        }
        if switch
            .remind
            .is_some_and(|remind| remind < Duration::from_secs(1) || remind >= switch.after)
        {
            return Err(Error::input(
                "a reminder comes at least 1 s before the deadline, and after the check-in; give a --remind that is shorter than --after",
            ));
        }
        switch.label.as_deref().map(checked_label).transpose()?;
        let count = switch.keepers.len();
        if count > MAX_KEEPERS {
            return Err(Error::input(format!(
                "a switch has at most {MAX_KEEPERS} keepers, and these are {count}"
            )));
        }
        if !(1..=count.max(1)).contains(&switch.threshold) {
            return Err(Error::input(format!(
                "the threshold is from 1 to the number of keepers, which is {count}; give more keepers, or another --threshold"
            )));
        }
        let mut seen = BTreeSet::new();
        for card in &switch.keepers {
            if card.identity() == self.home.card.identity() {
                return Err(Error::input(
                    "the keeper's card is your own; give that of another machine",
                ));
            }
            if group
                .iter()
                .any(|receiver| receiver.identity() == card.identity())
            {
                return Err(Error::input(format!(
                    "the keeper, {}, is also a possible receiver, and if picked could read the message early; choose another",
                    card.name()
                )));
            }
            if !seen.insert(card.identity()) {
                return Err(Error::input(format!(
                    "the keeper {} is given twice, and would hold two shares; give each once",
                    card.name()
                )));
            }
        }
        if count > 0 {
            check_new(&switch.passphrase)
        } else {
            Ok(())
        }
    }

    /// A label must lead to one switch. A replacement may take that of the switch that it replaces.
    pub(super) fn require_free_label(&self, plan: &Plan) -> Result<()> {
        let (Some(label), old) = (&plan.label, plan.replaces.map(|old| old.id.0)) else {
            return Ok(());
        };
        let has_it =
            |switch: &Switch| switch.is_live() && Some(switch.id) != old && switch.has_label(label);
        match self.home.switches().known()?.into_iter().find(has_it) {
            Some(Switch { id, .. }) => Err(Error::input(format!(
                "switch {id} has that label already; give another --label, or add --replace {id}"
            ))),
            None => Ok(()),
        }
    }

    /// Whoever will hold the trigger must have room for it. A sender that waits goes by the keepers
    /// who are online.
    pub(super) async fn check_keepers(&self, switch: &SwitchSettings) -> Result<()> {
        let keepers = &switch.keepers[..];
        if keepers.is_empty() {
            let (kept, own) = (KeptSwitches::of(&self.home), self.home.card.identity());
            let has_room = blocking(move || kept.has_room(own, MAX_OWN_SWITCHES)).await?;
            return has_room
                .then_some(())
                .ok_or_else(|| Error::input(too_many()));
        }
        let question = PeerRequest::about(
            AnycastId::random(&mut Random),
            RequestKind::Switch(SwitchRequest::Ask),
        );
        // A keeper that is full may be full of this very switch, whose arming is now run again.
        let may_resume = self.unfinished().await?.iter().any(|sent| sent.is_switch)
            || self
                .home
                .switches()
                .successor_of(switch.replaces)?
                .is_some();
        let harmless = [Refusal::TooManySwitches];
        let mut answers = self.ask_all(keepers, question).await?;
        if self.settings.wait.is_some() {
            answers
                .iter_mut()
                .filter(|answer| answer.is_err())
                .for_each(|answer| *answer = Ok(Answer::Done));
        }
        match problems(keepers, &answers, &harmless[..may_resume.into()]) {
            problem if problem.is_empty() => Ok(()),
            problem => Err(Error::peer(format!(
                "nothing was sent, because of {}, which must run `panini listen` and trust you:{problem}",
                if keepers.len() == 1 {
                    "the keeper"
                } else {
                    "these keepers"
                }
            ))),
        }
    }
}

pub(super) fn checked_label(text: &str) -> Result<String> {
    checked_name(text)
        .ok()
        .filter(|label| label.parse::<AnycastId>().is_err())
        .ok_or_else(|| Error::input("a label has 1 to 64 printable characters, and is not an id"))
}

pub(super) fn too_many() -> String {
    format!(
        "this home keeps {MAX_OWN_SWITCHES} armed switches already; give this one a --keeper, or disarm one that you no longer need"
    )
}
