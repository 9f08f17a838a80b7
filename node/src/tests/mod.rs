mod fuzz;
mod group;
mod guests;
mod homes;
mod intruders;
mod nym_advice;
mod old_listeners;
#[cfg(feature = "nym")]
mod over_nym;
mod simulation;
mod wire;
