//! What an owner keeps of a switch whose trigger is with keepers: whom to ask, and what each last said.

use std::{io, iter, path::PathBuf, time::Duration};

use panini_protocol::{
    AnycastId, PublicIdentity,
    request::{Addresses, MessageId, Standing},
};
use serde::{Deserialize, Serialize};

use super::{
    contact::{Contact, card_for},
    kept_switch::Stage,
    threshold,
};
use crate::home::{
    Card, Home,
    sending::{Pending, Plan, one_keeper},
    storage::{
        StoreFolder, disk,
        record::{self, Hex, Moment, Record, Text},
    },
};

/// How long the record is kept after its switch has ended.
const MEMORY: Duration = Duration::from_secs(30 * 24 * 3600);

#[derive(Clone)]
pub(crate) struct EntrustedSwitches(StoreFolder);

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct EntrustedSwitch {
    pub(crate) anycast: Text<AnycastId>,
    pub(crate) salt: Hex<16>,
    #[serde(flatten)]
    first: Keeping,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    other_keepers: Vec<Keeping>,
    #[serde(default = "one_keeper")]
    threshold: u8,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) remind: Option<Duration>,
    /// Its owner has erased it without the keeper. It is kept only so that it can still be disarmed.
    #[serde(default)]
    pub(crate) is_given_up: bool,
    /// An earlier release stored neither this nor the contacts. The keeper is then asked for both.
    #[serde(default)]
    pub(crate) message: Option<Hex<16>>,
    /// The receivers, at the addresses that the keeper holds.
    #[serde(default)]
    pub(crate) contacts: Vec<Contact>,
    /// Newer addresses, which the keeper has not been told yet.
    #[serde(default)]
    pub(crate) moved: Vec<Contact>,
}

/// One keeper, and what it last said.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Keeping {
    pub(crate) keeper: Text<Card>,
    stage: Stage,
    /// Once it is no longer armed, when the keeper said so.
    deadline: Moment,
    /// Those waited for while it fires, and then those who had erased the body.
    receivers: usize,
    /// The keeper has never answered about it. The deadline is then the earliest that it can hold.
    #[serde(default)]
    pub(crate) is_unconfirmed: bool,
}

impl Keeping {
    pub(crate) fn standing(&self) -> Standing {
        self.stage
            .standing(self.deadline.time_left(), self.receivers, self.receivers)
    }
}

impl Record for EntrustedSwitch {
    fn needs_format_2(&self) -> bool {
        !self.other_keepers.is_empty()
    }
}

impl EntrustedSwitch {
    pub(crate) fn new(
        pending: &Pending,
        plan: &Plan,
        keepers: &[Card],
        group: &[Card],
    ) -> Option<Self> {
        let mut keepings = keepers.iter().map(|keeper| Keeping {
            keeper: Text(keeper.clone()),
            stage: Stage::Armed,
            deadline: Moment::now().after(plan.after),
            receivers: 0,
            is_unconfirmed: true,
        });
        Some(Self {
            anycast: pending.anycast,
            salt: plan.salt,
            first: keepings.next()?,
            other_keepers: keepings.collect(),
            threshold: plan.threshold,
            remind: plan.remind,
            is_given_up: false,
            message: Some(pending.message),
            contacts: group.iter().map(Contact::from).collect(),
            moved: Vec::new(),
        })
    }

    /// In the order of their shares.
    pub(crate) fn keepings(&self) -> impl Iterator<Item = &Keeping> {
        iter::once(&self.first).chain(&self.other_keepers)
    }

    fn keepings_mut(&mut self) -> impl Iterator<Item = &mut Keeping> {
        iter::once(&mut self.first).chain(&mut self.other_keepers)
    }

    /// The keepers that may still hold their share, with their places.
    pub(crate) fn live_keepers(&self) -> impl Iterator<Item = (usize, &Card)> {
        self.keepings().enumerate().filter_map(|(place, keeping)| {
            keeping
                .stage
                .is_live()
                .then_some((place, &keeping.keeper.0))
        })
    }

    pub(crate) fn only_keeper(&self) -> Option<&Card> {
        self.other_keepers
            .is_empty()
            .then_some(&self.first.keeper.0)
    }

    pub(crate) fn threshold(&self) -> usize {
        self.threshold.into()
    }

    pub(crate) fn standing(&self) -> Standing {
        threshold::combine(
            &Vec::from_iter(self.keepings().map(Keeping::standing)),
            self.threshold(),
        )
    }

    pub(crate) fn is_live(&self) -> bool {
        matches!(
            self.standing(),
            Standing::Armed { .. } | Standing::Firing { .. }
        )
    }

    /// Stores what the keeper at `place` has said.
    pub(crate) fn note(&mut self, place: usize, standing: Standing) {
        let now = Moment::now();
        if let Some(keeping) = self.keepings_mut().nth(place) {
            (keeping.stage, keeping.deadline, keeping.receivers) = match standing {
                Standing::Armed { left } => (Stage::Armed, now.after(left), 0),
                Standing::Firing { waiting } => (Stage::Firing, now, waiting),
                Standing::Fired { missed } => (Stage::Fired, now, missed),
                Standing::Disarmed => (Stage::Disarmed, now, 0),
                Standing::Stopped => (Stage::Stopped, now, 0),
            };
            keeping.is_unconfirmed = false;
        }
        self.is_given_up = false;
        if !self.is_live() {
            self.forget_receivers();
        }
    }

    /// Stores the receivers that the keeper has listed, under the names that are known here.
    pub(crate) fn note_receivers(&mut self, message: MessageId, receivers: Addresses) {
        let contact = |(key, address): (PublicIdentity, String)| {
            let known = self.contacts.iter().find(|contact| contact.key.0 == key);
            Contact {
                key: Text(key),
                address,
                name: known.and_then(|known| known.name.clone()),
            }
        };
        (self.message, self.contacts) = (
            Some(Hex(message)),
            receivers.into_iter().map(contact).collect(),
        );
    }

    /// Every keeper has taken these new addresses.
    pub(crate) fn note_readdressed(&mut self, told: &[Contact]) {
        self.moved.retain(|contact| !told.contains(contact));
        for contact in &mut self.contacts {
            if let Some(newer) = told.iter().find(|newer| newer.key == contact.key) {
                contact.clone_from(newer);
            }
        }
    }

    pub(crate) fn forget_receivers(&mut self) {
        (self.message, self.contacts, self.moved) = (None, Vec::new(), Vec::new());
    }

    /// Takes newer cards for the keeper and the receivers. Returns the keys that it found.
    pub(crate) fn update_cards(&mut self, cards: &[Card]) -> Vec<PublicIdentity> {
        let cards_of_keepers = self.keepings_mut().map(|keeping| &mut keeping.keeper.0);
        let mut found: Vec<PublicIdentity> = cards_of_keepers
            .filter_map(|card| card.update_from(cards).then(|| card.identity()))
            .collect();
        for contact in &mut self.contacts {
            if let Some(newer) = card_for(contact.key.0, cards).map(Contact::from) {
                found.push(contact.key.0);
                contact.name.clone_from(&newer.name);
                // An earlier address may have reached the keeper although its answer was lost.
                let was_moved = self.moved.iter().any(|moved| moved.key == contact.key);
                self.moved.retain(|moved| moved.key != contact.key);
                if was_moved || newer.address != contact.address {
                    self.moved.push(newer);
                }
            }
        }
        found
    }
}

impl EntrustedSwitches {
    pub(crate) fn of(home: &Home) -> Self {
        Self(home.store_folder("switches/entrusted"))
    }

    /// Stores a new switch, and returns it. One that is here already keeps what is known of it,
    /// since the keeper may have been counting since the first try, and only takes the newer `cards`.
    pub(crate) fn add(&self, new: EntrustedSwitch, cards: &[Card]) -> io::Result<EntrustedSwitch> {
        let _lock = self.0.lock()?;
        let mut switch = self.read(new.anycast.0)?.unwrap_or(new);
        switch.update_cards(cards);
        for old in self.all()? {
            if !old.is_live()
                && old
                    .keepings()
                    .all(|keeping| keeping.deadline.age() > MEMORY)
            {
                disk::remove(&self.file(old.anycast.0))?;
            }
        }
        record::write(&self.file(switch.anycast.0), &switch).map(|()| switch)
    }

    pub(crate) fn all(&self) -> io::Result<Vec<EntrustedSwitch>> {
        self.0.require_home()?;
        record::read_all(&self.0)
    }

    pub(crate) fn read(&self, id: AnycastId) -> io::Result<Option<EntrustedSwitch>> {
        self.0.require_home()?;
        record::read(&self.file(id))
    }

    pub(crate) fn change<T>(
        &self,
        id: AnycastId,
        change: impl FnOnce(&mut EntrustedSwitch) -> T,
    ) -> io::Result<Option<T>> {
        let _lock = self.0.lock()?;
        let Some(mut switch) = self.read(id)? else {
            return Ok(None);
        };
        let outcome = change(&mut switch);
        record::write(&self.file(id), &switch).map(|()| Some(outcome))
    }

    pub(crate) fn remove(&self, id: AnycastId) -> io::Result<()> {
        disk::remove(&self.file(id))
    }

    fn file(&self, id: AnycastId) -> PathBuf {
        self.0.join(format!("{id}.json"))
    }
}
