//! The `panini` command, as its users run it.
#![allow(clippy::unwrap_used)]

mod actual_tor;
mod advice;
mod cards;
mod changes;
mod cheats;
mod crashes;
mod damage;
mod disks;
mod events;
mod file_names;
mod folders;
mod friends;
#[cfg(feature = "nym")]
mod gateways;
mod guide;
mod help;
mod inputs;
#[cfg(feature = "nym")]
mod membership;
mod mishaps;
mod mixers;
mod moves;
mod open_groups;
mod recovery;
mod rehearsals;
mod relay;
mod released;
mod released_interface;
mod repairs;
mod restores;
mod sealed;
mod sending;
mod skip;
mod slips;
mod socks;
mod status;
mod stored_formats;
mod switches;
mod systemd;
mod test_homes;
mod thresholds;
mod tor;
mod traces;
mod waiting;
