//! A switch's receiver, as far as this home knows it.

use panini_protocol::PublicIdentity;
use serde::{Deserialize, Serialize};

use crate::home::{Card, storage::record::Text};

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct Contact {
    pub(crate) key: Text<PublicIdentity>,
    /// Where the trigger will be sent.
    pub(crate) address: String,
    /// A keeper is never told the names, so it cannot give them back.
    pub(crate) name: Option<String>,
}

impl From<&Card> for Contact {
    fn from(card: &Card) -> Self {
        Self {
            key: Text(card.identity()),
            address: card.address().unwrap_or_default().into(),
            name: Some(card.name().into()),
        }
    }
}

/// The card that has this key and an address.
pub(crate) fn card_for(key: PublicIdentity, cards: &[Card]) -> Option<&Card> {
    cards
        .iter()
        .find(|card| card.identity() == key && card.address().is_some())
}
