//! The rounds in which a receiver takes part, if it does not trust the sender.

use std::collections::BTreeSet;

use super::round::Round;
use crate::{PublicIdentity, Refusal, codec::Reader, keys::HeldKey, limits::MAX_MIXERS};

/// Only open groups of known members, and not too small ones.
#[derive(Clone, Debug)]
pub struct GroupPolicy {
    known: BTreeSet<PublicIdentity>,
    least: usize,
}

impl GroupPolicy {
    /// A group must have at least `least` members besides its sender, and all but this receiver
    /// must be `known`.
    pub fn new(known: impl IntoIterator<Item = PublicIdentity>, least: usize) -> Self {
        Self {
            known: known.into_iter().collect(),
            least,
        }
    }

    /// `members` is empty for a closed group, and has no repeats.
    pub(crate) fn check(
        &self,
        members: &[PublicIdentity],
        sender: &PublicIdentity,
        own: &PublicIdentity,
    ) -> Result<(), Refusal> {
        if members.is_empty() {
            Err(Refusal::ClosedGroup)
        } else if members
            .iter()
            .any(|member| member != own && !self.known.contains(member))
        {
            Err(Refusal::Strangers)
        } else if members.iter().filter(|member| *member != sender).count() < self.least {
            Err(Refusal::SmallGroup)
        } else {
            Ok(())
        }
    }

    /// Whether a key that was kept earlier comes from a group that this policy accepts.
    #[doc(hidden)]
    pub fn check_key(
        &self,
        key: &HeldKey,
        sender: &PublicIdentity,
        own: &PublicIdentity,
    ) -> Result<(), Refusal> {
        self.check(&key.members, sender, own)
    }

    /// The same for a sealed key, by its [`HeldKey::label`].
    #[doc(hidden)]
    pub fn check_label(
        &self,
        label: &[u8],
        sender: &PublicIdentity,
        own: &PublicIdentity,
    ) -> Result<(), Refusal> {
        let members = PublicIdentity::read_list(&mut Reader::new(label), MAX_MIXERS);
        self.check(&members.unwrap_or_default(), sender, own)
    }
}

/// What a receiver demands of a view.
#[derive(Clone, Copy)]
pub(crate) struct Scrutiny<'a> {
    pub(crate) groups: Option<&'a GroupPolicy>,
    pub(crate) trusted_mixers: &'a [PublicIdentity],
}

impl Scrutiny<'_> {
    pub(crate) fn check(&self, round: &Round, own: &PublicIdentity) -> Result<(), Refusal> {
        if let Some(groups) = self.groups {
            groups.check(&round.view.members, &round.sender, own)?;
        }
        // A group of known members is no safer for that, if the sender has invented its mixers.
        let is_wary = self.groups.is_some() || !self.trusted_mixers.is_empty();
        match is_wary && !self.knows_a_mixer(round) {
            true => Err(Refusal::UnknownMixers),
            false => Ok(()),
        }
    }

    /// Whether one of the mixers is a receiver, or is trusted and is not the sender.
    pub(crate) fn knows_a_mixer(&self, round: &Round) -> bool {
        let mut dedicated = round.dedicated_mixers().iter().map(|signed| signed.mixer);
        dedicated.len() == 0
            || dedicated.any(|mixer| mixer != round.sender && self.trusted_mixers.contains(&mixer))
    }
}
