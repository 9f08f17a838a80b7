mod fuzz;
mod group;
mod guests;
mod homes;
mod intruders;
mod old_listeners;
mod over_nym;
mod wire;
