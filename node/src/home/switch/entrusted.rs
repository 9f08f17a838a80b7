//! The folder of an owner's records of the switches that are with keepers.

use std::{io, path::PathBuf, time::Duration};

use panini_protocol::AnycastId;

use super::entrusted_switch::EntrustedSwitch;
use crate::home::{
    Card, Home,
    storage::{StoreFolder, disk, record},
};

/// How long the record is kept after its switch has ended, and word of a disarming is carried.
pub(super) const MEMORY: Duration = Duration::from_secs(30 * 24 * 3600);

#[derive(Clone)]
pub(crate) struct EntrustedSwitches(StoreFolder);

impl EntrustedSwitches {
    pub(crate) fn of(home: &Home) -> Self {
        Self(home.store_folder("switches/entrusted"))
    }

    /// Stores a new switch, and returns it. One that is here already keeps what is known of it,
    /// since the keeper may have been counting since the first try, and only takes the newer `cards`.
    pub(crate) fn add(&self, new: EntrustedSwitch, cards: &[Card]) -> io::Result<EntrustedSwitch> {
        let _lock = self.0.lock()?;
        let mut switch = disk::unless_damaged(self.read(new.anycast.0))?
            .flatten()
            .unwrap_or(new);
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

    /// The records that cannot be read, each with the keepers' cards that are still whole in it.
    pub(crate) fn damaged(&self) -> io::Result<Vec<(PathBuf, Vec<Card>)>> {
        let salvage = |path: PathBuf| {
            let bytes = disk::read(&path).ok().flatten().unwrap_or_default();
            let text = String::from_utf8_lossy(&bytes);
            let cards = text
                .split('"')
                .filter_map(|text| text.parse().ok())
                .filter(Card::has_checksum);
            (path, cards.collect())
        };
        Ok(record::find_damaged::<EntrustedSwitch>(&self.0)?
            .into_iter()
            .map(salvage)
            .collect())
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

    /// Returns whether it was there.
    pub(crate) fn remove(&self, id: AnycastId) -> io::Result<bool> {
        let _lock = self.0.lock()?;
        let was_there = disk::exists(&self.file(id))?;
        disk::remove(&self.file(id)).map(|()| was_there)
    }

    fn file(&self, id: AnycastId) -> PathBuf {
        self.0.join(format!("{id}.json"))
    }
}
