//! A home's switches, as their owner sees them.

use std::{io, time::Duration};

use panini_protocol::{
    AnycastId, PublicIdentity,
    request::{Addresses, Standing},
};

use super::{
    entrusted::{EntrustedSwitch, EntrustedSwitches, Keeping},
    firing::Firing,
    kept::KeptSwitches,
    kept_switch::KeptSwitch,
    reminders::Reminders,
    threshold::enough_to_hold,
};
use crate::{
    home::{
        Card, Error, Home, Result,
        events::{self, EventHandler},
        storage::disk,
    },
    system::File,
};

/// Armed switches without a keeper.
pub(crate) const MAX_OWN_SWITCHES: usize = 64;

/// For each step of a request to a keeper or a receiver, while the owner waits.
pub(super) const TIMEOUT: Duration = Duration::from_secs(10);

/// One dead man's switch.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Switch {
    /// What the commands call it by.
    pub id: AnycastId,
    /// Who armed it. It is someone else where this home is the keeper.
    pub owner: PublicIdentity,
    /// Its first keeper. Absent where the trigger is in this home.
    pub keeper: Option<Card>,
    /// Whether it is armed, and how long it has left.
    pub standing: Standing,
    /// Why too few keepers gave their standing. The one above then goes by the last that they gave.
    pub doubt: Option<String>,
    /// How many receivers have a new address here that the keeper has not been told yet.
    pub untold_addresses: usize,
    /// All of its keepers. There are none where the trigger is in this home.
    pub keepers: Vec<KeeperStanding>,
    /// How many keepers it takes to fire it.
    pub threshold: usize,
}

/// Where a switch stands at one of its keepers.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct KeeperStanding {
    /// Who the keeper is.
    pub card: Card,
    /// What it last said. A keeper that is firing or has fired has released its share.
    pub standing: Standing,
    /// Why it gave no standing this time.
    pub doubt: Option<String>,
}

impl Switch {
    /// How many keepers a check-in or a disarming must reach, so that the others cannot fire it.
    pub fn keepers_needed(&self) -> usize {
        enough_to_hold(self.keepers.len(), self.threshold)
    }
}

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
        let entrusted = entrusted.map(|switch| self.describe(switch));
        Ok(kept.iter().map(kept_here).chain(entrusted).collect())
    }

    /// One of this home's own switches as it last knew it, even one that was given up.
    pub fn find(&self, id: AnycastId) -> Result<Switch> {
        match self.kept.read(self.own(), id)? {
            Some(switch) => Ok(kept_here(&switch)),
            None => Ok(self.describe(&self.entrusted_switch(id)?)),
        }
    }

    /// Fires the switches whose trigger is here as they fall due, and retries each receiver until
    /// it has answered. Unless `forever`, it returns once none is armed or firing.
    pub async fn run(&self, forever: bool) -> Result<()> {
        self.fire(forever, events::ignore()).await
    }

    /// Like [`Self::run`], and tells of reminders and firings. It also reminds of this home's
    /// switches that are with keepers, and does not return while such a reminder is to come.
    ///
    /// With a [locked identity](Home::is_identity_locked) it can fire nothing. It then only reminds,
    /// and fails if a switch here would have to be fired.
    pub async fn run_and_tell(&self, forever: bool, on_event: EventHandler) -> Result<()> {
        let reminding = async {
            Reminders::new(on_event.clone())
                .watch_entrusted(self.entrusted.clone(), self.own(), forever)
                .await;
            Ok(())
        };
        if self.home.is_identity_locked() && !self.kept.all()?.iter().any(KeptSwitch::is_live) {
            return reminding.await;
        }
        futures::future::try_join(self.fire(forever, on_event.clone()), reminding)
            .await
            .map(drop)
    }

    async fn fire(&self, forever: bool, on_event: EventHandler) -> Result<()> {
        // Without it, only `is_running` is wrong, and a full disk must not defuse a switch.
        let _beacon = self
            .beacon()
            .and_then(|file| file.lock_shared().map(|()| file));
        Firing::new(&self.home, self.kept.clone(), on_event)?
            .serve(|_| true, forever)
            .await;
        // A damaged record was passed over, and must not pass for one that has ended.
        Ok(self.kept.all().map(drop)?)
    }

    /// Whether some process is in [`Self::run`].
    pub fn is_running(&self) -> bool {
        self.beacon()
            .and_then(|file| file.try_lock())
            .is_ok_and(|is_free| !is_free)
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
        Ok(self.entrusted.read(id)?.is_some() || self.kept.read(self.own(), id)?.is_some())
    }

    /// Refuses a switch whose trigger may have been handed over, which erasing would not stop.
    pub(crate) fn keep_unarmed(&self, id: AnycastId) -> Result<File> {
        let lock = self.lock()?;
        let (entrusted, kept) = (self.entrusted.read(id)?, self.kept.read(self.own(), id)?);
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
        self.entrusted.read(id)?.ok_or_else(|| {
            Error::input(format!(
                "this home has armed no switch {id}; see `panini switch status`"
            ))
        })
    }

    pub(super) fn describe(&self, switch: &EntrustedSwitch) -> Switch {
        let standing = |keeping: &Keeping| KeeperStanding {
            card: keeping.keeper.0.clone(),
            standing: keeping.standing(),
            doubt: keeping
                .is_unconfirmed
                .then(|| "the keeper has never confirmed it".into()),
        };
        let keepers: Vec<KeeperStanding> = switch.keepings().map(standing).collect();
        let doubt = match (
            &keepers[..],
            keepers
                .iter()
                .filter(|keeper| keeper.doubt.is_some())
                .count(),
        ) {
            ([only], _) => only.doubt.clone(),
            (all, unconfirmed) => (unconfirmed > 0 && switch.is_live()).then(|| {
                format!(
                    "{unconfirmed} of its {} keepers have never confirmed it",
                    all.len()
                )
            }),
        };
        Switch {
            id: switch.anycast.0,
            owner: self.own(),
            keeper: keepers.first().map(|keeper| keeper.card.clone()),
            standing: switch.standing(),
            doubt,
            untold_addresses: switch.moved.len(),
            keepers,
            threshold: switch.threshold(),
        }
    }

    fn beacon(&self) -> io::Result<File> {
        disk::open(&self.home.folder.join("switch.lock"))
    }
}

pub(super) fn kept_here(switch: &KeptSwitch) -> Switch {
    Switch {
        id: switch.anycast.0,
        owner: switch.owner.0,
        keeper: None,
        standing: switch.standing(),
        doubt: None,
        untold_addresses: 0,
        keepers: Vec::new(),
        threshold: 1,
    }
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
