//! The senders that a listener trusts. Their file is looked at whenever someone comes, so a change
//! counts from the next connection on.

use std::{
    collections::BTreeSet,
    io,
    os::unix::fs::MetadataExt,
    path::PathBuf,
    sync::{Mutex, PoisonError},
};

use panini_protocol::PublicIdentity;

use crate::home::{Card, Home};

/// A file's inode, length and time of change.
type Stamp = (u64, u64, i64, i64);

pub(super) struct Trust {
    home: Home,
    file: Option<PathBuf>,
    latest: Mutex<(Option<Stamp>, BTreeSet<PublicIdentity>)>,
}

impl Trust {
    pub(super) fn new(home: &Home, keys: BTreeSet<PublicIdentity>, file: Option<PathBuf>) -> Self {
        Self {
            home: home.clone(),
            file,
            latest: Mutex::new((None, keys)),
        }
    }

    /// `admit` is called for each sender that has been added since the last look.
    pub(super) fn includes(
        &self,
        peer: &PublicIdentity,
        admit: impl Fn(PublicIdentity) -> io::Result<()>,
    ) -> bool {
        let (stamp, keys) = &mut *self.latest.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(cards) = self.read_if_changed(stamp) {
            let newer = BTreeSet::from_iter(cards.iter().map(Card::identity));
            for added in newer.difference(keys) {
                admit(*added).unwrap_or_else(|error| {
                    tracing::warn!("cannot read what a sender has left here: {error}")
                });
            }
            if newer != *keys {
                let names = Vec::from_iter(cards.iter().map(Card::name)).join(", ");
                match names.is_empty() {
                    true => tracing::warn!("the --trust file is empty now, so nobody is accepted"),
                    false => tracing::info!("the --trust file has changed, and now has: {names}"),
                }
                Card::warn_of_namesakes(&cards);
            }
            self.home.remember_names(&cards);
            *keys = newer;
        }
        keys.contains(peer)
    }

    /// A file that is missing or damaged changes nothing, since a slip must not keep a switch out.
    /// A pipe cannot be read twice.
    fn read_if_changed(&self, stamp: &mut Option<Stamp>) -> Option<Vec<Card>> {
        let file = self.file.as_ref()?;
        let facts = file.metadata().ok().filter(|facts| facts.is_file())?;
        let now = (facts.ino(), facts.len(), facts.ctime(), facts.ctime_nsec());
        if stamp.replace(now) == Some(now) {
            return None;
        }
        Card::read_any(file)
            .inspect_err(|error| {
                tracing::warn!(
                    "{error}. Until that is mended, the same senders as before are accepted"
                )
            })
            .ok()
    }
}
