//! Where a sender's files lie.

use std::{
    collections::HashSet,
    io,
    path::{Path, PathBuf},
    sync::{Arc, Mutex},
};

use panini_protocol::{AnycastId, PublicIdentity};
use serde::{Deserialize, Serialize};

use crate::{
    home::{
        Card, Home,
        sending::{
            parties::Parties,
            pending::{Pending, Purpose},
        },
        storage::{
            StoreFolder, disk,
            record::{self, Record, Text},
        },
    },
    system::File,
};

pub(super) const GROUP: &str = "group.json";
pub(super) const PREPARED: &str = "prepared.keys";
pub(super) const DRAWN: &str = "drawn.keys";
pub(super) const PENDING: &str = "pending";

/// The fingerprint of a message that went out, and that some receiver then refused.
pub(super) const WENT_OUT: &str = "went-out.fingerprint";

/// Who has been given a switch's body before its round ended.
pub(super) const EARLY_DEPOSITS: &str = "deposits.json";

/// The folder of a round that waits for its receivers, and the secret in it.
pub(super) const ROUND: &str = "round";
pub(super) const ROUND_SECRET: &str = "round/secret";

#[derive(Clone)]
pub(crate) struct SenderStore(
    pub(super) StoreFolder,
    /// The anycasts that were found to hold nothing but keys for follow-ups. Copies share it.
    pub(super) Arc<Mutex<HashSet<AnycastId>>>,
);

#[derive(Serialize, Deserialize)]
struct Group {
    receivers: Vec<Text<Card>>,
    /// The dedicated mixers of the round that gives its keys.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    mixers: Vec<Text<Card>>,
}

impl Record for Group {
    fn format(&self) -> u32 {
        if self.mixers.is_empty() { 1 } else { 4 }
    }
}

impl SenderStore {
    pub(crate) fn of(home: &Home) -> Self {
        Self(home.store_folder("sender"), Arc::default())
    }

    /// Takes newer cards for an anycast's receivers, mixers and keepers. Returns the keys that it found.
    pub(crate) fn update_cards(
        &self,
        id: AnycastId,
        cards: &[Card],
    ) -> io::Result<Vec<PublicIdentity>> {
        let _lock = self.lock()?;
        self.update_cards_locked(id, cards)
    }

    pub(super) fn update_cards_locked(
        &self,
        id: AnycastId,
        cards: &[Card],
    ) -> io::Result<Vec<PublicIdentity>> {
        let mut found = Vec::new();
        let mut has_changed = |card: &mut Card| {
            let before = card.clone();
            found.extend(card.update_from(cards).then(|| card.identity()));
            *card != before
        };
        let Parties {
            mut receivers,
            mut mixers,
        } = disk::unless_damaged(self.parties(id))?
            .flatten()
            .unwrap_or_default();
        if receivers
            .iter_mut()
            .chain(&mut mixers)
            .map(&mut has_changed)
            .filter(|changed| *changed)
            .count()
            > 0
        {
            self.write_group(id, &receivers, &mixers)?;
        }
        for mut pending in self.pending(id)? {
            if let Purpose::Switch(plan) = &mut pending.purpose
                && plan
                    .keeper
                    .iter_mut()
                    .chain(&mut plan.other_keepers)
                    .fold(false, |any, keeper| has_changed(&mut keeper.0) | any)
            {
                record::write(&self.file(&pending, "json"), &pending)?;
            }
        }
        let path = self.folder(id).join(EARLY_DEPOSITS);
        if let Some(mut deposits) = self.early_deposits(id)?
            && deposits
                .keepers
                .iter_mut()
                .fold(false, |any, keeper| has_changed(&mut keeper.0) | any)
        {
            record::write(&path, &deposits)?;
        }
        Ok(found)
    }

    /// The cards that are stored now for these receivers, mixers or keepers of the anycast.
    pub(crate) fn newest_cards(
        &self,
        id: AnycastId,
        mut cards: Vec<Card>,
    ) -> io::Result<Vec<Card>> {
        // Parsing a large group for each of its members would take long.
        if let [card] = &cards[..]
            && let Some(stored) = disk::read(&self.folder(id).join(GROUP))?
            && String::from_utf8_lossy(&stored).contains(&serde_json::to_string(&Text(card))?)
        {
            return Ok(cards);
        }
        let keepers = self
            .pending(id)?
            .into_iter()
            .flat_map(|pending| pending.purpose.keepers());
        let parties = self.parties(id)?.unwrap_or_default();
        let stored: Vec<Card> = parties.all().cloned().chain(keepers).collect();
        cards
            .iter_mut()
            .for_each(|card| _ = card.update_from(&stored));
        Ok(cards)
    }

    /// Seals the secrets that were written before the home had a passphrase, or its hybrid key.
    pub(crate) fn seal_all(&self) -> io::Result<()> {
        let _lock = self.lock()?;
        for sent in self.settle_all()? {
            let folder = self.folder(sent.id);
            let mut paths = disk::list_own(&folder.join(PENDING))?;
            paths.retain(|path| is_secret(path));
            paths.extend([PREPARED, DRAWN, WENT_OUT, ROUND_SECRET].map(|name| folder.join(name)));
            paths
                .iter()
                .try_for_each(|path| self.0.secrets.seal_file(path, |_| Vec::new()))?;
        }
        Ok(())
    }

    pub(super) fn pending(&self, id: AnycastId) -> io::Result<Vec<Pending>> {
        record::read_all(&self.folder(id).join(PENDING))
    }

    pub(super) fn group(&self, id: AnycastId) -> io::Result<Option<Vec<Card>>> {
        Ok(self.parties(id)?.map(|parties| parties.receivers))
    }

    pub(crate) fn parties(&self, id: AnycastId) -> io::Result<Option<Parties>> {
        let group: Option<Group> = record::read(&self.folder(id).join(GROUP))?;
        let cards = |stored: Vec<Text<Card>>| stored.into_iter().map(|card| card.0).collect();
        Ok(group.map(|group| Parties {
            receivers: cards(group.receivers),
            mixers: cards(group.mixers),
        }))
    }

    pub(super) fn write_group(
        &self,
        id: AnycastId,
        group: &[Card],
        mixers: &[Card],
    ) -> io::Result<()> {
        let [receivers, mixers] =
            [group, mixers].map(|cards| cards.iter().cloned().map(Text).collect());
        record::write(&self.folder(id).join(GROUP), &Group { receivers, mixers })
    }

    pub(super) fn file(&self, pending: &Pending, extension: &str) -> PathBuf {
        let name = format!("{}.{extension}", hex::encode(pending.message.0));
        self.folder(pending.anycast.0).join(PENDING).join(name)
    }

    pub(super) fn folder(&self, id: AnycastId) -> PathBuf {
        self.0.join(id.to_string())
    }

    pub(super) fn lock(&self) -> io::Result<File> {
        self.0.lock()
    }
}

/// Of a message's files, all but its record and its ciphertext are secrets.
pub(super) fn is_secret(path: &Path) -> bool {
    !disk::has_extension(path, "body") && !disk::has_extension(path, "json")
}

pub(crate) fn erased(id: AnycastId) -> io::Error {
    io::Error::other(format!("anycast {id} was erased meanwhile"))
}
