//! All that a sender stores: a folder for each anycast. Every change is made under the lock of the
//! `sender` folder.
//!
//! Writing a pending record is what spends a prepared set. A set that a crash left beside one is
//! erased unread, and a draw that has none never left this machine.

mod state;
mod twins;

use std::{
    collections::BTreeSet,
    fs::{self, File},
    io,
    path::PathBuf,
};

use panini_protocol::{
    AnycastId, SecretBytes,
    keys::{DrawnKeys, KeySet},
};
use serde::{Deserialize, Serialize};

pub use self::state::{Sent, SentState};
use super::{
    message::Spool,
    pending::{Dispatch, Pending},
};
use crate::home::{
    Card, Home,
    disk::{self, At},
    record::{self, Text},
};

const GROUP: &str = "group.json";
const PREPARED: &str = "prepared.keys";
const DRAWN: &str = "drawn.keys";
const PENDING: &str = "pending";

/// A fingerprint's file starts with this.
const FINGERPRINT_FORMAT: u8 = 1;

#[derive(Clone)]
pub(in crate::home) struct Shelf(PathBuf);

#[derive(Serialize, Deserialize)]
struct Group {
    receivers: Vec<Text<Card>>,
}

/// A prepared set that no other send can take.
pub(super) struct Claim {
    pub(super) id: AnycastId,
    _lock: File,
}

/// What a draw leaves to be stored.
pub(super) struct Draft {
    pub(super) pending: Pending,
    pub(super) for_follow_ups: Option<DrawnKeys>,
    pub(super) fingerprint: SecretBytes,
    /// A switch's signed request to its keeper.
    pub(super) trigger: Option<SecretBytes>,
}

impl Shelf {
    pub(in crate::home) fn of(home: &Home) -> Self {
        Self(home.folder.join("sender"))
    }

    pub(super) fn spool(&self) -> io::Result<Spool> {
        let _lock = self.lock()?;
        for path in disk::list(&self.0)? {
            if disk::has_extension(&path, "spool") && disk::claim(&path)?.is_some() {
                disk::remove(&path)?;
            }
        }
        let path = self
            .0
            .join(format!("{:032x}.spool", rand::random::<u128>()));
        let file = disk::open(&path)?;
        file.lock().at(&path)?;
        Ok(Spool { path, file })
    }

    pub(super) fn add(&self, id: AnycastId, group: &[Card], keys: &KeySet) -> io::Result<Claim> {
        let _lock = self.lock()?;
        disk::make_folder(&self.folder(id))?;
        self.write_group(id, group)?;
        let path = self.folder(id).join(PREPARED);
        disk::write(&path, &keys.to_bytes())?;
        let _lock = disk::claim(&path)?.ok_or_else(|| disk::damaged(&path))?;
        Ok(Claim { id, _lock })
    }

    pub(super) fn claim(&self, group: &[Card]) -> io::Result<Option<Claim>> {
        let _lock = self.lock()?;
        for Sent {
            id,
            receivers,
            state,
            ..
        } in self.settle_all()?
        {
            if state == SentState::Prepared
                && is_same_group(&receivers, group)
                && let Some(_lock) = disk::claim(&self.folder(id).join(PREPARED))?
            {
                return Ok(Some(Claim { id, _lock }));
            }
        }
        Ok(None)
    }

    /// Spends a set on the draw that `draw` makes.
    pub(super) fn spend(
        &self,
        claim: Claim,
        group: Vec<Card>,
        spool: Spool,
        draw: impl FnOnce(KeySet) -> Draft,
    ) -> io::Result<Dispatch> {
        let _lock = self.lock()?;
        let path = self.folder(claim.id).join(PREPARED);
        let keys = disk::load_secret(&path, |bytes| KeySet::from_bytes(bytes, group.len()))?;
        let draft = draw(keys.ok_or_else(|| erased(claim.id))?);
        self.refuse_twin(&draft, &group)?;
        self.write_group(claim.id, &group)?;
        let dispatch = self.commit(draft, group, spool)?;
        disk::shred(&path)?;
        Ok(dispatch)
    }

    pub(super) fn follow_up(
        &self,
        sent: Sent,
        spool: Spool,
        wrap: impl FnOnce(&DrawnKeys) -> Draft,
    ) -> io::Result<Dispatch> {
        let _lock = self.lock()?;
        let keys = disk::load_secret(&self.folder(sent.id).join(DRAWN), DrawnKeys::from_bytes)?;
        let draft = wrap(&keys.ok_or_else(|| erased(sent.id))?);
        self.refuse_twin(&draft, &sent.receivers)?;
        self.commit(draft, sent.receivers, spool)
    }

    pub(super) fn has_drawn_keys(&self, id: AnycastId) -> bool {
        self.folder(id).join(DRAWN).exists()
    }

    pub(super) fn trigger(&self, pending: &Pending) -> io::Result<SecretBytes> {
        disk::read_secret(&self.file(pending, "trigger"))?.ok_or_else(|| erased(pending.anycast.0))
    }

    pub(super) fn update(&self, pending: &Pending) -> io::Result<()> {
        let (_lock, path) = (self.lock()?, self.file(pending, "json"));
        if !path.exists() {
            return Err(erased(pending.anycast.0));
        }
        // It only spares a later run some questions, so a full disk need not stop this one.
        record::write(&path, pending).ok();
        Ok(())
    }

    pub(super) fn finish(&self, pending: &Pending) -> io::Result<()> {
        let _lock = self.lock()?;
        disk::remove(&self.file(pending, "json"))?;
        self.settle(pending.anycast.0).map(drop)
    }

    fn commit(&self, draft: Draft, group: Vec<Card>, spool: Spool) -> io::Result<Dispatch> {
        let Draft {
            pending,
            for_follow_ups,
            fingerprint,
            trigger,
        } = draft;
        let folder = self.folder(pending.anycast.0);
        disk::make_folder(&folder.join(PENDING))?;
        if let Some(keys) = for_follow_ups {
            disk::write(&folder.join(DRAWN), &keys.to_bytes())?;
        }
        if let Some(trigger) = trigger {
            disk::write(&self.file(&pending, "trigger"), &trigger)?;
        }
        fs::rename(&spool.path, self.file(&pending, "body")).at(&spool.path)?;
        let fingerprint = SecretBytes::new([&[FINGERPRINT_FORMAT], &fingerprint[..]].concat());
        disk::write(&self.file(&pending, "fingerprint"), &fingerprint)?;
        record::write(&self.file(&pending, "json"), &pending)?;
        Ok(Dispatch {
            pending,
            group,
            ciphertext: spool.file.try_clone()?.into(),
        })
    }

    fn group(&self, id: AnycastId) -> io::Result<Option<Vec<Card>>> {
        let group: Option<Group> = record::read(&self.folder(id).join(GROUP))?;
        Ok(group.map(|group| group.receivers.into_iter().map(|card| card.0).collect()))
    }

    fn write_group(&self, id: AnycastId, group: &[Card]) -> io::Result<()> {
        let receivers = group.iter().cloned().map(Text).collect();
        record::write(&self.folder(id).join(GROUP), &Group { receivers })
    }

    fn file(&self, pending: &Pending, extension: &str) -> PathBuf {
        let name = format!("{}.{extension}", hex::encode(pending.message.0));
        self.folder(pending.anycast.0).join(PENDING).join(name)
    }

    fn folder(&self, id: AnycastId) -> PathBuf {
        self.0.join(id.to_string())
    }

    fn lock(&self) -> io::Result<File> {
        disk::lock(&self.0)
    }
}

/// A group is its keys, in any order and at any addresses.
pub(super) fn is_same_group(one: &[Card], other: &[Card]) -> bool {
    let keys = |cards: &[Card]| cards.iter().map(Card::identity).collect::<BTreeSet<_>>();
    keys(one) == keys(other)
}

fn erased(id: AnycastId) -> io::Error {
    io::Error::other(format!("anycast {id} was erased meanwhile"))
}
