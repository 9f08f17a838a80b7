//! The accountable shuffle among receivers who are never online together. For `panini-node`: not a
//! stable interface.
//!
//! The steps and their checks are those of a shuffle over open links. Each step travels in a
//! request of its own, a *visit*, and both sides store their state between visits. Nothing moves
//! until a batch is full, so the order and the times of the visits show nothing of the keys.

mod host;
mod round;
mod secret;

pub use self::{
    host::{Host, Visited},
    round::WaitingRound,
    secret::RoundSecret,
};
