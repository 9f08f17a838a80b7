//! Panini's results: their stored form, their statistics and their HTML reports.

pub mod compare;
mod error;
pub mod format;
pub mod page;
pub mod paper;
mod plot;
pub mod record;
pub mod stats;
pub mod table;

pub use error::Error;
