//! What an owner asks of a switch, whether its trigger is here or with keepers.

use futures::future::join_all;
use panini_protocol::{
    AnycastId, PublicIdentity,
    passphrase::Proof,
    request::{Addresses, Answer, Standing, SwitchRequest},
};

use super::{
    entrusted::EntrustedSwitch,
    firing::Firing,
    keeper_calls::failures,
    kept_switch::KeptSwitch,
    passphrase::prove,
    switches::{Switch, Switches, TIMEOUT, addresses, kept_here, may_be_armed},
};
use crate::{
    home::{Card, Error, Result, sending::SenderStore},
    system::blocking,
};

impl Switches {
    /// Every switch as it stands. It asks the keepers, which takes no passphrase.
    pub async fn status(&self) -> Result<Vec<Switch>> {
        let mut entrusted = self.entrusted.all()?;
        entrusted.retain(|switch| !switch.is_given_up);
        let refresh = async |switch: EntrustedSwitch| match switch.is_live() {
            true => self.ask(&switch, |_| SwitchRequest::Status).await,
            false => Ok(self.describe(&switch)),
        };
        let entrusted = join_all(entrusted.into_iter().map(refresh)).await;
        self.kept
            .all()?
            .iter()
            .map(kept_here)
            .map(Ok)
            .chain(entrusted)
            .collect()
    }

    /// Moves the deadline to a whole period from now. It came too late if the standing that it
    /// returns is not armed. Only a switch with a keeper takes a passphrase.
    ///
    /// It also tells the keeper the addresses that [`Self::update_cards`] has stored. If that fails,
    /// the check-in still counts, and [`Switch::untold_addresses`] says so.
    pub async fn check_in(&self, id: AnycastId, passphrase: Option<&str>) -> Result<Standing> {
        sure_standing(self.check_in_and_report(id, passphrase).await?)
    }

    /// Like [`Self::check_in`], and says what each keeper answered. Where too few did, that is no
    /// error here, but the switch's [`doubt`](Switch::doubt).
    pub async fn check_in_and_report(
        &self,
        id: AnycastId,
        passphrase: Option<&str>,
    ) -> Result<Switch> {
        if let Some(switch) = self.change_own(id, KeptSwitch::check_in).await? {
            return Ok(kept_here(&switch));
        }
        let switch = self.entrusted_switch(id)?;
        if !switch.is_live() {
            return Ok(self.describe(&switch));
        }
        let proofs = self.proofs_for(&switch, passphrase).await?;
        let mut report = self
            .ask(&switch, |place| {
                SwitchRequest::CheckIn(proofs[place].clone())
            })
            .await?;
        // A passphrase that no keeper took would count as a second wrong guess.
        if !switch.moved.is_empty() && failures(&report).len() < switch.live_keepers().count() {
            let moved: Addresses = switch
                .moved
                .iter()
                .map(|moved| (moved.key.0, moved.address.clone()))
                .collect();
            let told = self.ask(&switch, |place| {
                SwitchRequest::Readdress(proofs[place].clone(), moved.clone())
            });
            match &failures(&told.await?)[..] {
                [] => {
                    self.remember(id, |stored| stored.note_readdressed(&switch.moved));
                    report.untold_addresses = 0;
                }
                untold => tracing::warn!(
                    "switch {id} has not got the new addresses: {}",
                    untold.join("; ")
                ),
            }
        }
        Ok(report)
    }

    /// Destroys the trigger, and has the receivers drop the body.
    pub async fn disarm(&self, id: AnycastId, passphrase: Option<&str>) -> Result<Standing> {
        sure_standing(self.disarm_and_report(id, passphrase).await?)
    }

    /// Like [`Self::disarm`], and says what each keeper answered. Where too few did, that is no error
    /// here, but the switch's [`doubt`](Switch::doubt). Another call asks those that were away.
    pub async fn disarm_and_report(
        &self,
        id: AnycastId,
        passphrase: Option<&str>,
    ) -> Result<Switch> {
        let own = self.change_own(id, KeptSwitch::disarm).await?;
        let report = match &own {
            Some(switch) => kept_here(switch),
            None => match self.entrusted_switch(id)? {
                ended if ended.live_keepers().count() == 0 => self.describe(&ended),
                switch => {
                    let proofs = self.proofs_for(&switch, passphrase).await?;
                    self.ask(&switch, |place| {
                        SwitchRequest::Disarm(proofs[place].clone())
                    })
                    .await?
                }
            },
        };
        // What is left of an arming that broke off must not be resumed once the switch has ended.
        if report.standing == Standing::Disarmed
            && let Err(error) = SenderStore::of(&self.home).forget(id)
        {
            tracing::warn!("cannot clear away the arming of switch {id}: {error}");
        }
        if let Some(switch) = own {
            Firing::with_timeout(&self.home, self.kept.clone(), TIMEOUT)?
                .try_once(&switch)
                .await;
        }
        Ok(report)
    }

    /// Takes newer cards for the keeper and the receivers of one of this home's switches, and returns
    /// the keys that it found. Cards with other keys are left alone. A keeper learns of a receiver's
    /// new address at the next [`Self::check_in`].
    pub async fn update_cards(&self, id: AnycastId, cards: &[Card]) -> Result<Vec<PublicIdentity>> {
        SenderStore::of(&self.home).update_cards(id, cards)?;
        let readdress = |switch: &mut KeptSwitch| switch.readdress(&addresses(cards));
        if let Some(found) = self.kept.change(self.own(), id, readdress)? {
            return Ok(found);
        }
        let update = || {
            self.entrusted
                .change(id, |switch| switch.update_cards(cards))
        };
        let (found, switch) = (update()?, self.entrusted_switch(id)?);
        match switch.contacts.is_empty() && self.refresh_receivers(switch).await.message.is_some() {
            true => Ok(update()?.unwrap_or_default()),
            false => Ok(found.unwrap_or_default()),
        }
    }

    /// Stops tending a switch whose keeper is gone, so that it can be erased. **It still fires if the
    /// keeper has the trigger and comes back.** Only [`Self::find`] lists it from here on, and
    /// [`Self::disarm`] still works. A switch that its keeper reports as live is refused.
    pub async fn give_up(&self, id: AnycastId) -> Result<()> {
        if self
            .kept
            .read(self.own(), id)?
            .is_some_and(|switch| switch.is_live())
        {
            return Err(may_be_armed(id));
        }
        self.home.identity()?;
        let report = self
            .ask(&self.entrusted_switch(id)?, |_| SwitchRequest::Status)
            .await?;
        let is_live = |standing: Standing| {
            matches!(standing, Standing::Armed { .. } | Standing::Firing { .. })
        };
        if !is_live(report.standing) {
            return Ok(());
        }
        if report
            .keepers
            .iter()
            .any(|keeper| keeper.doubt.is_none() && is_live(keeper.standing))
        {
            return Err(may_be_armed(id));
        }
        let give_up = |switch: &mut EntrustedSwitch| {
            switch.is_given_up = true;
            switch.forget_receivers();
        };
        Ok(self.entrusted.change(id, give_up).map(drop)?)
    }

    /// The switch with the receivers and addresses that its only keeper holds, if the keeper tells.
    pub(super) async fn refresh_receivers(&self, mut switch: EntrustedSwitch) -> EntrustedSwitch {
        if let Some(keeper) = switch.only_keeper()
            && let Ok(Answer::Receivers(message, receivers)) = self
                .send(switch.anycast.0, keeper, SwitchRequest::Receivers)
                .await
        {
            switch.note_receivers(message, receivers.clone());
            self.remember(switch.anycast.0, |stored| {
                stored.note_receivers(message, receivers)
            });
        }
        switch
    }

    async fn change_own(
        &self,
        id: AnycastId,
        change: fn(&mut KeptSwitch),
    ) -> Result<Option<KeptSwitch>> {
        let (kept, own) = (self.kept.clone(), self.own());
        let changed = blocking(move || {
            kept.change(own, id, |switch| {
                change(switch);
                switch.clone()
            })
        });
        Ok(changed.await?)
    }

    /// One for each keeper.
    async fn proofs_for(
        &self,
        switch: &EntrustedSwitch,
        passphrase: Option<&str>,
    ) -> Result<Vec<Proof>> {
        self.home.identity()?;
        let passphrase = passphrase.ok_or_else(|| {
            Error::input(format!(
                "switch {} has a keeper, and takes its passphrase",
                switch.anycast.0
            ))
        })?;
        let keepers: Vec<PublicIdentity> = switch
            .keepings()
            .map(|keeping| keeping.keeper.0.identity())
            .collect();
        prove(passphrase, switch.salt.0, &keepers).await
    }
}

fn sure_standing(switch: Switch) -> Result<Standing> {
    switch
        .doubt
        .map_or(Ok(switch.standing), |doubt| Err(Error::peer(doubt)))
}
