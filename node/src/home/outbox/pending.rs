//! A distribution that has been drawn, until every receiver has answered.

use std::{fs::File, sync::Arc, time::Duration};

use panini_protocol::{AnycastId, PublicIdentity, errand::Body};
use serde::{Deserialize, Serialize};

use crate::home::{
    Card,
    record::{Hex, Text},
};

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Pending {
    pub(super) anycast: Text<AnycastId>,
    pub(super) message: Hex<16>,
    pub(super) purpose: Purpose,
    pub(super) size: u64,
    pub(super) digest: Hex<32>,
    /// Empty for a switch: its wrapped keys are in a file that can be shredded.
    pub(super) wrapped_keys: Vec<Hex<48>>,
    pub(super) waiting: Vec<Text<PublicIdentity>>,
    /// Those who had erased their key.
    pub(super) missed: Vec<Text<PublicIdentity>>,
}

#[derive(Clone, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(super) enum Purpose {
    Anycast { actual: usize },
    FollowUp,
    Switch(Box<Plan>),
}

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Plan {
    pub(super) actual: usize,
    pub(super) after: Duration,
    pub(super) keeper: Option<Text<Card>>,
    pub(super) salt: Hex<16>,
}

impl Plan {
    /// A keeper is its key, at any address.
    pub(super) fn has_terms_of(&self, other: &Self) -> bool {
        let terms = |plan: &Self| {
            (
                plan.actual,
                plan.after,
                plan.keeper.as_ref().map(|card| card.0.identity()),
            )
        };
        terms(self) == terms(other)
    }
}

/// A pending distribution that this process has to itself.
pub(super) struct Dispatch {
    pub(super) pending: Pending,
    pub(super) group: Vec<Card>,
    /// Locked.
    pub(super) ciphertext: Arc<File>,
}

impl Pending {
    pub(super) fn body(&self) -> Body {
        Body {
            size: self.size,
            digest: self.digest.0,
            chunked: true,
        }
    }
}
