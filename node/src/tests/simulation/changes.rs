//! What the owner in a history of `hostile_switches` does in the course of a year, besides checking in.

use std::time::Duration;

use panini_protocol::AnycastId;

use super::{
    backups::HOME,
    faults::mend,
    hostile_switches::Story,
    machine::{LATER_PASSPHRASE, NEW_PASSPHRASE, PASSPHRASE},
};
use crate::home::Home;

impl Story {
    /// It may break off, and leave the keepers with different ones.
    pub(super) async fn change_passphrase(&self, id: AnycastId) {
        if !self.has_keepers {
            return;
        }
        self.has_changed_passphrase.set(true);
        let change = async |home: Home| {
            self.find(&home, id).await?;
            let wait = Duration::from_secs(1);
            home.switches()
                .change_passphrase(id, PASSPHRASE, LATER_PASSPHRASE, wait)
                .await
        };
        if self
            .group
            .sender
            .command("switch passphrase", change)
            .await
            .is_ok()
        {
            self.world().note("[a changed passphrase]");
        }
    }

    /// She recovers from a sheet that is older than the switch, with one keeper's card.
    pub(super) async fn lose_the_machine(&self, id: AnycastId) {
        let (world, owner) = (self.world(), &self.group.sender);
        if !self.has_keepers {
            return;
        }
        let place = world.pick(0..self.holders.len());
        let (holder, card) = (&self.holders[place], self.keepers().swap_remove(place));
        mend(owner);
        owner.machine.lose();
        let recover = async { Home::recover(HOME.as_ref(), &self.sheet, NEW_PASSPHRASE, &[card]) };
        owner
            .home
            .replace(owner.machine.start().run(recover).await.unwrap().unwrap());
        let learn = async |home: Home| home.switches().discover(&[]).await;
        let Ok(discovery) = owner.command("recover", learn).await else {
            return self.is_harmed.set(true);
        };
        let is_sure_to_have_it = holder.liar.is_none()
            && !holder.has_released()
            && !self.is_harmed.get()
            && self.disarmed_at.get().is_none()
            && !self.has_mistyped.get();
        self.is_harmed.set(true);
        let is_known = owner
            .command("status", async |home| home.switches().find(id))
            .await
            .is_ok();
        let is_told = !discovery.silent.is_empty() || !discovery.untendable.is_empty();
        world.require(
            is_known || is_told || !is_sure_to_have_it,
            "promise 3: a recovered home has missed its switch, and nothing warned of that",
        );
        if is_known {
            world.note("[a recovered switch]");
        }
    }
}
