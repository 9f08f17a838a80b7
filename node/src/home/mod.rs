//! A node with a folder of its own: all that the `panini` command does, as a library.
//!
//! A [`Home`] holds an identity. [`Home::listen`] makes it a possible receiver, [`Home::outbox`] a
//! sender, and [`Home::switches`] tends its dead man's switches. Whatever has been acknowledged
//! survives a crash, and several processes may use one home at once.
//!
//! ```no_run
//! use panini_node::home::{Card, Home, Message, SendSettings};
//!
//! # async fn send() -> panini_node::home::Result<()> {
//! let outbox = Home::open("me".as_ref())?.outbox(SendSettings::default())?;
//! let friends = Card::read_receivers("friends.txt".as_ref())?;
//! let id = outbox.send(&friends, 1, Message::open("secret.pdf".as_ref())?).await?;
//! outbox.follow_up(id, Message::from_reader(&b"see page 3"[..])).await?;
//! # Ok(())
//! # }
//! ```
//!
//! `examples/anycast.rs` is a whole program.

mod card;
mod card_file;
mod disk;
mod error;
mod identity;
mod listening;
mod outbox;
mod record;
mod switch;
mod vault;

use std::{path::PathBuf, sync::Arc};

pub use panini_protocol::errand::Standing;
use panini_protocol::{AnycastId, Identity};

pub use self::{
    card::Card,
    error::{Error, ErrorKind, Result},
    listening::{ListenSettings, Listening},
    outbox::{Keeper, Message, Outbox, Progress, SendSettings, Sent, SentState},
    switch::{Switch, Switches},
    vault::Holding,
};

/// A node's identity and state, in one folder.
#[derive(Clone)]
pub struct Home {
    folder: PathBuf,
    pub(crate) identity: Arc<Identity>,
    card: Card,
}

impl Home {
    pub fn card(&self) -> &Card {
        &self.card
    }

    /// The anycasts that this home has prepared or sent, and still has keys or a ciphertext of.
    pub fn sent(&self) -> Result<Vec<Sent>> {
        Ok(outbox::Shelf::of(self).summaries()?)
    }

    /// What this home holds for each sender, as a possible receiver.
    pub fn holdings(&self) -> Result<Vec<Holding>> {
        Ok(vault::Vault::of(self).holdings()?)
    }

    /// Erases for good what this home holds of an anycast, as its sender or as a possible
    /// receiver, and tells no one. The inbox is not touched. Returns whether there was anything.
    /// It refuses a switch of this home's that may be armed.
    pub fn erase(&self, id: AnycastId) -> Result<bool> {
        let _lock = self.switches().keep_unarmed(id)?;
        let received = vault::Vault::of(self).erase(id)?;
        Ok(outbox::Shelf::of(self).forget(id)? || received)
    }

    /// Drops the filler that stands in for messages that this home was not picked for, and gives
    /// every sender back the quota of all messages that were tried. Returns that many bytes.
    ///
    /// Move the inbox's files to another disk first, or free space would differ by the pick.
    pub fn tidy(&self) -> Result<u64> {
        Ok(vault::Vault::of(self).tidy()?)
    }
}
