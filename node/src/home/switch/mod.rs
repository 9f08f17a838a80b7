//! Dead man's switches, once they are armed.
//!
//! A switch is *kept* in the home that holds its trigger, and *entrusted* in the home of an owner who
//! has handed the trigger to keepers. A switch without a keeper is one that its owner's home keeps
//! for itself.

mod arming;
mod arming_checks;
mod contact;
mod countdown;
mod entrusted;
mod firing;
mod handover;
mod health;
mod keeper_calls;
mod keeper_requests;
mod kept;
mod kept_switch;
mod owner_requests;
mod passphrase;
mod reminders;
mod settings;
mod switches;
mod threshold;

pub(crate) use self::{firing::Firing, kept::KeptSwitches};
pub use self::{
    health::BodyCheck,
    settings::{Keeper, SwitchSettings},
    switches::{KeeperStanding, Switch, Switches},
};
