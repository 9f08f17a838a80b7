//! Giving a switch up without disarming it, and erasing what is left of one.

use std::path::PathBuf;

use panini_protocol::{AnycastId, request::SwitchRequest};

use super::{
    entrusted_switch::EntrustedSwitch,
    switches::{Switches, kept_for_another, may_be_armed},
};
use crate::{
    home::{Error, Result, storage::disk},
    transport::Persistence,
};

impl Switches {
    /// Stops tending a switch whose keeper is gone, so that it can be erased. **It still fires if the
    /// keeper has the trigger and comes back.** Only [`Self::find`] lists it from here on, until that
    /// happens, and [`Self::disarm`] still works. A switch that its keeper reports as live is refused.
    pub async fn give_up(&self, id: AnycastId) -> Result<()> {
        if self
            .kept
            .read(self.own(), id)?
            .is_some_and(|switch| switch.is_live())
        {
            return Err(may_be_armed(id));
        }
        let client = self.client(Persistence::Full)?;
        let asked = self
            .consult(&client, &self.entrusted_switch(id)?, |_| {
                SwitchRequest::Status
            })
            .await?;
        if !asked.switch.is_live() {
            return Ok(());
        }
        let mut answers = asked.switch.keepings().zip(&asked.failures);
        if answers.any(|(keeping, failure)| {
            failure.is_none() && keeping.is_live() && keeping.loss.is_none()
        }) {
            return Err(may_be_armed(id));
        }
        let give_up = |switch: &mut EntrustedSwitch| {
            switch.is_given_up = true;
            switch.forget_receivers();
        };
        Ok(self.entrusted.change(id, give_up).map(drop)?)
    }

    /// The records of switches that cannot be read, each with its switch. Every other call passes over
    /// them. One that is kept here does not fire, and one of this home's own is not checked in, unless
    /// [`Self::discover`] gets it back.
    pub fn damaged(&self) -> Result<Vec<(AnycastId, PathBuf)>> {
        let entrusted = self
            .entrusted
            .damaged()?
            .into_iter()
            .map(|(path, _)| (disk::id_in(&path, 0), path));
        let kept = self
            .kept
            .damaged()?
            .into_iter()
            .map(|path| (disk::id_in(&path, 1), path));
        Ok(entrusted
            .chain(kept)
            .filter_map(|(id, path)| Some((id?, path)))
            .collect())
    }

    /// Removes the record of a switch that has ended, once its keepers have been asked. `is_forced`
    /// also removes a damaged one, one whose disarming some have not heard of, and a share that is
    /// kept here for someone else. Returns whether there was anything.
    #[doc(hidden)]
    pub async fn forget(&self, id: AnycastId, is_forced: bool) -> Result<bool> {
        let refusal = |why: String| {
            if is_forced {
                Ok(())
            } else {
                Err(Error::input(why))
            }
        };
        if self.damaged()?.iter().any(|(damaged, _)| *damaged == id) {
            if self
                .find(id)
                .is_ok_and(|own| own.owner == self.own() && own.is_live())
            {
                return Err(may_be_armed(id));
            }
            refusal(format!(
                "the record of switch {id} is damaged, and erasing it would not stop its keepers. If it is yours, `panini switch check-in --keeper CARD` may get it back from one of them. `panini erase --local {id}` removes it"
            ))?;
            return Ok(self.entrusted.remove(id)? | self.kept.remove(id)?);
        }
        if let Some(switch) = self
            .entrusted
            .read(id)?
            .filter(|switch| !switch.is_live() && !self.home.is_identity_locked())
        {
            self.consult(&self.client(Persistence::Brief)?, &switch, |_| {
                SwitchRequest::Status
            })
            .await?;
        }
        // Whoever this home keeps switches for can name one after a switch of its own.
        let mut named = self.known()?;
        named.retain(|switch| switch.id == id);
        named.sort_by_key(|switch| switch.owner != self.own());
        if named.is_empty() {
            return Ok(false);
        }
        for switch in named {
            match (switch.is_live(), switch.owner == self.own()) {
                (true, true) => return Err(may_be_armed(id)),
                (true, false) => refusal(kept_for_another(id))?,
                (false, _) if !switch.unheard.is_empty() => refusal(format!(
                    "switch {id} is disarmed, but these receivers have not heard of that yet, and this home would stop telling them: {}. Wait for them, or give up on them with `panini erase --local {id}`",
                    switch.unheard.join(", ")
                ))?,
                (false, _) => {}
            }
        }
        Ok(self.entrusted.remove(id)? | self.kept.remove(id)?)
    }
}
