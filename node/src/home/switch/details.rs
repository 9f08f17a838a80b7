//! What an owner's home knows of a switch for her sake alone. Nothing in here decides when it fires.

use panini_protocol::{PublicIdentity, rehearsal::is_rehearsal};
use serde::{Deserialize, Serialize};

use crate::home::{
    sending::{Pending, Plan, Replacement},
    storage::record::{Moment, Text},
};

/// Earlier releases stored none of it.
#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Details {
    pub(super) label: Option<String>,
    pub(super) size: Option<u64>,
    pub(super) actual: Option<usize>,
    pub(super) armed: Option<Moment>,
    pub(super) is_rehearsal: bool,
    pub(super) replaces: Option<Replacement>,
    /// The receivers that have said something of the body since the arming.
    pub(super) sightings: Vec<Sighting>,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
pub(super) struct Sighting {
    receiver: Text<PublicIdentity>,
    /// When it last had the body.
    pub(super) confirmed: Option<Moment>,
    /// Its latest word was that it has not.
    pub(super) has_lost_body: bool,
}

impl Details {
    pub(super) fn new(pending: &Pending, plan: &Plan) -> Self {
        Self {
            label: plan.label.clone(),
            size: Some(pending.size),
            actual: Some(plan.actual),
            armed: Some(Moment::now()),
            is_rehearsal: is_rehearsal(&pending.message.0),
            replaces: plan.replaces,
            sightings: Vec::new(),
        }
    }

    /// Without what never leaves this machine, not even encrypted.
    pub(super) fn for_note(&self) -> Self {
        Self {
            label: None,
            replaces: self.replaces.map(|old| Replacement {
                digest: None,
                ..old
            }),
            sightings: Vec::new(),
            ..*self
        }
    }

    /// Every receiver had the body at the arming.
    pub(super) fn sighting(&self, receiver: PublicIdentity) -> Sighting {
        let stored = self
            .sightings
            .iter()
            .find(|seen| seen.receiver.0 == receiver);
        stored.copied().unwrap_or(Sighting {
            receiver: Text(receiver),
            confirmed: self.armed,
            has_lost_body: false,
        })
    }

    pub(super) fn note_body(&mut self, receiver: PublicIdentity, holds_body: bool) {
        let mut sighting = self.sighting(receiver);
        sighting.confirmed = holds_body.then(Moment::now).or(sighting.confirmed);
        sighting.has_lost_body = !holds_body;
        self.sightings.retain(|seen| seen.receiver.0 != receiver);
        self.sightings.push(sighting);
    }
}
