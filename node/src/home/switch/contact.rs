//! A switch's receiver, as far as this home knows it.

use panini_protocol::PublicIdentity;
use serde::{Deserialize, Serialize};

use crate::{
    Peer,
    home::{Card, storage::record::Text},
};

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct Contact {
    pub(crate) key: Text<PublicIdentity>,
    /// Where the trigger will be sent.
    pub(crate) address: String,
    /// Absent unless this home has seen its card. The address is then only a keeper's word, and the
    /// owner does not dial it: a keeper could learn from that where she is.
    pub(crate) name: Option<String>,
    /// Where it was before, by which a keeper that was restored from a backup is known.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub(crate) former: Vec<String>,
}

impl From<&Card> for Contact {
    fn from(card: &Card) -> Self {
        Self {
            key: Text(card.identity()),
            address: card.address().unwrap_or_default().into(),
            name: Some(card.name().into()),
            former: Vec::new(),
        }
    }
}

impl Contact {
    /// Nothing unless its address is from a card.
    pub(crate) fn peer(&self) -> Option<Peer> {
        self.name.as_ref().map(|_| Peer {
            identity: self.key.0,
            address: self.address.clone(),
        })
    }

    pub(crate) fn name_or_key(&self) -> String {
        self.name.clone().unwrap_or_else(|| self.key.0.to_string())
    }
}

/// The card that has this key and an address.
pub(crate) fn card_for(key: PublicIdentity, cards: &[Card]) -> Option<&Card> {
    cards
        .iter()
        .find(|card| card.identity() == key && card.address().is_some())
}
