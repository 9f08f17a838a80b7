//! What an owner asks of a switch, whether its trigger is here or with a keeper.

use futures::future::join_all;
use panini_protocol::{
    AnycastId, PublicIdentity, Refusal,
    passphrase::Proof,
    request::{Answer, PeerRequest, RequestKind, Standing, SwitchRequest},
};

use super::{
    entrusted::EntrustedSwitch,
    firing::Firing,
    kept_switch::KeptSwitch,
    passphrase::prove,
    switches::{Switch, Switches, TIMEOUT, addresses, kept_here, may_be_armed},
};
use crate::{
    home::{Card, Error, Result, sending::SenderStore},
    system::blocking,
    transport::{RequestClient, has_hung_up, reason},
};

impl Switches {
    /// Every switch as it stands. It asks the keepers, which takes no passphrase.
    pub async fn status(&self) -> Result<Vec<Switch>> {
        let refresh = async |switch: EntrustedSwitch| {
            let known = self.describe(&switch);
            if !switch.is_live() {
                return known;
            }
            match self.ask(&switch, SwitchRequest::Status).await {
                Ok(standing) => Switch {
                    standing,
                    doubt: None,
                    ..known
                },
                Err(error) => Switch {
                    doubt: Some(error.to_string()),
                    ..known
                },
            }
        };
        let mut entrusted = self.entrusted.all()?;
        entrusted.retain(|switch| !switch.is_given_up);
        let entrusted = join_all(entrusted.into_iter().map(refresh)).await;
        Ok(self
            .kept
            .all()?
            .iter()
            .map(kept_here)
            .chain(entrusted)
            .collect())
    }

    /// Moves the deadline to a whole period from now. It came too late if the standing that it
    /// returns is not armed. Only a switch with a keeper takes a passphrase.
    ///
    /// It also tells the keeper the addresses that [`Self::update_cards`] has stored. If that fails,
    /// the check-in still counts, and [`Switch::untold_addresses`] says so.
    pub async fn check_in(&self, id: AnycastId, passphrase: Option<&str>) -> Result<Standing> {
        if let Some(switch) = self.change_own(id, KeptSwitch::check_in).await? {
            return Ok(switch.standing());
        }
        let switch = self.entrusted_switch(id)?;
        if !switch.is_live() {
            return Ok(switch.standing());
        }
        let proof = proof_for(&switch, passphrase).await?;
        let standing = self
            .ask(&switch, SwitchRequest::CheckIn(proof.clone()))
            .await?;
        if !switch.moved.is_empty() {
            let moved = switch
                .moved
                .iter()
                .map(|moved| (moved.key.0, moved.address.clone()));
            match self
                .ask(&switch, SwitchRequest::Readdress(proof, moved.collect()))
                .await
            {
                Ok(_) => self.remember(id, |stored| stored.note_readdressed(&switch.moved)),
                Err(error) => tracing::warn!("switch {id} has not got the new addresses: {error}"),
            }
        }
        Ok(standing)
    }

    /// Destroys the trigger, and has the receivers drop the body.
    pub async fn disarm(&self, id: AnycastId, passphrase: Option<&str>) -> Result<Standing> {
        let own = self.change_own(id, KeptSwitch::disarm).await?;
        let standing = match &own {
            Some(switch) => switch.standing(),
            None => match self.entrusted_switch(id)? {
                switch if switch.is_live() => {
                    let proof = proof_for(&switch, passphrase).await?;
                    self.ask(&switch, SwitchRequest::Disarm(proof)).await?
                }
                ended => ended.standing(),
            },
        };
        // What is left of an arming that broke off must not be resumed once the switch has ended.
        if standing == Standing::Disarmed
            && let Err(error) = SenderStore::of(&self.home).forget(id)
        {
            tracing::warn!("cannot clear away the arming of switch {id}: {error}");
        }
        if let Some(switch) = own {
            Firing::with_timeout(&self.home, self.kept.clone(), TIMEOUT)?
                .try_once(&switch)
                .await;
        }
        Ok(standing)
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
        match self
            .ask(&self.entrusted_switch(id)?, SwitchRequest::Status)
            .await
        {
            Ok(Standing::Armed { .. } | Standing::Firing { .. }) => Err(may_be_armed(id)),
            Ok(_) => Ok(()),
            Err(_) => {
                let give_up = |switch: &mut EntrustedSwitch| {
                    switch.is_given_up = true;
                    switch.forget_receivers();
                };
                Ok(self.entrusted.change(id, give_up).map(drop)?)
            }
        }
    }

    /// The switch with the receivers and addresses that its keeper holds, if the keeper tells.
    pub(super) async fn refresh_receivers(&self, mut switch: EntrustedSwitch) -> EntrustedSwitch {
        if let Ok(Answer::Receivers(message, receivers)) =
            self.send(&switch, SwitchRequest::Receivers).await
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

    async fn send(&self, switch: &EntrustedSwitch, kind: SwitchRequest) -> std::io::Result<Answer> {
        let client = RequestClient::new(self.home.identity.clone(), TIMEOUT)?;
        let keeper = switch.keeper.0.peer().map_err(std::io::Error::other)?;
        client
            .ask(
                &keeper,
                PeerRequest::about(switch.anycast.0, RequestKind::Switch(kind)),
            )
            .await
    }

    async fn ask(&self, switch: &EntrustedSwitch, kind: SwitchRequest) -> Result<Standing> {
        let id = switch.anycast.0;
        let is_disarming = matches!(kind, SwitchRequest::Disarm(_));
        let is_readdressing = matches!(kind, SwitchRequest::Readdress(..));
        let why = match self.send(switch, kind).await {
            Ok(Answer::Standing(standing)) => {
                self.remember(id, |stored| stored.note(standing));
                return Ok(standing);
            }
            Ok(Answer::Refused(Refusal::NoKey)) if is_disarming => {
                // Or resuming its unfinished arming would arm it after all.
                SenderStore::of(&self.home).forget(id)?;
                self.entrusted.remove(id)?;
                "it has no such switch, which is now forgotten here too".into()
            }
            Ok(Answer::Refused(Refusal::NoKey)) => {
                "it has no such switch: the arming is unfinished, or the keeper has lost it".into()
            }
            failure if is_readdressing && has_hung_up(&failure) => {
                "it hung up, so its `panini` may need upgrading; until then, disarm and arm again with the new cards".into()
            }
            failure @ Ok(_) => reason(&failure),
            failure => format!(
                "{}. If the keeper has moved, get its new card, which `panini card --address` makes there, and give it with --keeper",
                reason(&failure)
            ),
        };
        Err(Error::peer(format!(
            "the keeper, {}: {why}",
            switch.keeper.0.label()
        )))
    }

    /// The keeper has acted, so a disk that fails here must not read as if it had not.
    fn remember(&self, id: AnycastId, change: impl FnOnce(&mut EntrustedSwitch)) {
        if let Err(error) = self.entrusted.change(id, change) {
            tracing::warn!("cannot note the keeper's answer: {error}");
        }
    }
}

async fn proof_for(switch: &EntrustedSwitch, passphrase: Option<&str>) -> Result<Proof> {
    let passphrase = passphrase.ok_or_else(|| {
        Error::input(format!(
            "switch {} has a keeper, and takes its passphrase",
            switch.anycast.0
        ))
    })?;
    prove(passphrase, switch.salt.0).await
}
