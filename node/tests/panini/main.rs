//! The `panini` command, as its users run it.
#![allow(clippy::unwrap_used)]

mod cards;
mod cheats;
mod crashes;
mod disks;
mod events;
mod file_names;
mod gateways;
mod guide;
mod help;
mod inputs;
mod membership;
mod moves;
mod open_groups;
mod relay;
mod released;
mod released_interface;
mod sealed;
mod sending;
mod skip;
mod stored_formats;
mod switches;
mod systemd;
mod test_homes;
mod thresholds;
mod tor;
mod waiting;
