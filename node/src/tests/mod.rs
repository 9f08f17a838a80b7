mod group;
mod intruders;
mod over_nym;
mod wire;
