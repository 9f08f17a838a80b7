//! Dead man's switches, once they are armed.
//!
//! A switch is *kept* in the home that holds its trigger, and *entrusted* in the home of an owner who
//! has handed the trigger to a keeper. A switch without a keeper is one that its owner's home keeps
//! for itself.

mod arming;
mod contact;
mod countdown;
mod entrusted;
mod firing;
mod health;
mod keeper_requests;
mod kept;
mod kept_switch;
mod owner_requests;
mod passphrase;
mod switches;

pub use self::{
    arming::Keeper,
    health::BodyCheck,
    switches::{Switch, Switches},
};
pub(crate) use self::{firing::Firing, kept::KeptSwitches};
