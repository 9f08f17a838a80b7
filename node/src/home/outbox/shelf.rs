//! All that a sender stores: a folder for each anycast. Every change is made under the lock of the
//! `sender` folder.
//!
//! Writing a pending record is what spends a prepared set. A set that a crash left beside one is
//! erased unread, and a draw that has none never left this machine.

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

/// One anycast in a sender's home.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Sent {
    pub id: AnycastId,
    pub receivers: Vec<Card>,
    pub state: SentState,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum SentState {
    /// Its keys wait for a send.
    Prepared,
    /// A message is drawn, and some receiver has not acknowledged it.
    Unfinished,
    /// Its drawn keys are kept for follow-ups.
    Delivered,
    /// Its keys are gone here, and some receiver has not been told.
    Erased,
}

impl Shelf {
    pub(in crate::home) fn of(home: &Home) -> Self {
        Self(home.folder.join("sender"))
    }

    pub(in crate::home) fn summaries(&self) -> io::Result<Vec<Sent>> {
        let _lock = self.lock()?;
        self.settle_all()
    }

    /// Returns whether there was anything.
    pub(in crate::home) fn forget(&self, id: AnycastId) -> io::Result<bool> {
        let _lock = self.lock()?;
        self.remove_folder(id)
    }

    /// Erases all but the list of receivers, and returns that.
    pub(super) fn erase_keys(&self, id: AnycastId) -> io::Result<Option<Vec<Card>>> {
        let _lock = self.lock()?;
        self.empty_folder(id)?;
        self.group(id)
    }

    pub(super) fn summary(&self, id: AnycastId) -> io::Result<Option<Sent>> {
        let _lock = self.lock()?;
        self.settle(id)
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
        self.commit(
            wrap(&keys.ok_or_else(|| erased(sent.id))?),
            sent.receivers,
            spool,
        )
    }

    pub(super) fn has_drawn_keys(&self, id: AnycastId) -> bool {
        self.folder(id).join(DRAWN).exists()
    }

    /// Takes up an unfinished distribution that fits, has this plaintext if one is given, and that
    /// no other process is working on.
    pub(super) fn take_up(
        &self,
        fingerprint: Option<&[u8]>,
        fits: impl Fn(&Pending, &[Card]) -> bool,
    ) -> io::Result<Option<Dispatch>> {
        let _lock = self.lock()?;
        for sent in self
            .settle_all()?
            .into_iter()
            .filter(|sent| sent.state == SentState::Unfinished)
        {
            for pending in record::read_all::<Pending>(&self.folder(sent.id).join(PENDING))? {
                let stored = disk::read_secret(&self.file(&pending, "fingerprint"))?;
                let stored = stored
                    .as_ref()
                    .and_then(|bytes| bytes.strip_prefix(&[FINGERPRINT_FORMAT]));
                if fits(&pending, &sent.receivers)
                    && (fingerprint.is_none() || fingerprint == stored)
                    && let Some(file) = disk::claim(&self.file(&pending, "body"))?
                {
                    return Ok(Some(Dispatch {
                        pending,
                        group: sent.receivers,
                        ciphertext: file.into(),
                    }));
                }
            }
        }
        Ok(None)
    }

    pub(super) fn trigger(&self, pending: &Pending) -> io::Result<SecretBytes> {
        disk::read_secret(&self.file(pending, "trigger"))?.ok_or_else(|| erased(pending.anycast.0))
    }

    pub(super) fn update(&self, pending: &Pending) -> io::Result<()> {
        let (_lock, path) = (self.lock()?, self.file(pending, "json"));
        match path.exists() {
            true => record::write(&path, pending),
            false => Err(erased(pending.anycast.0)),
        }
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

    fn settle_all(&self) -> io::Result<Vec<Sent>> {
        let folders = disk::list(&self.0)?;
        let ids = folders
            .iter()
            .filter_map(|path| path.file_name()?.to_str()?.parse().ok());
        ids.filter_map(|id| self.settle(id).transpose()).collect()
    }

    /// Completes or undoes what a crash cut short, and says where the anycast stands.
    fn settle(&self, id: AnycastId) -> io::Result<Option<Sent>> {
        let folder = self.folder(id);
        let Some(receivers) = self.group(id)? else {
            return self.remove_folder(id).map(|_| None);
        };
        let mut is_pending = false;
        for path in disk::list(&folder.join(PENDING))? {
            match path.with_extension("json").exists() {
                true => is_pending = true,
                false => discard(&path)?,
            }
        }
        let has = |name| Ok::<_, io::Error>(disk::read_secret(&folder.join(name))?.is_some());
        let (state, stale): (_, &[_]) = match () {
            () if is_pending => (SentState::Unfinished, &[PREPARED]),
            () if has(PREPARED)? => (SentState::Prepared, &[DRAWN]),
            () if has(DRAWN)? => (SentState::Delivered, &[PREPARED]),
            () => (SentState::Erased, &[PREPARED, DRAWN]),
        };
        for name in stale {
            disk::shred(&folder.join(name))?;
        }
        Ok(Some(Sent {
            id,
            receivers,
            state,
        }))
    }

    /// The order leaves no spent set looking fresh, and no record without its files.
    fn empty_folder(&self, id: AnycastId) -> io::Result<()> {
        let folder = self.folder(id);
        disk::shred(&folder.join(PREPARED))?;
        disk::shred(&folder.join(DRAWN))?;
        let mut files = disk::list(&folder.join(PENDING))?;
        files.sort_by_key(|path| !disk::has_extension(path, "json"));
        files.iter().try_for_each(|path| discard(path))
    }

    fn remove_folder(&self, id: AnycastId) -> io::Result<bool> {
        self.empty_folder(id)?;
        let removed = disk::if_present(fs::remove_dir_all(self.folder(id))).at(&self.0)?;
        Ok(removed.is_some())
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

/// A ciphertext is large, and useless without the keys that are shredded.
fn discard(path: &std::path::Path) -> io::Result<()> {
    match disk::has_extension(path, "body") || disk::has_extension(path, "json") {
        true => disk::remove(path),
        false => disk::shred(path).map(drop),
    }
}

fn erased(id: AnycastId) -> io::Error {
    io::Error::other(format!("anycast {id} was erased meanwhile"))
}
