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

mod backoff;
mod card;
mod card_file;
mod error;
mod events;
mod guesses;
mod identity;
mod identity_file;
mod lookup;
mod names;
mod onion_address;
mod passphrase;
mod receiving;
mod recovery;
mod sending;
mod storage;
mod stored_lock;
mod stretching;
mod switch;

use std::path::PathBuf;

use panini_protocol::AnycastId;
pub use panini_protocol::request::Standing;

#[cfg(test)]
pub(crate) use self::receiving::safe_name;
pub use self::{
    backoff::backoff,
    card::Card,
    error::{Error, ErrorKind, Result},
    events::{Event, EventHandler, EventKind},
    identity::Home,
    receiving::{Holding, InboxOpening, ListenSettings, Listening, Received, ReceivedState},
    recovery::RecoverySheet,
    sending::{Message, Outbox, Progress, SendSettings, Sent, SentState, Spool},
    switch::{
        ARM_ANEW, BodyCheck, Discovery, Keeper, KeeperStanding, Switch, SwitchSettings, Switches,
    },
};
use self::{
    receiving::{Inbox, ReceiverStore},
    sending::SenderStore,
    storage::disk,
};

impl Home {
    /// The anycasts that this home has prepared or sent, and still has keys or a ciphertext of.
    pub fn sent(&self) -> Result<Vec<Sent>> {
        Ok(SenderStore::of(self).summaries()?)
    }

    /// Whether [`Outbox::withdraw`] takes a passphrase for this switch.
    #[doc(hidden)]
    pub fn withdrawal_takes_passphrase(&self, id: AnycastId) -> Result<bool> {
        let deposits = SenderStore::of(self).early_deposits(id)?;
        Ok(deposits.is_some_and(|deposits| deposits.salt.is_some()))
    }

    /// What this home holds for each sender, as a possible receiver.
    pub fn holdings(&self) -> Result<Vec<Holding>> {
        Ok(ReceiverStore::of(self).holdings()?)
    }

    /// The records of received messages that cannot be read, each with its anycast. Every other call
    /// passes over them, and [`Self::erase`] removes them.
    pub fn damaged_receipts(&self) -> Result<Vec<(AnycastId, PathBuf)>> {
        let paths = ReceiverStore::of(self).damaged()?.into_iter();
        Ok(paths
            .filter_map(|path| Some((disk::id_in(&path, 0)?, path)))
            .collect())
    }

    /// Erases for good what this home holds of an anycast, as its sender or as a possible
    /// receiver, and tells no one. The inbox is not touched. Returns whether there was anything.
    /// It refuses a switch of this home's that may be armed.
    pub fn erase(&self, id: AnycastId) -> Result<bool> {
        let _lock = self.switches().keep_unarmed(id)?;
        let received = ReceiverStore::of(self).erase(id)?;
        Ok(SenderStore::of(self).forget(id)? || received)
    }

    /// Takes newer cards for nodes that have moved, in everything that this home stores: prepared
    /// keys, follow-ups, unfinished sends and switches. Returns the cards whose keys it found.
    ///
    /// A switch's keeper learns of a receiver's new address at the next check-in.
    pub fn update_cards(&self, cards: &[Card]) -> Result<Vec<Card>> {
        let (store, switches) = (SenderStore::of(self), self.switches());
        let mut found = Vec::new();
        for sent in store
            .summaries()?
            .iter()
            .filter(|sent| sent.state != SentState::Damaged)
        {
            found.extend(store.update_cards(sent.id, cards)?);
        }
        found.extend(switches.update_all_cards(cards)?);
        let is_found = |card: &&Card| found.contains(&card.identity());
        Ok(cards.iter().filter(is_found).cloned().collect())
    }

    /// Drops the filler that stands in for messages that this home was not picked for, and the
    /// sealed messages that have been opened. It gives every sender back the quota of all messages
    /// that were tried, and returns that many bytes.
    ///
    /// Move the inbox's files to another disk first, or free space would differ by the pick.
    pub fn tidy(&self) -> Result<u64> {
        let freed = ReceiverStore::of(self).tidy();
        Inbox::touch_latest(self);
        Ok(freed?)
    }
}
