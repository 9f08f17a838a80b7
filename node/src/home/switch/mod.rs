//! Dead man's switches, once they are armed.
//!
//! A switch is *kept* in the home that holds its trigger, and *entrusted* in the home of an owner who
//! has handed the trigger to keepers. A switch without a keeper is one that its owner's home keeps
//! for itself.
//!
//! The owner's record is a cache of what the keepers hold, and their answers are claims: one may raise
//! an alarm, and never silence one. Only the owner's own disarming ends her check-ins.

mod arming;
mod arming_checks;
mod contact;
mod countdown;
mod details;
mod disarming;
mod discovery;
mod entrusted;
mod entrusted_switch;
mod firing;
mod forgetting;
mod handover;
mod health;
mod heard;
mod keeper_calls;
mod keeper_requests;
mod keeping;
mod kept;
mod kept_switch;
mod notes;
mod owner_requests;
mod passphrase;
mod reach;
mod relocking;
mod reminders;
mod replacing;
mod report;
mod running;
mod settings;
mod switches;
mod threshold;
mod unasked;
mod verdict;
mod withdrawing;

pub use self::{
    discovery::Discovery,
    health::BodyCheck,
    report::{ARM_ANEW, KeeperStanding, Switch},
    settings::{Keeper, SwitchSettings},
    switches::Switches,
};
pub(crate) use self::{
    firing::Firing, kept::KeptSwitches, report::is_same_label, unasked::UnaskedKeepers,
};
