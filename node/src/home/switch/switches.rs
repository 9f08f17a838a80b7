//! A home's switches, as their owner sees them.

use std::{collections::BTreeSet, io, time::Duration};

use panini_protocol::{
    AnycastId, PublicIdentity,
    limits::MAX_KEEPERS,
    request::{Addresses, Standing},
};

use super::{
    details::Details,
    entrusted::EntrustedSwitches,
    entrusted_switch::EntrustedSwitch,
    kept::KeptSwitches,
    kept_switch::KeptSwitch,
    passphrase::{Proofs, prove},
    report::{ARM_ANEW, Switch},
    unasked::UnaskedKeepers,
};
use crate::{
    home::{Card, Error, Home, Result, storage::disk, stretching::warn_if_known},
    system::{File, blocking},
    transport::{Persistence, RequestClient},
};

/// Armed switches without a keeper.
pub(crate) const MAX_OWN_SWITCHES: usize = 64;

/// For each step of a request to a keeper or a receiver, while the owner waits.
pub(super) const TIMEOUT: Duration = Duration::from_secs(10);

/// Tends a home's switches. [`Outbox::arm`](crate::home::Outbox::arm) makes them.
pub struct Switches {
    pub(super) home: Home,
    pub(super) kept: KeptSwitches,
    pub(super) entrusted: EntrustedSwitches,
}

impl Home {
    /// This home's own switches, and those that it keeps for others.
    pub fn switches(&self) -> Switches {
        Switches {
            home: self.clone(),
            kept: KeptSwitches::of(self),
            entrusted: EntrustedSwitches::of(self),
        }
    }
}

impl Switches {
    /// Every switch as this home last knew it. It asks no keeper.
    pub fn known(&self) -> Result<Vec<Switch>> {
        let (kept, entrusted) = (self.kept.all()?, self.entrusted.all()?);
        let entrusted = entrusted.iter().filter(|switch| !switch.is_given_up);
        let entrusted = entrusted.map(|switch| Ok(Switch::entrusted(switch, self.own())));
        kept.iter()
            .map(|switch| self.describe_kept(switch))
            .chain(entrusted)
            .collect()
    }

    /// One of this home's own switches as it last knew it, even one that was given up.
    pub fn find(&self, id: AnycastId) -> Result<Switch> {
        match self.kept.read(self.own(), id)? {
            Some(switch) => self.describe_kept(&switch),
            None => Ok(Switch::entrusted(&self.entrusted_switch(id)?, self.own())),
        }
    }

    /// The keepers that a home with this identity should ask for its switches, the likeliest first.
    pub(crate) fn keepers(&self) -> Result<Vec<Card>> {
        let (mut all, mut cards) = (self.entrusted.all()?, Vec::new());
        all.sort_by_key(|switch| (!switch.is_live(), switch.details.is_rehearsal));
        // The first keeper of each switch comes before the second of any.
        for is_live in [true, false] {
            for place in 0..MAX_KEEPERS {
                let alike = all.iter().filter(|switch| switch.is_live() == is_live);
                cards.extend(alike.filter_map(|switch| switch.keepers().nth(place).cloned()));
            }
        }
        cards.extend(UnaskedKeepers::of(&self.home).cards()?);
        let mut seen = BTreeSet::new();
        cards.retain(|card| seen.insert(card.identity()));
        Ok(cards)
    }

    /// Takes newer cards in every switch here. Returns the keys that it found.
    pub(crate) fn update_all_cards(&self, cards: &[Card]) -> io::Result<Vec<PublicIdentity>> {
        let mut found = Vec::new();
        for switch in self.kept.all()? {
            let readdress = |switch: &mut KeptSwitch| switch.readdress(&addresses(cards));
            found.extend(
                self.kept
                    .change(switch.owner.0, switch.anycast.0, readdress)?,
            );
        }
        for switch in self.entrusted.all()? {
            found.extend(
                self.entrusted
                    .change(switch.anycast.0, |switch| switch.update_cards(cards))?,
            );
        }
        Ok(found.concat())
    }

    /// Whoever arms or erases holds this, so that an erased switch is not armed after all.
    pub(crate) fn lock(&self) -> io::Result<File> {
        self.home.store_folder("").lock()
    }

    /// Whether an arming has got as far as handing its trigger over.
    pub(crate) fn may_have_left(&self, id: AnycastId) -> io::Result<bool> {
        Ok(
            disk::unless_damaged(self.entrusted.read(id))?.is_none_or(|switch| switch.is_some())
                || self.kept.read(self.own(), id)?.is_some(),
        )
    }

    /// Refuses a switch whose trigger may have been handed over, which erasing would not stop.
    pub(crate) fn keep_unarmed(&self, id: AnycastId) -> Result<File> {
        let lock = self.lock()?;
        let entrusted = disk::unless_damaged(self.entrusted.read(id))?.flatten();
        let kept = disk::unless_damaged(self.kept.read(self.own(), id))?.flatten();
        if entrusted.is_some_and(|switch| switch.is_live() && !switch.is_given_up)
            || kept.is_some_and(|switch| switch.is_live())
        {
            return Err(may_be_armed(id));
        }
        Ok(lock)
    }

    pub(super) fn own(&self) -> PublicIdentity {
        self.home.card.identity()
    }

    pub(super) fn entrusted_switch(&self, id: AnycastId) -> Result<EntrustedSwitch> {
        if let Some(switch) = self.entrusted.read(id)? {
            return Ok(switch);
        }
        let is_kept = self
            .kept
            .all()?
            .iter()
            .any(|switch| switch.anycast.0 == id && switch.is_live());
        Err(Error::input(match is_kept {
            true => kept_for_another(id),
            false => format!(
                "this home has armed no switch {id}; see `panini switch status`. A receiver drops a switch's body with `panini erase {id}`"
            ),
        }))
    }

    pub(super) fn details(&self, id: AnycastId) -> Result<Details> {
        Ok(match self.kept.read(self.own(), id)? {
            Some(switch) => switch.details.unwrap_or_default(),
            None => self.entrusted_switch(id)?.details,
        })
    }

    /// A home that cannot be written still shows where its switches stand.
    pub(super) fn change_details(&self, id: AnycastId, change: impl Fn(&mut Details)) {
        let own = |switch: &mut KeptSwitch| change(switch.details.get_or_insert_default());
        if let Ok(None) = self.kept.change(self.own(), id, own) {
            self.remember(id, |switch| change(&mut switch.details));
        }
    }

    pub(super) fn describe_kept(&self, switch: &KeptSwitch) -> Result<Switch> {
        Ok(Switch::kept_here(
            switch,
            self.own(),
            self.kept.has_share(switch)?,
        ))
    }

    pub(super) fn client(&self, persistence: Persistence) -> Result<RequestClient> {
        Ok(RequestClient::new(self.home.identity()?, TIMEOUT)?.with(persistence))
    }

    /// Changes a switch without a keeper, and returns it. There is nothing for any other.
    pub(super) async fn change_own(
        &self,
        id: AnycastId,
        change: impl FnOnce(&mut KeptSwitch) + Send + 'static,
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

    pub(super) async fn proofs_for(
        &self,
        switch: &EntrustedSwitch,
        passphrase: Option<&str>,
    ) -> Result<Proofs> {
        let id = switch.anycast.0;
        let passphrase = passphrase.ok_or_else(|| {
            Error::input(format!(
                "switch {id} has a keeper, and takes its passphrase"
            ))
        })?;
        warn_if_known(
            passphrase,
            &format!("the passphrase of switch {id}"),
            ARM_ANEW,
        );
        let keepers: Vec<PublicIdentity> = switch.keepers().map(Card::identity).collect();
        prove(passphrase, switch.salt.0, &keepers, switch.has_token).await
    }
}

pub(super) fn sure_standing(switch: Switch) -> Result<Standing> {
    switch
        .doubt
        .map_or(Ok(switch.standing), |doubt| Err(Error::peer(doubt)))
}

pub(super) fn addresses(cards: &[Card]) -> Addresses {
    let address = |card: &Card| Some((card.identity(), card.address()?.into()));
    cards.iter().filter_map(address).collect()
}

pub(super) fn may_be_armed(id: AnycastId) -> Error {
    Error::input(format!(
        "{id} is a switch that may be armed, and erasing would not stop it; `panini switch disarm {id}` cancels it"
    ))
}

pub(super) fn kept_for_another(id: AnycastId) -> String {
    format!(
        "this home keeps switch {id} for someone else, and only its owner can check in or disarm it. Ask her to, or destroy your share with `panini erase --local {id}`. The switch may then never fire, which her next check-in tells her"
    )
}
