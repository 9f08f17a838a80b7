//! Replacing a switch. The new one is armed first, and the old one is disarmed only once the new one is
//! known to stand. So at every moment one of them would fire.

use std::io;

use panini_protocol::{AnycastId, SecretBytes, request::Standing};
use rand::Rng;

use super::{contact::Contact, details::Details, report::Switch, switches::Switches};
use crate::home::{
    Card, Error, Result,
    sending::{Intent, Plan, Replacement},
    storage::record::{Hex, Text},
};

impl Switches {
    /// Checks in on a switch that was armed to replace another, and asks its receivers. It fails
    /// unless the new one would fire. Only then is it safe to disarm the old one.
    pub async fn confirm_replacement(&self, id: AnycastId, passphrase: Option<&str>) -> Result<()> {
        let is_confirmed = self
            .entrusted
            .read(id)?
            .is_none_or(|switch| switch.keepings().all(|keeping| !keeping.is_unconfirmed));
        let switch = self.check_in_and_report(id, passphrase).await?;
        let problem = match &switch.cannot_fire {
            Some(why) => why.clone(),
            None if !is_confirmed => "its arming is unfinished; `panini resume` finishes it".into(),
            None if switch.is_disarming || !matches!(switch.standing, Standing::Armed { .. }) => {
                "it is no longer armed; see `panini switch status`".into()
            }
            None if !switch.refused_by.is_empty() && switch.doubt.is_some() => {
                "its keepers say that the passphrase is wrong; give the one that it was armed with"
                    .into()
            }
            None => match self
                .health(id)
                .await?
                .iter()
                .find(|check| check.holds_body == Some(false))
            {
                Some(check) => format!("the receiver at {} has lost its body", check.address),
                None => return Ok(()),
            },
        };
        Err(Error::peer(format!(
            "the new switch {id} cannot be relied on: {problem}"
        )))
    }

    /// The possible receivers of one of this home's switches, unless it lacks the card of one.
    #[doc(hidden)]
    pub fn receivers(&self, id: AnycastId) -> Result<Option<Vec<Card>>> {
        let contacts = match self.kept.read(self.own(), id)? {
            Some(switch) if matches!(switch.standing(), Standing::Armed { .. }) => {
                switch.contacts()
            }
            Some(_) => Vec::new(),
            None => self
                .entrusted_switch(id)?
                .newest_contacts()
                .cloned()
                .collect(),
        };
        let card = |contact: &Contact| {
            Card::new(
                contact.key.0,
                contact.name.as_ref()?,
                Some(&contact.address),
                true,
            )
            .ok()
        };
        let cards: Option<Vec<Card>> = contacts.iter().map(card).collect();
        Ok(cards.filter(|cards| !cards.is_empty()))
    }

    /// The live switch that was armed to replace this one.
    #[doc(hidden)]
    pub fn successor_of(&self, old: Option<AnycastId>) -> Result<Option<Switch>> {
        let Some(old) = old else { return Ok(None) };
        let replaces_it = |switch: &Switch| switch.replaces == Some(old) && switch.is_live();
        Ok(self.known()?.into_iter().find(replaces_it))
    }

    pub(super) fn replacement(
        &self,
        old: AnycastId,
        intent: &Intent,
        plan: &Plan,
    ) -> Result<Replacement> {
        let keys = |cards: &[Card]| {
            let mut keys = Vec::from_iter(cards.iter().map(|card| card.identity().to_string()));
            keys.sort();
            keys
        };
        let terms = (
            keys(&intent.group),
            keys(&plan.keepers()),
            plan.threshold,
            plan.actual,
            plan.after,
        );
        let terms = serde_json::to_vec(&terms).map_err(io::Error::other)?;
        let subject = SecretBytes::new([&intent.fingerprint[..], &terms].concat());
        Ok(Replacement {
            id: Text(old),
            digest: Some(Hex(self
                .home
                .owner_key(old)?
                .randomness_for(&subject)
                .r#gen())),
        })
    }

    /// The switch that the same command has armed already. Another would add readers.
    pub(super) fn earlier_replacement(&self, plan: &Plan) -> Result<Option<Switch>> {
        let Some(wanted) = plan.replaces else {
            return Ok(None);
        };
        let Some(armed) = self.successor_of(Some(wanted.id.0))? else {
            return Ok(None);
        };
        let (old, new) = (wanted.id.0, armed.id);
        match self.details(new)?.replaces.and_then(|stored| stored.digest) == wanted.digest {
            true => Ok(Some(armed)),
            false => Err(Error::input(format!(
                "switch {new} was armed to replace {old} already, so nothing was armed. `panini switch disarm {old}` finishes that. To change it once more, give --replace {new}"
            ))),
        }
    }

    /// A failure is made up for at the next check-in.
    pub(super) fn drop_spent_digests(&self) {
        let known = self.known().unwrap_or_default();
        let is_live = |id: AnycastId| {
            known
                .iter()
                .any(|switch| switch.id == id && switch.is_live())
        };
        for switch in &known {
            let has_digest =
                |details: Details| details.replaces.is_some_and(|old| old.digest.is_some());
            if switch.replaces.is_some_and(|old| !is_live(old))
                && self.details(switch.id).is_ok_and(has_digest)
            {
                self.change_details(switch.id, |details| {
                    details
                        .replaces
                        .iter_mut()
                        .for_each(|old| old.digest = None)
                });
            }
        }
    }
}
