//! Where a switch stands, as its owner or its keeper is told.

use std::time::{Duration, SystemTime};

use panini_protocol::{AnycastId, PublicIdentity, rehearsal::is_rehearsal, request::Standing};
use unicode_normalization::UnicodeNormalization;

use super::{
    entrusted_switch::EntrustedSwitch,
    keeping::Keeping,
    kept_switch::KeptSwitch,
    threshold::{self, enough_to_hold},
};
use crate::home::{Card, storage::record::Moment};

/// How a switch is mended. The other order could destroy the last copy of its secret.
#[doc(hidden)]
pub const ARM_ANEW: &str = "arm a new switch with your own copy of the file (`switch arm --replace` takes the terms of this one), and only then disarm this one";

/// One dead man's switch.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Switch {
    /// What the commands call it by.
    pub id: AnycastId,
    /// Who armed it. It is someone else where this home is the keeper.
    pub owner: PublicIdentity,
    /// Its first keeper. Absent where the trigger is in this home.
    pub keeper: Option<Card>,
    /// Whether it is armed, and how long it has left.
    pub standing: Standing,
    /// Why the keepers' answers are too few to rely on. The standing goes by the last that each gave.
    pub doubt: Option<String>,
    /// How many receivers have a new address here that the keeper has not been told yet.
    pub untold_addresses: usize,
    /// All of its keepers. There are none where the trigger is in this home.
    pub keepers: Vec<KeeperStanding>,
    /// How many keepers it takes to fire it.
    pub threshold: usize,
    /// Why it can no longer fire, although it was not disarmed.
    pub cannot_fire: Option<String>,
    /// How many keepers may have lied just now, and still the others hold it back. Absent where too
    /// few answered to hold it back at all.
    pub liars_withstood: Option<usize>,
    /// With a threshold above 1, the time until it could fire if one keeper lies.
    pub left_if_one_lies: Option<Duration>,
    /// Whether its owner has begun to disarm it.
    pub is_disarming: bool,
    /// After a disarming, the receivers that have not said that they dropped the body.
    pub unheard: Vec<String>,
    /// Whether its disarming can be proved to anyone. It cannot if an earlier release armed it.
    pub has_token: bool,
    /// Whether this home holds the proof of its disarming.
    #[doc(hidden)]
    pub knows_token: bool,
    /// Whether every receiver has said that it no longer holds the body.
    #[doc(hidden)]
    pub have_all_heard: bool,
    /// Whether some receiver had got the trigger before it heard of the disarming.
    #[doc(hidden)]
    pub was_too_late: bool,
    /// Who has refused the passphrase, while nobody has shown it to be right.
    #[doc(hidden)]
    pub refused_by: Vec<PublicIdentity>,
    /// Its owner's name for it.
    pub label: Option<String>,
    /// The size of its message in bytes. Only its owner knows that, unless an earlier release armed it.
    pub size: Option<u64>,
    /// How many receivers are picked. The same holds.
    pub actual: Option<usize>,
    /// When it was armed. The same holds.
    pub armed: Option<SystemTime>,
    /// How long it usually waits for a check-in.
    pub period: Option<Duration>,
    /// How long before each deadline there is a reminder.
    pub remind: Option<Duration>,
    /// It is only a rehearsal.
    pub is_rehearsal: bool,
    /// The switch that it was armed to replace.
    pub replaces: Option<AnycastId>,
    /// A change of its passphrase broke off, so its keepers may ask for different ones.
    pub is_changing_passphrase: bool,
}

/// Where a switch stands at one of its keepers.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct KeeperStanding {
    /// Who the keeper is.
    pub card: Card,
    /// What it last said. A keeper that is firing or has fired has released its share.
    pub standing: Standing,
    /// Why it gave no standing this time.
    pub doubt: Option<String>,
    /// It has said that it cannot release its share.
    pub has_lost_share: bool,
    /// It has an earlier release, which notices neither a restored home nor a damaged share.
    pub is_outdated: bool,
    /// When it last said that it holds its share.
    pub last_confirmed: Option<SystemTime>,
}

impl Switch {
    /// How many keepers a check-in or a disarming must reach, so that the others cannot fire it. It
    /// takes one more for each that lies.
    pub fn keepers_needed(&self) -> usize {
        enough_to_hold(self.keepers.len(), self.threshold)
    }

    /// Whether it is armed or firing.
    pub fn is_live(&self) -> bool {
        threshold::is_live(&self.standing)
    }

    #[doc(hidden)]
    pub fn has_label(&self, text: &str) -> bool {
        self.label
            .as_deref()
            .is_some_and(|label| is_same_label(label, text))
    }

    /// `has_share` is whether its trigger is still whole.
    pub(super) fn kept_here(switch: &KeptSwitch, own: PublicIdentity, has_share: bool) -> Self {
        let is_disarming = matches!(switch.standing(), Standing::Disarmed | Standing::Stopped);
        let unheard = switch.contacts().into_iter().filter(|_| is_disarming);
        let details = switch.details.clone().unwrap_or_default();
        let remedy = match switch.owner.0 == own {
            true => ARM_ANEW,
            false => "its owner is told at the next check-in",
        };
        Self {
            id: switch.anycast.0,
            owner: switch.owner.0,
            keeper: None,
            standing: switch.standing(),
            doubt: None,
            untold_addresses: 0,
            keepers: Vec::new(),
            threshold: 1,
            cannot_fire: (switch.is_live() && !has_share)
                .then(|| format!("its trigger in this home is damaged or gone; {remedy}")),
            liars_withstood: None,
            left_if_one_lies: None,
            is_disarming,
            unheard: unheard.map(|contact| contact.name_or_key()).collect(),
            has_token: switch.token_lock.is_some(),
            knows_token: is_disarming,
            have_all_heard: is_disarming && switch.contacts().is_empty(),
            was_too_late: switch.standing() == Standing::Stopped,
            refused_by: Vec::new(),
            label: details.label,
            size: details.size,
            actual: details.actual,
            armed: details.armed.map(Moment::to_time),
            period: Some(switch.after),
            remind: switch.remind,
            is_rehearsal: is_rehearsal(&switch.message.0),
            replaces: details.replaces.map(|old| old.id.0),
            is_changing_passphrase: false,
        }
    }

    /// As the owner's home last knew it.
    pub(super) fn entrusted(switch: &EntrustedSwitch, owner: PublicIdentity) -> Self {
        let standing = |keeping: &Keeping| KeeperStanding {
            card: keeping.keeper.0.clone(),
            standing: keeping.standing(),
            doubt: keeping
                .loss_in_words()
                .or(keeping
                    .is_unconfirmed
                    .then_some("the keeper has never confirmed it"))
                .map(String::from),
            has_lost_share: keeping.loss.is_some(),
            is_outdated: keeping.is_outdated,
            last_confirmed: keeping.confirmed.map(Moment::to_time),
        };
        let keepers: Vec<KeeperStanding> = switch.keepings().map(standing).collect();
        let unconfirmed = switch
            .keepings()
            .filter(|keeping| keeping.is_unconfirmed)
            .count();
        let doubt = match &keepers[..] {
            _ if unconfirmed == 0 || !switch.is_live() => None,
            [only] => only.doubt.clone(),
            all => Some(format!(
                "{unconfirmed} of its {} keepers have never confirmed it",
                all.len()
            )),
        };
        let unheard = switch
            .disarming
            .iter()
            .flat_map(|disarming| &disarming.unheard);
        let unheard =
            unheard.filter_map(|key| switch.contacts.iter().find(|contact| contact.key == *key));
        Self {
            id: switch.anycast.0,
            owner,
            keeper: keepers.first().map(|keeper| keeper.card.clone()),
            standing: switch.standing(),
            doubt,
            untold_addresses: switch.moved.len(),
            keepers,
            threshold: switch.threshold(),
            cannot_fire: cannot_fire(switch),
            liars_withstood: None,
            left_if_one_lies: threshold::earliest(&switch.standings(), switch.threshold())
                .filter(|_| matches!(switch.standing(), Standing::Armed { .. })),
            is_disarming: switch.disarming.is_some(),
            unheard: unheard.map(|contact| contact.name_or_key()).collect(),
            has_token: switch.has_token,
            knows_token: switch.knows_token(),
            have_all_heard: switch
                .disarming
                .as_ref()
                .is_some_and(|disarming| disarming.have_all_heard && !disarming.was_late),
            was_too_late: switch
                .disarming
                .as_ref()
                .is_some_and(|disarming| disarming.was_late),
            refused_by: Vec::new(),
            label: switch.details.label.clone(),
            size: switch.details.size,
            actual: switch.details.actual,
            armed: switch.details.armed.map(Moment::to_time),
            period: switch.period,
            remind: switch.remind,
            is_rehearsal: switch.details.is_rehearsal,
            replaces: switch.details.replaces.map(|old| old.id.0),
            is_changing_passphrase: switch.is_changing_passphrase,
        }
    }
}

fn cannot_fire(switch: &EntrustedSwitch) -> Option<String> {
    let id = switch.anycast.0;
    if !switch.is_live() || switch.can_fire() {
        return None;
    }
    if switch.disarming.is_some() {
        return Some(format!(
            "its disarming has begun, and too few keepers still have their share; `panini switch disarm {id}` finishes that"
        ));
    }
    let line = |keeping: &Keeping| {
        Some(format!(
            "\n    the keeper, {}: {}",
            keeping.keeper.0.label(),
            keeping.loss_in_words()?
        ))
    };
    let lines: String = switch.keepings().filter_map(line).collect();
    let unfinished = match switch.keepings().any(|keeping| keeping.is_unconfirmed) {
        true => "If its arming broke off, `panini resume` finishes it. Otherwise",
        false => "So",
    };
    Some(format!(
        "too few keepers say that they have their share. Keep checking in, since they may be lying. {unfinished} {ARM_ANEW} with `panini switch disarm {id}`{lines}"
    ))
}

/// In any letter case, and however a keyboard composes its letters.
pub(crate) fn is_same_label(one: &str, other: &str) -> bool {
    let plain = |text: &str| {
        let words = Vec::from_iter(text.split_whitespace()).join(" ");
        String::from_iter(words.nfkc().flat_map(char::to_lowercase))
    };
    plain(one) == plain(other)
}
