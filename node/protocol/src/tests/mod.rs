mod aborts;
mod blame;
mod draw;
mod frames;
mod fuzz;
mod prototype_mistakes;
mod rounds;
pub mod simulation;
mod streams;
