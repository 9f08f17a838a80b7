//! A message in a sender's home, until every receiver has answered.

use std::{collections::BTreeSet, path::PathBuf, time::Duration};

use panini_protocol::{AnycastId, PublicIdentity, SecretBytes, request::Body};
use serde::{Deserialize, Serialize};

use crate::{
    home::{
        Card, Error,
        storage::record::{Hex, Moment, Record, Text},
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
    /// Before the draw, only the encrypted file name. After it, empty for a switch: its wrapped keys
    /// are in a file that can be shredded.
    pub(crate) wrapped_keys: Vec<Hex<48>>,
    pub(crate) waiting: Vec<Text<PublicIdentity>>,
    /// Those who had erased their key.
    pub(crate) missed: Vec<Text<PublicIdentity>>,
    /// Present while the message waits for its keys.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) undrawn: Option<Undrawn>,
    /// Until when absent receivers are waited for.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) until: Option<Moment>,
    /// Its step in the anycast's ratchet. Absent for a switch, and where an earlier release drew it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) step: Option<u32>,
    /// A follow-up's wrapped keys for receivers without the ratchet, while there may be any.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub(crate) unratcheted_keys: Vec<Hex<48>>,
    /// Some receiver that has answered is without the ratchet.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub(crate) has_outdated: bool,
    /// This record is a copy, or receivers know more of it than it does. So the home that it came from
    /// may have got further with it.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub(crate) is_behind: bool,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
pub(crate) struct Undrawn {
    /// Whether the drawn keys will be kept for follow-ups.
    pub(crate) keeps_keys: bool,
}

impl Record for Pending {
    const NOTICES_COPIES: bool = true;

    fn format(&self) -> u32 {
        match &self.purpose {
            Purpose::Switch(plan) if plan.has_token => 3,
            _ if self.step.is_some_and(|step| step > 0) || self.is_behind => 3,
            Purpose::Switch(plan) if !plan.other_keepers.is_empty() => 2,
            _ => 1 + u32::from(self.undrawn.is_some()),
        }
    }

    fn note_copy(&mut self) {
        self.is_behind = true;
    }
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
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub(crate) other_keepers: Vec<Text<Card>>,
    /// How many keepers it takes to fire.
    #[serde(default = "one_keeper")]
    pub(crate) threshold: u8,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) remind: Option<Duration>,
    /// Its disarming makes a token. That is false where an earlier release began the arming.
    #[serde(default)]
    pub(crate) has_token: bool,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) label: Option<String>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) replaces: Option<Replacement>,
}

/// The switch that a new one takes the place of.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(crate) struct Replacement {
    pub(crate) id: Text<AnycastId>,
    /// A keyed digest of the new message and terms, by which the same command is recognised. It would
    /// confirm a guess of the message, so it goes once the old switch has.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) digest: Option<Hex<32>>,
}

/// The threshold of a record that names none.
pub(crate) fn one_keeper() -> u8 {
    1
}

impl Plan {
    /// In the order of their shares.
    pub(crate) fn keepers(&self) -> Vec<Card> {
        self.keeper
            .iter()
            .chain(&self.other_keepers)
            .map(|card| card.0.clone())
            .collect()
    }
}

impl Purpose {
    /// Whether both ask for the same. A keeper is its key, at any address.
    pub(crate) fn has_terms_of(&self, other: &Self) -> bool {
        let terms = |plan: &Plan| {
            (
                plan.actual,
                plan.after,
                keys(&plan.keepers()),
                plan.threshold,
                plan.remind,
                plan.replaces.map(|old| old.id.0),
            )
        };
        match (self, other) {
            (Self::Anycast { actual }, Self::Anycast { actual: other }) => actual == other,
            (Self::FollowUp, Self::FollowUp) => true,
            (Self::Switch(plan), Self::Switch(other)) => terms(plan) == terms(other),
            _ => false,
        }
    }

    pub(crate) fn is_switch(&self) -> bool {
        matches!(self, Self::Switch(_))
    }

    /// How many keys it takes a draw of. A follow-up has those of an earlier one.
    pub(crate) fn actual(&self) -> usize {
        match self {
            Self::Anycast { actual } => *actual,
            Self::Switch(plan) => plan.actual,
            Self::FollowUp => 0,
        }
    }

    pub(crate) fn keepers(&self) -> Vec<Card> {
        match self {
            Self::Switch(plan) => plan.keepers(),
            Self::Anycast { .. } | Self::FollowUp => Vec::new(),
        }
    }
}

/// What the user asks for, as far as it takes to recognise a send that was asked for before.
#[derive(Clone)]
pub(crate) struct Intent {
    pub(crate) purpose: Purpose,
    pub(crate) group: Vec<Card>,
    /// The dedicated mixers, if the receivers are not to mix.
    pub(crate) mixers: Vec<Card>,
    /// The digest of the plaintext.
    pub(crate) fingerprint: SecretBytes,
    /// Where commands that end while this one runs leave word of what they have sent.
    pub(crate) spool: PathBuf,
    /// The anycast that a follow-up belongs to.
    pub(crate) follows: Option<AnycastId>,
    /// The user wants a new draw, even if this message has had one.
    pub(crate) may_redraw: bool,
    pub(crate) until: Option<Moment>,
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
        if self.may_have_gone_out() {
            return self.probably_went_out();
        }
        if self.undrawn.is_some() {
            return Error::input(format!(
                "this message is waiting already as anycast {id}, on other terms; `panini resume {id}` goes on with that, and `panini erase {id}` cancels it"
            ));
        }
        let (what, way) = match self.purpose {
            Purpose::Switch(_) => (
                "deadline, keeper, passphrase, threshold, reminder, switch to replace, choice of mixers or number of actual receivers",
                format!("`panini erase {id}`"),
            ),
            _ => (
                "choice of mixers or number of actual receivers",
                "add --redraw".into(),
            ),
        };
        Error::input(format!(
            "this message was drawn for this group already, with another {what}; run `panini resume {id}`, or {way} to draw again, which may add readers"
        ))
    }

    /// Whether it waits for a draw here that another copy of this home may have made.
    pub(crate) fn may_have_gone_out(&self) -> bool {
        self.is_behind && self.undrawn.is_some()
    }

    pub(crate) fn probably_went_out(&self) -> Error {
        let id = self.anycast.0;
        let start =
            "this home was restored or copied, or its receivers have got further than it knows. So";
        Error::input(match self.purpose {
            Purpose::Switch(_) => format!(
                "{start} switch {id} was probably armed, and is not drawn again. `panini switch status` asks its keepers. If none has it, run `panini erase {id}` and arm it anew"
            ),
            _ => format!(
                "{start} anycast {id} probably went out, and is not drawn again. Ask the receivers whether it came. If one more reader does no harm, send it with --redraw. `panini erase --local {id}` forgets it"
            ),
        })
    }

    /// The cards of those who have not answered.
    pub(crate) fn awaited(&self, group: &[Card]) -> Vec<Card> {
        let waiting: BTreeSet<PublicIdentity> = self.waiting.iter().map(|key| key.0).collect();
        group
            .iter()
            .filter(|card| waiting.contains(&card.identity()))
            .cloned()
            .collect()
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
