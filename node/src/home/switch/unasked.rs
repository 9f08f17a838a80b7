//! The keepers that a recovered home has yet to hear from. They may hold switches that no other does.

use std::{io, path::PathBuf};

use serde::{Deserialize, Serialize};

use crate::home::{
    Card, Home,
    storage::{
        StoreFolder, disk,
        record::{self, Record, Text},
    },
};

#[derive(Serialize, Deserialize)]
struct Stored {
    keepers: Vec<Text<Card>>,
}

impl Record for Stored {}

pub(crate) struct UnaskedKeepers(StoreFolder);

impl UnaskedKeepers {
    pub(crate) fn of(home: &Home) -> Self {
        Self(home.store_folder("switches"))
    }

    pub(crate) fn cards(&self) -> io::Result<Vec<Card>> {
        let stored = disk::unless_damaged(record::read::<Stored>(&self.file()))?.flatten();
        Ok(stored
            .into_iter()
            .flat_map(|stored| stored.keepers)
            .map(|card| card.0)
            .collect())
    }

    /// A card takes the place of an earlier one with its key.
    pub(crate) fn add(&self, newer: &[Card]) -> io::Result<()> {
        self.change(|cards| {
            for card in newer {
                cards.retain(|older| older.identity() != card.identity());
                cards.push(card.clone());
            }
        })
    }

    pub(super) fn change(&self, change: impl FnOnce(&mut Vec<Card>)) -> io::Result<()> {
        let _lock = self.0.lock()?;
        let mut cards = self.cards()?;
        change(&mut cards);
        match cards.is_empty() {
            true => disk::remove(&self.file()),
            false => record::write(
                &self.file(),
                &Stored {
                    keepers: cards.into_iter().map(Text).collect(),
                },
            ),
        }
    }

    fn file(&self) -> PathBuf {
        self.0.join("unasked.json")
    }
}
