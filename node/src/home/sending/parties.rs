//! The parties of a round, by the numbers that the protocol gives them.

use crate::home::Card;

/// The receivers come first, and then the dedicated mixers.
#[derive(Default)]
pub(crate) struct Parties {
    pub(crate) receivers: Vec<Card>,
    pub(crate) mixers: Vec<Card>,
}

impl Parties {
    pub(crate) fn all(&self) -> impl Iterator<Item = &Card> {
        self.receivers.iter().chain(&self.mixers)
    }

    pub(crate) fn card(&self, place: usize) -> &Card {
        match place.checked_sub(self.receivers.len()) {
            Some(mixer) => &self.mixers[mixer],
            None => &self.receivers[place],
        }
    }

    pub(crate) fn is_mixer(&self, place: usize) -> bool {
        place >= self.receivers.len()
    }

    /// What an error calls this party.
    pub(crate) fn label(&self, place: usize) -> String {
        let role = if self.is_mixer(place) {
            "the mixer "
        } else {
            ""
        };
        format!("{role}{}", self.card(place).label())
    }
}
