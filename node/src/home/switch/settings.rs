//! What an owner chooses for a switch.

use std::time::Duration;

use panini_protocol::AnycastId;
use zeroize::Zeroizing;

use crate::home::Card;

/// The machine that holds a switch's trigger, and the passphrase that it will ask for.
pub struct Keeper {
    /// Who the keeper is, and where it listens.
    pub card: Card,
    /// What a check-in or a disarming must prove. It has at least 8 characters.
    pub passphrase: Zeroizing<String>,
}

/// Start from [`Self::new`], and change the fields that you need to.
#[non_exhaustive]
pub struct SwitchSettings {
    /// It fires once this much time passes without a check-in: from 1 s to 10 years.
    pub after: Duration,
    /// Up to 16 machines that hold the trigger. Without any, this home does.
    pub keepers: Vec<Card>,
    /// How many of the keepers it takes to fire. Fewer learn nothing of the trigger.
    pub threshold: usize,
    /// With keepers, what a check-in or a disarming must prove. It has at least 8 characters.
    pub passphrase: Zeroizing<String>,
    /// The keepers and this home raise an event this long before each deadline.
    pub remind: Option<Duration>,
    /// A name for it, of up to 64 characters, which stays on this machine.
    pub label: Option<String>,
    /// The switch that it is to take the place of. See
    /// [`Switches::confirm_replacement`](crate::home::Switches::confirm_replacement).
    pub replaces: Option<AnycastId>,
}

impl SwitchSettings {
    /// A switch without a keeper or a reminder.
    pub fn new(after: Duration) -> Self {
        Self {
            after,
            keepers: Vec::new(),
            threshold: 1,
            passphrase: Zeroizing::default(),
            remind: None,
            label: None,
            replaces: None,
        }
    }
}
