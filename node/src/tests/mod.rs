mod group;
mod homes;
mod intruders;
mod over_nym;
mod wire;
