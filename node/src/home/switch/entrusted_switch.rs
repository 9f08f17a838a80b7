//! What an owner keeps of a switch whose trigger is with keepers: whom to ask, and what each last said.

use std::{iter, time::Duration};

use panini_protocol::{
    AnycastId, PublicIdentity,
    owner_key::OwnerKey,
    passphrase::Proof,
    request::{Addresses, MessageId, Standing, Token},
};
use serde::{Deserialize, Serialize};

use super::{
    contact::{Contact, card_for},
    details::Details,
    keeping::{Claim, Keeping},
    passphrase::Proofs,
    threshold,
};
use crate::{
    home::{
        Card,
        sending::{Pending, Plan, one_keeper},
        storage::record::{Hex, Moment, Record, Text},
    },
    system::Random,
};

/// What the owner's key encrypts.
const NOTE: &str = "note";
const TOKEN: &str = "token";
const PROOF: &str = "proof";
/// The first byte of a note. The record follows, without what the keepers have said.
const NOTE_FORMAT: u8 = 1;

/// Earlier addresses that are remembered for each receiver.
const MOST_FORMER: usize = 8;

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct EntrustedSwitch {
    pub(crate) anycast: Text<AnycastId>,
    pub(crate) salt: Hex<16>,
    #[serde(flatten)]
    first: Keeping,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    other_keepers: Vec<Keeping>,
    #[serde(default = "one_keeper")]
    threshold: u8,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) remind: Option<Duration>,
    /// Its owner has erased it without the keeper. It is kept only so that it can still be disarmed.
    #[serde(default)]
    pub(crate) is_given_up: bool,
    /// An earlier release stored neither this nor the contacts. The keeper is then asked for both.
    #[serde(default)]
    pub(crate) message: Option<Hex<16>>,
    /// The receivers, at the addresses that the keeper holds.
    #[serde(default)]
    pub(crate) contacts: Vec<Contact>,
    /// Newer addresses, which the keeper has not been told yet.
    #[serde(default)]
    pub(crate) moved: Vec<Contact>,
    /// Earlier releases stored no period, and their switches have no token.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) period: Option<Duration>,
    #[serde(default)]
    pub(crate) has_token: bool,
    /// When enough keepers last confirmed a check-in from this home, by its own clock.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) checked_in: Option<Moment>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) disarming: Option<Disarming>,
    /// A token has gone out, and a receiver may have taken it without this home hearing so.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub(crate) has_sent_token: bool,
    /// The length of the present period, where her last check-in asked for another than `period`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) granted: Option<Duration>,
    /// Some keepers may have the old passphrase, and others the new one.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub(crate) is_changing_passphrase: bool,
    #[serde(default)]
    pub(crate) details: Details,
    /// It was read from a copy of the file that it was written to.
    #[serde(skip)]
    pub(crate) is_copy: bool,
}

/// How far word of the owner's disarming has got.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Disarming {
    /// Present once a peer has shown that it is the right one. It is under the owner's key.
    token: Option<Hex<60>>,
    /// The receivers that may still hold the body.
    pub(crate) unheard: Vec<Text<PublicIdentity>>,
    /// Every receiver has said that it does not.
    pub(crate) have_all_heard: bool,
    /// Some receiver had got the trigger before.
    pub(crate) was_late: bool,
    pub(crate) since: Moment,
}

impl Record for EntrustedSwitch {
    const NOTICES_COPIES: bool = true;

    fn format(&self) -> u32 {
        match self.has_token {
            true => 3,
            false => 1 + u32::from(!self.other_keepers.is_empty()),
        }
    }

    fn note_copy(&mut self) {
        self.is_copy = true;
        // A later check-in may have ended a longer period.
        let extra = self
            .granted
            .zip(self.period)
            .map(|(granted, usual)| granted.saturating_sub(usual));
        for keeping in self.keepings_mut().filter(|keeping| keeping.is_live()) {
            keeping.deadline = keeping.deadline.before(extra.unwrap_or_default());
        }
    }
}

impl EntrustedSwitch {
    pub(crate) fn new(
        pending: &Pending,
        plan: &Plan,
        keepers: &[Card],
        group: &[Card],
    ) -> Option<Self> {
        let mut keepings = keepers
            .iter()
            .map(|keeper| Keeping::unconfirmed(keeper, plan.after));
        Some(Self {
            anycast: pending.anycast,
            salt: plan.salt,
            first: keepings.next()?,
            other_keepers: keepings.collect(),
            threshold: plan.threshold,
            remind: plan.remind,
            is_given_up: false,
            message: Some(pending.message),
            contacts: group.iter().map(Contact::from).collect(),
            moved: Vec::new(),
            period: Some(plan.after),
            has_token: plan.has_token,
            checked_in: Some(Moment::now()),
            disarming: None,
            has_sent_token: false,
            granted: None,
            is_changing_passphrase: false,
            details: Details::new(pending, plan),
            is_copy: false,
        })
    }

    /// What the keepers hold for any copy of this home. They can neither read nor alter it.
    pub(crate) fn to_note(&self, owner: &OwnerKey) -> serde_json::Result<Vec<u8>> {
        let mut noted = Self {
            details: self.details.for_note(),
            is_given_up: false,
            is_changing_passphrase: false,
            ..self.clone()
        };
        let period = self.shortest_period().unwrap_or_default();
        for keeping in noted.keepings_mut() {
            *keeping = Keeping::unconfirmed(&keeping.keeper.0, period);
        }
        let record = [vec![NOTE_FORMAT], serde_json::to_vec(&noted)?].concat();
        Ok(owner.encrypt(NOTE, &record, &mut Random))
    }

    pub(crate) fn from_note(note: &[u8], owner: &OwnerKey) -> Option<Self> {
        serde_json::from_slice(owner.decrypt(NOTE, note)?.strip_prefix(&[NOTE_FORMAT])?).ok()
    }

    /// Whether a copy of this home would learn from that note all that it needs of this record.
    pub(crate) fn is_told_by(&self, noted: &Self) -> bool {
        noted.granted == self.granted
            && noted.keepers().eq(self.keepers())
            && noted.newest_contacts().eq(self.newest_contacts())
    }

    /// No keeper is believed to hold it back for longer.
    pub(crate) fn longest_period(&self) -> Option<Duration> {
        self.period.max(self.granted)
    }

    fn shortest_period(&self) -> Option<Duration> {
        self.period.into_iter().chain(self.granted).min()
    }

    /// A check-in can bring a deadline forward, also at a keeper whose answer is then lost. Returns
    /// whether it would.
    pub(crate) fn expect_deadlines_within(&mut self, period: Duration) -> bool {
        let (latest, mut is_sooner) = (Moment::now().after(period), false);
        for keeping in self
            .keepings_mut()
            .filter(|keeping| keeping.deadline > latest)
        {
            (keeping.deadline, is_sooner) = (latest, true);
        }
        is_sooner
    }

    /// In the order of their shares.
    pub(crate) fn keepings(&self) -> impl Iterator<Item = &Keeping> {
        iter::once(&self.first).chain(&self.other_keepers)
    }

    fn keepings_mut(&mut self) -> impl Iterator<Item = &mut Keeping> {
        iter::once(&mut self.first).chain(&mut self.other_keepers)
    }

    pub(crate) fn keepers(&self) -> impl Iterator<Item = &Card> {
        self.keepings().map(|keeping| &keeping.keeper.0)
    }

    pub(crate) fn threshold(&self) -> usize {
        self.threshold.into()
    }

    /// Whether enough keepers have their shares, or have released them.
    pub(crate) fn can_fire(&self) -> bool {
        self.keepings().filter(|keeping| keeping.is_able()).count() >= self.threshold()
    }

    /// While the others can fire it, the old deadline of a keeper that has lost its share means nothing.
    pub(super) fn standings(&self) -> Vec<Standing> {
        let standing = |keeping: &Keeping| match keeping.standing() {
            Standing::Armed { .. } if keeping.loss.is_some() && self.can_fire() => {
                Standing::Armed {
                    left: Duration::MAX,
                }
            }
            standing => standing,
        };
        self.keepings().map(standing).collect()
    }

    /// It is disarmed once no one liar can fire it: because a keeper more than is needed says so, or
    /// because the receivers have dropped the body too.
    pub(crate) fn standing(&self) -> Standing {
        let (liars, was_late) = match &self.disarming {
            Some(disarming) if disarming.have_all_heard => (0, disarming.was_late),
            Some(disarming) => (
                threshold::liars_to_withstand(self.threshold()),
                disarming.was_late,
            ),
            None => (0, false),
        };
        match threshold::combine(&self.standings(), self.threshold(), liars) {
            Standing::Disarmed if was_late => Standing::Stopped,
            standing => standing,
        }
    }

    pub(crate) fn is_live(&self) -> bool {
        threshold::is_live(&self.standing())
    }

    /// Whether some keeper or receiver has yet to hear of its disarming.
    pub(crate) fn has_untold(&self) -> bool {
        self.disarming.as_ref().is_some_and(|disarming| {
            !disarming.unheard.is_empty() || self.keepings().any(Keeping::is_live)
        })
    }

    /// For reminders. No keeper's claim can put the deadline past a period from her last check-in.
    pub(crate) fn own_standing(&self) -> Standing {
        match (
            self.standing(),
            self.checked_in.zip(self.granted.or(self.period)),
        ) {
            (Standing::Armed { left }, Some((at, period))) => Standing::Armed {
                left: left.min(at.after(period).time_left()),
            },
            (standing, _) => standing,
        }
    }

    /// Stores what the keeper at `place` has said.
    pub(crate) fn note(&mut self, place: usize, claim: Claim, is_outdated: bool) {
        if let Claim::Stands(standing) = claim {
            self.is_given_up = false;
            if matches!(standing, Standing::Disarmed | Standing::Stopped) {
                self.begin_disarming();
            }
        }
        if let Some(keeping) = self.keepings_mut().nth(place) {
            keeping.note(claim);
            keeping.is_outdated = is_outdated;
        }
        self.drop_the_needless();
    }

    /// Stores the token, which a peer has shown to be the right one. Beside the salt it would let a
    /// captor test guesses of the passphrase, so the salt goes, and the keepers' proofs take its place.
    pub(crate) fn note_token(&mut self, token: &Token, typed: Option<&Proofs>, owner: &OwnerKey) {
        let seal = |purpose: &str, secret: &[u8; 32]| {
            Some(Hex(owner
                .encrypt(purpose, secret, &mut Random)
                .try_into()
                .ok()?))
        };
        let typed = typed.filter(|typed| typed.token.as_ref() == Some(token));
        let disarming = self.begin_disarming();
        let earlier = disarming.token.filter(|_| typed.is_none());
        disarming.token = earlier.or_else(|| seal(TOKEN, &token.0));
        if let Some(typed) = typed {
            for (keeping, proof) in self.keepings_mut().zip(&typed.keepers) {
                keeping.proof = seal(PROOF, &proof.0);
            }
        }
        self.drop_the_salt();
    }

    /// A keeper that had an earlier release at the arming takes no token, and needs its proof.
    fn drop_the_salt(&mut self) {
        let needs_salt = |keeping: &Keeping| keeping.is_live() && keeping.proof.is_none();
        if self.knows_token() && !self.keepings().any(needs_salt) {
            self.salt = Hex([0; 16]);
        }
    }

    pub(crate) fn has_salt(&self) -> bool {
        self.salt != Hex([0; 16])
    }

    /// For a try with another passphrase than the one that made the stored token.
    pub(crate) fn set_token_aside(&mut self) {
        self.disarming
            .iter_mut()
            .for_each(|disarming| disarming.token = None);
        self.keepings_mut().for_each(|keeping| keeping.proof = None);
    }

    pub(crate) fn knows_token(&self) -> bool {
        self.disarming
            .as_ref()
            .is_some_and(|disarming| disarming.token.is_some())
    }

    pub(crate) fn token(&self, owner: &OwnerKey) -> Option<Token> {
        let bytes = owner.decrypt(TOKEN, &self.disarming.as_ref()?.token?.0)?;
        Some(Token(<[u8; 32]>::try_from(&bytes[..]).ok()?.into()))
    }

    /// What disarms it at the keeper at `place`, once the token is known.
    pub(crate) fn proof(&self, place: usize, owner: &OwnerKey) -> Option<Proof> {
        let bytes = owner.decrypt(PROOF, &self.keepings().nth(place)?.proof?.0)?;
        Some(Proof(<[u8; 32]>::try_from(&bytes[..]).ok()?.into()))
    }

    /// A receiver no longer holds the body, or has got the trigger already.
    pub(crate) fn note_heard(&mut self, receiver: PublicIdentity, was_late: bool) {
        if let Some(disarming) = &mut self.disarming {
            disarming.unheard.retain(|key| key.0 != receiver);
            disarming.have_all_heard = disarming.unheard.is_empty();
            disarming.was_late |= was_late;
        }
        self.drop_the_needless();
    }

    fn begin_disarming(&mut self) -> &mut Disarming {
        self.disarming.get_or_insert_with(|| Disarming {
            token: None,
            unheard: self.contacts.iter().map(|contact| contact.key).collect(),
            have_all_heard: false,
            was_late: false,
            since: Moment::now(),
        })
    }

    fn drop_the_needless(&mut self) {
        self.drop_the_salt();
        // Its owner wants to see whom a rehearsal has reached.
        if !self.is_live()
            && !self.details.is_rehearsal
            && self
                .disarming
                .as_ref()
                .is_none_or(|disarming| disarming.unheard.is_empty())
        {
            self.forget_receivers();
        }
    }

    /// The receivers, each at the newest address that this home knows.
    pub(crate) fn newest_contacts(&self) -> impl Iterator<Item = &Contact> {
        self.contacts.iter().map(|contact| {
            self.moved
                .iter()
                .find(|moved| moved.key == contact.key)
                .unwrap_or(contact)
        })
    }

    /// Stores the receivers that the keeper has listed, where this home knew none.
    pub(crate) fn note_receivers(&mut self, message: MessageId, receivers: &Addresses) {
        let contact = |(key, address): &(PublicIdentity, String)| Contact {
            key: Text(*key),
            address: address.clone(),
            name: None,
            former: Vec::new(),
        };
        if self.contacts.is_empty() {
            (self.message, self.contacts) =
                (Some(Hex(message)), receivers.iter().map(contact).collect());
        }
    }

    /// A keeper that holds an address from before a move is told the present one again.
    pub(crate) fn note_stale_addresses(&mut self, held: &Addresses) {
        for contact in &self.contacts {
            let is_stale = |(key, address): &(PublicIdentity, String)| {
                *key == contact.key.0 && contact.former.contains(address)
            };
            if held.iter().any(is_stale) && !self.moved.iter().any(|moved| moved.key == contact.key)
            {
                self.moved.push(contact.clone());
            }
        }
    }

    /// Every keeper has taken these new addresses.
    pub(crate) fn note_readdressed(&mut self, told: &[Contact]) {
        self.moved.retain(|contact| !told.contains(contact));
        for contact in &mut self.contacts {
            if let Some(newer) = told.iter().find(|newer| newer.key == contact.key) {
                contact.clone_from(newer);
            }
        }
    }

    /// Takes the receivers from the note that a keeper has held, where this home had forgotten them.
    pub(crate) fn recall_receivers(&mut self, noted: Self) {
        if self.contacts.is_empty() {
            (self.message, self.contacts) = (noted.message, noted.contacts);
            if let Some(disarming) = self
                .disarming
                .as_mut()
                .filter(|disarming| !disarming.have_all_heard)
            {
                disarming.unheard = self.contacts.iter().map(|contact| contact.key).collect();
            }
        }
    }

    pub(crate) fn forget_receivers(&mut self) {
        (self.message, self.contacts, self.moved) = (None, Vec::new(), Vec::new());
        self.details.sightings.clear();
        self.disarming
            .iter_mut()
            .for_each(|disarming| disarming.unheard.clear());
    }

    /// Takes newer cards for the keeper and the receivers. Returns the keys that it found.
    pub(crate) fn update_cards(&mut self, cards: &[Card]) -> Vec<PublicIdentity> {
        let cards_of_keepers = self.keepings_mut().map(|keeping| &mut keeping.keeper.0);
        let mut found: Vec<PublicIdentity> = cards_of_keepers
            .filter_map(|card| card.update_from(cards).then(|| card.identity()))
            .collect();
        for contact in &mut self.contacts {
            if let Some(mut newer) = card_for(contact.key.0, cards).map(Contact::from) {
                found.push(contact.key.0);
                contact.name.clone_from(&newer.name);
                // An earlier address may have reached the keeper although its answer was lost.
                let untold = self
                    .moved
                    .extract_if(.., |moved| moved.key == contact.key)
                    .last();
                let latest = untold.as_ref().unwrap_or(contact);
                let former = iter::once(&latest.address).chain(&latest.former);
                newer.former = former
                    .filter(|former| **former != newer.address)
                    .take(MOST_FORMER)
                    .cloned()
                    .collect();
                if untold.is_some() || newer.address != contact.address {
                    self.moved.push(newer);
                }
            }
        }
        found
    }
}
