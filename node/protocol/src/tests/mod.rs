mod aborts;
mod draw;
mod frames;
mod fuzz;
mod prototype_mistakes;
mod rounds;
mod simulation;
mod streams;
