//! A distribution that has been drawn, until every receiver has answered.

use std::{collections::BTreeSet, time::Duration};

use panini_protocol::{AnycastId, PublicIdentity, SecretBytes, keys::DrawnKeys, request::Body};
use serde::{Deserialize, Serialize};

use crate::{
    home::{
        Card, Error,
        storage::record::{Hex, Text},
    },
    system::File,
};

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Pending {
    pub(crate) anycast: Text<AnycastId>,
    pub(crate) message: Hex<16>,
    pub(crate) purpose: Purpose,
    pub(crate) size: u64,
    pub(crate) digest: Hex<32>,
    /// Empty for a switch: its wrapped keys are in a file that can be shredded.
    pub(crate) wrapped_keys: Vec<Hex<48>>,
    pub(crate) waiting: Vec<Text<PublicIdentity>>,
    /// Those who had erased their key.
    pub(crate) missed: Vec<Text<PublicIdentity>>,
}

#[derive(Clone, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Purpose {
    Anycast { actual: usize },
    FollowUp,
    Switch(Box<Plan>),
}

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Plan {
    pub(crate) actual: usize,
    pub(crate) after: Duration,
    pub(crate) keeper: Option<Text<Card>>,
    pub(crate) salt: Hex<16>,
}

impl Purpose {
    /// Whether both ask for the same. A keeper is its key, at any address.
    pub(crate) fn has_terms_of(&self, other: &Self) -> bool {
        let terms = |plan: &Plan| {
            let keeper = plan.keeper.as_ref().map(|card| card.0.identity());
            (plan.actual, plan.after, keeper)
        };
        match (self, other) {
            (Self::Anycast { actual }, Self::Anycast { actual: other }) => actual == other,
            (Self::FollowUp, Self::FollowUp) => true,
            (Self::Switch(plan), Self::Switch(other)) => terms(plan) == terms(other),
            _ => false,
        }
    }
}

/// What the user asks for, as far as it takes to recognise a send that was asked for before.
#[derive(Clone)]
pub(crate) struct Intent {
    pub(crate) purpose: Purpose,
    pub(crate) group: Vec<Card>,
    /// The digest of the plaintext.
    pub(crate) fingerprint: SecretBytes,
    /// The anycast that a follow-up belongs to.
    pub(crate) follows: Option<AnycastId>,
    /// The user wants a new draw, even if this message has had one.
    pub(crate) may_redraw: bool,
}

/// What a draw leaves to be stored.
pub(crate) struct Draft {
    pub(crate) pending: Pending,
    pub(crate) for_follow_ups: Option<DrawnKeys>,
    /// A switch's signed request to its keeper.
    pub(crate) trigger: Option<SecretBytes>,
}

/// A pending distribution that this process has to itself.
pub(crate) struct Dispatch {
    pub(crate) pending: Pending,
    pub(crate) group: Vec<Card>,
    /// Locked.
    pub(crate) ciphertext: File,
}

impl Pending {
    /// The error for a send that repeats this one, but asks for something else.
    pub(crate) fn has_other_terms(&self) -> Error {
        let id = self.anycast.0;
        let (what, way) = match self.purpose {
            Purpose::Switch(_) => (
                "deadline, keeper, passphrase or number of actual receivers",
                format!("`panini erase {id}`"),
            ),
            _ => ("number of actual receivers", "add --redraw".into()),
        };
        Error::input(format!(
            "this message was drawn for this group already, with another {what}; run `panini resume {id}`, or {way} to draw again, which may add readers"
        ))
    }

    pub(crate) fn body(&self) -> Body {
        Body {
            size: self.size,
            digest: self.digest.0,
            chunked: true,
        }
    }
}

/// A group is its keys, in any order and at any addresses.
pub(crate) fn is_same_group(one: &[Card], other: &[Card]) -> bool {
    keys(one) == keys(other)
}

/// Whether anyone is in both groups.
pub(crate) fn groups_overlap(one: &[Card], other: &[Card]) -> bool {
    !keys(one).is_disjoint(&keys(other))
}

fn keys(cards: &[Card]) -> BTreeSet<PublicIdentity> {
    cards.iter().map(Card::identity).collect()
}
