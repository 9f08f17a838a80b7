//! The names of the senders that a listener trusts, for the commands that are given no cards.

use std::collections::BTreeMap;

use panini_protocol::PublicIdentity;
use serde::{Deserialize, Serialize};

use super::{
    card::Card,
    identity::Home,
    storage::record::{self, Record, Text},
};

const FILE: &str = "names.json";

#[derive(Default, PartialEq, Serialize, Deserialize)]
struct Names {
    names: Vec<(Text<PublicIdentity>, String)>,
}

impl Record for Names {}

impl Home {
    /// Stores the names on these cards, in place of the earlier ones. A failure costs only the names.
    #[doc(hidden)]
    pub fn remember_names(&self, cards: &[Card]) {
        let name = |card: &Card| (Text(card.identity()), card.name().into());
        let names = Names {
            names: cards.iter().map(name).collect(),
        };
        if names != self.stored_names()
            && let Ok(_lock) = self.store_folder("").lock()
        {
            record::write(&self.folder.join(FILE), &names).ok();
        }
    }

    /// The stored names, by key.
    #[doc(hidden)]
    pub fn names(&self) -> BTreeMap<PublicIdentity, String> {
        let names = self.stored_names().names.into_iter();
        names.map(|(key, name)| (key.0, name)).collect()
    }

    fn stored_names(&self) -> Names {
        record::read(&self.folder.join(FILE))
            .ok()
            .flatten()
            .unwrap_or_default()
    }
}
