//! From a [`Spec`](panini_results::Spec) or a plan to settings that can be run: networks are looked
//! up, and the settings are checked against each other.

mod checker;
pub mod compat;
pub mod costs;
mod cover;
mod document;
mod error;
mod fault;
mod network;
mod nym_node;
mod plan;
mod profile;
mod round_trips;
mod run_settings;
mod simulation_limits;
mod sites;
pub mod values;

#[cfg(test)]
pub use self::fault::Fault;
pub use self::{
    checker::{Checker, attach_nym_node, check},
    cover::{cover_cores, decide_cover},
    error::{Checked, SettingsError},
    fault::FaultKind,
    network::{Network, Reach, mix_delay_in},
    nym_node::NymNode,
    plan::Plan,
    profile::{NetworkProfile, SDK_MIX_DELAY},
    run_settings::RunSettings,
    sites::Sites,
    values::{MAX_DELAY, name_of},
};
